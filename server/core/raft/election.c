/* Leader election: RequestVote (3.4), after a PreVote (9.6).
 *
 * A follower that stops hearing from its leader first asks whether it could win, without raising
 * anybody's term. Only with a majority's yes does it become a candidate. So a replica that was cut
 * off comes back with its old term, and deposes nobody. */
#include "server/core/raft/internal.h"

/* How long a replica whose disk hangs leaves the election to the others. */
#define HUNG_DISK_WAIT_ELECTIONS 4

/* The furthest that a slow sync of a vote puts the next election off. */
#define SLOW_VOTE_WAIT_MAX_ELECTIONS 20

/* A random timeout makes split votes rare (3.4). */
void election_reset_timer(struct raft *raft)
{
    uint64_t timeout_ms = raft->core->settings.election_timeout_ms;
    raft->election_at_ms =
        raft->core->now_ms + timeout_ms + random_below(&raft->core->random, timeout_ms);
    raft->timer_checked_ms = raft->core->now_ms;
}

/* A former leader may go on sending register values, so the peer must still claim to lead. And a
 * follower that has given this leader up must not keep it in office. */
void raft_bytes_arrived(struct raft *raft, uint32_t peer, uint32_t its_leader)
{
    if (its_leader != raft->leader) return;
    if (raft->role == RAFT_LEADER) {
        raft_bytes_delivered(raft, peer);
    } else if (peer == raft->leader) {
        raft->leader_heard_ms = raft->core->now_ms;
        election_reset_timer(raft);
    }
}

/* A closed connection is better evidence than silence, so wait only for the lease to run out.
 * Voters go in turn, by id, which avoids a split vote. Nobody waits for the turn of a voter whose
 * log is known to be behind. */
void election_shorten_timeout(struct raft *raft)
{
    const struct core *core = raft->core;
    uint64_t at_ms = core->now_ms;
    if (raft_term(raft) > 0 && membership_voter_count(&raft->members) > 1)
        at_ms = max_u64(at_ms, raft->leader_heard_ms + raft_lease_ms(raft));
    for (size_t i = 0; i < raft->members.count; i++) {
        const struct member *member = &raft->members.members[i];
        if (member->id < core->self && member->id != raft->leader && !member->learner &&
            !(raft->stale_candidates & 1U << i))
            at_ms += core->settings.heartbeat_ms * (raft_term(raft) == 0 ? 2 : 1);
    }
    raft->election_at_ms = min_u64(raft->election_at_ms, at_ms);
}

/* While it has, a replica grants no vote, so that a removed or isolated one cannot disrupt the
 * cluster (4.2.3). The leader's lease rests on this too (6.4.1). */
bool election_has_live_leader(const struct raft *raft)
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
    /* If every disk is that slow, a slow leader is better than none. */
    const struct core *core = raft->core;
    bool defers =
        core_disk_hangs(core) && core->now_ms - raft->leader_heard_ms <
                                     HUNG_DISK_WAIT_ELECTIONS * core->settings.election_timeout_ms;
    return votes && !raft->retiring && !raft->installing_snapshot && !defers;
}

static bool has_won(const struct raft *raft)
{
    return member_set_size(raft->votes) >= membership_majority(&raft->members);
}

static void request_votes(struct raft *raft, bool is_transfer)
{
    REQUIRE(raft->role == RAFT_PRE_CANDIDATE || raft->role == RAFT_CANDIDATE);
    bool is_pre_vote = raft->role == RAFT_PRE_CANDIDATE;
    RaftMessage message = raft_message(is_pre_vote ? RAFT_KIND__PRE_VOTE : RAFT_KIND__REQUEST_VOTE);
    message.term = raft_term(raft) + is_pre_vote;
    message.index = raft->log.last;
    message.log_term = raft_log_term(&raft->log, raft->log.last);
    message.handed_over = is_transfer;
    for (size_t i = 0; i < raft->members.count; i++) {
        const struct member *member = &raft->members.members[i];
        if (!member->learner && !(raft->votes & 1U << i)) raft_send(raft, member->id, &message);
    }
    raft->request_votes_at_ms = raft->core->now_ms + raft->core->settings.heartbeat_ms;
}

static void become_candidate(struct raft *raft, enum raft_role role)
{
    REQUIRE(raft->role != RAFT_LEADER);
    REQUIRE(!raft->installing_snapshot);
    raft->role = role;
    raft->leader = 0;
    raft->votes = membership_vote_of(&raft->members, raft->core->self);
    election_reset_timer(raft);
}

void election_start(struct raft *raft, bool is_transfer)
{
    if (!may_campaign(raft)) return;
    raft->core->stats[STAT_ELECTION]++;
    become_candidate(raft, RAFT_CANDIDATE);
    raft_save_term_and_vote(raft, raft_term(raft) + 1, raft->core->self);
    if (has_won(raft)) {
        raft_become_leader(raft);
    } else {
        request_votes(raft, is_transfer);
    }
}

/* Nothing leaves until the term and the vote are synced, so that time does not count. Twice as much
 * again is allowed for the voters, whose disks may be as slow. */
static void allow_for_sync(struct raft *raft)
{
    const struct core *core = raft->core;
    uint64_t elapsed_ms = core->now_ms - raft->timer_checked_ms;
    raft->timer_checked_ms = core->now_ms;
    if (core->synced_batch >= raft->vote_batch) return;
    raft->election_at_ms =
        min_u64(raft->election_at_ms + 3 * elapsed_ms,
                core->now_ms + SLOW_VOTE_WAIT_MAX_ELECTIONS * core->settings.election_timeout_ms);
}

/* For a candidate whose time is up: whether a vote may be queued behind a large message. */
static bool vote_is_in_transit(const struct raft *raft)
{
    for (size_t i = 0; raft->role == RAFT_CANDIDATE && i < raft->members.count; i++) {
        const struct member *member = &raft->members.members[i];
        if (!member->learner && !(raft->votes & 1U << i) &&
            raft->core->health[member->id].is_in_transit &&
            !core_is_overdue(raft->core, member->id, raft->election_at_ms, 0))
            return true;
    }
    return false;
}

void election_tick(struct raft *raft)
{
    allow_for_sync(raft);
    if (raft->core->now_ms < raft->election_at_ms || vote_is_in_transit(raft)) {
        if (raft->role != RAFT_FOLLOWER && raft->core->now_ms >= raft->request_votes_at_ms)
            request_votes(raft, false);
        return;
    }
    if (!may_campaign(raft)) {
        raft_become_follower(raft, raft_term(raft), 0);
        return;
    }
    become_candidate(raft, RAFT_PRE_CANDIDATE);
    if (has_won(raft)) {
        election_start(raft, false);
    } else {
        request_votes(raft, false);
    }
}

/* The election restriction (3.6.1): the later last term wins, and then the longer log. So whoever
 * gets a majority has every committed entry. */
static bool is_up_to_date(const struct raft *raft, const RaftMessage *message)
{
    uint64_t last_term = raft_log_term(&raft->log, raft->log.last);
    return message->log_term > last_term ||
           (message->log_term == last_term && message->index >= raft->log.last) ||
           PLANTED(VOTE_FOR_SHORTER_LOG);
}

static void note_stale_candidate(struct raft *raft, uint32_t candidate)
{
    if (raft->leader == 0 || raft->role != RAFT_FOLLOWER || raft->core->linked[raft->leader])
        return;
    raft->stale_candidates |= membership_vote_of(&raft->members, candidate);
    election_shorten_timeout(raft);
}

/* A pre-vote binds nobody, so nothing is saved and the timer runs on. */
static bool grant_pre_vote(struct raft *raft, uint32_t candidate, const RaftMessage *message)
{
    if (!is_up_to_date(raft, message)) {
        note_stale_candidate(raft, candidate);
        return false;
    }
    return message->term > raft_term(raft) && !election_has_live_leader(raft);
}

/* RequestVote, step 2 for its receiver (figure 3.1). A leader that asked for this election has
 * given up its claim to the voters (4.2.3). */
static bool grant_vote(struct raft *raft, uint32_t candidate, const RaftMessage *message)
{
    REQUIRE(message->term == raft_term(raft));
    uint32_t voted_for = raft->core->hard_state.voted_for;
    if ((voted_for != 0 && voted_for != candidate) || !is_up_to_date(raft, message) ||
        (!message->handed_over && election_has_live_leader(raft)))
        return false;

    /* A candidate or a leader has voted for itself. */
    REQUIRE(raft->role == RAFT_FOLLOWER || raft->role == RAFT_PRE_CANDIDATE);
    if (voted_for == 0) raft_save_term_and_vote(raft, raft_term(raft), candidate);
    raft->role = RAFT_FOLLOWER;
    election_reset_timer(raft);
    return true;
}

void election_receive_request_vote(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    RaftMessage reply = raft_message(RAFT_KIND__REQUEST_VOTE_REPLY);
    if (message->kind == RAFT_KIND__PRE_VOTE) {
        reply.kind = RAFT_KIND__PRE_VOTE_REPLY;
        reply.ok = grant_pre_vote(raft, from, message);
        if (reply.ok) reply.term = message->term;
    } else {
        reply.ok = grant_vote(raft, from, message);
    }
    raft_send(raft, from, &reply);
}

void election_receive_vote(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    bool is_pre_vote = message->kind == RAFT_KIND__PRE_VOTE_REPLY;
    if (!message->ok || raft->role != (is_pre_vote ? RAFT_PRE_CANDIDATE : RAFT_CANDIDATE) ||
        message->term != raft_term(raft) + is_pre_vote || raft->installing_snapshot)
        return;
    /* A set, so a repeated reply counts once, and a learner's not at all. */
    raft->votes |= membership_vote_of(&raft->members, from);
    if (!has_won(raft)) return;
    if (is_pre_vote) {
        election_start(raft, false);
    } else {
        raft_become_leader(raft);
    }
}
