/* The turn: what a node does between two polls of the network, and in what order. */
#include "server/node/internal.h"

#include <inttypes.h>

#define TICKS_PER_HEARTBEAT 5

struct node_config node_default_config(void)
{
    return (struct node_config){
        .address = "127.0.0.1:7400",
        .core = core_default_settings(),
        .spool_size = GIB,
        .segment_size = 16 * MIB,
        .log_size_kept = 128 * MIB,
        .checkpoint_interval_ms = 10000,
        .checkpoint_size = 48 * MIB,
    };
}

static void deliver_reply(void *driver, const struct caller *caller, Reply *reply)
{
    struct node *node = driver;
    if (caller->origin == ORIGIN_NODE) {
        backup_read_done(node, caller, reply);
        return;
    }
    struct link *link = id_map_get(&node->links_by_id, caller->origin, 0);
    reply->sequence = caller->sequence;
    fronts_count_reply(node, caller, reply);
    if (link != NULL) link->protocol->reply(link, caller, reply);
}

static void record_effect(void *driver, const struct caller *caller, Store store,
                          const Reply *result)
{
    struct node *node = driver;
    node->effect_counter = node->recorder.counter;
    recorder_effect(&node->recorder,
                    &(struct trace_effect){caller->client, caller->sequence, store,
                                           result->position, result->outcome, result->number});
}

static uint64_t save_hard_state(void *driver)
{
    return wal_want_batch(&((struct node *)driver)->wal);
}

static uint64_t save_entry(void *driver, uint64_t index, const struct log_entry *entry)
{
    return wal_save_entry(&((struct node *)driver)->wal, index, entry);
}

static uint64_t save_register(void *driver, Store store, struct bytes key, const struct cell *cell)
{
    return wal_save_register(&((struct node *)driver)->wal, store, key, cell);
}

static void load_entries(void *driver, uint64_t first, uint64_t last)
{
    persistence_load_entries(driver, first, last);
}

const struct core_port node_port = {
    .send_raft = peer_send_raft,
    .send_register = peer_send_register,
    .reply = deliver_reply,
    .took_effect = record_effect,
    .save_hard_state = save_hard_state,
    .save_entry = save_entry,
    .save_register = save_register,
    .load_entries = load_entries,
};

void node_read_clocks(struct node *node)
{
    node->core.now_ms = node->host->operations->now_ms(node->host);
    node->core.wall_us = node->recorder.wall_us = node->host->operations->wall_us(node->host);
}

void node_fail(struct node *node, const struct error *error)
{
    if (!node->has_failed) node->failure = *error;
    node->has_failed = true;
}

const struct error *node_failure(const struct node *node)
{
    return node->has_failed ? &node->failure : NULL;
}

bool node_must_halt(struct node *node)
{
    if (node->state.failed) node_fail(node, &node->state.failure);
    return node->has_failed;
}

void node_start_job(struct node *node, enum lane lane, struct job *job)
{
    REQUIRE(!job->is_out);
    if (node_must_halt(node)) return;
    job->is_out = true;
    node->host->operations->submit(node->host, lane, job);
}

void node_job_done(struct node *node, struct job *job)
{
    job->is_out = false;
    if (!job->succeeded) node_fail(node, &job->error);
    if (node->has_failed) return;
    node_read_clocks(node);
    job->finish(node);
}

void node_submit(struct link *link, Request *request)
{
    struct node *node = link->node;
    struct caller caller = {link->id,          link->party,
                            request->sequence, action_is_read(request->action),
                            request->store,    node->core.wall_us};
    request->client = link->party;
    if (node->is_retiring) {
        core_decline(&node->core, &caller, OUTCOME__UNAVAILABLE, "the replica is stopping");
    } else if (request->store == STORE__RAFT) {
        raft_store_submit(&node->raft_store, &caller, request);
    } else {
        registers_submit(&node->registers, &caller, request);
    }
}

static void node_apply(struct node *node)
{
    while (!node_changes_are_full(node) && raft_store_apply_next(&node->raft_store)) {
    }
    registers_follow_members(&node->registers);
    peers_follow_members(node);
}

Role node_role(const struct node *node)
{
    if (node->raft.role == RAFT_LEADER) return ROLE__LEADER;
    return node->raft.role == RAFT_FOLLOWER ? ROLE__FOLLOWER : ROLE__CANDIDATE;
}

static void note_role(struct node *node)
{
    struct trace_role now = {node_role(node), node->core.hard_state.term, node->raft.leader};
    struct trace_role before = node->role;
    if (now.role == before.role && now.term == before.term && now.leader == before.leader) return;
    node->role = now;
    recorder_role(&node->recorder, &now);
    if (now.role == ROLE__LEADER) {
        log_info("leading in term %" PRIu64, now.term);
    } else if (now.leader != 0) {
        log_info("following replica %u in term %" PRIu64, now.leader, now.term);
    } else if (before.leader != 0) {
        log_info("no leader in term %" PRIu64, now.term);
    }
}

static void hand_over(struct node *node)
{
    struct error unused;
    uint32_t successor = raft_best_successor(&node->raft);
    if (successor != 0) raft_transfer(&node->raft, successor, &unused);
}

uint64_t node_tick_ms(const struct node *node)
{
    return max_u64(1, node->config.core.heartbeat_ms / TICKS_PER_HEARTBEAT);
}

void node_tick(struct node *node)
{
    if (node->has_failed || node->has_hung_up) return;
    node_read_clocks(node);
    links_tick(node);
    peers_tick(node);
    if (!node->is_formed) {
        formation_tick(node);
        return;
    }
    node_apply(node); /* Before any timeout: the answer may be here already. */
    raft_tick(&node->raft);
    raft_store_tick(&node->raft_store);
    registers_tick(&node->registers);
    snapshot_tick(node);
    verification_tick(node);
    backup_tick(node);
    if (node->is_retiring) hand_over(node);
    node_write_trace(node);
}

void node_write_trace(struct node *node)
{
    if (node->spool == NULL || node->recorder.records.size == 0) return;
    spool_append(node->spool, &node->recorder);
    node->host->operations->traced(node->host);
}

/* An effect is no event, so the stored clock would not show that a power loss took it from the
 * spool. A send after it does, and one to this replica itself adds no edge. */
static void vouch_for_effects(struct node *node)
{
    if (node->effect_counter == node->recorder.counter)
        recorder_send(&node->recorder, node->core.self, 0, NULL);
}

void node_flush(struct node *node)
{
    if (node->has_failed || node->has_hung_up) return;
    if (node->is_formed) {
        node_read_clocks(node);
        node_apply(node);
        raft_store_flush(&node->raft_store);
        note_role(node);
        persistence_plan(node);
        persistence_assess(node);
    }
    if (node_must_halt(node)) return;

    /* Events reach the spool before the log stores their clock, and before their frames leave. */
    links_seal(node);
    if (node->is_formed && node->wal.is_wanted) vouch_for_effects(node);
    if (node->wal.is_wanted || !list_is_empty(&node->touched_links)) node_write_trace(node);
    if (node->is_formed) persistence_write_log(node);
    links_transmit(node);
}

void node_retire(struct node *node)
{
    node->is_retiring = node->raft.retiring = true;
    if (node->is_formed) hand_over(node);
}

void node_note_members(struct node *node, const struct membership *members)
{
    uint32_t self = node->core.self;
    if (node->is_retiring || self > members->highest_id || membership_find(members, self) != NULL)
        return;
    log_warning("replica %u has been removed from the cluster, and stops", self);
    node_retire(node);
}

bool node_is_retiring(const struct node *node)
{
    return node->is_retiring;
}

bool node_has_retired(const struct node *node)
{
    return node->is_retiring && node->core.pending_count == 0 &&
           raft_best_successor(&node->raft) == 0;
}

void node_hang_up(struct node *node)
{
    node->has_hung_up = true;
    links_close_all(node);
    if (!node->is_formed || node->has_failed) return;
    recorder_stop(&node->recorder);
    node_write_trace(node);
}

bool node_has_jobs_out(const struct node *node)
{
    const struct persistence *jobs = &node->persistence;
    return jobs->log_job.is_out || jobs->load_job.is_out || jobs->removal_job.is_out ||
           jobs->checkpoint_job.is_out || node->snapshot.job.is_out;
}

/* An empty batch at the end shows that the one before it was written whole, so damage there cannot
 * pass for a torn tail. */
bool node_finish(struct node *node, struct error *error)
{
    REQUIRE(node->has_hung_up && !node_has_jobs_out(node));
    if (node_must_halt(node)) {
        *error = node->failure;
        return false;
    }
    struct batch_trailer trailer = node_trailer(node);
    return (!node->wal.is_wanted || wal_write_now(&node->wal, &trailer, error)) &&
           wal_write_now(&node->wal, &trailer, error);
}

uint32_t node_id(const struct node *node)
{
    return node->core.self;
}

const char *node_address(const struct node *node)
{
    const struct member *self =
        membership_find(node->is_formed ? &node->raft.members : &node->founders, node->core.self);
    return self != NULL ? peer_address_of(node, self) : NULL;
}

struct spool *node_spool(const struct node *node)
{
    return node->spool;
}
