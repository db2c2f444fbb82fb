#include "proto/support/table_memory.h"

#include <stdlib.h>
#include <sys/mman.h>

void *table_memory_allocate(size_t size)
{
    if (size < HUGE_PAGE_SIZE) return allocate_zeroed(size, 1);
    size = round_to_huge(size);
    uint8_t *mapped = mmap(NULL, size + HUGE_PAGE_SIZE, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) out_of_memory();

    /* A huge page must be aligned to its size. */
    size_t skipped = round_to_huge((uintptr_t)mapped) - (uintptr_t)mapped;
    if (skipped > 0) munmap(mapped, skipped);
    munmap(mapped + skipped + size, HUGE_PAGE_SIZE - skipped);
    madvise(mapped + skipped, size, MADV_HUGEPAGE);
    return mapped + skipped;
}

void table_memory_free(void *memory, size_t size)
{
    if (size < HUGE_PAGE_SIZE) {
        free(memory);
    } else {
        munmap(memory, round_to_huge(size));
    }
}
