/* A follower's side of replication (3.5). It acknowledges an entry only once that is synced, but
 * answers heartbeats at once, so reads do not wait for its disk. */
#include "server/core/raft/internal.h"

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

static void store_entries(struct raft *raft, const RaftMessage *message)
{
    for (size_t i = 0; i < message->n_entries; i++) {
        const Entry *entry = message->entries[i];
        uint64_t index = message->index + 1 + i;
        if (raft_has_entry(raft, index, entry->term)) continue;
        if (index <= raft->log.last) raft_truncate(raft, index - 1);
        raft_append(raft,
                    &(struct log_entry){entry->term, entry->kind, bytes_of_field(entry->data)});
    }
}

void follower_receive_append(struct raft *raft, const RaftMessage *message)
{
    raft->leader_round = max_u64(raft->leader_round, message->round);
    if (!raft_has_entry(raft, message->index, message->log_term)) {
        if (message->wants_reply || !raft->core->congested) reject(raft, message);
        return;
    }
    raft->reply_due |= message->wants_reply;
    raft->reply_is_for_reads |= message->for_reads;
    if (raft->installing_snapshot) return;

    /* Entries dropped here leave a hole, which a later append runs into and has refilled. */
    uint64_t last = message->index;
    if (!raft->core->congested) {
        store_entries(raft, message);
        last += message->n_entries;
    }
    raft->matched = max_u64(raft->matched, last);
    raft_commit(raft, min_u64(message->commit, raft->matched));
}

void follower_flush(struct raft *raft)
{
    uint64_t durable = min_u64(raft->matched, raft->synced_index);
    if (PLANTED(APPEND_ACK_BEFORE_SYNC)) durable = raft->matched;
    if (raft->leader == 0 || (!raft->reply_due && durable <= raft->acknowledged)) return;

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
