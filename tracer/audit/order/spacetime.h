/* The happens-before order of a run (Lamport, 1978), as a space-time diagram with vector clocks.
 * A clock is kept only at the events where operations begin and end.
 *
 * An axis is a chain of events: a replica through all its incarnations, a process of a history
 * file, or the lines of a file that has no clocks. Its events are numbered by ticks, from 1. A
 * stamp names one event by its axis and tick. That event happens before another, or is it,
 * exactly when the other's clock has reached the tick: see `clock_knows`. */
#pragma once

#include "proto/support/base.h"

#define NONE UINT32_MAX

struct stamp {
    uint32_t axis, tick;
};

/* For each axis, the latest tick that an event follows or is. Ascending by axis, without zeroes. */
struct clock_view {
    const struct stamp *stamps;
    size_t width;
};

struct axis {
    uint32_t replica; /* 0 in a history file, where the axis has the number of its process. */
    uint32_t length;
    /* A mid-life trace: events before the window may have heard of the ticks up to this. */
    uint32_t horizon;
    bool lacks_start; /* It has ticks, and events before the first of them. */
    /* An edge into this tick could not be rebuilt, so it and later ones may know more. Or NONE. */
    uint32_t doubt_from;

    /* Stretches of ticks whose counters are consecutive. */
    struct run {
        uint64_t first_counter;
        uint32_t first_tick;
    } * runs;
    size_t run_count, run_capacity;
};

/* An event whose clock is kept. Moments are numbered in an order that causality agrees with. */
struct moment {
    struct stamp at;
    uint32_t clock_end; /* In `stamps`. It starts where the moment before it ends. */
};

/* All zeroes is empty. */
struct spacetime {
    struct axis *axes;
    size_t axis_count;
    struct moment *moments;
    size_t moment_count, moment_capacity;
    struct stamp *stamps;
    size_t stamp_count, stamp_capacity;
};

/* Ticks, moments and the stamps of their clocks are numbered in 32 bits, with room to spare. */
#define SPACETIME_COUNT_MAX (UINT32_MAX - (1U << 24))

void spacetime_init(struct spacetime *spacetime, size_t axis_count);
void spacetime_free(struct spacetime *spacetime);

/* Add the stamps of a clock, then the moment that it belongs to. Returns the moment's number. */
void spacetime_add_stamp(struct spacetime *spacetime, struct stamp stamp);
uint32_t spacetime_add_moment(struct spacetime *spacetime, struct stamp at);

/* Empty for NONE. */
static inline struct clock_view moment_clock(const struct spacetime *spacetime, uint32_t moment)
{
    if (moment == NONE) return (struct clock_view){0};
    REQUIRE(moment < spacetime->moment_count);
    uint32_t start = moment == 0 ? 0 : spacetime->moments[moment - 1].clock_end;
    return (struct clock_view){spacetime->stamps + start,
                               spacetime->moments[moment].clock_end - start};
}

static inline uint32_t clock_tick(struct clock_view clock, uint32_t axis)
{
    if (axis < clock.width && clock.stamps[axis].axis == axis) return clock.stamps[axis].tick;
    size_t low = 0, high = min_u64(clock.width, axis);
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (clock.stamps[middle].axis == axis) return clock.stamps[middle].tick;
        if (clock.stamps[middle].axis < axis) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return 0;
}

static inline bool clock_knows(struct clock_view clock, struct stamp event)
{
    return clock_tick(clock, event.axis) >= event.tick;
}

/* Adds the axis's next event, and returns its tick. */
uint32_t axis_extend(struct axis *axis, uint64_t counter);

/* The tick of the latest event whose counter is at most `counter`, or 0. */
uint32_t axis_tick(const struct axis *axis, uint64_t counter);
/* The same, but 0 unless that event has the very counter. */
uint32_t axis_tick_exactly(const struct axis *axis, uint64_t counter);
uint64_t axis_counter(const struct axis *axis, uint32_t tick);

/* The axis of a replica, or NONE. */
uint32_t spacetime_axis_of(const struct spacetime *spacetime, uint64_t replica);
