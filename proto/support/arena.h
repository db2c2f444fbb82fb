/* Many small allocations that are released together. All zeroes is an empty arena. */
#pragma once

#include "proto/support/base.h"

struct arena {
    struct arena_chunk *chunks;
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
