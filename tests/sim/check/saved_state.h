/* A sink and a source that keep an auditor's saved state in memory. */
#pragma once

#include "proto/support/cursor.h"
#include "proto/support/error.h"

/* `state` is a struct buffer. */
static inline bool put_piece(void *state, struct bytes piece, struct error *error)
{
    (void)error;
    buffer_put(state, piece);
    return true;
}

/* `context` is a struct cursor. */
static inline bool take_piece(void *context, uint8_t *into, size_t size, struct error *error)
{
    struct cursor *state = context;
    bytes_copy_to(into, cursor_take(state, size));
    return !state->failed || error_set(error, "the saved state ends early");
}
