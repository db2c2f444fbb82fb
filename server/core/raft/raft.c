/* Terms, roles and the log: the rules that hold in every role, and the dispatch of messages. */
#include "server/core/raft/internal.h"

static void adopt_if_newer(struct membership *members, const struct log_entry *entry)
{
    /* A replica that joined late starts from a membership newer than its log. */
    struct membership found;
    if (entry->kind == ENTRY_KIND__MEMBERSHIP && membership_unpack(entry->data, &found) &&
        found.index > members->index)
        *members = found;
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
}

void raft_start(struct raft *raft)
{
    REQUIRE(raft->last_applied >= raft->log.cached);
    election_reset_timer(raft);
    if (raft_term(raft) == 0 || membership_voter_count(&raft->members) == 1) election_hasten(raft);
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

void raft_save_vote(struct raft *raft, uint64_t term, uint32_t voted_for)
{
    if (term != raft_term(raft)) {
        raft->matched = raft->commit_index;
        raft->acknowledged = raft->leader_round = 0;
        raft->reply_due = false;
    }
    raft->core->hard_state.term = term;
    raft->core->hard_state.voted_for = voted_for;
    raft->vote_batch = raft->core->port->save_hard_state(raft->core->driver);
}

void raft_become_follower(struct raft *raft, uint64_t term, uint32_t leader)
{
    if (term > raft_term(raft)) raft_save_vote(raft, term, 0);
    if (leader != 0) {
        raft->leader_heard_ms = raft->core->now_ms;
        raft->outrun = 0;
    }
    if (leader != 0 || raft->role == RAFT_LEADER) election_reset_timer(raft);
    raft->role = RAFT_FOLLOWER;
    raft->leader = leader;
}

void raft_append(struct raft *raft, const struct log_entry *entry)
{
    struct cached_entry *cached = raft_log_append(&raft->log, entry);
    cached->batch = raft->core->port->save_entry(raft->core->driver, raft->log.last, entry);
    adopt_if_newer(&raft->members, entry);
}

void raft_truncate(struct raft *raft, uint64_t new_last)
{
    REQUIRE(new_last >= raft->commit_index);
    raft->core->stats[STAT_LOG_TRUNCATION]++;
    raft_log_truncate(&raft->log, new_last);
    raft->synced_index = min_u64(raft->synced_index, new_last);
    if (raft->members.index > new_last) find_latest_members(raft);
}

void raft_commit(struct raft *raft, uint64_t index)
{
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
    /* These carry a term that nobody has entered yet (9.6). */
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
        if (message->kind == RAFT_KIND__REQUEST_VOTE && !message->handed_over &&
            election_is_unwelcome(raft))
            return false;
        raft_become_follower(raft, message->term, 0);
    }
    return true;
}

static bool receive_from_leader(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    if (raft->role == RAFT_LEADER) return false;
    raft_become_follower(raft, message->term, from);
    if (message->kind == RAFT_KIND__APPEND_ENTRIES) follower_receive_append(raft, message);
    if (message->kind == RAFT_KIND__TIMEOUT_NOW) election_start(raft, true);
    if (message->kind == RAFT_KIND__READ_INDEX_REPLY && message->round > raft->read_ticket) {
        raft->read_ticket = message->round;
        raft->read_index = message->index;
    }
    return message->kind == RAFT_KIND__INSTALL_SNAPSHOT;
}

static bool receive_from_follower(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    struct progress *progress = leader_progress(raft, from);
    if (progress == NULL) return false;
    if (message->kind == RAFT_KIND__APPEND_ENTRIES_REPLY)
        replication_receive_reply(raft, progress, message);
    if (message->kind == RAFT_KIND__FORWARD) leader_receive_forward(raft, progress, message);
    if (message->kind == RAFT_KIND__READ_INDEX) reads_enqueue(raft, progress, message->round);
    return message->kind == RAFT_KIND__INSTALL_SNAPSHOT_REPLY;
}

bool raft_receive(struct raft *raft, uint32_t from, const RaftMessage *message)
{
    if (!reconcile_terms(raft, from, message)) return false;
    switch (message->kind) {
    case RAFT_KIND__PRE_VOTE:
    case RAFT_KIND__REQUEST_VOTE: election_receive_request(raft, from, message); return false;
    case RAFT_KIND__PRE_VOTE_REPLY:
    case RAFT_KIND__REQUEST_VOTE_REPLY: election_receive_reply(raft, from, message); return false;
    case RAFT_KIND__APPEND_ENTRIES:
    case RAFT_KIND__TIMEOUT_NOW:
    case RAFT_KIND__READ_INDEX_REPLY:
    case RAFT_KIND__INSTALL_SNAPSHOT: return receive_from_leader(raft, from, message);
    default: return receive_from_follower(raft, from, message);
    }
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
        progress->match_index =
            0; /* It may come back with less, if the end of its log was damaged. */
        replication_probe(progress);
    }
    if (raft->leader == peer && !raft->core->linked[peer]) election_hasten(raft);
}

void raft_flush(struct raft *raft)
{
    if (raft->role == RAFT_LEADER) {
        reads_release(raft);
        replication_flush(raft);
        reads_release(raft); /* A sole voter confirms its own round at once. */
        changes_continue_transfer(raft);
    } else {
        follower_flush(raft);
    }
    raft_log_evict(&raft->log, min_u64(raft->last_applied, raft->synced_index),
                   raft->core->settings.log_cache_size_max);
}

bool raft_can_propose(const struct raft *raft)
{
    if (raft->role != RAFT_LEADER) return raft->core->linked[raft->leader];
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
    RaftMessage message = raft_message(RAFT_KIND__FORWARD);
    raft_attach_entries(raft, &message, count);
    for (size_t i = 0; i < count; i++)
        raft_attach_entry(&message, &(struct log_entry){.data = commands[i]});
    raft_send(raft, raft->leader, &message);
}

void raft_entry_applied(struct raft *raft, const struct log_entry *entry)
{
    REQUIRE(raft->last_applied < raft->commit_index);
    raft->last_applied++;
    bool is_replayed =
        raft->last_applied <= raft->log.cached; /* Then `raft_init` has not seen it. */
    if (is_replayed) adopt_if_newer(&raft->members, entry);
    adopt_if_newer(&raft->applied_members, entry);
    /* Not `commit`: a restart applies this far, and records no effects again. */
    raft->core->hard_state.commit_index =
        max_u64(raft->core->hard_state.commit_index, raft->last_applied);
}

bool raft_has_entry(const struct raft *raft, uint64_t index, uint64_t term)
{
    return index <= raft->commit_index ||
           (index <= raft->log.last && raft_log_term(&raft->log, index) == term);
}
