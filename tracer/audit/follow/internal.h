#pragma once

#include "tracer/audit/follow/follower.h"
#include "tracer/audit/follow/lag.h"
#include "tracer/audit/follow/ledger.h"

/* What the directory shows of one replica. */
struct sighting {
    uint64_t extent; /* A hash of where its newest file ends, or 0 if it has none. */
    uint64_t last_grew_ms;
};

struct follower {
    struct follower_options options;
    const struct follower_host *host;
    struct follower_time time; /* Of the step. */
    uint64_t began_ms; /* When it opened or last went back. It waits for every replica anew then. */

    struct trace_set traces;
    struct driver *driver;
    struct driver_listener listener;
    struct ledger ledger;
    struct follower_status status;
    struct sighting sightings[REPLICA_ID_MAX + 1];

    bool is_waiting; /* The driver has read all that it can. */
    bool has_news;   /* Something has happened since it last judged. */
    uint64_t looked_ms, judged_ms, saved_ms, pruned_ms;

    struct lag lag;
    uint64_t read_size, unread_size; /* Bytes of trace; the first since the follower opened. */

    /* The oldest positions in the trace that were needed at the last judgement, and at the last
     * save. A restart goes back to the second. */
    struct buffer judged_position, saved_position;
    struct buffer aged_position, aging_position; /* Where the merge was a while ago. */
    uint64_t aged_ms;
    bool has_doubts;
    uint64_t suspicion_count; /* Those that were not cleared, at the last judgement. */
    bool has_new_alarm;       /* Since then. */

    uint64_t state_size, read_size_at_save;
    enum urgency { SAVE_WHEN_DUE, SAVE_SOON, SAVE_NOW } urgency;
    bool has_stale_checkpoints; /* Files that the next save makes useless. */
    bool has_failed_to_prune;
};

static inline struct merge *merge_of(const struct follower *follower)
{
    return driver_merge(follower->driver);
}

static inline bool is_newest_of_replica(const struct trace_set *traces, size_t index)
{
    const struct trace_file *file = &traces->files[index];
    return !file->is_damaged &&
           (index + 1 == traces->count || file[1].stream.replica != file->stream.replica);
}

/* By the rest of the replica's trace, when that comes. */
static inline bool hole_may_be_filled(const struct hole *hole)
{
    return hole->cause == HOLE_ENDS_EARLY || hole->cause == HOLE_NO_STREAM;
}

/* follower.c */

/* Whether the traces are of the ledger's cluster. The first to come decide which that is. */
bool follower_check_cluster(struct follower *follower, struct error *error);

/* saving.c: it saves only what has just been judged, so that no alarm is missing from it. */

/* Makes the driver, from the saved state if there is one. */
bool saving_resume(struct follower *follower, struct error *error);
void saving_request(struct follower *follower, enum urgency urgency);
bool saving_save(struct follower *follower, struct error *error);
void saving_tick(struct follower *follower);

/* Adds it to the ledger. */
bool saving_take_checkpoint(struct follower *follower, uint32_t replica, struct error *error);
void saving_drop_checkpoint(struct follower *follower, size_t index);

/* Reads the checkpoint through, so that the driver is not given up for one that is damaged. */
bool saving_check_checkpoint(struct follower *follower, struct checkpoint *checkpoint,
                             struct error *error);

/* Replaces the driver. After a failure there is none. */
bool saving_rewind(struct follower *follower, struct checkpoint *checkpoint, struct error *error);

/* silence.c */

/* After each look at the directory. */
void silence_watch(struct follower *follower);

/* False if no replica that holds the others up has been silent for long enough. */
bool silence_stop_waiting(struct follower *follower);

/* A replica is back. After a failure there is no driver. */
bool silence_end(struct follower *follower, struct error *error);

/* Whether the audit would go back for this replica. */
bool silence_can_be_mended(const struct follower *follower, uint32_t replica);
void silence_describe(struct follower *follower);

/* verdict.c */

/* The driver's listener. */
void verdict_note_violation(void *context, const struct violation *violation);

/* Judges all that was read, raises what alarms there are, and renews the status. */
void verdict_renew(struct follower *follower);

/* prune.c */

/* Never prunes the trace between two positions of the merge. */
void prune_spare(struct follower *follower, struct bytes from, struct bytes to);
void prune_tick(struct follower *follower);
