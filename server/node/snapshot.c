/* Snapshots, for a follower that needs entries which the leader's log no longer has.
 *
 * The leader streams its last checkpoint, one acknowledged chunk at a time. The follower stages the
 * chunks in the spare spaces of its database, and one checkpoint then switches over; so a crash at
 * any point leaves the old state or the new. */
#include "server/node/internal.h"

#include <inttypes.h>
#include <stdlib.h>

/* In election timeouts, for one chunk. */
#define CHUNK_PATIENCE 60

static void send_chunk(struct node *node, struct peer *peer)
{
    struct outgoing_snapshot *snapshot = &peer->snapshot;
    const struct checkpoint *checkpoint = &snapshot->dump.checkpoint;
    struct buffer cells = {0};
    struct arena arena = {0};
    struct error error;
    if (dump_read(&snapshot->dump, &cells, node_chunk_size(node), &error)) {
        SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;
        chunk.transfer = snapshot->transfer;
        chunk.number = snapshot->number;
        chunk.cells = field_of_bytes(buffer_bytes(&cells));
        chunk.checksum = bytes_hash(buffer_bytes(&cells), chunk.number);
        chunk.last = dump_is_done(&snapshot->dump);
        if (chunk.last) chunk.configuration = membership_to_message(&checkpoint->members, &arena);
        RaftMessage message = RAFT_MESSAGE__INIT;
        message.kind = RAFT_KIND__INSTALL_SNAPSHOT;
        message.index = checkpoint->applied;
        message.log_term = checkpoint->term;
        message.chunk = &chunk;
        raft_send(&node->raft, peer->id, &message);
        snapshot->sent_ms = node->core.now_ms;
    } else {
        node_fail(node, &error);
    }
    arena_free(&arena);
    buffer_free(&cells);
}

static void begin_sending(struct node *node, struct peer *peer)
{
    struct outgoing_snapshot *snapshot = &peer->snapshot;
    struct error error;
    if (!dump_open(&snapshot->dump, node->host->database, DUMP_RAFT_STATE, &error)) {
        node_fail(node, &error);
        return;
    }
    snapshot->transfer = core_new_id(&node->core);
    snapshot->term = node->core.hard_state.term;
    snapshot->number = 0;
    node->core.stats[STAT_SNAPSHOT_SENT]++;
    log_info("sending replica %u a snapshot at index %" PRIu64, peer->id,
             snapshot->dump.checkpoint.applied);
    send_chunk(node, peer);
}

void snapshot_tick(struct node *node)
{
    const struct core *core = &node->core;
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &node->peers[i];
        struct outgoing_snapshot *snapshot = &peer->snapshot;
        if (peer->link == NULL) continue;
        uint64_t idle_ms = core->now_ms - snapshot->sent_ms;
        if (snapshot->dump.view == NULL) {
            if (idle_ms >= core->settings.election_timeout_ms &&
                raft_needs_snapshot(&node->raft, peer->id))
                begin_sending(node, peer);
        } else if (node->raft.role != RAFT_LEADER || snapshot->term != core->hard_state.term ||
                   idle_ms > CHUNK_PATIENCE * core->settings.election_timeout_ms) {
            dump_close(&snapshot->dump);
        }
    }
}

static void receive_reply(struct node *node, struct peer *peer, const RaftMessage *message)
{
    struct outgoing_snapshot *snapshot = &peer->snapshot;
    if (snapshot->dump.view == NULL || message->chunk->transfer != snapshot->transfer ||
        message->chunk->number != snapshot->number)
        return;
    if (message->ok && !dump_is_done(&snapshot->dump)) {
        snapshot->number++;
        send_chunk(node, peer);
        return;
    }
    dump_close(&snapshot->dump);
    snapshot->sent_ms = node->core.now_ms;
}

static void answer(struct node *node, uint32_t leader, uint64_t transfer, uint64_t number, bool ok)
{
    SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;
    chunk.transfer = transfer;
    chunk.number = number;
    RaftMessage message = RAFT_MESSAGE__INIT;
    message.kind = RAFT_KIND__INSTALL_SNAPSHOT_REPLY;
    message.ok = ok;
    message.chunk = &chunk;
    raft_send(&node->raft, leader, &message);
}

static void answer_latest(struct node *node, bool ok)
{
    const struct incoming_snapshot *snapshot = &node->snapshot;
    answer(node, snapshot->leader, snapshot->transfer, snapshot->number, ok);
}

static bool run_staging(struct node *node, struct error *error)
{
    struct incoming_snapshot *snapshot = &node->snapshot;
    unsigned generation = snapshot->checkpoint.generation;
    size_t capacity = 0;
    size_t count = 0;
    struct database_change *changes = array_reserve(NULL, &capacity, 2, sizeof *changes);
    if (snapshot->number == 0) { /* An abandoned transfer may have left cells. */
        changes[count++] = (struct database_change){.kind = CHANGE_CLEAR,
                                                    .space = stored_space(STORE__RAFT, generation)};
        changes[count++] = (struct database_change){
            .kind = CHANGE_CLEAR, .space = stored_space(TABLE_SESSIONS, generation)};
    }
    struct cursor in = cursor_over(buffer_bytes(&snapshot->cells));
    struct database_change change;
    while (dump_next_cell(&in, DUMP_RAFT_STATE, &change)) {
        change.space = stored_space(change.space, generation);
        changes = array_reserve(changes, &capacity, count + 1, sizeof change);
        changes[count++] = change;
    }
    snapshot->is_spoilt = in.failed;
    struct database *database = node->host->database;
    bool ok = database->operations->commit(database, changes, count, error);
    free(changes);
    return ok;
}

static void finish_staging(struct node *node)
{
    struct incoming_snapshot *snapshot = &node->snapshot;
    buffer_free(&snapshot->cells);
    if (snapshot->is_last && !snapshot->is_spoilt) {
        snapshot->stage = SNAPSHOT_STAGED;
        return;
    }
    if (snapshot->is_spoilt) snapshot->stage = SNAPSHOT_NONE;
    answer_latest(node, !snapshot->is_spoilt);
}

static bool is_acceptable(const struct node *node, uint32_t from, const RaftMessage *message)
{
    const struct incoming_snapshot *snapshot = &node->snapshot;
    const SnapshotChunk *chunk = message->chunk;
    bool continues = snapshot->stage == SNAPSHOT_STAGING && snapshot->leader == from &&
                     snapshot->transfer == chunk->transfer && snapshot->number + 1 == chunk->number;
    return !snapshot->job.is_out && snapshot->stage <= SNAPSHOT_STAGING &&
           (chunk->number == 0 || continues) &&
           chunk->checksum == bytes_hash(bytes_of_field(chunk->cells), chunk->number);
}

static void receive_chunk(struct node *node, uint32_t from, const RaftMessage *message)
{
    struct incoming_snapshot *snapshot = &node->snapshot;
    const SnapshotChunk *chunk = message->chunk;
    struct checkpoint checkpoint = {
        .applied = message->index,
        .term = message->log_term,
        .generation = node->state.checkpoint.generation + 1,
    };
    if (raft_adopt_entry(&node->raft, message->index, message->log_term) ||
        !is_acceptable(node, from, message) ||
        (chunk->last && !membership_from_message(chunk->configuration, &checkpoint.members))) {
        answer(node, from, chunk->transfer, chunk->number, false);
        return;
    }
    snapshot->stage = SNAPSHOT_STAGING;
    snapshot->leader = from;
    snapshot->transfer = chunk->transfer;
    snapshot->number = chunk->number;
    snapshot->is_last = chunk->last;
    snapshot->checkpoint = checkpoint;
    buffer_put(&snapshot->cells, bytes_of_field(chunk->cells));
    node_start_job(node, LANE_DATABASE, &snapshot->job);
}

void snapshot_receive(struct node *node, struct peer *peer, const RaftMessage *message)
{
    if (message->chunk == NULL) return;
    if (message->kind == RAFT_KIND__INSTALL_SNAPSHOT) {
        receive_chunk(node, peer->id, message);
    } else {
        receive_reply(node, peer, message);
    }
}

bool snapshot_begin_install(struct node *node, struct checkpoint *checkpoint)
{
    struct incoming_snapshot *snapshot = &node->snapshot;
    struct raft *raft = &node->raft;
    if (snapshot->stage != SNAPSHOT_STAGED) return false;
    /* The log may have got there meanwhile, and entries after that point may be acknowledged. */
    if (raft->role == RAFT_LEADER ||
        raft_has_entry(raft, snapshot->checkpoint.applied, snapshot->checkpoint.term)) {
        snapshot->stage = SNAPSHOT_NONE;
        answer_latest(node, false);
        return false;
    }
    if (snapshot->checkpoint.members.index < raft->applied_members.index)
        snapshot->checkpoint.members = raft->applied_members;
    *checkpoint = snapshot->checkpoint;
    snapshot->stage = SNAPSHOT_INSTALLING;
    raft->installing_snapshot = true;
    return true;
}

void snapshot_finish_install(struct node *node)
{
    struct incoming_snapshot *snapshot = &node->snapshot;
    if (snapshot->stage != SNAPSHOT_INSTALLING) return;
    const struct checkpoint *checkpoint = &snapshot->checkpoint;
    snapshot->stage = SNAPSHOT_NONE;
    wal_save_reset(&node->wal, checkpoint->applied, checkpoint->term);
    raft_restore(&node->raft, checkpoint->applied, checkpoint->term, &checkpoint->members);
    raft_store_reload(&node->raft_store);
    node->core.stats[STAT_SNAPSHOT_INSTALLED]++;
    log_info("installed a snapshot at index %" PRIu64, checkpoint->applied);
    answer_latest(node, true);
}

void snapshot_init(struct node *node)
{
    node->snapshot.job = (struct job){.run = run_staging, .finish = finish_staging};
}
