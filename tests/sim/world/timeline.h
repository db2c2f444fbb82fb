/* The simulator's global time, which no replica can see, and what is due to happen in it. */
#pragma once

#include "proto/support/random.h"

#define NEVER UINT64_MAX

typedef void event_handler(void *subject, uint64_t detail);

/* All zeroes is empty, at time 0. */
struct timeline {
    uint64_t now_us;
    uint64_t scheduled_count;
    struct event {
        uint64_t at_us, order;
        event_handler *handle;
        void *subject;
        uint64_t detail;
    } * heap;
    size_t count, capacity;
};

/* Events of one moment happen in the order in which they were scheduled. */
void timeline_after(struct timeline *timeline, uint64_t delay_us, event_handler *handle,
                    void *subject, uint64_t detail);

/* Runs the next event. If none is due by `until_us`, it moves on to then and returns false. */
bool timeline_step(struct timeline *timeline, uint64_t until_us);
void timeline_clear(struct timeline *timeline);

static inline bool one_in(struct random *random, uint64_t odds)
{
    return random_below(random, odds) == 0;
}

static inline unsigned random_between(struct random *random, unsigned least, unsigned most)
{
    return least + (unsigned)random_below(random, most - least + 1);
}

/* Below `usual`, but now and then up to eight times that. */
static inline uint64_t random_delay(struct random *random, uint64_t usual)
{
    return random_below(random, one_in(random, 16) ? 8 * usual : usual);
}

/* The position of one of the bits that are set. There is one. */
static inline unsigned random_bit(struct random *random, uint32_t set)
{
    for (uint64_t skip = random_below(random, (uint64_t)__builtin_popcount(set)); skip > 0; skip--)
        set &= set - 1;
    return (unsigned)__builtin_ctz(set);
}
