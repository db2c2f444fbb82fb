/* Memory for a table that is reached at random. A large one gets huge pages where the system has
 * them: in a virtual machine, translating a small page's address costs more than the cache miss.
 *
 * Without them, here and in large arenas, a put among a million keys took a replica 12% more CPU
 * time or worse (kv-bench, 512 in flight, alternating runs). */
#pragma once

#include "proto/support/base.h"

#define HUGE_PAGE_SIZE (2 * MIB)

static inline size_t round_to_huge(size_t size)
{
    return (size + HUGE_PAGE_SIZE - 1) / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE;
}

/* Zeroed. Release it with `table_memory_free` and the same size. */
__attribute__((returns_nonnull)) void *table_memory_allocate(size_t size);
void table_memory_free(void *memory, size_t size);

/* Starts to fetch the first few cache lines, and cannot fault. */
static inline void prefetch_bytes(struct bytes bytes)
{
    const size_t line_size = 64;
    size_t size = min_u64(bytes.size, 8 * line_size);
    for (size_t at = 0; at < size; at += line_size) __builtin_prefetch(bytes.data + at);
    if (size > 0) __builtin_prefetch(bytes.data + size - 1);
    __asm__ volatile(""); /* Without it GCC sees no effect, and drops the call. */
}
