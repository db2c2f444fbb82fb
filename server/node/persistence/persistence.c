/* The log while the replica runs: group commit, reading old entries back, and compaction. */
#include "server/node/persistence/internal.h"

#include <stdlib.h>

#define LOG_BACKLOG_MAX (32 * MIB)

/* A follower that is catching up may hold on to this many times the log that is kept anyway, and to
 * twice the data on top. Dropping the entries that it needs would only start another snapshot. */
#define CATCH_UP_FACTOR 4

const struct wal *persistence_log(const struct persistence *persistence)
{
    return &persistence->wal;
}

const struct state *persistence_state(const struct persistence *persistence)
{
    return &persistence->state;
}

const struct batch_trailer *persistence_recovered(const struct persistence *persistence)
{
    return &persistence->recovered;
}

uint64_t persistence_save_hard_state(struct persistence *persistence)
{
    return wal_want_batch(&persistence->wal); /* Every batch ends with it. */
}

uint64_t persistence_save_entry(struct persistence *persistence, uint64_t index,
                                const struct log_entry *entry)
{
    /* What the database holds is committed, and a committed entry is never replaced. */
    REQUIRE(index > persistence->state.checkpoint.applied);
    return wal_save_entry(&persistence->wal, index, entry);
}

uint64_t persistence_save_register(struct persistence *persistence, Store store, struct bytes key,
                                   const struct cell *cell)
{
    return wal_save_register(&persistence->wal, store, key, cell);
}

void persistence_reset_log(struct persistence *persistence, uint64_t index, uint64_t term)
{
    /* Until the database has the snapshot, the old entries are all that a restart would have. */
    REQUIRE(index == persistence->state.checkpoint.applied);
    wal_save_reset(&persistence->wal, index, term);
}

static struct batch_trailer current_trailer(const struct persistence *persistence)
{
    const struct runtime *runtime = persistence->runtime;
    if (!persistence->cores->are_running) return persistence->recovered;
    return (struct batch_trailer){persistence->recovered.incarnation, runtime->core.hard_state,
                                  runtime->tracing.recorder.clock};
}

static bool run_write(void *owner, struct error *error)
{
    struct persistence *persistence = owner;
    return wal_write(&persistence->wal, error);
}

static void finish_write(void *owner)
{
    struct persistence *persistence = owner;
    struct core *core = &persistence->runtime->core;
    REQUIRE(persistence->wal.write.number == core->synced_batch + 1);
    core->synced_batch++;
    wal_written(&persistence->wal);
    /* The trace has ended, so nothing more may take effect. */
    if (persistence->runtime->has_hung_up) return;
    persistence->events->synced(persistence->owner, core->synced_batch);
    cores_synced(persistence->cores);
}

void persistence_write_log(struct persistence *persistence)
{
    if (!persistence->wal.is_wanted || persistence->wal.is_writing) return;
    struct batch_trailer trailer = current_trailer(persistence);
    wal_seal(&persistence->wal, &trailer);
    runtime_start_job(persistence->runtime, WORKER_LOG, &persistence->write_job);
}

/* An empty batch at the end shows that the one before it was written whole, so damage there cannot
 * pass for a torn tail. */
bool persistence_finish(struct persistence *persistence, struct error *error)
{
    struct wal *wal = &persistence->wal;
    struct batch_trailer trailer = current_trailer(persistence);
    return (!wal->is_wanted || wal_write_now(wal, &trailer, error)) &&
           wal_write_now(wal, &trailer, error);
}

static bool run_load(void *owner, struct error *error)
{
    struct persistence *persistence = owner;
    return wal_read(&persistence->wal, &persistence->load, error);
}

static void finish_load(void *owner)
{
    struct persistence *persistence = owner;
    struct wal_read *load = &persistence->load;
    raft_entries_loaded(&persistence->cores->raft, load->first, load->entries, load->count);
    wal_read_free(load);
}

void persistence_load_entries(struct persistence *persistence, uint64_t first, uint64_t last)
{
    wal_plan_read(&persistence->wal, first, last, &persistence->load);
    /* Removals are on the same worker, so none can take the segment from under this read. */
    runtime_start_job(persistence->runtime, WORKER_ARCHIVE, &persistence->load_job);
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

void persistence_compact_log(struct persistence *persistence, uint64_t needed_after)
{
    struct wal *wal = &persistence->wal;
    const struct checkpoint *checkpoint = &persistence->state.checkpoint;
    uint64_t kept = persistence->runtime->config.log_size_kept;
    if (persistence->removal_job.is_out || wal->total_size <= kept) return;
    uint64_t through = checkpoint->applied;
    if (wal->total_size <= CATCH_UP_FACTOR * kept + 2 * persistence->state.database_size)
        through = min_u64(through, needed_after);
    if (!wal_oldest_is_covered(wal, checkpoint->batch, through)) return;
    uint64_t last_removed = wal_forget_oldest(wal);
    REQUIRE(last_removed <= checkpoint->applied);
    raft_log_compact(&persistence->cores->raft.log, last_removed);
    runtime_start_job(persistence->runtime, WORKER_ARCHIVE, &persistence->removal_job);
}

bool persistence_changes_are_full(const struct persistence *persistence)
{
    return state_recent_size(&persistence->state) >=
           2 * persistence->runtime->config.checkpoint_size;
}

void persistence_update_backpressure(struct persistence *persistence)
{
    struct runtime *runtime = persistence->runtime;
    struct core *core = &runtime->core;
    const struct wal *wal = &persistence->wal;
    uint64_t data_size_max = runtime->config.data_size_max;
    core->congested =
        wal->open.size >= LOG_BACKLOG_MAX || persistence_changes_are_full(persistence);
    core->full = data_size_max != 0 && state_data_size(&persistence->state) >= data_size_max;
}

struct persistence *persistence_open(struct runtime *runtime, struct cores *cores,
                                     const struct persistence_events *events, void *owner)
{
    struct persistence *persistence = allocate(sizeof *persistence);
    *persistence = (struct persistence){
        .runtime = runtime,
        .cores = cores,
        .events = events,
        .owner = owner,
        .write_job = {.run = run_write,
                      .finish = finish_write,
                      .owner = persistence,
                      .work = WORK_LOG_SYNC},
        .load_job = {.run = run_load,
                     .finish = finish_load,
                     .owner = persistence,
                     .work = WORK_LOG_READ},
        .removal_job = {.run = run_removal,
                        .finish = finish_removal,
                        .owner = persistence,
                        .work = WORK_LOG_REMOVAL},
    };
    checkpoints_init(persistence);
    runtime->core.keyspace = &persistence->state.keyspace;
    runtime->read_has_failed = &persistence->state.failed;
    runtime->read_failure = &persistence->state.failure;
    return persistence;
}

void persistence_close(struct persistence *persistence)
{
    wal_read_free(&persistence->load);
    raft_log_free(&persistence->recovered_log);
    state_close(&persistence->state);
    wal_close(&persistence->wal);
    free(persistence);
}
