/* The node's background work on disk: syncing the log, checkpoints, and compaction. */
#include "server/node/internal.h"

#define LOG_BACKLOG_MAX (32 * MIB)

/* In election timeouts. */
#define SYNC_PATIENCE 4

/* A follower that is catching up may hold on to this many times the log that is kept anyway, and to
 * twice the data on top. Dropping its place would only start another snapshot. */
#define CATCH_UP_FACTOR 4

static bool run_log_write(struct node *node, struct error *error)
{
    return wal_write(&node->wal, error);
}

static void finish_log_write(struct node *node)
{
    node->core.synced_batch = node->wal.write.number;
    wal_written(&node->wal);
    if (node->has_hung_up) return; /* The trace has ended, so nothing more may take effect. */
    peers_release(node, node->core.synced_batch);
    raft_synced(&node->raft);
    registers_synced(&node->registers);
}

void persistence_write_log(struct node *node)
{
    if (!node->wal.is_wanted || node->wal.is_writing) return;
    struct batch_trailer trailer = node_trailer(node);
    wal_seal(&node->wal, &trailer);
    node->persistence.log_job_began_ms = node->core.now_ms;
    node_start_job(node, LANE_LOG, &node->persistence.log_job);
}

static bool run_load(struct node *node, struct error *error)
{
    return wal_read(&node->wal, &node->persistence.load, error);
}

static void finish_load(struct node *node)
{
    struct wal_read *load = &node->persistence.load;
    raft_entries_loaded(&node->raft, load->first, load->entries, load->count);
    wal_read_free(load);
}

void persistence_load_entries(struct node *node, uint64_t first, uint64_t last)
{
    wal_plan_read(&node->wal, first, last, &node->persistence.load);
    node_start_job(node, LANE_ARCHIVE, &node->persistence.load_job);
}

static bool run_checkpoint(struct node *node, struct error *error)
{
    return state_commit(&node->state, error);
}

static void finish_checkpoint(struct node *node)
{
    struct error error;
    if (!state_thaw(&node->state, &error)) {
        node_fail(node, &error);
        return;
    }
    node->core.stats[STAT_CHECKPOINT]++;
    node->persistence.checkpoint_is_open = false;
    node->persistence.checkpoint_at_ms = node->core.now_ms + node->config.checkpoint_interval_ms;
    snapshot_finish_install(node);
    verification_checkpointed(node);
}

static bool checkpoint_is_due(const struct node *node)
{
    if (node->raft_store.hash_wanted != 0 || backup_wants_checkpoint(node)) return true;
    size_t size = state_recent_size(&node->state);
    bool has_news = size > 0 || node->raft.last_applied > node->state.checkpoint.applied;
    uint64_t replay_size = node->wal.written_size - node->persistence.checkpointed_log_size;
    return size >= node->config.checkpoint_size || replay_size >= node->config.log_size_kept ||
           (has_news &&
            (node->core.full || node->core.now_ms >= node->persistence.checkpoint_at_ms));
}

static void begin_checkpoint(struct node *node)
{
    if (node->snapshot.stage != SNAPSHOT_STAGED && !checkpoint_is_due(node)) return;
    const struct raft *raft = &node->raft;
    struct checkpoint next = {
        .applied = raft->last_applied,
        .term = raft_log_term(&raft->log, raft->last_applied),
        .generation = node->state.checkpoint.generation,
        .members = raft->applied_members,
    };
    if (!snapshot_begin_install(node, &next)) {
        sessions_save(&node->raft_store.sessions, raft->last_applied);
        node->verification.awaited_id = node->raft_store.hash_wanted;
    }
    node->raft_store.hash_wanted = 0;
    next.batch = wal_want_batch(&node->wal);
    state_freeze(&node->state, &next);
    node->persistence.checkpoint_is_open = true;
    node->persistence.checkpointed_log_size = node->wal.written_size;
    node->persistence.checkpoints_begun++;
}

static bool run_removal(struct node *node, struct error *error)
{
    return wal_remove(&node->wal, error);
}

static void finish_removal(struct node *node)
{
    node->core.stats[STAT_LOG_COMPACTION]++;
    wal_removed(&node->wal);
}

static void compact_log(struct node *node)
{
    const struct checkpoint *checkpoint = &node->state.checkpoint;
    uint64_t kept = node->config.log_size_kept;
    if (node->persistence.removal_job.is_out || node->wal.total_size <= kept) return;
    uint64_t through = checkpoint->applied;
    if (node->wal.total_size <= CATCH_UP_FACTOR * kept + 2 * node->state.database_size) {
        uint64_t needed_after = raft_replicated_through(&node->raft);
        for (size_t i = 0; i < PEERS_MAX; i++) {
            const struct dump *dump = &node->peers[i].snapshot.dump;
            if (dump->view != NULL) needed_after = min_u64(needed_after, dump->checkpoint.applied);
        }
        through = min_u64(through, needed_after);
    }
    if (!wal_oldest_is_covered(&node->wal, checkpoint->batch, through)) return;
    raft_log_compact(&node->raft.log, wal_forget_oldest(&node->wal));
    node_start_job(node, LANE_ARCHIVE, &node->persistence.removal_job);
}

void persistence_plan(struct node *node)
{
    struct persistence *persistence = &node->persistence;
    if (!persistence->checkpoint_is_open) begin_checkpoint(node);
    /* The database never gets ahead of the log. */
    if (persistence->checkpoint_is_open && !persistence->checkpoint_job.is_out &&
        node->core.synced_batch >= node->state.next.batch)
        node_start_job(node, LANE_DATABASE, &persistence->checkpoint_job);
    compact_log(node);
}

void persistence_assess(struct node *node)
{
    struct core *core = &node->core;
    core->congested = node->wal.open.size >= LOG_BACKLOG_MAX || node_changes_are_full(node);
    core->full = node->config.data_size_max != 0 &&
                 state_data_size(&node->state) >= node->config.data_size_max;

    uint64_t waited_ms =
        node->wal.is_writing ? core->now_ms - node->persistence.log_job_began_ms : 0;
    bool is_stalled = waited_ms > SYNC_PATIENCE * core->settings.election_timeout_ms;
    if (is_stalled && !core->disk_stalled)
        log_warning("a sync of the log in %s hangs: this replica will not lead until it ends",
                    node->wal.disk->path);
    core->disk_stalled = is_stalled;
}

void persistence_init(struct node *node)
{
    node->persistence = (struct persistence){
        .log_job = {.run = run_log_write, .finish = finish_log_write},
        .load_job = {.run = run_load, .finish = finish_load},
        .removal_job = {.run = run_removal, .finish = finish_removal},
        .checkpoint_job = {.run = run_checkpoint, .finish = finish_checkpoint},
    };
}
