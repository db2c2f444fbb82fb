#include "proto/support/arena.h"

#include "proto/support/table_memory.h"

#include <stdlib.h>

#define CHUNK_SIZE_MIN (4 * KIB)
#define CHUNK_SIZE_MAX MIB

/* An arena that has grown so far takes a huge page at a time. table_memory.h has the gain. */
#define LARGE_ARENA_SIZE (4 * MIB)

struct arena_chunk {
    struct arena_chunk *older;
    size_t size;
    size_t mapped_size; /* 0 if it came from malloc. */
    uint8_t data[];
};

static struct arena_chunk *new_chunk(const struct arena *arena, size_t needed)
{
    struct arena_chunk *chunk;
    if (arena->allocated >= LARGE_ARENA_SIZE && needed <= HUGE_PAGE_SIZE / 8) {
        chunk = table_memory_allocate(HUGE_PAGE_SIZE);
        chunk->mapped_size = HUGE_PAGE_SIZE;
        chunk->size = HUGE_PAGE_SIZE - sizeof *chunk;
        return chunk;
    }
    size_t doubled = arena->chunks != NULL ? 2 * arena->chunks->size : CHUNK_SIZE_MIN;
    size_t size = max_u64(needed, min_u64(doubled, CHUNK_SIZE_MAX));
    chunk = allocate(sizeof *chunk + size);
    *chunk = (struct arena_chunk){.size = size};
    return chunk;
}

static void add_chunk(struct arena *arena, size_t needed)
{
    struct arena_chunk *chunk = new_chunk(arena, needed);
    chunk->older = arena->chunks;
    arena->chunks = chunk;
    arena->next = chunk->data;
    arena->left = chunk->size;
}

void *arena_allocate(struct arena *arena, size_t size)
{
    REQUIRE(size < SIZE_MAX / 2);
    size = (size + 7) & ~(size_t)7;
    if (arena->next == NULL || size > arena->left) add_chunk(arena, size);
    void *memory = arena->next;
    arena->next += size;
    arena->left -= size;
    arena->allocated += size;
    return memory;
}

struct bytes arena_copy(struct arena *arena, struct bytes bytes)
{
    void *copy = arena_allocate(arena, bytes.size);
    bytes_copy_to(copy, bytes);
    return bytes_of(copy, bytes.size);
}

static void free_chunks(struct arena_chunk *chunk)
{
    while (chunk != NULL) {
        struct arena_chunk *older = chunk->older;
        if (chunk->mapped_size != 0) {
            table_memory_free(chunk, chunk->mapped_size);
        } else {
            free(chunk);
        }
        chunk = older;
    }
}

void arena_reset(struct arena *arena)
{
    struct arena_chunk *kept = arena->chunks;
    if (kept == NULL || kept->size > CHUNK_SIZE_MAX) {
        arena_free(arena);
        return;
    }
    free_chunks(kept->older);
    kept->older = NULL;
    *arena = (struct arena){.chunks = kept, .next = kept->data, .left = kept->size};
}

void arena_free(struct arena *arena)
{
    free_chunks(arena->chunks);
    *arena = (struct arena){0};
}
