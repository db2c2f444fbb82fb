/* Arrays that grow to hold much of a program's memory, such as the auditor's operations. A large
 * one gets a mapping of its own, which grows without a copy and has huge pages where the system
 * offers them.
 *
 * In a virtual machine a fault on each small page costs more than the work on that page. Against
 * realloc, this saves 22 to 42% of the CPU time of auditing a trace of one to four million
 * operations. */
#pragma once

#include "proto/support/base.h"

__attribute__((returns_nonnull)) void *pages_grow(void *array, size_t *capacity, size_t needed,
                                                  size_t element_size);

/* As array_reserve. Only pages_free may release the array. */
static inline void *pages_reserve(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    return needed <= *capacity ? array : pages_grow(array, capacity, needed, element_size);
}

/* For an array that is about to be filled: as reallocate(NULL, ...), but a large one has huge
 * pages. Release it with free(). It saves a further 10% of auditing a million operations on Raft.
 */
__attribute__((returns_nonnull)) void *pages_allocate(size_t count, size_t element_size);

void pages_free(void *array, size_t capacity, size_t element_size);
