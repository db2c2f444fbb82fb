/* The log while the replica runs: group commit, and reading old entries back. */
#include "proto/support/log.h"
#include "server/node/persistence/internal.h"

#include <stdlib.h>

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

/* At once, since one turn can take in far more than the log has room for. */
static uint64_t note_saved(struct persistence *persistence, uint64_t batch)
{
    persistence->runtime->core.congested |= persistence->wal.open.size >= persistence->log_room;
    return batch;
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
    return note_saved(persistence, wal_save_entry(&persistence->wal, index, entry));
}

uint64_t persistence_save_register(struct persistence *persistence, Store store, struct bytes key,
                                   const struct cell *cell)
{
    return note_saved(persistence, wal_save_register(&persistence->wal, store, key, cell));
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
    persistence->write_is_done = wal_write(&persistence->wal, error);
    return persistence->write_is_done || error->is_out_of_space;
}

static void await_space(struct persistence *persistence)
{
    const struct runtime *runtime = persistence->runtime;
    if (!persistence_log_lacks_room(persistence))
        log_warning("%s: this replica takes no writes until its log has room",
                    persistence->write_job.error.message);
    persistence->retry_write_at_ms = runtime_now_ms(runtime) + runtime->core.settings.heartbeat_ms;
}

bool persistence_log_lacks_room(const struct persistence *persistence)
{
    return persistence->retry_write_at_ms != 0;
}

void persistence_retry_log(struct persistence *persistence)
{
    if (!persistence_log_lacks_room(persistence) || persistence->write_job.is_out ||
        runtime_now_ms(persistence->runtime) < persistence->retry_write_at_ms)
        return;
    wal_prepare_retry(&persistence->wal);
    runtime_start_job(persistence->runtime, WORKER_LOG, &persistence->write_job);
}

static void finish_write(void *owner)
{
    struct persistence *persistence = owner;
    struct core *core = &persistence->runtime->core;
    if (!persistence->write_is_done) {
        await_space(persistence);
        return;
    }
    if (persistence_log_lacks_room(persistence)) log_info("the log has room again");
    persistence->retry_write_at_ms = 0;
    REQUIRE(persistence->wal.write.number == core->synced_batch + 1);
    core->synced_batch++;
    tracing_note_synced(&persistence->runtime->tracing);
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
    tracing_note_sealed(&persistence->runtime->tracing);
    runtime_start_job(persistence->runtime, WORKER_LOG, &persistence->write_job);
}

/* An empty batch at the end shows that the one before it was written whole, so damage there cannot
 * pass for a torn tail. */
bool persistence_finish(struct persistence *persistence, struct error *error)
{
    struct wal *wal = &persistence->wal;
    if (persistence_log_lacks_room(persistence)) {
        wal_prepare_retry(wal);
        if (!wal_write(wal, error)) return false;
        wal_written(wal);
    }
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
    persistence->log_room = compaction_room(persistence);
    core->congested =
        wal->open.size >= persistence->log_room || persistence_changes_are_full(persistence);
    const struct raft *raft = &persistence->cores->raft;
    bool leads = persistence->cores->are_running && raft->role == RAFT_LEADER;
    core->proposed_size = leads ? raft_log_size_after(&raft->log, raft->last_applied) : 0;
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
    };
    checkpoints_init(persistence);
    compaction_init(persistence);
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
