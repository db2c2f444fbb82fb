/* Reads records back. It trusts nothing in its input: every id, size and enumeration in a record
 * that it returns is in range, so its users may index by them. */
#pragma once

#include "proto/support/arena.h"
#include "proto/support/cursor.h"
#include "tracer/record/record.h"

/* All zeroes is a decoder with no input. */
struct decoder {
    struct cursor input;
    struct record record;
    bool has_context;

    size_t clock_width; /* Of the last clock. A receive without a tag hides it in `record`. */
    struct trace_effect last_effect;
    uint64_t sequence, position;
    struct revision_offset reply_offset, effect_offset;
    struct arena scratch; /* For checking a detail. */
    struct trace_item *items;
    size_t item_capacity;
};

/* Borrows `records`, which start with a context. */
void decoder_reset(struct decoder *decoder, struct bytes records);

/* Valid until the next call. NULL at the end, and also at bad input: see `decoder_failed`. */
const struct record *decoder_next(struct decoder *decoder);

static inline bool decoder_failed(const struct decoder *decoder)
{
    return decoder->input.failed;
}

void decoder_free(struct decoder *decoder);
