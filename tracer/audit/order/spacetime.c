#include "tracer/audit/order/spacetime.h"

#include "proto/support/pages.h"

#include <stdlib.h>

void spacetime_init(struct spacetime *spacetime, size_t axis_count)
{
    *spacetime = (struct spacetime){.axis_count = axis_count};
    spacetime->axes = allocate_zeroed(axis_count, sizeof *spacetime->axes);
    for (size_t i = 0; i < axis_count; i++) spacetime->axes[i].doubt_from = NONE;
}

void spacetime_free(struct spacetime *spacetime)
{
    for (size_t i = 0; i < spacetime->axis_count; i++) free(spacetime->axes[i].runs);
    free(spacetime->axes);
    pages_free(spacetime->moments, spacetime->moment_capacity, sizeof *spacetime->moments);
    pages_free(spacetime->stamps, spacetime->stamp_capacity, sizeof *spacetime->stamps);
    *spacetime = (struct spacetime){0};
}

/* Where the clock of the next moment begins. */
static size_t open_clock_start(const struct spacetime *spacetime)
{
    size_t count = spacetime->moment_count;
    return count == 0 ? 0 : spacetime->moments[count - 1].clock_end;
}

void spacetime_add_stamp(struct spacetime *spacetime, struct stamp stamp)
{
    if (stamp.tick == 0) return;
    REQUIRE(stamp.axis < spacetime->axis_count && stamp.tick <= spacetime->axes[stamp.axis].length);
    /* `clock_tick` bisects a clock by axis. */
    REQUIRE(spacetime->stamp_count == open_clock_start(spacetime) ||
            spacetime->stamps[spacetime->stamp_count - 1].axis < stamp.axis);
    spacetime->stamps = pages_reserve(spacetime->stamps, &spacetime->stamp_capacity,
                                      spacetime->stamp_count + 1, sizeof *spacetime->stamps);
    spacetime->stamps[spacetime->stamp_count++] = stamp;
}

uint32_t spacetime_add_moment(struct spacetime *spacetime, struct stamp at)
{
    REQUIRE(at.axis < spacetime->axis_count);
    REQUIRE(at.tick >= 1 && at.tick <= spacetime->axes[at.axis].length);
    REQUIRE(spacetime->moment_count < NONE && spacetime->stamp_count <= UINT32_MAX);
    spacetime->moments = pages_reserve(spacetime->moments, &spacetime->moment_capacity,
                                       spacetime->moment_count + 1, sizeof *spacetime->moments);
    spacetime->moments[spacetime->moment_count] =
        (struct moment){at, (uint32_t)spacetime->stamp_count};
    return (uint32_t)spacetime->moment_count++;
}

uint32_t axis_extend(struct axis *axis, uint64_t counter)
{
    if (axis->length == 0 || axis_counter(axis, axis->length) + 1 != counter) {
        axis->runs =
            array_reserve(axis->runs, &axis->run_capacity, axis->run_count + 1, sizeof *axis->runs);
        axis->runs[axis->run_count++] = (struct run){counter, axis->length + 1};
    }
    REQUIRE(axis->length < NONE - 1);
    return ++axis->length;
}

/* How many runs start at or before the given counter and tick. The last run is the usual one. */
static size_t runs_up_to(const struct axis *axis, uint64_t counter, uint32_t tick)
{
    size_t low = 0, high = axis->run_count;
    for (size_t probe = high - 1; low < high; probe = (low + high) / 2) {
        if (axis->runs[probe].first_counter <= counter && axis->runs[probe].first_tick <= tick) {
            low = probe + 1;
        } else {
            high = probe;
        }
    }
    return low;
}

uint32_t axis_tick(const struct axis *axis, uint64_t counter)
{
    size_t count = runs_up_to(axis, counter, NONE);
    if (count == 0) return 0;
    const struct run *run = &axis->runs[count - 1];
    uint32_t last = count == axis->run_count ? axis->length : run[1].first_tick - 1;
    REQUIRE(run->first_counter <= counter && run->first_tick <= last);
    return run->first_tick +
           (uint32_t)min_u64(counter - run->first_counter, last - run->first_tick);
}

uint64_t axis_counter(const struct axis *axis, uint32_t tick)
{
    size_t count = runs_up_to(axis, UINT64_MAX, tick);
    if (count == 0) return 0;
    return axis->runs[count - 1].first_counter + (tick - axis->runs[count - 1].first_tick);
}

uint32_t axis_tick_exactly(const struct axis *axis, uint64_t counter)
{
    uint32_t tick = axis_tick(axis, counter);
    return axis_counter(axis, tick) == counter ? tick : 0;
}

uint32_t spacetime_axis_of(const struct spacetime *spacetime, uint64_t replica)
{
    for (uint32_t i = 0; i < spacetime->axis_count; i++) {
        if (spacetime->axes[i].replica == replica) return i;
    }
    return NONE;
}
