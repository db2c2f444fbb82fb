#include "server/node/maintenance/snapshot_receiver.h"

#include "proto/support/log.h"

#include <inttypes.h>
#include <stdlib.h>

/* Longer than the sender waits for an answer. */
#define CHUNK_TIMEOUT_ELECTIONS 120

/* After a snapshot did not fit, others are refused for so long. */
#define NO_ROOM_PAUSE_ELECTIONS 16

struct snapshot_receiver {
    struct runtime *runtime;
    struct cores *cores;
    struct persistence *persistence;

    enum snapshot_stage stage;
    struct checkpoint checkpoint; /* What installing it commits. */
    struct staging *staging;      /* The job's, while that is out. */
    uint64_t size;                /* As the leader announced it, or 0. */
    uint64_t staged_ms, paused_until_ms;

    /* The latest chunk. */
    uint32_t leader;
    uint64_t transfer, number;
    bool is_last, is_malformed, is_out_of_space;
    struct buffer cells;
    struct job job;
};

static void answer(struct snapshot_receiver *receiver, uint32_t leader, uint64_t transfer,
                   uint64_t number, bool ok)
{
    SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;
    chunk.transfer = transfer;
    chunk.number = number;
    chunk.lacks_room = !ok && runtime_now_ms(receiver->runtime) < receiver->paused_until_ms;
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

static void abandon(struct snapshot_receiver *receiver)
{
    REQUIRE(!receiver->job.is_out);
    staging_discard(receiver->staging);
    receiver->staging = NULL;
    receiver->stage = SNAPSHOT_NONE;
}

/* Files take a little more than their records. */
static uint64_t room_for(uint64_t size)
{
    return size + size / 16;
}

static void refuse_for_room(struct snapshot_receiver *receiver)
{
    const struct runtime *runtime = receiver->runtime;
    /* The first release announces no size. */
    uint64_t size = max_u64(receiver->size, staging_size(receiver->staging));
    log_error("this replica cannot catch up: a snapshot needs %s %" PRIu64 " MiB free in %s, "
              "beside the present data and the reserve. Make room, or replace the replica",
              receiver->size != 0 ? "about" : "more than", room_for(size) / MIB + 1,
              runtime->host->data_disk->path);
    receiver->cores->raft.refused_snapshot = receiver->checkpoint.applied;
    receiver->paused_until_ms =
        runtime_now_ms(runtime) + runtime_elections_ms(runtime, NO_ROOM_PAUSE_ELECTIONS);
    abandon(receiver);
    answer_latest(receiver, false);
}

static bool has_room(const struct snapshot_receiver *receiver, const SnapshotChunk *chunk)
{
    uint64_t staged = staging_size(receiver->staging);
    uint64_t to_come = max_u64(chunk->cells.len, receiver->size - min_u64(receiver->size, staged));
    return room_for(staging_unwritten_size(receiver->staging) + to_come) <=
           persistence_state(receiver->persistence)->room;
}

static bool run_staging(void *owner, struct error *error)
{
    struct snapshot_receiver *receiver = owner;
    struct cursor in = cursor_over(buffer_bytes(&receiver->cells));
    bool ok = staging_take(receiver->staging, &in, receiver->is_last, receiver->checkpoint.applied,
                           error);
    receiver->is_malformed = in.failed;
    receiver->is_out_of_space = !ok && error->is_out_of_space;
    return ok || receiver->is_out_of_space;
}

static void finish_staging(void *owner)
{
    struct snapshot_receiver *receiver = owner;
    REQUIRE(receiver->stage == SNAPSHOT_STAGING);
    buffer_free(&receiver->cells);
    receiver->staged_ms = runtime_now_ms(receiver->runtime);
    if (receiver->is_out_of_space) {
        refuse_for_room(receiver);
    } else if (receiver->is_malformed) {
        log_error("the snapshot from replica %u is damaged, and is not installed",
                  receiver->leader);
        abandon(receiver);
        answer_latest(receiver, false);
    } else if (receiver->is_last) {
        receiver->stage = SNAPSHOT_STAGED; /* The answer waits until it is installed. */
    } else {
        answer_latest(receiver, true);
    }
}

void snapshot_receiver_tick(struct snapshot_receiver *receiver)
{
    const struct runtime *runtime = receiver->runtime;
    if (receiver->stage == SNAPSHOT_STAGING && !receiver->job.is_out &&
        core_is_overdue(&runtime->core, receiver->leader, receiver->staged_ms,
                        runtime_elections_ms(runtime, CHUNK_TIMEOUT_ELECTIONS)))
        abandon(receiver);
}

static bool is_acceptable(const struct snapshot_receiver *receiver, uint32_t from,
                          const SnapshotChunk *chunk)
{
    bool continues = receiver->stage == SNAPSHOT_STAGING && receiver->leader == from &&
                     receiver->transfer == chunk->transfer && receiver->number + 1 == chunk->number;
    return !receiver->job.is_out && receiver->stage <= SNAPSHOT_STAGING &&
           runtime_now_ms(receiver->runtime) >= receiver->paused_until_ms &&
           (chunk->number == 0 || continues) &&
           chunk->checksum == bytes_hash(bytes_of_field(chunk->cells), chunk->number);
}

void snapshot_receiver_receive(struct snapshot_receiver *receiver, uint32_t from,
                               const RaftMessage *message)
{
    const SnapshotChunk *chunk = message->chunk;
    if (chunk == NULL) return;
    struct checkpoint checkpoint = {.applied = message->index, .term = message->log_term};
    if (raft_adopt_entry(&receiver->cores->raft, message->index, message->log_term) ||
        !is_acceptable(receiver, from, chunk) ||
        (chunk->last && !membership_from_message(chunk->configuration, &checkpoint.members))) {
        answer(receiver, from, chunk->transfer, chunk->number, false);
        return;
    }
    /* The space of a transfer that this one displaces is not free yet. */
    bool displaces = chunk->number == 0 && receiver->staging != NULL;
    if (chunk->number == 0) {
        abandon(receiver);
        receiver->staging = persistence_open_staging(receiver->persistence);
    }
    receiver->stage = SNAPSHOT_STAGING;
    receiver->size = min_u64(chunk->size, UINT64_MAX / 4);
    receiver->leader = from;
    receiver->transfer = chunk->transfer;
    receiver->number = chunk->number;
    receiver->is_last = chunk->last;
    receiver->checkpoint = checkpoint;
    if (!displaces && !has_room(receiver, chunk)) {
        refuse_for_room(receiver);
        return;
    }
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
        abandon(receiver);
        answer_latest(receiver, false);
        return false;
    }
    /* A replica that joined late knows a membership that is newer than its log. */
    if (checkpoint->members.index < raft->applied_members.index)
        checkpoint->members = raft->applied_members;
    receiver->stage = SNAPSHOT_INSTALLING;
    raft->installing_snapshot = true;
    persistence_begin_install(receiver->persistence, checkpoint, receiver->staging);
    receiver->staging = NULL;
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
    staging_discard(receiver->staging);
    buffer_free(&receiver->cells);
    free(receiver);
}
