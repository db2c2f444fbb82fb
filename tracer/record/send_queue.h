/* One replica's sends, oldest first, each with a copy of the clock that it had then. */
#pragma once

#include "proto/support/cursor.h"

/* It is followed by `width` counters. */
struct kept_send {
    uint64_t counter;
    uint64_t mark; /* What a receive must match: a hash of the tag, or the client. */
    uint64_t depth;
    uint64_t width;
    uint64_t clock[];
};

/* All zeroes is empty. */
struct send_queue {
    uint64_t *words;
    size_t head, tail, capacity;
    size_t count;
    uint64_t forgotten; /* The latest send that was dropped to keep within a limit. */
};

/* Drops the oldest if there are `count_max` already. The caller sets `mark` and `depth`. */
struct kept_send *send_queue_add(struct send_queue *queue, size_t count_max, uint64_t counter,
                                 const uint64_t *clock, size_t width);
void send_queue_drop_through(struct send_queue *queue, uint64_t counter);

/* NULL if it is not there. Takes time for each older one. */
const struct kept_send *send_queue_find(const struct send_queue *queue, uint64_t counter);

/* Gives back the memory that its sends do not need. */
void send_queue_trim(struct send_queue *queue);
void send_queue_free(struct send_queue *queue);

/* Saves those after `counter`. Restoring adds to an empty queue, and fails the cursor for a clock
 * that is wider than `width_max`. */
void send_queue_save(const struct send_queue *queue, uint64_t counter, struct buffer *out);
void send_queue_restore(struct send_queue *queue, size_t count_max, size_t width_max,
                        struct cursor *in);
