/* Leadership transfer (3.10). The leader stops taking proposals, brings its successor's log up to
 * date, and sends it TimeoutNow. The successor then starts an election at once, with no PreVote,
 * and voters grant it their votes although they have a live leader. */
#include "server/core/raft/internal.h"

uint32_t raft_best_successor(const struct raft *raft)
{
    const struct progress *best = NULL;
    for (size_t i = 0; raft->role == RAFT_LEADER && i < raft->leading.progress_count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        if (progress->id == raft->core->self || raft->members.members[i].learner ||
            !progress_is_active(raft, progress))
            continue;
        if (best == NULL || progress->match_index > best->match_index) best = progress;
    }
    return best != NULL ? best->id : 0;
}

void transfer_step_down(struct raft *raft)
{
    REQUIRE(raft->role == RAFT_LEADER);
    uint32_t successor = raft_best_successor(raft);
    RaftMessage message = raft_message(RAFT_KIND__TIMEOUT_NOW);
    if (successor != 0) raft_send(raft, successor, &message);
    raft_become_follower(raft, raft_term(raft), 0);
}

Outcome raft_transfer(struct raft *raft, uint32_t to, struct error *why)
{
    REQUIRE(raft->role == RAFT_LEADER);
    if (to == raft->core->self) return OUTCOME__OK;
    if (!membership_is_voter(&raft->members, to)) {
        error_set(why, "replica %u is %s", to,
                  membership_find(&raft->members, to) ? "a learner, and cannot lead" : "no member");
        return OUTCOME__INVALID;
    }
    struct leadership *leading = &raft->leading;
    if (leading->successor == 0) {
        if (!progress_is_active(raft, leader_progress(raft, to))) {
            error_set(why, "replica %u does not answer the leader", to);
            return raft->commit_index < leading->first_index ? OUTCOME__UNAVAILABLE
                                                             : OUTCOME__DENIED;
        }
        leading->successor = to;
        leading->timeout_now_sent = false;
        leading->transfer_ends_ms = raft->core->now_ms + raft->core->settings.election_timeout_ms;
    }
    if (leading->successor != to) {
        error_set(why, "an earlier change is still under way");
        return OUTCOME__UNAVAILABLE;
    }
    error_set(why, "replica %u has not taken over yet", to);
    return OUTCOME__BUSY;
}

/* A transfer that takes an election timeout is given up, and proposals are taken again. */
void transfer_tick(struct raft *raft)
{
    if (raft->core->now_ms >= raft->leading.transfer_ends_ms) raft->leading.successor = 0;
}

void transfer_continue(struct raft *raft)
{
    struct leadership *leading = &raft->leading;
    const struct progress *successor = leader_progress(raft, leading->successor);
    if (successor == NULL || leading->timeout_now_sent || successor->match_index < raft->log.last)
        return;

    /* Voters will ignore the lease for this election, however late the message arrives. */
    leading->timeout_now_sent = leading->lease_void = true;
    raft->core->stats[STAT_LEADER_TRANSFER]++;
    RaftMessage message = raft_message(RAFT_KIND__TIMEOUT_NOW);
    raft_send(raft, successor->id, &message);
}
