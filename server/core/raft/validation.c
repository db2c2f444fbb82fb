/* What a Raft message must satisfy, whatever the state of its receiver.
 *
 * Raft trusts its peers, and one that lies can break its guarantees. But a damaged or absurd
 * message must not stop the process or put into the log what cannot be sent on. So it is dropped
 * here, as if the network had lost it, and the other files assert what they rely on. */
#include "server/core/raft/internal.h"

/* Of a term or an index: far from overflow, and far above any that counting could reach. */
#define NUMBER_MAX ((uint64_t)1 << 62)

/* The largest request, with room for its encoding. AppendEntries with it still fits in a frame. */
#define ENTRY_SIZE_MAX (ITEMS_SIZE_MAX + MIB)

static bool entry_is_valid(const Entry *entry, uint64_t index)
{
    struct membership members;
    if (entry->data.len > ENTRY_SIZE_MAX) return false;
    switch (entry->kind) {
    case ENTRY_KIND__MEMBERSHIP: /* It is in force at once, committed or not. */
        return membership_unpack(bytes_of_field(entry->data), &members) && members.index == index &&
               membership_is_sound(&members);
    case ENTRY_KIND__NO_OP:
    case ENTRY_KIND__COMMAND:
    case ENTRY_KIND__HASH_STATE:
    case ANY_UNKNOWN(ENTRY_KIND): break;
    }
    return true; /* Whoever applies it decides. */
}

static bool append_entries_is_valid(const RaftMessage *message)
{
    uint64_t term = max_u64(message->log_term, 1);
    for (size_t i = 0; i < message->n_entries; i++) {
        const Entry *entry = message->entries[i];
        if (entry->term < term || !entry_is_valid(entry, message->index + 1 + i)) return false;
        term = entry->term;
    }
    return term <= message->term;
}

static bool forward_is_valid(const RaftMessage *message)
{
    for (size_t i = 0; i < message->n_entries; i++) {
        if (message->entries[i]->data.len > ENTRY_SIZE_MAX) return false;
    }
    return true;
}

static bool install_snapshot_is_valid(const RaftMessage *message)
{
    struct membership members;
    if (message->chunk == NULL) return false;
    if (!message->chunk->last) return true;
    /* One with index 0 is never adopted. A state restored from a backup has it, with no members. */
    return membership_from_message(message->chunk->configuration, &members) &&
           (members.index == 0 || membership_is_sound(&members));
}

bool raft_message_is_valid(const RaftMessage *message)
{
    if (message->term == 0 || message->term > NUMBER_MAX || message->log_term > message->term ||
        message->index > NUMBER_MAX)
        return false;
    switch (message->kind) {
    case RAFT_KIND__APPEND_ENTRIES: return append_entries_is_valid(message);
    case RAFT_KIND__FORWARD: return forward_is_valid(message);
    case RAFT_KIND__INSTALL_SNAPSHOT: return install_snapshot_is_valid(message);
    case RAFT_KIND__INSTALL_SNAPSHOT_REPLY: return message->chunk != NULL;
    case RAFT_KIND__APPEND_ENTRIES_REPLY:
    case RAFT_KIND__PRE_VOTE:
    case RAFT_KIND__PRE_VOTE_REPLY:
    case RAFT_KIND__REQUEST_VOTE:
    case RAFT_KIND__REQUEST_VOTE_REPLY:
    case RAFT_KIND__TIMEOUT_NOW:
    case RAFT_KIND__READ_INDEX:
    case RAFT_KIND__READ_INDEX_REPLY: return true;
    case ANY_UNKNOWN(RAFT_KIND): break;
    }
    return false;
}
