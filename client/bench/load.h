/* A closed loop: each reply starts the next operation, so a fixed number is always in flight. */
#pragma once

#include "client/bench/histogram.h"
#include "client/bench/workload.h"
#include "client/net/driver.h"

#include <signal.h>

struct load_plan {
    bool preload; /* Put each key once, in order, in place of the mix. */
    uint64_t in_flight;
    uint64_t count, duration_ms; /* It ends at whichever comes first. 0 sets no limit. */
    bool shows_progress;
    const volatile sig_atomic_t *interrupted;
};

struct load_result {
    uint64_t elapsed_ns;
    uint64_t longest_pause_ns; /* In which no operation ran. */
    uint64_t by_action[ASK_COUNT];
    uint64_t not_found;
    uint64_t not_applied, unknown, wrong;
    bool gave_up; /* The cluster was not serving. */
    struct error last_failure, first_wrong;
    struct histogram latency_ns; /* Of the operations that ran. */
};

/* Advances the drivers, and then waits for news unless nothing is `awaited` any more. */
void drivers_turn(struct driver *drivers, size_t count, uint64_t wake_at_ms,
                  const uint64_t *awaited);

/* Spreads the operations over the drivers, which share a loop. */
void load_run(const struct load_plan *plan, struct workload *workload, struct driver *drivers,
              size_t driver_count, struct load_result *result);
