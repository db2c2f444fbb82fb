/* Who has heard of whom in a long sequence of operations, without looking at all pairs. */
#pragma once

#include "tracer/audit/order/causality.h"

/* What every one of some responses knows. All zeroes is the meet of none, which knows all. */
struct meet {
    struct stamp *stamps;
    size_t width, capacity;
    bool is_bounded;
    uint32_t last_moment;
};

void meet_add(struct meet *meet, const struct history *history, const struct operation *operation);

/* If true, all of them have heard of the operation. If false they may have, by different paths. */
static inline bool meet_knows(const struct meet *meet, const struct history *history,
                              const struct operation *operation)
{
    return !meet->is_bounded || operation_is_ancient(history, operation) ||
           clock_knows_invocation(history, (struct clock_view){meet->stamps, meet->width},
                                  operation);
}

/* The meets of a sequence's tails. Set the first three members; the rest is built on first use. */
struct tails {
    const struct history *history;
    const uint32_t *operations;
    size_t count;

    struct meet *meets;
    struct arena arena;
};

/* The last place from `from` on whose operation has not heard of `operation`, plus one. Or 0. */
size_t tails_last_unaware(struct tails *tails, uint32_t operation, size_t from);
void tails_free(struct tails *tails);

/* The stamps that a sequence's responses know, sorted, each with the response's place. */
struct hearers {
    const struct history *history;
    struct keyed_list stamps;
    uint32_t *earliest; /* For each stamp, the least place from there to the end of its axis. */
    size_t first_open;  /* The place of the first operation that has heard of everything. */
};

void hearers_init(struct hearers *hearers, const struct history *history,
                  const uint32_t *operations, size_t count);

/* The place of the first operation that has heard of `operation`, or the sequence's length. */
size_t hearers_first(const struct hearers *hearers, uint32_t operation);
void hearers_free(struct hearers *hearers);
