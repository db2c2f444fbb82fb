#include "tests/sim/world/operator.h"

static Outcome carry_out(struct raft *raft, AdminAction action, const struct replica *subject,
                         struct error *why)
{
    if (action == ADMIN_ACTION__MEMBER_ADD)
        return raft_add_member(raft, subject->id, subject->address, why);
    if (action == ADMIN_ACTION__MEMBER_REMOVE) return raft_remove_member(raft, subject->id, why);
    REQUIRE(action == ADMIN_ACTION__LEADER_TRANSFER);
    return raft_transfer(raft, subject->id, why);
}

Outcome operator_ask(struct world *world, AdminAction action, uint32_t id)
{
    static const char *const verbs[] = {
        [ADMIN_ACTION__MEMBER_ADD] = "add",
        [ADMIN_ACTION__MEMBER_REMOVE] = "remove",
        [ADMIN_ACTION__LEADER_TRANSFER] = "hand over to",
    };
    struct replica *leader = world_leader(world);
    if (leader == NULL) return OUTCOME__UNAVAILABLE;
    struct error why = {0};
    runtime_read_clocks(leader->parts.runtime);
    Outcome outcome = carry_out(leader->raft, action, world->replicas[id], &why);
    world_narrate(world, "replica %u is asked to %s %u: %s %s", leader->id, verbs[action], id,
                  outcome_name(outcome), why.message);
    replica_flush(leader);
    return outcome;
}
