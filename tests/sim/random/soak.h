/* Many seeds, in child processes, so that one that aborts or spins is reported like any other. */
#pragma once

#include "tests/sim/random/run.h"

#define JOBS_MAX 256
#define FAILURES_MAX 20

struct soak_options {
    uint64_t first_seed, seed_count;
    unsigned job_count;
    unsigned failure_count_max; /* It stops at so many, which is FAILURES_MAX at most. */
    bool ignores_crashes;
    bool shows_progress; /* On standard error. */
};

struct soak {
    struct totals totals;
    struct failed_seed {
        uint64_t seed;
        struct failure failure;
    } failures[FAILURES_MAX]; /* By ascending seed. */
    size_t failure_count;
};

/* False if the system has no room for the processes. */
bool soak_run(struct soak *soak, const struct soak_options *options,
              const struct constraints *constraints, struct error *error);
