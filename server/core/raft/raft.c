/* Terms, roles and the log: the rules that hold in every role ("All Servers" in figure 3.1), and
 * the dispatch of messages.
 *
 * Every change to the term, the vote or the log goes through this file, which also asks for it to
 * be saved (3.8). Raft does not wait for the sync. Its messages do. */
#include "server/core/raft/internal.h"

void raft_adopt_members(struct membership *members, const struct membership *found)
{
    /* A replica that joined late starts from a membership newer than its log. */
    if (membership_can_follow(members, found)) *members = *found;
}

static void adopt_if_newer(struct membership *members, const struct log_entry *entry)
{
    struct membership found;
    if (entry->kind == ENTRY_KIND__MEMBERSHIP && membership_unpack(entry->data, &found))
        raft_adopt_members(members, &found);
}

static void find_latest_members(struct raft *raft)
{
    raft->members = raft->applied_members;
    uint64_t seen = max_u64(raft->last_applied, raft->log.cached);
    for (uint64_t index = seen + 1; index <= raft->log.last; index++)
        adopt_if_newer(&raft->members, &raft_log_get(&raft->log, index)->entry);
}

void raft_init(struct raft *raft, struct core *core, struct raft_log *log, uint64_t applied,
               const struct membership *members)
{
    *raft = (struct raft){
        .core = core,
        .log = *log,
        .applied_members = *members,
        .synced_index = log->last,
        .last_applied = applied,
        .commit_index = max_u64(applied, min_u64(core->hard_state.commit_index, log->last)),
        /* The last incarnation may have backed a lease. */
        .leader_heard_ms = core->hard_state.term > 0 ? core->now_ms : 0,
    };
    *log = (struct raft_log){0};
    core->hard_state.commit_index = raft->matched = raft->commit_index;
    if (PLANTED(VOTE_NOT_STORED)) core->hard_state.voted_for = 0;
    find_latest_members(raft);
    raft_check_indexes(raft);
}

void raft_start(struct raft *raft)
{
    REQUIRE(raft->last_applied >= raft->log.cached);
    election_reset_timer(raft);
    if (raft_term(raft) == 0 || membership_voter_count(&raft->members) == 1)
        election_shorten_timeout(raft);
}

void raft_free(struct raft *raft)
{
    raft_log_free(&raft->log);
    arena_free(&raft->scratch);
}

void raft_send(struct raft *raft, uint32_t to, RaftMessage *message)
{
    if (message->term == 0) message->term = raft_term(raft);
    raft->core->port->send_raft(raft->core->driver, to, message, raft->vote_batch);
}

void raft_save_term_and_vote(struct raft *raft, uint64_t term, uint32_t voted_for)
{
    /* A term never falls, and has at most one vote (3.4). */
    REQUIRE(term >= raft_term(raft));
    REQUIRE(term > raft_term(raft) || raft->core->hard_state.voted_for == 0);
    if (term != raft_term(raft)) {
        /* Another leader's log can be expected to agree only on what is committed. */
        raft->matched = raft->commit_index;
        history_doubt(raft);
        raft->leader_round = 0;
        raft->reply_due = false;
    }
    raft->core->hard_state.term = term;
    raft->core->hard_state.voted_for = voted_for;
    raft->vote_batch = raft->core->port->save_hard_state(raft->core->driver);
}

void raft_become_follower(struct raft *raft, uint64_t term, uint32_t leader)
{
    REQUIRE(term >= raft_term(raft));
    REQUIRE(leader != raft->core->self);
    if (term > raft_term(raft)) raft_save_term_and_vote(raft, term, 0);
    if (leader != 0) {
        raft->leader_heard_ms = raft->core->now_ms;
        raft->stale_candidates = 0;
    }
    if (leader != 0 || raft->role == RAFT_LEADER) election_reset_timer(raft);
    if (leader != raft->leader) history_doubt(raft);
    raft->role = RAFT_FOLLOWER;
    raft->leader = leader;
}

void raft_append(struct raft *raft, const struct log_entry *entry)
{
    REQUIRE(!raft->installing_snapshot);
    /* Terms never fall along a log, or the election restriction could not compare two (3.6.1). */
    REQUIRE(entry->term >= raft_log_term(&raft->log, raft->log.last));
    REQUIRE(entry->term <= raft_term(raft));
    struct cached_entry *cached = raft_log_append(&raft->log, entry);
    cached->batch = raft->core->port->save_entry(raft->core->driver, raft->log.last, entry);
    adopt_if_newer(&raft->members, entry);
}

void raft_truncate(struct raft *raft, uint64_t new_last)
{
    REQUIRE(raft->role == RAFT_FOLLOWER); /* Leader Append-Only (figure 3.2). */
    REQUIRE(new_last >= raft->commit_index);
    REQUIRE(new_last >= raft->matched);
    raft->core->stats[STAT_LOG_TRUNCATION]++;
    raft_log_truncate(&raft->log, new_last);
    /* The entries that take these indexes next are not synced, though the old ones were. */
    raft->synced_index = min_u64(raft->synced_index, new_last);
    /* A configuration goes with its entry, and the one before is in force again (4.1). */
    if (raft->members.index > new_last) find_latest_members(raft);
}

void raft_commit(struct raft *raft, uint64_t index)
{
    REQUIRE(index <= raft->log.last);
    raft->commit_index = max_u64(raft->commit_index, index);
}

void raft_attach_entries(struct raft *raft, RaftMessage *message, size_t capacity)
{
    arena_reset(&raft->scratch);
    Entry *entries = arena_allocate(&raft->scratch, capacity * sizeof *entries);
    message->entries = arena_allocate(&raft->scratch, capacity * sizeof(Entry *));
    for (size_t i = 0; i < capacity; i++) message->entries[i] = &entries[i];
}

void raft_attach_entry(RaftMessage *message, const struct log_entry *entry)
{
    Entry attached = ENTRY__INIT;
    attached.term = entry->term;
    attached.kind = entry->kind;
    attached.data = field_of_bytes(entry->data);
    *message->entries[message->n_entries++] = attached;
}

/* Applies the rules for terms (3.3). Returns whether the message still needs handling. */
static bool reconcile_terms(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    /* A PreVote, and a reply that grants it, carry a term that nobody has entered yet (9.6). */
    if (message->kind == RAFT_KIND__PRE_VOTE) return true;
    if (message->kind == RAFT_KIND__PRE_VOTE_REPLY && message->ok) return true;

    if (message->term < raft_term(raft)) {
        if (message->kind == RAFT_KIND__APPEND_ENTRIES) { /* Tell a deposed leader. */
            RaftMessage reply = raft_message(RAFT_KIND__APPEND_ENTRIES_REPLY);
            raft_send(raft, from, &reply);
        }
        return false;
    }
    if (message->term > raft_term(raft)) {
        /* While a leader is alive, RequestVote does not even raise the term (4.2.3). */
        if (message->kind == RAFT_KIND__REQUEST_VOTE && !message->handed_over &&
            election_has_live_leader(raft))
            return false;
        raft_become_follower(raft, message->term, 0);
    }
    return true;
}

/* For a message that only a leader sends. Returns whether this replica now follows its sender. */
static bool follow(struct raft *raft, uint32_t leader, const RaftMessage *message)
{
    REQUIRE(message->term == raft_term(raft));
    if (raft->role == RAFT_LEADER) return false; /* A term has only one leader. */
    raft_become_follower(raft, message->term, leader);
    return true;
}

static bool dispatch(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    struct progress *progress = leader_progress(raft, from); /* NULL unless this replica leads. */
    switch (message->kind) {
    case RAFT_KIND__PRE_VOTE:
    case RAFT_KIND__REQUEST_VOTE: election_receive_request_vote(raft, from, message); break;
    case RAFT_KIND__PRE_VOTE_REPLY:
    case RAFT_KIND__REQUEST_VOTE_REPLY: election_receive_vote(raft, from, message); break;
    case RAFT_KIND__APPEND_ENTRIES:
        if (follow(raft, from, message)) follower_receive_append_entries(raft, message);
        break;
    case RAFT_KIND__APPEND_ENTRIES_REPLY:
        if (progress != NULL) replication_receive_reply(raft, progress, message);
        break;
    case RAFT_KIND__TIMEOUT_NOW:
        if (follow(raft, from, message)) election_start(raft, true);
        break;
    case RAFT_KIND__FORWARD:
        if (progress != NULL) leader_receive_forward(raft, progress, message);
        break;
    case RAFT_KIND__READ_INDEX:
        if (progress != NULL) read_index_enqueue(raft, progress, message->round);
        break;
    case RAFT_KIND__READ_INDEX_REPLY:
        if (follow(raft, from, message)) read_index_receive_reply(raft, message);
        break;
    case RAFT_KIND__INSTALL_SNAPSHOT:
        return follow(raft, from, message) && history_agrees_with_snapshot(raft, message);
    case RAFT_KIND__INSTALL_SNAPSHOT_REPLY: return progress != NULL;
    case ANY_UNKNOWN(RAFT_KIND): break;
    }
    return false;
}

bool raft_receive(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    return core_is_peer_id(raft->core, from) && raft_message_is_valid(message) &&
           reconcile_terms(raft, from, message) && dispatch(raft, from, message);
}

void raft_tick(struct raft *raft)
{
    if (raft->role == RAFT_LEADER) {
        leader_tick(raft);
    } else {
        election_tick(raft);
    }
}

void raft_synced(struct raft *raft)
{
    uint64_t before = raft->synced_index;
    while (raft->synced_index < raft->log.last &&
           raft_log_get(&raft->log, raft->synced_index + 1)->batch <= raft->core->synced_batch)
        raft->synced_index++;
    struct progress *own = leader_progress(raft, raft->core->self);
    if (own != NULL && raft->synced_index > before) own->match_rank = ++raft->leading.last_rank;
    if (raft->role == RAFT_LEADER) leader_advance_commit(raft);
}

void raft_link_changed(struct raft *raft, uint32_t peer)
{
    struct progress *progress = leader_progress(raft, peer);
    if (progress != NULL) {
        /* It may come back with less, if the end of its log was damaged. */
        progress->match_index = 0;
        replication_probe(progress);
    }
    if (raft->leader == peer) history_doubt(raft);
    if (raft->leader == peer && !raft->core->linked[peer]) election_shorten_timeout(raft);
}

void raft_peer_recovered(struct raft *raft, uint32_t peer)
{
    struct progress *progress = leader_progress(raft, peer);
    if (progress != NULL) replication_probe(progress);
}

void raft_flush(struct raft *raft)
{
    raft_check_indexes(raft);
    if (raft->role == RAFT_LEADER) {
        read_index_release(raft);
        replication_flush(raft);
        read_index_release(raft); /* A sole voter confirms its own round at once. */
        transfer_continue(raft);
    } else {
        follower_flush(raft);
    }
    /* An entry leaves memory only when it is applied, and can be read back from disk. */
    raft_log_evict(&raft->log, min_u64(raft->last_applied, raft->synced_index),
                   raft->core->settings.log_cache_size_max);
}

bool raft_can_propose(const struct raft *raft)
{
    if (raft->role != RAFT_LEADER)
        return raft->core->linked[raft->leader] && !raft->core->health[raft->leader].is_congested;
    return raft->leading.successor == 0 && !raft->core->congested &&
           raft_log_size_after(&raft->log, raft->last_applied) <
               raft->core->settings.unapplied_size_max;
}

void raft_propose_entry(struct raft *raft, EntryKind kind, struct bytes data)
{
    REQUIRE(raft->role == RAFT_LEADER);
    raft_append(raft, &(struct log_entry){raft_term(raft), kind, data});
}

void raft_propose(struct raft *raft, const struct bytes *commands, size_t count)
{
    if (raft->role == RAFT_LEADER) {
        for (size_t i = 0; i < count; i++)
            raft_propose_entry(raft, ENTRY_KIND__COMMAND, commands[i]);
        return;
    }
    REQUIRE(raft->leader != 0);
    RaftMessage message = raft_message(RAFT_KIND__FORWARD);
    raft_attach_entries(raft, &message, count);
    for (size_t i = 0; i < count; i++)
        raft_attach_entry(&message, &(struct log_entry){.data = commands[i]});
    raft_send(raft, raft->leader, &message);
}

void raft_entry_applied(struct raft *raft, const struct log_entry *entry)
{
    REQUIRE(raft->last_applied < raft->commit_index);
    REQUIRE(!raft->installing_snapshot);
    raft->last_applied++;
    /* Then it was on disk only, and `raft_init` has not seen it. */
    bool is_replayed = raft->last_applied <= raft->log.cached;
    if (is_replayed) adopt_if_newer(&raft->members, entry);
    adopt_if_newer(&raft->applied_members, entry);
    /* Not `commit_index`: a restart applies this far, and records no effects again. */
    raft->core->hard_state.commit_index =
        max_u64(raft->core->hard_state.commit_index, raft->last_applied);
}

bool raft_has_entry(const struct raft *raft, uint64_t index, uint64_t term)
{
    return index <= raft->commit_index ||
           (index <= raft->log.last && raft_log_term(&raft->log, index) == term);
}
