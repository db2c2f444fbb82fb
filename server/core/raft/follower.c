/* The receiver of AppendEntries (3.5). The steps are those of figure 3.1, and raft.c has taken the
 * first, the check of the term.
 *
 * The reply is not sent at once. One reply at the end of the turn covers all messages so far, and
 * tells how far the log is both equal to the leader's and synced. So an entry is acknowledged only
 * when it is durable, and yet a heartbeat's answer, and with it a read, waits for no disk. */
#include "server/core/raft/internal.h"

/* `hint` tells the leader where to probe next. */
static void reject(struct raft *raft, const RaftMessage *message)
{
    RaftMessage reply = raft_message(RAFT_KIND__APPEND_ENTRIES_REPLY);
    reply.index = message->index;
    reply.round = raft->leader_round;
    reply.hint = raft->log.last;
    if (message->index <= raft->log.last) /* Skip the whole term that conflicts. */
        reply.hint = max_u64(raft->commit_index, raft_log_before_term(&raft->log, message->index));
    raft_send(raft, raft->leader, &reply);
}

/* Steps 3 and 4. Entries that the log has stay, and so does what follows them: a late, shorter
 * message must not take back what a longer one brought. False, with nothing changed, if the message
 * contradicts what is committed or what this leader sent before. */
static bool store_entries(struct raft *raft, const RaftMessage *message)
{
    size_t known = 0;
    while (known < message->n_entries &&
           raft_has_entry(raft, message->index + known + 1, message->entries[known]->term))
        known++;
    if (known == message->n_entries) return true;

    uint64_t kept = message->index + known;
    if (kept < raft->matched || message->entries[known]->term < raft_log_term(&raft->log, kept))
        return false;
    if (kept < raft->log.last) raft_truncate(raft, kept);
    for (size_t i = known; i < message->n_entries; i++) {
        const Entry *entry = message->entries[i];
        raft_append(raft,
                    &(struct log_entry){entry->term, entry->kind, bytes_of_field(entry->data)});
    }
    REQUIRE(raft->log.last == message->index + message->n_entries);
    return true;
}

bool raft_lacks_room(const struct raft *raft)
{
    return raft->role == RAFT_FOLLOWER && raft->refused.term == raft_term(raft) &&
           raft->refused.index > raft->matched && !core_can_store(raft->core, raft->refused.size);
}

bool raft_is_left_behind(const struct raft *raft)
{
    if (raft->commit_index < raft->refused_snapshot) return true;
    if (raft->role == RAFT_FOLLOWER && raft->core->space.own.level == SPACE_LEVEL__EXHAUSTED)
        return raft->leader_commit > raft->matched;
    return raft_lacks_room(raft) && raft->leader_commit >= raft->refused.index;
}

/* How many of the message's entries the disk can take. */
static size_t count_storable(struct raft *raft, const RaftMessage *message)
{
    size_t size = 0;
    for (size_t i = 0; i < message->n_entries; i++) {
        const Entry *entry = message->entries[i];
        uint64_t index = message->index + i + 1;
        size += entry->data.len;
        if (core_can_store(raft->core, size) || raft_has_entry(raft, index, entry->term) ||
            entry->kind != ENTRY_KIND__COMMAND ||
            !raft_command_needs_space(raft, bytes_of_field(entry->data)))
            continue;
        raft->refused = (struct refused_entry){raft_term(raft), index, entry->data.len};
        return i;
    }
    return message->n_entries;
}

void follower_receive_append_entries(struct raft *raft, const RaftMessage *message)
{
    REQUIRE(raft->role == RAFT_FOLLOWER && raft->leader != 0);
    if (!history_agrees(raft, message)) return;
    raft->leader_round = max_u64(raft->leader_round, message->round);
    raft->leader_commit = message->commit;
    bool takes_entries = !raft->core->congested && !raft_lacks_room(raft);

    /* Step 2, the consistency check on prevLogIndex and prevLogTerm. If it passes, the logs are
     * equal through that entry (Log Matching, figure 3.2). */
    if (!raft_has_entry(raft, message->index, message->log_term)) {
        if (message->wants_reply || takes_entries) reject(raft, message);
        return;
    }
    raft->reply_due |= message->wants_reply;
    raft->reply_is_for_reads |= message->for_reads;
    if (raft->installing_snapshot) return;

    /* Entries dropped here leave a hole, which a later message runs into and has refilled. */
    uint64_t last = message->index;
    if (takes_entries) {
        RaftMessage storable = *message;
        storable.n_entries = count_storable(raft, message);
        if (!store_entries(raft, &storable)) return;
        last += storable.n_entries;
    }
    raft->shares_history |= last >= raft->matched;
    raft->matched = max_u64(raft->matched, last);

    /* Step 5. Past `matched` the log may still hold an earlier leader's entries. */
    if (raft->shares_history) raft_commit(raft, min_u64(message->commit, raft->matched));
}

void follower_flush(struct raft *raft)
{
    uint64_t durable = min_u64(raft->matched, raft->synced_index);
    if (PLANTED(APPEND_ACK_BEFORE_SYNC)) durable = raft->matched;
    if (!raft->shares_history) durable = 0; /* `hint` makes the leader show that entry next. */
    if (raft->leader == 0 || (!raft->reply_due && durable <= raft->acknowledged)) return;

    REQUIRE(raft->role == RAFT_FOLLOWER);
    REQUIRE(durable >= raft->acknowledged); /* A leader may have committed on it. */
    RaftMessage reply = raft_message(RAFT_KIND__APPEND_ENTRIES_REPLY);
    reply.ok = true;
    reply.for_entries = durable > raft->acknowledged;
    reply.for_reads = raft->reply_is_for_reads;
    reply.index = raft->acknowledged = durable;
    reply.hint = raft->matched;
    reply.round = raft->leader_round;
    raft->reply_due = raft->reply_is_for_reads = false;
    raft_send(raft, raft->leader, &reply);
}
