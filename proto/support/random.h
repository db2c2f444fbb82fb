/* A seeded generator (SplitMix64), for timeouts, workloads and tests. Not for secrets. */
#pragma once

#include "proto/support/base.h"

struct random {
    uint64_t state;
};

static inline uint64_t mix_u64(uint64_t value)
{
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9U;
    value = (value ^ (value >> 27)) * 0x94d049bb133111ebU;
    return value ^ (value >> 31);
}

static inline uint64_t random_next(struct random *random)
{
    return mix_u64(random->state += 0x9e3779b97f4a7c15U);
}

static inline uint64_t random_below(struct random *random, uint64_t bound)
{
    return bound == 0 ? 0 : random_next(random) % bound;
}
