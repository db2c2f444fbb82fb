/* Deleting trace that the audit is done with: whole segments, and of each replica the oldest first.
 * A replica's newest always stays, since it tells the collector where the replica is to resume. */
#include "proto/support/log.h"
#include "tracer/audit/follow/internal.h"

#include <stdlib.h>

#define PRUNE_INTERVAL_MS 1000 /* Longer than between two looks, so no file is met twice. */
#define REMOVALS_AT_ONCE_MAX 64

static struct trace_position start_of(const struct trace_file *file)
{
    return (struct trace_position){file->stream.incarnation, file->first_block};
}

/* For each file, whether an audit from this position is past it. The caller frees it. */
static bool *find_passed(const struct trace_set *traces, struct bytes position)
{
    bool *is_passed = allocate_zeroed(traces->count + 1, sizeof *is_passed);
    if (position.size > 0 && !merge_passed_files(traces, position, is_passed, &(struct error){0}))
        memset(is_passed, 0, traces->count * sizeof *is_passed);
    return is_passed;
}

void prune_spare(struct follower *follower, struct bytes from, struct bytes to)
{
    const struct trace_set *traces = &follower->traces;
    bool *is_before = find_passed(traces, from), *is_passed = find_passed(traces, to);
    struct kept_range range = {0};
    uint32_t finished = 0;
    for (size_t i = 0; i < traces->count; i++) {
        const struct trace_file *file = &traces->files[i];
        if (file->is_damaged || is_before[i] || file->stream.replica == finished) continue;
        if (range.replica != file->stream.replica)
            range = (struct kept_range){file->stream.replica, .first = start_of(file)};
        if (is_passed[i]) continue;
        range.last = start_of(file);
        kept_trace_add(&follower->ledger.kept, range);
        finished = range.replica;
    }
    free(is_before);
    free(is_passed);
}

static bool remove_file(struct follower *follower, const struct trace_file *file)
{
    const struct follower_host *host = follower->host;
    struct error error = {0};
    bool ok = host->remove(host->context, file, &error);
    if (!ok && !follower->has_failed_to_prune) log_error("cannot prune: %s", error.message);
    follower->has_failed_to_prune = !ok;
    if (!ok) return false;
    if (follower->status.pruned_size == 0) log_info("pruning trace that was audited clean");
    log_debug("pruned %s", file->name);
    follower->status.pruned_size += file->size;
    return true;
}

static void age_positions(struct follower *follower)
{
    if (follower->time.now_ms < follower->aged_ms + 2 * follower->options.silent_after_ms) return;
    follower->aged_ms = follower->time.now_ms;
    struct buffer oldest = follower->aged_position;
    follower->aged_position = follower->aging_position;
    follower->aging_position = oldest;
    follower->aging_position.size = 0;
    merge_save(merge_of(follower), &follower->aging_position);
}

/* The driver can look back some hundred thousand operations for evidence, which on a quiet cluster
 * is weeks. So unless it has a suspicion, what it passed a while ago counts as done with too. */
static bool *find_done(const struct follower *follower)
{
    const struct trace_set *traces = &follower->traces;
    if (follower->ledger.checkpoint_count > 0)
        return find_passed(traces, buffer_bytes(&follower->ledger.checkpoints[0].position));
    bool *is_done = find_passed(traces, buffer_bytes(&follower->judged_position));
    if (follower->has_doubts) return is_done;
    bool *is_aged = find_passed(traces, buffer_bytes(&follower->aged_position));
    for (size_t i = 0; i < traces->count; i++) is_done[i] |= is_aged[i];
    free(is_aged);
    return is_done;
}

void prune_tick(struct follower *follower)
{
    if (!follower->options.prunes ||
        follower->time.now_ms < follower->pruned_ms + PRUNE_INTERVAL_MS)
        return;
    follower->pruned_ms = follower->time.now_ms;
    const struct trace_set *traces = &follower->traces;
    const struct ledger *ledger = &follower->ledger;
    age_positions(follower);
    bool *is_passed = find_done(follower);
    bool *is_saved = find_passed(traces, buffer_bytes(&follower->saved_position));
    uint32_t stopped = 0; /* A deletion beyond a segment that stays for now would be a hole. */
    size_t count = 0;
    for (size_t i = 0; i < traces->count && count < REMOVALS_AT_ONCE_MAX; i++) {
        const struct trace_file *file = &traces->files[i];
        if (!is_passed[i] || file->is_damaged || file->stream.replica == stopped ||
            kept_trace_has(&ledger->kept, file->stream.replica, start_of(file)))
            continue;
        REQUIRE(!is_newest_of_replica(traces, i));
        bool is_old = follower->host->is_old(follower->host->context, file);
        if (is_old && !is_saved[i]) saving_request(follower, SAVE_SOON);
        if (is_old && is_saved[i] && remove_file(follower, file)) {
            count++;
        } else {
            stopped = file->stream.replica;
        }
    }
    free(is_passed);
    free(is_saved);
}
