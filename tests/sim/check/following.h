/* Plays a run's traces to a follower as a collector's directory would show them: growing unevenly,
 * torn in mid-block, with replicas that fall silent, and pruned. The follower is stopped, killed
 * and hit by power cuts on the way. None of that may change what it concludes. */
#pragma once

#include "proto/support/buffer.h"
#include "tests/sim/world/traces.h"

/* False, with the reason, if it raised a false alarm or ended otherwise than a plain audit. Its
 * last status goes to `report`, unless that is NULL. */
bool follow_world(const struct world *world, enum trace_edition edition, uint64_t seed,
                  struct buffer *report, struct error *why);
