/* Silent replicas. One whose trace has stopped growing is named, and the audit goes on without it.
 * It may come back with events that are late by the clock and early in causal order, such as its
 * answer to a request from before a pause. So the audit keeps a checkpoint from before it stopped
 * waiting, and then goes through the trace again from there. */
#include "proto/support/log.h"
#include "tracer/audit/follow/internal.h"

#include <inttypes.h>

/* As of the last look: time that went by in the audit's own work is nobody's silence. */
static bool has_waited_since(const struct follower *follower, uint64_t since_ms)
{
    return follower->looked_ms >= since_ms + follower->options.silent_after_ms;
}

static bool is_quiet(const struct follower *follower, uint32_t replica)
{
    return has_waited_since(follower, follower->sightings[replica].last_grew_ms);
}

static size_t find_checkpoint(const struct ledger *ledger, uint32_t replica)
{
    size_t index = 0;
    while (index < ledger->checkpoint_count && ledger->checkpoints[index].replica != replica)
        index++;
    return index;
}

bool silence_can_be_mended(const struct follower *follower, uint32_t replica)
{
    return find_checkpoint(&follower->ledger, replica) < follower->ledger.checkpoint_count;
}

static bool has_hole(const struct coverage *coverage, uint32_t replica)
{
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        if (coverage->holes[i].replica == replica && hole_may_be_filled(&coverage->holes[i]))
            return true;
    }
    return false;
}

/* A replica that is gone for good must not hold the trace on the disk. */
static void expire_checkpoints(struct follower *follower)
{
    const struct checkpoint *oldest = &follower->ledger.checkpoints[0];
    while (follower->ledger.checkpoint_count > 0 && is_quiet(follower, oldest->replica) &&
           follower->time.wall_ms >= oldest->taken_at_ms + follower->options.rewind_limit_ms) {
        log_info("replica %" PRIu32 " has been silent for longer than --rewind-limit: the audit "
                 "will not go back for it",
                 oldest->replica);
        if (has_hole(merge_coverage(merge_of(follower)), oldest->replica))
            prune_spare(follower, buffer_bytes(&oldest->position), buffer_bytes(&oldest->position));
        saving_drop_checkpoint(follower, 0);
    }
}

void silence_watch(struct follower *follower)
{
    const struct trace_set *traces = &follower->traces;
    for (size_t i = 0; i < traces->count; i++) {
        const struct trace_file *file = &traces->files[i];
        if (!is_newest_of_replica(traces, i)) continue;
        struct sighting *sighting = &follower->sightings[file->stream.replica];
        uint64_t extent = bytes_hash(bytes_of_string(file->name), file->size);
        if (extent == sighting->extent) continue;
        sighting->extent = extent;
        sighting->last_grew_ms = follower->time.now_ms;
        follower->has_news = true;
    }
    expire_checkpoints(follower);
}

bool silence_stop_waiting(struct follower *follower)
{
    if (!has_waited_since(follower, follower->began_ms)) return false;
    for (uint32_t replica = 1; replica <= REPLICA_ID_MAX; replica++) {
        if (!merge_awaits(merge_of(follower), replica)) continue;
        /* One that has no trace at all is timed from when it is first missed. */
        struct sighting *sighting = &follower->sightings[replica];
        if (sighting->last_grew_ms == 0) sighting->last_grew_ms = follower->time.now_ms;
        if (!is_quiet(follower, replica)) continue;
        verdict_renew(follower);
        struct error error = {0};
        if (!saving_take_checkpoint(follower, replica, &error))
            log_error("the audit cannot go back when replica %" PRIu32 " returns: %s", replica,
                      error.message);
        merge_stop_waiting(merge_of(follower), replica);
        return true;
    }
    return false;
}

static bool is_passed_over(const struct coverage *coverage, uint32_t replica)
{
    const struct stream_end *stream = coverage_stream(coverage, replica);
    return stream != NULL && stream->ending == STREAM_SILENT;
}

bool silence_end(struct follower *follower, struct error *error)
{
    struct ledger *ledger = &follower->ledger;
    const struct coverage *coverage = merge_coverage(merge_of(follower));
    size_t index = 0;
    while (index < ledger->checkpoint_count &&
           is_passed_over(coverage, ledger->checkpoints[index].replica))
        index++;
    if (index == ledger->checkpoint_count) return true;
    uint32_t replica = ledger->checkpoints[index].replica;
    if (!saving_check_checkpoint(follower, &ledger->checkpoints[index], error)) {
        log_error("the audit cannot go back for replica %" PRIu32 ": %s", replica, error->message);
        saving_drop_checkpoint(follower, index);
        return true;
    }
    verdict_renew(follower); /* What it has found so far stands. */
    if (!saving_rewind(follower, &ledger->checkpoints[index], error)) return false;
    log_info("auditing again from before the silence of replica %" PRIu32, replica);
    follower->status.rewind_count++;
    follower->began_ms = follower->time.now_ms;
    follower->aged_position.size = follower->aging_position.size = 0;
    /* The later ones lie in what is now undone. */
    while (ledger->checkpoint_count > index)
        saving_drop_checkpoint(follower, ledger->checkpoint_count - 1);
    return true;
}

static enum replica_state state_of(struct follower *follower, const struct coverage *coverage,
                                   uint32_t replica)
{
    if (coverage_stream(coverage, replica) == NULL || !merge_is_member(merge_of(follower), replica))
        return REPLICA_UNLISTED;
    return is_passed_over(coverage, replica) || is_quiet(follower, replica) ? REPLICA_SILENT
                                                                            : REPLICA_HEARD;
}

void silence_describe(struct follower *follower)
{
    const struct coverage *coverage = merge_coverage(merge_of(follower));
    for (uint32_t replica = 1; replica <= REPLICA_ID_MAX; replica++) {
        enum replica_state before = follower->status.replicas[replica];
        enum replica_state state = state_of(follower, coverage, replica);
        follower->status.replicas[replica] = (uint8_t)state;
        if (state == REPLICA_SILENT && before != REPLICA_SILENT)
            log_warning("replica %" PRIu32 " is silent: the audit goes on without it", replica);
        if (state == REPLICA_HEARD && before == REPLICA_SILENT)
            log_info("replica %" PRIu32 " is heard again", replica);
    }
}
