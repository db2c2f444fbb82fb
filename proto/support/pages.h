/* Huge pages, for a short-lived program that fills a lot of memory. Its first touch of each small
 * page costs a fault, which in a virtual machine can take longer than all the work on that page.
 * Where the system has no huge pages, these only allocate. */
#pragma once

#include "proto/support/base.h"

/* Whether the process has a limit on its address space, which then must not be reserved idly. */
bool pages_are_limited(void);

/* Asks for huge pages under what malloc gives out from now on, and has it keep what is freed.
 * Call it first in main. */
void pages_use_huge_heap(void);

__attribute__((returns_nonnull)) void *pages_grow(void *array, size_t *capacity, size_t needed,
                                                  size_t element_size);

/* As array_reserve, for an array that may come to take much of the memory: once it is large, it
 * grows without a copy. Only pages_free may release it. */
static inline void *pages_reserve(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    return needed <= *capacity ? array : pages_grow(array, capacity, needed, element_size);
}

void pages_free(void *array, size_t capacity, size_t element_size);

/* Has another core fault in the pages of such an array that come a little after its first `size`
 * bytes. Call it each time that the array has grown by about PAGES_STRETCH_SIZE. */
#define PAGES_STRETCH_SIZE (4 * MIB)
void pages_prepare_next(void *array, size_t size, size_t reserved_size);

/* Once that array is whole, and if it is large: gives back what was prepared in vain, and the holes
 * in the heap, which are too small for arrays of its length. */
void pages_trim(void *array, size_t size, size_t reserved_size);
