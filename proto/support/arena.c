#include "proto/support/arena.h"

#include <stdlib.h>

#define CHUNK_SIZE_MIN (4 * KIB)
#define CHUNK_SIZE_MAX MIB

struct arena_chunk {
    struct arena_chunk *older;
    size_t size;
    uint8_t data[];
};

static void add_chunk(struct arena *arena, size_t needed)
{
    size_t doubled = arena->chunks != NULL ? 2 * arena->chunks->size : CHUNK_SIZE_MIN;
    size_t size = max_u64(needed, min_u64(doubled, CHUNK_SIZE_MAX));
    struct arena_chunk *chunk = allocate(sizeof *chunk + size);
    chunk->older = arena->chunks;
    chunk->size = size;
    arena->chunks = chunk;
    arena->next = chunk->data;
    arena->left = size;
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
        free(chunk);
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
