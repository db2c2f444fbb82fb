#include "proto/support/pages.h"

#include "proto/support/table_memory.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define MAPPED_SIZE_MIN (512 * KIB)
#define TRIMMED_SIZE_MIN (16 * MIB)

/* Address space only. Larger blocks get mappings of their own, and go back when they are freed. */
#define HEAP_SIZE (256 * MIB)
#define HEAP_BLOCK_SIZE_MAX (32 * MIB)
#define MORE_THAN_FIRST_HEAP (256 * KIB)

static bool is_unlimited(unsigned resource)
{
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY;
}

bool pages_are_limited(void)
{
    return !is_unlimited(RLIMIT_AS) || !is_unlimited(RLIMIT_DATA);
}

/* glibc has a switch for this, but only in the environment. So its heap is made to grow once, by a
 * long way, and the advice is given for all of that. */
void pages_use_huge_heap(void)
{
    if (pages_are_limited()) return;
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, HEAP_BLOCK_SIZE_MAX);
    mallopt(M_TRIM_THRESHOLD, 2 * HEAP_SIZE);
    mallopt(M_TOP_PAD, HEAP_SIZE);
    uint8_t *old_end = sbrk(0);
    static void *volatile block; /* Volatile, or the compiler drops an allocation without a use. */
    block = allocate(MORE_THAN_FIRST_HEAP);
    uintptr_t first_free = (uintptr_t)block;
    free(block);
    mallopt(M_TOP_PAD, HUGE_PAGE_SIZE);

    uint8_t *start = old_end + (round_to_huge((uintptr_t)old_end) - (uintptr_t)old_end);
    uint8_t *end = sbrk(0);
    if (start >= end || madvise(start, (size_t)(end - start), MADV_HUGEPAGE) != 0) return;
    /* Takes the small pages before the first huge one out of use. */
    if (first_free < (uintptr_t)start) block = allocate((uintptr_t)start - first_free);
#endif
}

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

/* This changes no contents, so it does no harm if the array has moved or gone meanwhile. */
static void *populate_stretch(void *start)
{
#ifdef MADV_POPULATE_WRITE
    madvise(start, PAGES_STRETCH_SIZE, MADV_POPULATE_WRITE);
#endif
    return start;
}

void pages_prepare_next(void *array, size_t size, size_t reserved_size)
{
    size_t start = round_to_huge(size + PAGES_STRETCH_SIZE / 2);
    pthread_t thread;
    if (start + PAGES_STRETCH_SIZE <= round_to_huge(reserved_size) &&
        pthread_create(&thread, NULL, populate_stretch, (uint8_t *)array + start) == 0)
        pthread_detach(thread);
}

void pages_trim(void *array, size_t size, size_t reserved_size)
{
    if (size < TRIMMED_SIZE_MIN) return;
    size_t start = round_to_huge(size);
    madvise((uint8_t *)array + start, round_to_huge(reserved_size) - start, MADV_DONTNEED);
#ifdef __GLIBC__
    malloc_trim(HEAP_SIZE);
#endif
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
