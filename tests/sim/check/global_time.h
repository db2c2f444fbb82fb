/* The second opinion: what clients saw, against the simulator's own global time. It shares no code
 * with the auditor, and reads no trace. Its search uses values alone, one key at a time. */
#pragma once

#include "tests/sim/world/world.h"

typedef unsigned consistency_set;
#define CONSISTENCY_BIT(consistency) (1U << (consistency))
#define STRONG_READS                                                                               \
    (CONSISTENCY_BIT(CONSISTENCY__LINEARIZABLE) | CONSISTENCY_BIT(CONSISTENCY__LOG))
#define ALL_READS                                                                                  \
    (STRONG_READS | CONSISTENCY_BIT(CONSISTENCY__LEASE) | CONSISTENCY_BIT(CONSISTENCY__STALE))

/* Leaves out reads that are not in `reads`. A search that gives up counts as a no. */
bool is_linearizable(const struct world *world, Store store, consistency_set reads,
                     struct error *why);

/* What even the quorum store promises: a timestamp names one write, and a read of a majority
 * returns nothing older than a write that a majority had acknowledged. */
bool is_regular(const struct world *world, Store store, struct error *why);
