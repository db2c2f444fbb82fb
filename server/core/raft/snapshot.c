#include "server/core/raft/internal.h"

bool raft_needs_snapshot(const struct raft *raft, uint32_t peer)
{
    const struct progress *progress = leader_progress(raft, peer);
    return progress != NULL && peer != raft->core->self && progress->next_index <= raft->log.base &&
           leader_is_in_touch(raft, progress);
}

bool raft_adopt_entry(struct raft *raft, uint64_t index, uint64_t term)
{
    if (raft->installing_snapshot || !raft_has_entry(raft, index, term)) return false;
    raft_commit(raft, index);
    raft->matched = max_u64(raft->matched, index);
    raft->reply_due = true;
    return true;
}

void raft_restore(struct raft *raft, uint64_t index, uint64_t term,
                  const struct membership *members)
{
    REQUIRE(raft->role != RAFT_LEADER && index > raft->commit_index);
    raft_log_reset(&raft->log, index, term);
    raft_commit(raft, index);
    raft->core->hard_state.commit_index = raft->synced_index = raft->last_applied = raft->matched =
        index;
    if (members->index > raft->applied_members.index) raft->applied_members = *members;
    raft->members = raft->applied_members;
    raft->reply_due = true;
    raft->installing_snapshot = false;
}
