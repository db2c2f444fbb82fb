#include "proto/support/pool.h"

#include <stdlib.h>

/* ASan sees a use after free only if the block is really freed. */
#if defined(__SANITIZE_ADDRESS__)
#define FREE_SIZE_MAX 0
#elif defined(__has_feature) /* Clang says it this way. */
#if __has_feature(address_sanitizer)
#define FREE_SIZE_MAX 0
#endif
#endif
#ifndef FREE_SIZE_MAX
#define FREE_SIZE_MAX (2 * MIB)
#endif

struct pool_block {
    size_t capacity;
    struct pool_block *next; /* While it is free. */
    max_align_t memory[];
};

static size_t class_of(size_t size)
{
    return size == 0 ? 0 : (size - 1) / POOL_SIZE_STEP;
}

void *pool_allocate(struct pool *pool, size_t size)
{
    REQUIRE(size < SIZE_MAX / 2);
    size_t size_class = class_of(size);
    struct pool_block *block =
        size_class < POOL_SIZE_CLASSES ? pool->free_blocks[size_class] : NULL;
    if (block != NULL) {
        pool->free_blocks[size_class] = block->next;
        pool->free_size -= block->capacity;
        return block->memory;
    }
    size_t capacity = (size_class + 1) * POOL_SIZE_STEP;
    block = allocate(sizeof *block + capacity);
    block->capacity = capacity;
    return block->memory;
}

void pool_release(struct pool *pool, void *memory)
{
    if (memory == NULL) return;
    struct pool_block *block = CONTAINER_OF(memory, struct pool_block, memory);
    size_t size_class = class_of(block->capacity);
    if (size_class >= POOL_SIZE_CLASSES || pool->free_size + block->capacity > FREE_SIZE_MAX) {
        free(block);
        return;
    }
    block->next = pool->free_blocks[size_class];
    pool->free_blocks[size_class] = block;
    pool->free_size += block->capacity;
}

void *pool_reallocate(struct pool *pool, void *memory, size_t size)
{
    size_t capacity =
        memory != NULL ? CONTAINER_OF(memory, struct pool_block, memory)->capacity : 0;
    if (memory != NULL && size <= capacity) return memory;
    void *larger = pool_allocate(pool, size);
    bytes_copy_to(larger, bytes_of(memory, capacity));
    pool_release(pool, memory);
    return larger;
}

void pool_trim(struct pool *pool)
{
    for (size_t size_class = 0; size_class < POOL_SIZE_CLASSES; size_class++) {
        while (pool->free_blocks[size_class] != NULL) {
            struct pool_block *block = pool->free_blocks[size_class];
            pool->free_blocks[size_class] = block->next;
            free(block);
        }
    }
    pool->free_size = 0;
}
