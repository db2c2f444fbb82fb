/* Checkpoints: the changes in memory are frozen, committed to the database by a worker, and then
 * dropped. They bound both the memory that changes take and the log that a restart must replay. */
#include "server/node/persistence/internal.h"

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
    if (cores->raft_store.hash_wanted != 0 ||
        persistence->checkpoints_wanted > persistence->checkpoints_begun)
        return true;
    size_t size = state_recent_size(&persistence->state);
    uint64_t replay_size = persistence->wal.written_size - persistence->checkpointed_log_size;
    if (size >= runtime->config.checkpoint_size || replay_size >= runtime->config.log_size_kept)
        return true;
    /* A full store learns from a checkpoint how much its deletes have freed. */
    bool has_news = size > 0 || cores->raft.last_applied > persistence->state.checkpoint.applied;
    return has_news &&
           (runtime->core.full || runtime_now_ms(runtime) >= persistence->checkpoint_at_ms);
}

static void freeze(struct persistence *persistence, struct checkpoint next)
{
    REQUIRE(!persistence_is_checkpointing(persistence));
    REQUIRE(next.applied >= persistence->state.checkpoint.applied);
    persistence->cores->raft_store.hash_wanted = 0;
    next.batch = wal_want_batch(&persistence->wal);
    state_freeze(&persistence->state, &next);
    persistence->checkpointed_log_size = persistence->wal.written_size;
    persistence->checkpoints_begun++;
}

void persistence_begin_checkpoint(struct persistence *persistence)
{
    struct cores *cores = persistence->cores;
    const struct raft *raft = &cores->raft;
    sessions_save(&cores->raft_store.sessions, raft->last_applied);
    freeze(persistence, (struct checkpoint){
                            .applied = raft->last_applied,
                            .term = raft_log_term(&raft->log, raft->last_applied),
                            .generation = persistence->state.checkpoint.generation,
                            .members = raft->applied_members,
                        });
}

void persistence_begin_install(struct persistence *persistence, const struct checkpoint *snapshot)
{
    REQUIRE(snapshot->generation == persistence->state.checkpoint.generation + 1);
    REQUIRE(snapshot->applied > persistence->cores->raft.commit_index);
    freeze(persistence, *snapshot);
}

void persistence_advance_checkpoint(struct persistence *persistence)
{
    /* The write-ahead rule: the database never gets ahead of the log. */
    if (persistence_is_checkpointing(persistence) && !persistence->checkpoint_job.is_out &&
        persistence->runtime->core.synced_batch >= persistence->state.next.batch)
        runtime_start_job(persistence->runtime, WORKER_DATABASE, &persistence->checkpoint_job);
}

static bool run_commit(void *owner, struct error *error)
{
    struct persistence *persistence = owner;
    return state_commit(&persistence->state, error);
}

static void finish_commit(void *owner)
{
    struct persistence *persistence = owner;
    struct runtime *runtime = persistence->runtime;
    struct error error;
    if (!state_thaw(&persistence->state, &error)) {
        runtime_fail(runtime, &error);
        return;
    }
    runtime->core.stats[STAT_CHECKPOINT]++;
    persistence->checkpoints_done++;
    REQUIRE(persistence->checkpoints_done == persistence->checkpoints_begun);
    persistence->checkpoint_at_ms =
        runtime_now_ms(runtime) + runtime->config.checkpoint_interval_ms;
    persistence->events->checkpointed(persistence->owner);
}

void checkpoints_init(struct persistence *persistence)
{
    persistence->checkpoint_job = (struct job){
        .run = run_commit, .finish = finish_commit, .owner = persistence, .work = WORK_CHECKPOINT};
}
