/* The turn: what a node does between two polls of the network, and in what order. */
#include "server/node/internal.h"

#define TICKS_PER_HEARTBEAT 5

static bool is_running(const struct node *node)
{
    return !node->runtime.has_failed && !node->runtime.has_hung_up;
}

static void apply_committed(struct node *node)
{
    struct raft_store *store = &node->cores.raft_store;
    /* No checkpoint can make room before an entry that is half applied has finished. */
    while ((store->raft->is_mid_entry || !persistence_changes_are_full(node->persistence)) &&
           raft_store_apply_next(store)) {
        if (store->hash_wanted != 0) verification_begin(node->verification, store->hash_wanted);
        store->hash_wanted = 0;
    }
    struct error error;
    if (!raft_store_check_level(store, &error)) runtime_fail(&node->runtime, &error);
    registers_follow_members(&node->cores.registers);
    peers_follow_members(node->peers);
}

void node_job_done(struct node *node, struct job *job)
{
    runtime_finish_job(&node->runtime, job);
}

uint64_t node_tick_ms(const struct node *node)
{
    return max_u64(1, node->runtime.core.settings.heartbeat_ms / TICKS_PER_HEARTBEAT);
}

void node_tick(struct node *node)
{
    if (!is_running(node)) return;
    runtime_read_clocks(&node->runtime);
    disk_watch_tick(&node->runtime.disk_watch, node->runtime.host, &node->runtime.core);
    space_tick(node->space);
    transport_tick(node->transport);
    peers_tick(node->peers);
    if (!node->cores.are_running) {
        formation_tick(node->formation);
        return;
    }
    apply_committed(node); /* Before any timeout: the answer may be here already. */
    cores_tick(&node->cores);
    persistence_retry_log(node->persistence);
    snapshot_sender_tick(node->snapshot_sender);
    snapshot_receiver_tick(node->snapshot_receiver);
    verification_tick(node->verification);
    persistence_tick_state(node->persistence);
    online_backup_tick(node->backup);
    if (node->cores.is_retiring) cores_hand_over(&node->cores);
    tracing_tick(&node->runtime.tracing, runtime_now_ms(&node->runtime));
}

static void begin_checkpoint_if_due(struct node *node)
{
    if (persistence_is_checkpointing(node->persistence) || node->cores.raft.is_mid_entry) return;
    bool is_staged = snapshot_receiver_stage(node->snapshot_receiver) == SNAPSHOT_STAGED;
    if (is_staged && snapshot_receiver_install(node->snapshot_receiver)) return;
    if (!is_staged && !persistence_checkpoint_is_due(node->persistence)) return;
    persistence_begin_checkpoint(node->persistence);
}

static void advance_cores(struct node *node)
{
    struct runtime *runtime = &node->runtime;
    struct cores *cores = &node->cores;
    runtime_read_clocks(runtime);
    apply_committed(node);
    raft_store_flush(&cores->raft_store);
    registers_flush(&cores->registers);
    tracing_record_role(
        &runtime->tracing,
        &(struct trace_role){cores_role(cores), runtime->core.hard_state.term, cores->raft.leader});

    begin_checkpoint_if_due(node);
    persistence_advance_checkpoint(node->persistence);
    persistence_compact_log(node->persistence,
                            min_u64(raft_replicated_through(&cores->raft),
                                    snapshot_sender_oldest_index(node->snapshot_sender)));
    persistence_update_backpressure(node->persistence);
    space_advance(node->space);
    peers_report_disk(node->peers);
    admission_release_writers(node->transport);
}

void node_flush(struct node *node)
{
    if (!is_running(node)) return;
    transport_resume(node->transport);
    bool is_formed = node->cores.are_running;
    if (is_formed) advance_cores(node);
    if (runtime_must_halt(&node->runtime)) return;

    /* Events reach the spool before the log stores their clock, and before their frames leave. */
    struct tracing *tracing = &node->runtime.tracing;
    transport_seal(node->transport);
    bool writes_log = is_formed && persistence_log(node->persistence)->is_wanted;
    if (writes_log) tracing_cover_effects(tracing);
    if (writes_log || transport_has_output(node->transport)) tracing_write(tracing);
    if (writes_log) persistence_write_log(node->persistence);
    transport_transmit(node->transport);
}

bool node_has_work(const struct node *node)
{
    return transport_has_woken_links(node->transport) ||
           (is_running(node) && cores_have_work(&node->cores));
}

const struct error *node_failure(const struct node *node)
{
    return node->runtime.has_failed ? &node->runtime.failure : NULL;
}

void node_retire(struct node *node)
{
    cores_retire(&node->cores);
}

bool node_is_retiring(const struct node *node)
{
    return node->cores.is_retiring;
}

bool node_has_retired(const struct node *node)
{
    return node->cores.is_retiring && node->runtime.core.pending_count == 0 &&
           raft_best_successor(&node->cores.raft) == 0;
}

void node_hang_up(struct node *node)
{
    struct runtime *runtime = &node->runtime;
    REQUIRE(!runtime->has_hung_up);
    runtime->has_hung_up = true;
    transport_close_links(node->transport);
    if (!node->cores.are_running || runtime->has_failed) return;
    recorder_stop(&runtime->tracing.recorder);
    tracing_write(&runtime->tracing);
}

bool node_has_jobs_out(const struct node *node)
{
    return node->runtime.jobs_out > 0;
}

bool node_finish(struct node *node, struct error *error)
{
    REQUIRE(node->runtime.has_hung_up && !node_has_jobs_out(node));
    if (!runtime_must_halt(&node->runtime)) return persistence_finish(node->persistence, error);
    *error = node->runtime.failure;
    return false;
}

const char *node_address(const struct node *node)
{
    return formation_own_address(node->formation);
}

struct spool *node_spool(const struct node *node)
{
    return node->runtime.tracing.spool;
}
