/* The segments that pruning must leave, because a violation or a hole lies in them. */
#pragma once

#include "proto/support/cursor.h"
#include "tracer/record/segment.h"

#define KEPT_RANGES_MAX 1024

/* One replica's segments, by where they start, both ends included. */
struct kept_range {
    uint32_t replica;
    struct trace_position first, last;
};

/* All zeroes is none. */
struct kept_trace {
    struct kept_range ranges[KEPT_RANGES_MAX];
    size_t count;
};

/* Past the limit it joins old ranges, which keeps more and never less. */
void kept_trace_add(struct kept_trace *kept, struct kept_range range);
bool kept_trace_has(const struct kept_trace *kept, uint32_t replica, struct trace_position start);

void kept_trace_encode(const struct kept_trace *kept, struct buffer *out);
void kept_trace_decode(struct kept_trace *kept, struct cursor *in);
