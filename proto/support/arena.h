/* Many small allocations that are released together. All zeroes is an empty arena. */
#pragma once

#include "proto/support/base.h"

struct arena {
    struct arena_chunk *chunks, *spares;
    uint8_t *next;
    size_t left;
    size_t allocated; /* Bytes handed out since the last reset. */
};

/* Aligned to eight bytes, not zeroed. */
void *arena_allocate(struct arena *arena, size_t size);
struct bytes arena_copy(struct arena *arena, struct bytes bytes);

/* Releases every allocation, and keeps one chunk for reuse. */
void arena_reset(struct arena *arena);
void arena_free(struct arena *arena);

/* For large arenas that follow each other, since the kernel takes long to clear new pages. The
 * first gives the huge pages of one whose allocations are dead to another, as spares. It must still
 * be freed. The second passes on only the spares, and the third frees one. */
void arena_recycle(struct arena *dead, struct arena *heir);
void arena_pass_spares(struct arena *arena, struct arena *heir);
void arena_drop_spare(struct arena *arena);
