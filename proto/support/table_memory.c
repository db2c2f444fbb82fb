#include "proto/support/table_memory.h"

#include <stdlib.h>
#include <sys/mman.h>

static size_t whole_pages(size_t size)
{
    return (size + HUGE_PAGE_SIZE - 1) / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE;
}

void *table_memory_allocate(size_t size)
{
    if (size < HUGE_PAGE_SIZE) return allocate_zeroed(size, 1);
    size = whole_pages(size);
    uint8_t *mapped = mmap(NULL, size + HUGE_PAGE_SIZE, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) out_of_memory();

    /* A huge page must be aligned to its size. */
    size_t skipped = whole_pages((uintptr_t)mapped) - (uintptr_t)mapped;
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
        munmap(memory, whole_pages(size));
    }
}
