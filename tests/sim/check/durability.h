/* Whatever counts as done must be on the disks: see durable_state.h. */
#pragma once

#include "tests/sim/world/world.h"

/* The batch, the entries, the term and the vote that the replica takes for synced. */
void durability_check_replica(struct world *world, struct replica *replica);

/* The entry that the replica is the first to commit is on a majority. */
void durability_check_commit(struct world *world, const struct replica *replica);

/* So is the timestamp that a register operation returned. */
void durability_check_reply(struct world *world, const struct call *call);
