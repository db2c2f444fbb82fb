/* What the caller of a check may choose. */
#pragma once

#include "tracer/audit/input/progress.h"

/* All zeroes checks everything, on one thread and without limits: the result is then the same on
 * every run. */
struct check_options {
    uint64_t timeout_ms;
    uint64_t memory_max; /* For the states that searches remember. */
    unsigned thread_count;
    unsigned store_mask; /* Bit N selects store N. 0 selects all. */
    bool ignores_versions;
    bool insists_on_whole; /* Otherwise a search for r3_whole gets a small share of the budget. */
    bool counts_pairs;
    bool is_as_promised; /* An operation that asked for less is held to no more. */
    const struct progress *progress;
};
