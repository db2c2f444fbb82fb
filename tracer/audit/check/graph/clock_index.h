/* Who has heard of whom in a long sequence of operations, without looking at all pairs.
 *
 * The meet of some vector clocks is their least tick on each axis. If the meet of some responses
 * knows an invocation, then each of them has heard of it, and one comparison has done for all.
 * Only where that fails are operations compared one by one. */
#pragma once

#include "tracer/audit/history/happens_before.h"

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
    return !meet->is_bounded || operation_begins_before_all(history, operation) ||
           clock_knows_invocation(history, (struct clock_view){meet->stamps, meet->width},
                                  operation);
}

/* The meets of a sequence's suffixes. Set the first three members; the rest is built on first use.
 */
struct suffix_meets {
    const struct history *history;
    const uint32_t *operations;
    size_t count;

    struct meet *meets;
    struct arena arena;
};

/* The last index from `from` on whose operation has not heard of `operation`, plus one. Or 0. */
size_t suffixes_last_unaware(struct suffix_meets *suffixes, uint32_t operation, size_t from);
void suffixes_free(struct suffix_meets *suffixes);

/* The stamps that a sequence's responses know, sorted, each with the response's index. */
struct response_index {
    const struct history *history;
    struct keyed_list stamps;
    uint32_t *earliest; /* For each stamp, the least index from there to the end of its axis. */
    size_t first_open;  /* The index of the first operation that has heard of everything. */
};

void response_index_init(struct response_index *by_stamp, const struct history *history,
                         const uint32_t *operations, size_t count);

/* The index of the first operation that has heard of `operation`, or the sequence's length. */
size_t response_index_first_aware(const struct response_index *by_stamp, uint32_t operation);
void response_index_free(struct response_index *by_stamp);
