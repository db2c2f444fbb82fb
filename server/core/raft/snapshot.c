/* Raft's part in InstallSnapshot (5.1, figure 5.3). The node moves the chunks.
 *
 * A follower needs a snapshot when its nextIndex has left the leader's log. If its own log turns
 * out to have the snapshot's last entry, it keeps the log, since it may have acknowledged what
 * follows. Otherwise the snapshot replaces the whole log. */
#include "server/core/raft/internal.h"

bool raft_needs_snapshot(const struct raft *raft, uint32_t peer)
{
    const struct progress *progress = leader_progress(raft, peer);
    return progress != NULL && peer != raft->core->self && progress->next_index <= raft->log.base &&
           progress_is_active(raft, progress);
}

bool raft_adopt_entry(struct raft *raft, uint64_t index, uint64_t term)
{
    REQUIRE(raft->role == RAFT_FOLLOWER);
    if (raft->installing_snapshot || !raft_has_entry(raft, index, term)) return false;
    raft_commit(raft, index);
    raft->matched = max_u64(raft->matched, index);
    raft->reply_due = true;
    return true;
}

void raft_restore(struct raft *raft, uint64_t index, uint64_t term,
                  const struct membership *members)
{
    /* The flag has kept this replica from leading, and its commit index from moving. */
    REQUIRE(raft->installing_snapshot);
    REQUIRE(raft->role != RAFT_LEADER);
    REQUIRE(index > raft->commit_index);
    raft_log_reset(&raft->log, index, term);
    raft_commit(raft, index);
    raft->core->hard_state.commit_index = raft->synced_index = raft->last_applied = raft->matched =
        index;
    raft_adopt_members(&raft->applied_members, members);
    /* Votes are kept by position, so among other members one voter could count twice. */
    if (raft->members.index != raft->applied_members.index)
        raft->votes = membership_vote_of(&raft->applied_members, raft->core->self);
    raft->members = raft->applied_members;
    raft->acknowledged = min_u64(raft->acknowledged, index);
    raft->reply_due = true;
    raft->installing_snapshot = false;
    raft_check_indexes(raft);
}
