/* One seed: faults under load, recovery, and then every check. */
#pragma once

#include "tests/sim/check/audit.h"
#include "tests/sim/random/plan.h"

/* What runs have covered. It is all counters, so that it can be added up. */
struct totals {
    uint64_t runs;
    uint64_t by_founders[FOUNDERS_MAX + 1];
    uint64_t faults[FAULT_COUNT];
    struct coverage coverage;
    uint64_t audited[STORE_COUNT];                                          /* Operations. */
    uint64_t findings[STORE_COUNT][AUDIT_LEVEL_COUNT][FINDING_UNKNOWN + 1]; /* Runs. */
    /* Runs in which only the streaming checker said unknown. */
    uint64_t undecided[STORE_COUNT][AUDIT_LEVEL_COUNT];
};

struct run {
    struct plan plan;
    struct world *world; /* With the failure, if there was one. */
    struct run_audit audit;
    struct totals totals;
};

/* The caller destroys `run->world`. */
void run_seed(struct run *run, uint64_t seed, const struct constraints *constraints);
void totals_add(struct totals *sum, const struct totals *more);
