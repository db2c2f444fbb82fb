/* Small blocks that are kept for reuse, by one thread. A batch of requests takes and frees hundreds
 * at once, which is more than malloc's own quick lists hold. All zeroes is an empty pool. */
#pragma once

#include "proto/support/base.h"

#define POOL_SIZE_STEP 64
#define POOL_SIZE_CLASSES 12

struct pool {
    struct pool_block *free_blocks[POOL_SIZE_CLASSES];
    size_t free_size;
};

/* Like malloc, realloc and free. A block that is too large for the pool comes from those. */
void *pool_allocate(struct pool *pool, size_t size);
void *pool_reallocate(struct pool *pool, void *memory, size_t size);
void pool_release(struct pool *pool, void *memory);

/* Frees the blocks that are not in use. */
void pool_trim(struct pool *pool);
