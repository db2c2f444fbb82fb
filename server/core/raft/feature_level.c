/* The gate for clusters of mixed releases.
 *
 * A replica cannot apply an entry that it does not understand. So each one announces in its
 * handshakes the highest feature level that it knows, and once every member has, the leader raises
 * the cluster's level with a configuration entry. A replica takes a request of that level only
 * after it has applied the entry, so the request follows it in the log. The level never falls, and
 * a replica that does not know it cannot link with the others. */
#include "server/core/raft/internal.h"

static uint32_t announced_by(const struct core *core, uint32_t id)
{
    return id == core->self ? core->settings.feature_level_known : core->announced_level[id];
}

bool feature_level_plan_rise(const struct raft *raft, struct membership *raised)
{
    uint32_t shared = raft->core->settings.feature_level_known;
    for (size_t i = 0; i < raft->members.count; i++)
        shared = (uint32_t)min_u64(shared, announced_by(raft->core, raft->members.members[i].id));
    if (shared <= raft->members.feature_level) return false;
    *raised = raft->members;
    raised->feature_level = shared;
    if (raised->first_raised_at == 0) raised->first_raised_at = raft->log.last + 1;
    return true;
}

void feature_level_tick(struct raft *raft)
{
    struct membership raised;
    if (raft_can_change_members(raft) && feature_level_plan_rise(raft, &raised))
        raft_change_members(raft, &raised);
}

Outcome raft_check_feature(const struct raft *raft, struct feature feature, struct error *why)
{
    const struct membership *members = &raft->applied_members;
    if (feature.level <= members->feature_level) return OUTCOME__OK;
    const struct core *core = raft->core;
    Outcome outcome = OUTCOME__UNAVAILABLE;
    error_set(why, "the leader has not raised it yet");
    for (size_t i = 0; i < members->count && outcome == OUTCOME__UNAVAILABLE; i++) {
        uint32_t id = members->members[i].id;
        if (announced_by(core, id) >= feature.level) continue;
        if (id == core->self || core->linked[id]) {
            outcome = OUTCOME__INVALID;
            error_set(why, "upgrade replica %u, which runs an older release", id);
        } else {
            error_set(why, "replica %u is out of reach, and may run an older release", id);
        }
    }
    error_wrap(why, "%s needs feature level %u, and the cluster is at level %u", feature.name,
               feature.level, members->feature_level);
    return outcome;
}
