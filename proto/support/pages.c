#include "proto/support/pages.h"

#include "proto/support/table_memory.h"

#include <stdlib.h>
#include <sys/mman.h>

#define MAPPED_SIZE_MIN (512 * KIB)

static bool is_mapped(size_t size)
{
    return size >= MAPPED_SIZE_MIN;
}

void *pages_grow(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    size_t old_size = *capacity * element_size;
    *capacity = max_u64(max_u64(needed, 8), *capacity + *capacity / 2);
    REQUIRE(*capacity <= SIZE_MAX / 2 / element_size);
    if (!is_mapped(*capacity * element_size)) return reallocate(array, *capacity, element_size);

    size_t size = round_to_huge(*capacity * element_size);
    *capacity = size / element_size;
    if (is_mapped(old_size)) {
        void *moved = mremap(array, round_to_huge(old_size), size, MREMAP_MAYMOVE);
        if (moved == MAP_FAILED) out_of_memory();
        return moved;
    }
    void *grown = table_memory_allocate(size);
    bytes_copy_to(grown, bytes_of(array, old_size));
    free(array);
    return grown;
}

void *pages_allocate(size_t count, size_t element_size)
{
    REQUIRE(count <= SIZE_MAX / 2 / element_size);
    if (count * element_size < HUGE_PAGE_SIZE) return reallocate(NULL, count, element_size);
    size_t size = round_to_huge(count * element_size);
    void *array = aligned_alloc(HUGE_PAGE_SIZE, size);
    if (array == NULL) out_of_memory();
    madvise(array, size, MADV_HUGEPAGE);
    return array;
}

void pages_free(void *array, size_t capacity, size_t element_size)
{
    size_t size = capacity * element_size;
    if (is_mapped(size)) {
        table_memory_free(array, round_to_huge(size));
    } else {
        free(array);
    }
}
