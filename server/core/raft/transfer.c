/* Leadership transfer (3.10). The leader stops taking proposals, brings its successor's log up to
 * date, and sends it TimeoutNow. The successor then starts an election at once, with no PreVote,
 * and voters grant it their votes although they have a live leader. */
#include "server/core/raft/internal.h"

/* Between two tries of a leader whose disk hangs or is full, since each holds writes up. */
#define RETRY_ELECTIONS 4

/* The active voter with the longest log, of those whose disks are below these two. */
static const struct progress *best_successor(const struct raft *raft, uint64_t strain_limit,
                                             SpaceLevel level_limit)
{
    const struct progress *best = NULL;
    for (size_t i = 0; raft->role == RAFT_LEADER && i < raft->leading.progress_count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        if (progress->id == raft->core->self || raft->members.members[i].learner ||
            !progress_is_active(raft, progress) ||
            raft->core->health[progress->id].disk_strain >= strain_limit ||
            raft->core->health[progress->id].space.level >= level_limit)
            continue;
        if (best == NULL || progress->match_index > best->match_index) best = progress;
    }
    return best;
}

uint32_t raft_best_successor(const struct raft *raft)
{
    const struct progress *best = best_successor(raft, DISK_STRAIN_HUNG, SPACE_LEVEL__AT_RESERVE);
    if (best == NULL) best = best_successor(raft, UINT64_MAX, SPACE_LEVEL__EXHAUSTED + 1);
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

/* Who should lead because of this replica's disk, or NULL. */
static const struct progress *find_better_disk(const struct raft *raft)
{
    const struct core *core = raft->core;
    /* The successor's disk must have been twice as quick of late. So equally slow replicas do not
     * pass leadership around, and a disk that hangs for good is outdone by any other in the end. */
    if (core_disk_hangs(core)) {
        const struct progress *best =
            best_successor(raft, core->disk_strain / 2, SPACE_LEVEL__EXHAUSTED);
        /* Entries that have left memory could come only from that disk. */
        return best != NULL && best->match_index >= raft->log.cached ? best : NULL;
    }
    /* Where no majority has room, a full leader serves deletes as well as any other. */
    if (space_is_full(core->space.own) && !space_is_full(core->space.quorum))
        return best_successor(raft, DISK_STRAIN_HUNG, SPACE_LEVEL__AT_RESERVE);
    if (core->space.own.level == SPACE_LEVEL__EXHAUSTED)
        return best_successor(raft, DISK_STRAIN_HUNG, SPACE_LEVEL__EXHAUSTED);
    return NULL;
}

static void hand_over_from_bad_disk(struct raft *raft)
{
    const struct core *core = raft->core;
    uint64_t last_ms = raft->leading.transfer_ends_ms;
    if (last_ms != 0 &&
        core->now_ms < last_ms + RETRY_ELECTIONS * core->settings.election_timeout_ms)
        return;
    const struct progress *best = find_better_disk(raft);
    struct error unused;
    if (best != NULL) raft_transfer(raft, best->id, &unused);
}

/* A transfer that takes an election timeout is given up, and proposals are taken again. It gets
 * longer while the last entries are still crossing a slow link. */
void transfer_tick(struct raft *raft)
{
    const struct core *core = raft->core;
    struct leadership *leading = &raft->leading;
    if (core->now_ms >= leading->transfer_ends_ms &&
        (!core->health[leading->successor].is_in_transit ||
         core_is_overdue(core, leading->successor, leading->transfer_ends_ms, 0)))
        leading->successor = 0;
    if (leading->successor == 0) hand_over_from_bad_disk(raft);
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
