#include "server/node/maintenance/snapshot_receiver.h"

#include "proto/support/log.h"
#include "server/storage/dump.h"

#include <inttypes.h>
#include <stdlib.h>

struct snapshot_receiver {
    struct runtime *runtime;
    struct cores *cores;
    struct persistence *persistence;

    enum snapshot_stage stage;
    struct checkpoint checkpoint; /* What installing it commits. */

    /* The latest chunk. */
    uint32_t leader;
    uint64_t transfer, number;
    bool is_last, is_malformed;
    struct buffer cells;
    struct job job;
};

static void answer(struct snapshot_receiver *receiver, uint32_t leader, uint64_t transfer,
                   uint64_t number, bool ok)
{
    SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;
    chunk.transfer = transfer;
    chunk.number = number;
    RaftMessage message = RAFT_MESSAGE__INIT;
    message.kind = RAFT_KIND__INSTALL_SNAPSHOT_REPLY;
    message.ok = ok;
    message.chunk = &chunk;
    raft_send(&receiver->cores->raft, leader, &message);
}

static void answer_latest(struct snapshot_receiver *receiver, bool ok)
{
    answer(receiver, receiver->leader, receiver->transfer, receiver->number, ok);
}

static bool run_staging(void *owner, struct error *error)
{
    struct snapshot_receiver *receiver = owner;
    unsigned generation = receiver->checkpoint.generation;
    size_t capacity = 0;
    size_t count = 0;
    struct database_change *changes = array_reserve(NULL, &capacity, TABLE_COUNT, sizeof *changes);
    /* An abandoned transfer may have left cells. */
    for (unsigned table = 0; receiver->number == 0 && table < TABLE_COUNT; table++) {
        if (dump_includes(DUMP_RAFT_STATE, table))
            changes[count++] = (struct database_change){.kind = CHANGE_CLEAR,
                                                        .space = stored_space(table, generation)};
    }
    struct cursor in = cursor_over(buffer_bytes(&receiver->cells));
    struct database_change change;
    while (dump_next_cell(&in, DUMP_RAFT_STATE, &change)) {
        change.space = stored_space(change.space, generation);
        changes = array_reserve(changes, &capacity, count + 1, sizeof change);
        changes[count++] = change;
    }
    receiver->is_malformed = in.failed;
    struct database *database = receiver->runtime->host->database;
    bool ok = database->operations->commit(database, changes, count, error);
    free(changes);
    return ok;
}

static void finish_staging(void *owner)
{
    struct snapshot_receiver *receiver = owner;
    REQUIRE(receiver->stage == SNAPSHOT_STAGING);
    buffer_free(&receiver->cells);
    if (receiver->is_last && !receiver->is_malformed) {
        receiver->stage = SNAPSHOT_STAGED; /* The answer waits until it is installed. */
        return;
    }
    if (receiver->is_malformed) receiver->stage = SNAPSHOT_NONE;
    answer_latest(receiver, !receiver->is_malformed);
}

static bool is_acceptable(const struct snapshot_receiver *receiver, uint32_t from,
                          const SnapshotChunk *chunk)
{
    bool continues = receiver->stage == SNAPSHOT_STAGING && receiver->leader == from &&
                     receiver->transfer == chunk->transfer && receiver->number + 1 == chunk->number;
    return !receiver->job.is_out && receiver->stage <= SNAPSHOT_STAGING &&
           (chunk->number == 0 || continues) &&
           chunk->checksum == bytes_hash(bytes_of_field(chunk->cells), chunk->number);
}

void snapshot_receiver_receive(struct snapshot_receiver *receiver, uint32_t from,
                               const RaftMessage *message)
{
    const SnapshotChunk *chunk = message->chunk;
    if (chunk == NULL) return;
    struct checkpoint checkpoint = {
        .applied = message->index,
        .term = message->log_term,
        .generation = persistence_state(receiver->persistence)->checkpoint.generation + 1,
    };
    if (raft_adopt_entry(&receiver->cores->raft, message->index, message->log_term) ||
        !is_acceptable(receiver, from, chunk) ||
        (chunk->last && !membership_from_message(chunk->configuration, &checkpoint.members))) {
        answer(receiver, from, chunk->transfer, chunk->number, false);
        return;
    }
    receiver->stage = SNAPSHOT_STAGING;
    receiver->leader = from;
    receiver->transfer = chunk->transfer;
    receiver->number = chunk->number;
    receiver->is_last = chunk->last;
    receiver->checkpoint = checkpoint;
    buffer_put(&receiver->cells, bytes_of_field(chunk->cells));
    runtime_start_job(receiver->runtime, WORKER_DATABASE, &receiver->job);
}

bool snapshot_receiver_install(struct snapshot_receiver *receiver)
{
    REQUIRE(receiver->stage == SNAPSHOT_STAGED);
    struct raft *raft = &receiver->cores->raft;
    struct checkpoint *checkpoint = &receiver->checkpoint;
    /* Staging takes time, and the log may have reached the snapshot's last entry meanwhile. Entries
     * after that one may be acknowledged, so they must stay (Figure 5.3, step 6). */
    if (raft->role == RAFT_LEADER || raft_has_entry(raft, checkpoint->applied, checkpoint->term)) {
        receiver->stage = SNAPSHOT_NONE;
        answer_latest(receiver, false);
        return false;
    }
    /* A replica that joined late knows a membership that is newer than its log. */
    if (checkpoint->members.index < raft->applied_members.index)
        checkpoint->members = raft->applied_members;
    receiver->stage = SNAPSHOT_INSTALLING;
    raft->installing_snapshot = true;
    persistence_begin_install(receiver->persistence, checkpoint);
    return true;
}

void snapshot_receiver_checkpointed(struct snapshot_receiver *receiver)
{
    if (receiver->stage != SNAPSHOT_INSTALLING) return;
    const struct checkpoint *checkpoint = &receiver->checkpoint;
    struct cores *cores = receiver->cores;
    receiver->stage = SNAPSHOT_NONE;
    persistence_reset_log(receiver->persistence, checkpoint->applied, checkpoint->term);
    raft_restore(&cores->raft, checkpoint->applied, checkpoint->term, &checkpoint->members);
    raft_store_reload(&cores->raft_store);
    receiver->runtime->core.stats[STAT_SNAPSHOT_INSTALLED]++;
    log_info("installed a snapshot at index %" PRIu64, checkpoint->applied);
    answer_latest(receiver, true);
}

enum snapshot_stage snapshot_receiver_stage(const struct snapshot_receiver *receiver)
{
    return receiver->stage;
}

uint64_t snapshot_receiver_index(const struct snapshot_receiver *receiver)
{
    return receiver->checkpoint.applied;
}

struct snapshot_receiver *snapshot_receiver_open(struct runtime *runtime, struct cores *cores,
                                                 struct persistence *persistence)
{
    struct snapshot_receiver *receiver = allocate_zeroed(1, sizeof *receiver);
    receiver->runtime = runtime;
    receiver->cores = cores;
    receiver->persistence = persistence;
    receiver->job = (struct job){
        .run = run_staging, .finish = finish_staging, .owner = receiver, .work = WORK_SNAPSHOT};
    return receiver;
}

void snapshot_receiver_close(struct snapshot_receiver *receiver)
{
    buffer_free(&receiver->cells);
    free(receiver);
}
