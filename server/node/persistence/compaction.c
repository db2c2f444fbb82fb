/* Keeping the log within its bound.
 *
 * Segments go from the old end once the log is larger than what is kept. Whatever can pin the
 * oldest one has its remedy:
 *
 * - The database lacks its contents: a checkpoint is requested.
 * - A follower or a snapshot needs its entries: that counts only up to a limit.
 * - It has entries that stay unapplied, as when Raft has no majority while registers are written:
 *   they are written again at the new end.
 * - The disk is slow to do any of that: writes are held back at a ceiling. */
#include "server/node/persistence/internal.h"

#define LOG_BACKLOG_MAX (32 * MIB)

/* A follower that is catching up may hold on to this many times the log that is kept anyway, and to
 * twice the data on top. Dropping the entries that it needs would only start another snapshot. */
#define CATCH_UP_FACTOR 3

/* Above the ceiling: the spare, and one each for the batch being written and the open one. */
#define SEGMENTS_OVER_CEILING 3
#define SEGMENTS_PER_BUDGET 16

struct log_limits {
    uint64_t kept;
    uint64_t held; /* For followers that are catching up. */
    uint64_t ceiling;
};

/* Room for the unapplied entries, and for their copy. It comes on top of each limit that they could
 * otherwise fill: a follower must take a whole tail before any of it can be committed. */
static uint64_t tail_allowance(const struct persistence *persistence)
{
    const struct raft *raft = &persistence->cores->raft;
    if (!persistence->cores->are_running) return 0;
    return 2 * raft_log_size_after(&raft->log, raft->last_applied);
}

static struct log_limits find_limits(const struct persistence *persistence)
{
    const struct node_config *config = &persistence->runtime->config;
    uint64_t quarter = persistence->log_budget / 4;
    struct log_limits limits = {.kept = min_u64(config->log_size_kept, quarter)};
    limits.held =
        min_u64(CATCH_UP_FACTOR * limits.kept + 2 * persistence->state.database_size, 2 * quarter);
    uint64_t overrun = min_u64(max_u64(limits.kept, config->log_overrun_min), quarter);
    limits.ceiling = limits.held + overrun + tail_allowance(persistence);
    return limits;
}

uint64_t compaction_segment_size(const struct persistence *persistence)
{
    return min_u64(persistence->runtime->config.segment_size,
                   persistence->log_budget / SEGMENTS_PER_BUDGET);
}

void persistence_limit_log(struct persistence *persistence, uint64_t budget)
{
    persistence->log_budget = budget;
    persistence->wal.segment_size = compaction_segment_size(persistence);
}

uint64_t persistence_log_growth(const struct persistence *persistence)
{
    uint64_t bound = find_limits(persistence).ceiling +
                     SEGMENTS_OVER_CEILING * compaction_segment_size(persistence);
    return bound - min_u64(bound, wal_disk_size(&persistence->wal));
}

static bool is_busy(const struct persistence *persistence)
{
    return persistence->wal.is_writing || persistence->removal_job.is_out ||
           persistence->checkpoints_wanted > persistence->checkpoints_done ||
           persistence_is_checkpointing(persistence);
}

uint64_t compaction_room(const struct persistence *persistence)
{
    const struct wal *wal = &persistence->wal;
    if (persistence_log_lacks_room(persistence)) return 0;
    uint64_t ceiling = find_limits(persistence).ceiling;
    uint64_t size = wal->total_size + wal->removal.size + (wal->is_writing ? wal->write.size : 0);
    if (size < ceiling) return min_u64(ceiling - size, LOG_BACKLOG_MAX);
    /* With nothing under way, one large segment is all there is. Only a write can end that. */
    return is_busy(persistence) ? 0 : 1;
}

static bool run_removal(void *owner, struct error *error)
{
    struct persistence *persistence = owner;
    return wal_remove(&persistence->wal, error);
}

static void finish_removal(void *owner)
{
    struct persistence *persistence = owner;
    persistence->runtime->core.stats[STAT_LOG_COMPACTION]++;
    wal_removed(&persistence->wal);
}

static void remove_oldest(struct persistence *persistence)
{
    uint64_t last_removed = wal_forget_oldest(&persistence->wal);
    REQUIRE(last_removed <= persistence->state.checkpoint.applied);
    raft_log_compact(&persistence->cores->raft.log, last_removed);
    runtime_start_job(persistence->runtime, WORKER_ARCHIVE, &persistence->removal_job);
}

/* An entry replaces all from its index on. So the whole tail goes again, and in one batch: a crash
 * must not leave only the first part of it. */
static void rewrite_tail_if_due(struct persistence *persistence, uint64_t kept)
{
    struct wal *wal = &persistence->wal;
    const struct raft *raft = &persistence->cores->raft;
    /* The log must be well above what it would be afterwards, or this would never end. */
    if (wal->total_size <= kept + tail_allowance(persistence) + 2 * wal->segment_size ||
        persistence->tail_batch > persistence->runtime->core.synced_batch ||
        raft->installing_snapshot)
        return;
    for (uint64_t index = raft->last_applied + 1; index <= raft->log.last; index++)
        persistence->tail_batch =
            wal_save_entry(wal, index, &raft_log_get(&raft->log, index)->entry);
    persistence->runtime->core.stats[STAT_LOG_TAIL_REWRITE] += raft->log.last > raft->last_applied;
}

void persistence_compact_log(struct persistence *persistence, uint64_t needed_after)
{
    struct wal *wal = &persistence->wal;
    const struct checkpoint *checkpoint = &persistence->state.checkpoint;
    struct log_limits limits = find_limits(persistence);
    bool needs_space = wal->is_cramped || persistence_log_lacks_room(persistence);
    if (persistence->removal_job.is_out || wal->segment_count < 2 ||
        (wal->total_size <= limits.kept && !needs_space))
        return;

    uint64_t last_index = wal_oldest_last_index(wal);
    if (last_index > persistence->cores->raft.last_applied) {
        rewrite_tail_if_due(persistence, limits.kept);
    } else if (!wal_oldest_is_covered(wal, checkpoint->batch, checkpoint->applied)) {
        if (!persistence_is_checkpointing(persistence)) persistence_request_checkpoint(persistence);
    } else if (last_index <= needed_after || wal->total_size > limits.held || needs_space) {
        remove_oldest(persistence);
    }
}

void compaction_init(struct persistence *persistence)
{
    persistence->log_budget = UINT64_MAX;
    persistence->log_room = LOG_BACKLOG_MAX;
    persistence->removal_job = (struct job){.run = run_removal,
                                            .finish = finish_removal,
                                            .owner = persistence,
                                            .work = WORK_LOG_REMOVAL};
}
