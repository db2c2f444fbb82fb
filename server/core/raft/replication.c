/* The sender of AppendEntries (3.5), batched and pipelined (10.2.2).
 *
 * Links keep order but lose what is in flight when they break. So entries go out one message after
 * another, within a window, and a rejection sends the leader back to probing.
 *
 * A commit waits only for a majority, so only the majority that is ahead gets each entry at once.
 * The rest get theirs at the next tick or when many have gathered, and sync them together. One of
 * them that then overtakes a slow member takes its place. */
#include "server/core/raft/internal.h"

#define ENTRIES_PER_MESSAGE_MAX 4096

void replication_probe(struct progress *progress)
{
    progress->probing = progress->probe_due = true;
    progress->inflight_count = progress->inflight_size = 0;
    progress->commit_sent = 0;
}

/* The follower's log is synced through `index`, and equal to ours through `hint`. */
static void accept_acknowledgement(struct raft *raft, struct progress *progress,
                                   const RaftMessage *message)
{
    if (message->index > message->hint || message->hint > raft->log.last) return;
    if (progress->probing && message->hint + 1 >= progress->next_index) progress->probing = false;
    progress->next_index = max_u64(progress->next_index, message->hint + 1);
    if (message->index <= progress->match_index) return;

    progress->match_index = message->index;
    progress->match_rank = ++raft->leading.last_rank;
    while (progress->inflight_count > 0) {
        const struct inflight *oldest = &progress->inflight[progress->inflight_first];
        if (oldest->last > progress->match_index) break;
        REQUIRE(progress->inflight_size >= oldest->size);
        progress->inflight_size -= oldest->size;
        progress->inflight_first = (progress->inflight_first + 1) % INFLIGHT_MESSAGES_MAX;
        progress->inflight_count--;
    }
    leader_advance_commit(raft);
}

void replication_receive_reply(struct raft *raft, struct progress *progress,
                               const RaftMessage *message)
{
    if (message->round > raft->leading.round) return; /* It would confirm reads yet to come. */
    progress->heard_ms = raft->core->now_ms;
    if (message->round > progress->round) {
        progress->round = message->round;
        progress->round_rank = ++raft->leading.last_rank;
    }
    if (message->ok) {
        accept_acknowledgement(raft, progress, message);
        return;
    }
    /* The consistency check failed at `index`, so nextIndex goes back (figure 3.1). Every message
     * in the pipeline behind that one fails too, and only the first rejection counts. */
    bool is_stale = message->index <= progress->match_index ||
                    message->index >= progress->next_index ||
                    (progress->probing && message->index != progress->next_index - 1);
    if (is_stale) return;
    progress->next_index =
        max_u64(progress->match_index, min_u64(message->hint, message->index - 1)) + 1;
    replication_probe(progress);
}

static RaftMessage begin_append_entries(const struct raft *raft, struct progress *progress)
{
    REQUIRE(progress->id != raft->core->self);
    REQUIRE(progress->match_index < progress->next_index);
    REQUIRE(progress->next_index <= raft->log.last + 1);
    RaftMessage message = raft_message(RAFT_KIND__APPEND_ENTRIES);
    if (progress->next_index > raft->log.base) { /* Otherwise index 0, which fits any log. */
        message.index = progress->next_index - 1;
        message.log_term = raft_log_term(&raft->log, message.index);
        message.digest = raft_log_digest(&raft->log, message.index);
    }
    message.last_index = raft->log.last;
    /* leaderCommit is what is applied, so that an entry's effect is in this replica's trace before
     * any other replica applies it. */
    message.commit = progress->commit_sent = raft->last_applied;
    message.round = raft->leading.round;
    message.for_reads = raft->leading.read_round_wanted;
    return message;
}

static bool window_is_open(const struct raft *raft, const struct progress *progress)
{
    return raft->core->linked[progress->id] && !raft->core->health[progress->id].is_congested &&
           !progress->probing && progress->next_index > raft->log.base &&
           progress->next_index <= raft->log.last &&
           progress->inflight_count < INFLIGHT_MESSAGES_MAX &&
           progress->inflight_size < raft->core->settings.inflight_size_max;
}

/* Sends one message: from `loaded`, which starts at the follower's next index, or from memory. */
static void send_entries(struct raft *raft, struct progress *progress,
                         const struct log_entry *loaded, size_t available)
{
    REQUIRE(!progress->probing && progress->inflight_count < INFLIGHT_MESSAGES_MAX);
    REQUIRE(available > 0);
    RaftMessage message = begin_append_entries(raft, progress);
    available = min_u64(available, ENTRIES_PER_MESSAGE_MAX);
    raft_attach_entries(raft, &message, available);
    size_t size = 0;
    for (size_t i = 0; i < available && size < raft->core->settings.message_size_max; i++) {
        const struct log_entry *entry =
            loaded != NULL ? &loaded[i]
                           : &raft_log_get(&raft->log, progress->next_index + i)->entry;
        raft_attach_entry(&message, entry);
        size += sizeof *entry + entry->data.size;
    }
    message.for_entries = true;
    progress->next_index += message.n_entries;
    size_t slot = (progress->inflight_first + progress->inflight_count++) % INFLIGHT_MESSAGES_MAX;
    progress->inflight[slot] = (struct inflight){progress->next_index - 1, size};
    progress->inflight_size += size;
    raft_send(raft, progress->id, &message);
}

void raft_entries_loaded(struct raft *raft, uint64_t first, const struct log_entry *entries,
                         size_t count)
{
    REQUIRE(raft->loading);
    raft->loading = false;
    for (size_t i = 0; raft->role == RAFT_LEADER && i < raft->leading.progress_count; i++) {
        struct progress *progress = &raft->leading.progress[i];
        while (progress->next_index >= first && progress->next_index < first + count &&
               window_is_open(raft, progress)) {
            size_t skipped = progress->next_index - first;
            send_entries(raft, progress, entries + skipped, count - skipped);
        }
    }
}

/* The highest index that somebody at that follower is waiting for. */
static uint64_t awaited_index(const struct raft *raft, const struct progress *progress)
{
    return max_u64(progress->commit_wanted, raft->members.index);
}

static bool entries_can_wait(const struct raft *raft, const struct progress *progress)
{
    if (raft->leading.entries_wanted || raft->leading.successor != 0 ||
        progress->next_index <= awaited_index(raft, progress))
        return false;
    return raft_log_size_after(&raft->log, progress->next_index - 1) <
           raft->core->settings.deferred_size_max;
}

static void flush_follower(struct raft *raft, struct progress *progress, bool is_ahead,
                           bool new_round)
{
    while (window_is_open(raft, progress) && progress->next_index > raft->log.cached &&
           (is_ahead || !entries_can_wait(raft, progress)))
        send_entries(raft, progress, NULL, raft->log.last - progress->next_index + 1);
    if (window_is_open(raft, progress) && progress->next_index <= raft->log.cached &&
        !raft->loading) {
        raft->loading = true;
        raft->core->stats[STAT_LOG_LOAD]++;
        raft->core->port->load_entries(raft->core->driver, progress->next_index, raft->log.cached);
    }

    /* The commit index waits for the next message, unless somebody there is waiting for it. */
    uint64_t awaited = awaited_index(raft, progress);
    bool commit_is_news = progress->commit_sent < min_u64(awaited, raft->last_applied);
    if (!new_round && !progress->probe_due && !commit_is_news) return;
    RaftMessage message = begin_append_entries(raft, progress);
    message.wants_reply = new_round || progress->probe_due;
    message.for_entries = commit_is_news;
    progress->probe_due = false;
    raft_send(raft, progress->id, &message);
}

void replication_flush(struct raft *raft)
{
    member_set asked = read_index_begin_round(raft);
    member_set ahead = leader_fastest_majority(raft, BY_MATCH);
    for (size_t i = 0; i < raft->leading.progress_count; i++) {
        struct progress *progress = &raft->leading.progress[i];
        if (raft->core->linked[progress->id])
            flush_follower(raft, progress, ahead & 1U << i, asked & 1U << i);
    }
    raft->leading.round_wanted = raft->leading.read_round_wanted = false;
    raft->leading.entries_wanted = false;
}
