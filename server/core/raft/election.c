/* Elections (3.4, 3.6.1), each after a pre-vote (9.6) so that a replica that cannot win disturbs
 * nobody. */
#include "server/core/raft/internal.h"

void election_reset_timer(struct raft *raft)
{
    uint64_t timeout_ms = raft->core->settings.election_timeout_ms;
    raft->election_at_ms =
        raft->core->now_ms + timeout_ms + random_below(&raft->core->random, timeout_ms);
}

/* A closed connection is better evidence than silence, so wait only for the lease to run out.
 * Voters go in turn, by id, which avoids a split vote. One whose log is shorter gives up its turn.
 */
void election_hasten(struct raft *raft)
{
    const struct core *core = raft->core;
    uint64_t at_ms = core->now_ms;
    if (raft_term(raft) > 0 && membership_voter_count(&raft->members) > 1)
        at_ms = max_u64(at_ms, raft->leader_heard_ms + raft_lease_ms(raft));
    for (size_t i = 0; i < raft->members.count; i++) {
        const struct member *member = &raft->members.members[i];
        if (member->id < core->self && member->id != raft->leader && !member->learner &&
            !(raft->outrun & 1U << i))
            at_ms += core->settings.heartbeat_ms * (raft_term(raft) == 0 ? 2 : 1);
    }
    raft->election_at_ms = min_u64(raft->election_at_ms, at_ms);
}

/* Whether a leader is still owed loyalty (4.2.3). */
bool election_is_unwelcome(const struct raft *raft)
{
    if (raft->role == RAFT_LEADER) return true;
    if (raft->leader_heard_ms == 0) return false;
    uint64_t silence_ms = raft->core->now_ms - raft->leader_heard_ms;
    bool linked = raft->core->linked[raft->leader];
    return silence_ms < (linked ? raft->core->settings.election_timeout_ms : raft_lease_ms(raft));
}

static bool may_campaign(const struct raft *raft)
{
    /* A voter whose removal is not yet committed may be the only one able to commit it (4.2.2). */
    uint32_t self = raft->core->self;
    bool votes = membership_is_voter(&raft->members, self) ||
                 membership_is_voter(&raft->applied_members, self);
    return votes && !raft->retiring && !raft->installing_snapshot && !raft->core->disk_stalled;
}

static bool has_won(const struct raft *raft)
{
    return member_set_size(raft->votes) >= membership_majority(&raft->members);
}

static void request_votes(struct raft *raft, bool handed_over)
{
    bool is_trial = raft->role == RAFT_PRE_CANDIDATE;
    RaftMessage message = raft_message(is_trial ? RAFT_KIND__PRE_VOTE : RAFT_KIND__REQUEST_VOTE);
    message.term = raft_term(raft) + is_trial;
    message.index = raft->log.last;
    message.log_term = raft_log_term(&raft->log, raft->log.last);
    message.handed_over = handed_over;
    for (size_t i = 0; i < raft->members.count; i++) {
        const struct member *member = &raft->members.members[i];
        if (!member->learner && !(raft->votes & 1U << i)) raft_send(raft, member->id, &message);
    }
    raft->request_votes_at_ms = raft->core->now_ms + raft->core->settings.heartbeat_ms;
}

static void stand(struct raft *raft, enum raft_role role)
{
    raft->role = role;
    raft->leader = 0;
    raft->votes = membership_vote_of(&raft->members, raft->core->self);
    election_reset_timer(raft);
}

void election_start(struct raft *raft, bool handed_over)
{
    if (!may_campaign(raft)) return;
    raft->core->stats[STAT_ELECTION]++;
    stand(raft, RAFT_CANDIDATE);
    raft_save_vote(raft, raft_term(raft) + 1, raft->core->self);
    if (has_won(raft)) {
        leader_begin(raft);
    } else {
        request_votes(raft, handed_over);
    }
}

void election_tick(struct raft *raft)
{
    if (raft->core->now_ms < raft->election_at_ms) {
        if (raft->role != RAFT_FOLLOWER && raft->core->now_ms >= raft->request_votes_at_ms)
            request_votes(raft, false);
        return;
    }
    if (!may_campaign(raft)) {
        raft_become_follower(raft, raft_term(raft), 0);
        return;
    }
    stand(raft, RAFT_PRE_CANDIDATE);
    if (has_won(raft)) {
        election_start(raft, false);
    } else {
        request_votes(raft, false);
    }
}

static bool is_up_to_date(const struct raft *raft, const RaftMessage *message)
{
    uint64_t last_term = raft_log_term(&raft->log, raft->log.last);
    return message->log_term > last_term ||
           (message->log_term == last_term && message->index >= raft->log.last) ||
           PLANTED(VOTE_FOR_SHORTER_LOG);
}

static void note_outrun(struct raft *raft, uint32_t candidate)
{
    if (raft->leader == 0 || raft->role != RAFT_FOLLOWER || raft->core->linked[raft->leader])
        return;
    raft->outrun |= membership_vote_of(&raft->members, candidate);
    election_hasten(raft);
}

void election_receive_request(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    RaftMessage reply = raft_message(RAFT_KIND__REQUEST_VOTE_REPLY);
    uint32_t voted_for = raft->core->hard_state.voted_for;
    if (message->kind == RAFT_KIND__PRE_VOTE) {
        reply.kind = RAFT_KIND__PRE_VOTE_REPLY;
        reply.ok = message->term > raft_term(raft) && !election_is_unwelcome(raft) &&
                   is_up_to_date(raft, message);
        if (reply.ok) reply.term = message->term;
        if (!is_up_to_date(raft, message)) note_outrun(raft, from);
    } else if ((voted_for == from || voted_for == 0) && is_up_to_date(raft, message) &&
               (message->handed_over || !election_is_unwelcome(raft))) {
        reply.ok = true;
        if (voted_for == 0) raft_save_vote(raft, raft_term(raft), from);
        raft->role = RAFT_FOLLOWER;
        election_reset_timer(raft);
    }
    raft_send(raft, from, &reply);
}

void election_receive_reply(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    bool is_trial = message->kind == RAFT_KIND__PRE_VOTE_REPLY;
    if (!message->ok || raft->role != (is_trial ? RAFT_PRE_CANDIDATE : RAFT_CANDIDATE) ||
        message->term != raft_term(raft) + is_trial || raft->installing_snapshot)
        return;
    raft->votes |= membership_vote_of(&raft->members, from);
    if (!has_won(raft)) return;
    if (is_trial) {
        election_start(raft, false);
    } else {
        leader_begin(raft);
    }
}
