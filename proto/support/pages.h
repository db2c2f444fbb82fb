/* Huge pages, for a short-lived program that fills a lot of memory. Its first touch of each small
 * page costs a fault, which in a virtual machine can take longer than all the work on that page.
 * Where the system has no huge pages, these only allocate. */
#pragma once

#include "proto/support/base.h"

__attribute__((returns_nonnull)) void *pages_grow(void *array, size_t *capacity, size_t needed,
                                                  size_t element_size);

/* As array_reserve, for an array that may come to take much of the memory: once it is large, it
 * grows without a copy. Only pages_free may release it. */
static inline void *pages_reserve(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    return needed <= *capacity ? array : pages_grow(array, capacity, needed, element_size);
}

void pages_free(void *array, size_t capacity, size_t element_size);
