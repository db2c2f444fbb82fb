/* A stretch of the trace between two positions, read into memory and checked there. */
#pragma once

#include "tracer/audit/driver/driver.h"
#include "tracer/audit/driver/positions.h"

/* Indexes of positions. */
struct position_range {
    size_t first, last;
};

struct stretch {
    struct trace_set traces;
    struct history history;
    struct findings findings;
    uint64_t operations_before;
    struct keyed_list index; /* Of the operations, by a hash of the client and the sequence. */
};

/* Widens the range on both sides in turn, by up to that much weight on each, within the limit. */
struct position_range stretch_widen(const struct positions *positions, struct position_range range,
                                    uint64_t before, uint64_t after);

/* Reads the span that has the event `within`, or else the last. It must be freed in
 * any case. */
bool stretch_load(struct stretch *stretch, const struct trace_set *traces,
                  const struct positions *positions, struct position_range range,
                  struct forward_event within, struct error *error);

/* Replaces the findings. */
void stretch_check(struct stretch *stretch, const struct forward_options *options);

/* The operation's number, or NONE. */
uint32_t stretch_find(struct stretch *stretch, uint64_t client, uint64_t sequence);

/* The same, but for a watch it is the last reply that was sent at the event `answered`. */
uint32_t stretch_find_answer(struct stretch *stretch, uint64_t client, uint64_t sequence,
                             struct forward_event answered);
void stretch_free(struct stretch *stretch);
