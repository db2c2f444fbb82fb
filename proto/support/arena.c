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

static struct arena_chunk *take_first(struct arena_chunk **list)
{
    struct arena_chunk *chunk = *list;
    *list = chunk->older;
    chunk->older = NULL;
    return chunk;
}

static void add_first(struct arena_chunk **list, struct arena_chunk *chunk)
{
    chunk->older = *list;
    *list = chunk;
}

static struct arena_chunk *new_chunk(struct arena *arena, size_t needed)
{
    struct arena_chunk *chunk;
    if (arena->spares != NULL && needed <= HUGE_PAGE_SIZE / 8) return take_first(&arena->spares);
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
    add_first(&arena->chunks, chunk);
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
    *arena = (struct arena){
        .chunks = kept, .spares = arena->spares, .next = kept->data, .left = kept->size};
}

void arena_free(struct arena *arena)
{
    free_chunks(arena->chunks);
    free_chunks(arena->spares);
    *arena = (struct arena){0};
}

void arena_recycle(struct arena *dead, struct arena *heir)
{
    for (struct arena_chunk **list = &dead->chunks; *list != NULL;) {
        if ((*list)->mapped_size != 0) {
            add_first(&heir->spares, take_first(list));
        } else {
            list = &(*list)->older;
        }
    }
    dead->next = NULL;
}

void arena_pass_spares(struct arena *arena, struct arena *heir)
{
    while (arena->spares != NULL) add_first(&heir->spares, take_first(&arena->spares));
}

void arena_drop_spare(struct arena *arena)
{
    if (arena->spares != NULL) free_chunks(take_first(&arena->spares));
}
