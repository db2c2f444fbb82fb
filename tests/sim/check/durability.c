#include "tests/sim/check/durability.h"

#include <inttypes.h>

#define BROKEN(world, ...) world_fail(world, CHECK_INVARIANT, __VA_ARGS__)

static const struct durable_state *on_disk(struct world *world, uint32_t id)
{
    durable_state_refresh(&world->invariants.disks[id], world->replicas[id]);
    return &world->invariants.disks[id];
}

void durability_check_replica(struct world *world, struct replica *replica)
{
    const struct durable_state *disk = on_disk(world, replica->id);
    const struct core *core = replica->core;
    const struct raft *raft = replica->raft;
    if (disk->last_batch < core->synced_batch)
        BROKEN(world,
               "replica %u takes batch %" PRIu64 " for synced, and its disk ends at %" PRIu64,
               replica->id, core->synced_batch, disk->last_batch);
    uint64_t index = raft->synced_index;
    if (index > raft->log.last ||
        !durable_state_has_entry(disk, index, raft_log_term(&raft->log, index)))
        BROKEN(world, "replica %u takes entry %" PRIu64 " for synced, and its disk lacks it",
               replica->id, index);
    if (raft->vote_batch <= core->synced_batch &&
        (disk->hard_state.term != core->hard_state.term ||
         disk->hard_state.voted_for != core->hard_state.voted_for))
        BROKEN(world, "replica %u acts in term %" PRIu64 ", and its disk has another term or vote",
               replica->id, core->hard_state.term);
}

void durability_check_commit(struct world *world, const struct replica *replica)
{
    uint64_t index = replica->raft->commit_index;
    uint64_t term = raft_log_term(&replica->raft->log, index);
    size_t copies = 0;
    for (uint32_t id = 1; id <= world->replica_count; id++)
        copies += durable_state_has_entry(on_disk(world, id), index, term);
    if (copies < world->invariants.least_majority)
        BROKEN(world, "entry %" PRIu64 " is committed, and synced on only %zu replicas", index,
               copies);
}

void durability_check_reply(struct world *world, const struct call *call)
{
    if (call->store == STORE__RAFT || !call_has_result(call)) return;
    size_t needed = call->quorum != 0 ? call->quorum : world->invariants.least_majority;
    if (call->store == STORE__QUORUM && call->action == ACTION__GET) needed = 1;
    /* A later tombstone may have replaced it, and have been purged since. */
    bool may_be_purged =
        world->invariants.members.purged[call->store] >= version_counter(call->position);
    size_t copies = 0;
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        uint64_t held = on_disk(world, id)->timestamps[call->store][call_key(call)];
        copies += held >= call->position || (held == 0 && may_be_purged);
    }
    if (copies < needed)
        BROKEN(world, "%s %s returned version %" PRIu64 ", which is synced on only %zu replicas",
               store_name(call->store), action_name(call->action), call->position, copies);
}
