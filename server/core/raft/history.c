/* Noticing that the cluster has two histories.
 *
 * Raft assumes that a disk keeps what was synced. A volume that is put back from an old copy breaks
 * that: its replica can help to elect a leader that lacks committed entries, even for a term that
 * had a leader before. Log Matching then fails in silence, because an index and a term no longer
 * name one entry.
 *
 * So AppendEntries also carries a digest of the entry before its own, each term opens with a random
 * no-op, and a follower compares all that it can. Until the leader has shown the follower's own
 * last matched entry, the follower acknowledges nothing and asks for no read.
 *
 * A snapshot would overwrite the other history unseen, so it comes with the terms that the leader
 * remembers. It has those of its log, and of what it has compacted since it started. */
#include "server/core/raft/internal.h"

/* A digest of 0 is unknown, as is the term of an entry that has left the log. */
static bool contradicts(const struct raft *raft, uint64_t index, uint64_t term, uint32_t digest)
{
    if (index == 0 || index < raft->log.base || index > raft->log.last) return false;
    uint64_t own_term = raft_log_term(&raft->log, index);
    /* An uncommitted entry of another term is an ordinary conflict, which the leader overwrites. */
    if (own_term != term) return own_term != 0 && index <= raft->commit_index;
    uint32_t own_digest = raft_log_digest(&raft->log, index);
    return digest != 0 && own_digest != 0 && digest != own_digest;
}

static bool agrees_at(struct raft *raft, uint64_t index, uint64_t term, uint32_t digest)
{
    if (!contradicts(raft, index, term, digest)) return true;
    raft->contradicted_index = index;
    return false;
}

bool history_agrees(struct raft *raft, const RaftMessage *message)
{
    /* Leader Completeness and Leader Append-Only (figure 3.2). Only the first messages on a link
     * are known to be newer than `matched`. */
    if (!raft->shares_history && message->last_index != 0 && message->last_index < raft->matched) {
        raft->contradicted_index = message->last_index + 1;
        return false;
    }
    if (!agrees_at(raft, message->index, message->log_term, message->digest)) return false;
    for (size_t i = 0; i < message->n_entries && message->index + i < raft->log.last; i++) {
        const Entry *sent = message->entries[i];
        struct log_entry entry = {sent->term, sent->kind, bytes_of_field(sent->data)};
        if (!agrees_at(raft, message->index + 1 + i, entry.term, log_entry_digest(&entry)))
            return false;
    }
    return true;
}

void raft_attach_term_runs(struct raft *raft, RaftMessage *message)
{
    size_t count = min_u64(raft->log.run_count, PAST_TERM_RUNS_MAX);
    arena_reset(&raft->scratch);
    TermRun *runs = arena_allocate(&raft->scratch, count * sizeof *runs);
    message->term_runs = arena_allocate(&raft->scratch, count * sizeof(TermRun *));
    message->n_term_runs = count;
    for (size_t i = 0; i < count; i++) {
        const struct term_run *run = &raft->log.runs[raft->log.run_count - count + i];
        term_run__init(message->term_runs[i] = &runs[i]);
        runs[i].first = run->first;
        runs[i].term = run->term;
        runs[i].digest = run->first_digest;
    }
}

bool history_agrees_with_snapshot(struct raft *raft, const RaftMessage *message)
{
    for (size_t i = 0; i < message->n_term_runs; i++) {
        const TermRun *run = message->term_runs[i];
        uint64_t last =
            i + 1 < message->n_term_runs ? message->term_runs[i + 1]->first - 1 : message->index;
        last = min_u64(last, raft->commit_index);
        if (!agrees_at(raft, run->first, run->term, run->digest) ||
            (last > run->first && !agrees_at(raft, last, run->term, 0)))
            return false;
    }
    return agrees_at(raft, message->index, message->log_term, 0);
}

void history_doubt(struct raft *raft)
{
    raft->shares_history = false;
    raft->acknowledged = 0;
}
