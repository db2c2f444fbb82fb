/* A vector clock with one counter for each replica.
 *
 * The rules are Fidge's and Mattern's: a process raises its own counter at each event, sends its
 * clock with each message, and takes the larger of each counter when it receives one. So an event
 * happens before any whose clock has reached its counter. A clock tracks only the members of the
 * moment, which keeps it narrow.
 *
 * A replica's counter is its incarnation in the high bits and its event number within that
 * incarnation in the low ones, so no value is used twice and a restart only moves it forward. */
#pragma once

#include "proto/schema/limits.h"

#define CLOCK_WIDTH_MAX 16
#define COUNTER_EVENT_BITS 44 /* Counters are sent and stored, so this never changes. */
#define INCARNATION_MAX ((1U << (63 - COUNTER_EVENT_BITS)) - 1)

_Static_assert(CLOCK_WIDTH_MAX >= MEMBERS_MAX, "a clock tracks every member");

struct vector_clock {
    size_t width;
    uint32_t replicas[CLOCK_WIDTH_MAX]; /* Ascending. */
    uint64_t counters[CLOCK_WIDTH_MAX];
};

static inline uint64_t counter_make(uint32_t incarnation, uint64_t event)
{
    return (uint64_t)incarnation << COUNTER_EVENT_BITS | event;
}

static inline uint32_t counter_incarnation(uint64_t counter)
{
    return (uint32_t)(counter >> COUNTER_EVENT_BITS);
}

static inline uint64_t counter_event(uint64_t counter)
{
    return counter & (((uint64_t)1 << COUNTER_EVENT_BITS) - 1);
}

/* 0 for a replica that the clock does not track. */
uint64_t clock_get(const struct vector_clock *clock, uint32_t replica);

/* Starts to track the replica if need be. */
void clock_set(struct vector_clock *clock, uint32_t replica, uint64_t counter);

/* Raises each counter that `clock` tracks to that of `other`. */
void clock_merge(struct vector_clock *clock, const struct vector_clock *other);

/* Tracks the replicas that `model` tracks from now on. One that is new starts at 0. */
void clock_track(struct vector_clock *clock, const struct vector_clock *model);

bool clock_tracks_same(const struct vector_clock *a, const struct vector_clock *b);
bool clock_equal(const struct vector_clock *a, const struct vector_clock *b);

/* For a clock from outside: its ids are in range and ascend. */
bool clock_is_valid(const struct vector_clock *clock);
