/* Checkpoints: the changes in memory are frozen, committed to the database by a worker, and then
 * dropped. They bound both the memory that changes take and the log that a restart must replay. */
#include "proto/support/log.h"
#include "server/node/persistence/internal.h"

#include <inttypes.h>

/* A small store is checkpointed in small steps, which keeps its memory small. A large one would get
 * too many files that way. */
#define CHECKPOINT_SIZE_MIN (12 * MIB)
#define CHECKPOINT_SHARE_OF_STORE 8

static uint64_t size_that_is_due(const struct persistence *persistence)
{
    uint64_t share = state_data_size(&persistence->state) / CHECKPOINT_SHARE_OF_STORE;
    return min_u64(persistence->runtime->config.checkpoint_size,
                   max_u64(share, CHECKPOINT_SIZE_MIN));
}

bool persistence_is_checkpointing(const struct persistence *persistence)
{
    return persistence->checkpoints_begun > persistence->checkpoints_done;
}

uint64_t persistence_request_checkpoint(struct persistence *persistence)
{
    /* One that is under way has frozen the changes already, and lacks the latest. */
    persistence->checkpoints_wanted = persistence->checkpoints_begun + 1;
    return persistence->checkpoints_wanted;
}

bool persistence_has_checkpointed(const struct persistence *persistence, uint64_t number)
{
    return persistence->checkpoints_done >= number;
}

bool persistence_checkpoint_is_due(const struct persistence *persistence)
{
    const struct runtime *runtime = persistence->runtime;
    const struct cores *cores = persistence->cores;
    const struct state *state = &persistence->state;
    if (persistence->checkpoints_wanted > persistence->checkpoints_begun) return true;
    size_t size = state_recent_size(state);
    uint64_t replay_size = persistence->wal.written_size - persistence->checkpointed_log_size;
    if (size >= size_that_is_due(persistence) || replay_size >= runtime->config.log_size_kept)
        return true;
    /* Reclaim sees what changes have made dead at once, but only a checkpoint drops a file. */
    if (state->emptied_count > 0 && state->is_short_of_room) return true;
    bool has_news = size > 0 || state->emptied_count > 0 ||
                    cores->raft.last_applied > state->checkpoint.applied;
    return has_news && runtime_now_ms(runtime) >= persistence->checkpoint_at_ms;
}

static void freeze(struct persistence *persistence, struct checkpoint next, struct staging *staging)
{
    REQUIRE(!persistence_is_checkpointing(persistence));
    next.batch = wal_want_batch(&persistence->wal);
    next.store_id = persistence->state.checkpoint.store_id;
    state_freeze_install(&persistence->state, &next, staging);
    persistence->checkpointed_log_size = persistence->wal.written_size;
    persistence->checkpoints_begun++;
}

/* Brings the keyspace up to date with the sessions, and says what it then corresponds to. */
static struct checkpoint settle(struct persistence *persistence)
{
    struct cores *cores = persistence->cores;
    const struct raft *raft = &cores->raft;
    REQUIRE(!raft->is_mid_entry);
    sessions_save(&cores->raft_store.sessions, raft->last_applied);
    return (struct checkpoint){.applied = raft->last_applied,
                               .term = raft_log_term(&raft->log, raft->last_applied),
                               .members = raft->applied_members};
}

void persistence_begin_checkpoint(struct persistence *persistence)
{
    freeze(persistence, settle(persistence), NULL);
}

void persistence_begin_install(struct persistence *persistence, const struct checkpoint *snapshot,
                               struct staging *staging)
{
    REQUIRE(snapshot->applied > persistence->cores->raft.commit_index);
    freeze(persistence, *snapshot, staging);
}

void persistence_open_dump(struct persistence *persistence, struct dump *dump,
                           enum dump_scope scope)
{
    struct checkpoint moment = settle(persistence);
    dump_open(dump, &persistence->state, scope, &moment);
}

struct staging *persistence_open_staging(struct persistence *persistence)
{
    return staging_open(&persistence->state);
}

bool persistence_checkpoint_lacks_room(const struct persistence *persistence)
{
    return persistence->commit_retry_ms != 0;
}

void persistence_set_room(struct persistence *persistence, uint64_t room, bool is_short)
{
    persistence->state.room = room;
    persistence->state.is_short_of_room = is_short;
}

void persistence_tick_state(struct persistence *persistence)
{
    state_tick(&persistence->state);
}

void persistence_advance_checkpoint(struct persistence *persistence)
{
    struct runtime *runtime = persistence->runtime;
    struct state *state = &persistence->state;
    /* What reclaim copies counts as changes, and must not be what holds writes up. */
    if (state_recent_size(state) < runtime->config.checkpoint_size &&
        !persistence_checkpoint_lacks_room(persistence))
        state_reclaim(state);
    if (!persistence->disposal_job.is_out && !runtime_must_halt(runtime) && state_collect(state))
        runtime_start_job(runtime, WORKER_DATABASE, &persistence->disposal_job);

    /* The write-ahead rule: the database never gets ahead of the log. */
    if (persistence_is_checkpointing(persistence) && !persistence->checkpoint_job.is_out &&
        runtime->core.synced_batch >= state->next.batch &&
        runtime_now_ms(runtime) >= persistence->commit_retry_ms)
        runtime_start_job(runtime, WORKER_DATABASE, &persistence->checkpoint_job);
}

static bool run_commit(void *owner, struct error *error)
{
    struct persistence *persistence = owner;
    persistence->commit_failure.is_out_of_space = false;
    if (state_commit(&persistence->state, error)) return true;
    persistence->commit_failure = *error;
    return error->is_out_of_space;
}

static void postpone_commit(struct persistence *persistence)
{
    const struct runtime *runtime = persistence->runtime;
    state_economise(&persistence->state);
    if (!persistence_checkpoint_lacks_room(persistence))
        log_warning("a checkpoint waits for about %" PRIu64 " KiB of disk space: %s",
                    state_checkpoint_need(&persistence->state) / KIB,
                    persistence->commit_failure.message);
    persistence->commit_retry_ms = runtime_now_ms(runtime) + runtime_elections_ms(runtime, 1);
}

static void finish_commit(void *owner)
{
    struct persistence *persistence = owner;
    struct runtime *runtime = persistence->runtime;
    if (persistence->commit_failure.is_out_of_space) {
        postpone_commit(persistence);
        return;
    }
    if (persistence_checkpoint_lacks_room(persistence)) log_info("the checkpoint has found room");
    persistence->commit_retry_ms = 0;
    state_thaw(&persistence->state);
    runtime->core.stats[STAT_CHECKPOINT]++;
    persistence->checkpoints_done++;
    REQUIRE(persistence->checkpoints_done == persistence->checkpoints_begun);
    persistence->checkpoint_at_ms =
        runtime_now_ms(runtime) + runtime->config.checkpoint_interval_ms;
    persistence->events->checkpointed(persistence->owner);
}

static bool run_disposal(void *owner, struct error *error)
{
    struct persistence *persistence = owner;
    return state_dispose(&persistence->state, error);
}

static void finish_disposal(void *owner)
{
    (void)owner;
}

void checkpoints_init(struct persistence *persistence)
{
    persistence->checkpoint_job = (struct job){
        .run = run_commit, .finish = finish_commit, .owner = persistence, .work = WORK_CHECKPOINT};
    persistence->disposal_job = (struct job){.run = run_disposal,
                                             .finish = finish_disposal,
                                             .owner = persistence,
                                             .work = WORK_STATE_REMOVAL};
}
