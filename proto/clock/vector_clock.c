#include "proto/clock/vector_clock.h"

uint64_t clock_get(const struct vector_clock *clock, uint32_t replica)
{
    for (size_t i = 0; i < clock->width; i++) {
        if (clock->replicas[i] == replica) return clock->counters[i];
    }
    return 0;
}

void clock_set(struct vector_clock *clock, uint32_t replica, uint64_t counter)
{
    size_t at = 0;
    while (at < clock->width && clock->replicas[at] < replica) at++;
    if (at == clock->width || clock->replicas[at] != replica) {
        REQUIRE(clock->width < CLOCK_WIDTH_MAX);
        for (size_t i = clock->width++; i > at; i--) {
            clock->replicas[i] = clock->replicas[i - 1];
            clock->counters[i] = clock->counters[i - 1];
        }
        clock->replicas[at] = replica;
    }
    clock->counters[at] = counter;
}

void clock_merge(struct vector_clock *clock, const struct vector_clock *other)
{
    REQUIRE(clock->width <= CLOCK_WIDTH_MAX && other->width <= CLOCK_WIDTH_MAX);
    for (size_t i = 0; i < clock->width; i++)
        clock->counters[i] = max_u64(clock->counters[i], clock_get(other, clock->replicas[i]));
}

void clock_track(struct vector_clock *clock, const struct vector_clock *model)
{
    REQUIRE(clock->width <= CLOCK_WIDTH_MAX && model->width <= CLOCK_WIDTH_MAX);
    struct vector_clock tracked = *model;
    for (size_t i = 0; i < tracked.width; i++)
        tracked.counters[i] = clock_get(clock, tracked.replicas[i]);
    *clock = tracked;
}

bool clock_tracks_same(const struct vector_clock *a, const struct vector_clock *b)
{
    return a->width == b->width &&
           memcmp(a->replicas, b->replicas, a->width * sizeof a->replicas[0]) == 0;
}

bool clock_equal(const struct vector_clock *a, const struct vector_clock *b)
{
    return clock_tracks_same(a, b) &&
           memcmp(a->counters, b->counters, a->width * sizeof a->counters[0]) == 0;
}

bool clock_is_valid(const struct vector_clock *clock)
{
    if (clock->width > CLOCK_WIDTH_MAX) return false;
    uint32_t previous = 0;
    for (size_t i = 0; i < clock->width; i++) {
        if (clock->replicas[i] <= previous || clock->replicas[i] > REPLICA_ID_MAX) return false;
        previous = clock->replicas[i];
    }
    return true;
}
