#include "server/node/maintenance/snapshot_sender.h"

#include "proto/support/log.h"

#include <inttypes.h>
#include <stdlib.h>

#define CHUNK_TIMEOUT_ELECTIONS 60

/* Before a follower that lacks the room for a snapshot is offered another. */
#define NO_ROOM_PAUSE_ELECTIONS 20

/* It outlasts its dump for a while, so that a follower is not sent one snapshot after another. */
struct transfer {
    uint32_t follower; /* 0 in a free slot. */
    struct dump dump;
    uint64_t id, term;
    uint64_t chunk_number, sent_ms;
    bool lacked_room;
};

struct snapshot_sender {
    struct runtime *runtime;
    struct raft *raft;
    struct persistence *persistence;
    struct transfer transfers[MEMBERS_MAX];
};

struct snapshot_sender *snapshot_sender_open(struct runtime *runtime, struct raft *raft,
                                             struct persistence *persistence)
{
    struct snapshot_sender *sender = allocate_zeroed(1, sizeof *sender);
    sender->runtime = runtime;
    sender->raft = raft;
    sender->persistence = persistence;
    return sender;
}

void snapshot_sender_close(struct snapshot_sender *sender)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++) dump_close(&sender->transfers[i].dump);
    free(sender);
}

static bool is_running(const struct transfer *transfer)
{
    return dump_is_open(&transfer->dump);
}

static struct transfer *find_transfer(struct snapshot_sender *sender, uint32_t follower)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        if (sender->transfers[i].follower == follower) return &sender->transfers[i];
    }
    return NULL;
}

static void send_chunk(struct snapshot_sender *sender, struct transfer *transfer)
{
    REQUIRE(is_running(transfer));
    struct runtime *runtime = sender->runtime;
    const struct checkpoint *checkpoint = &transfer->dump.checkpoint;
    struct buffer cells = {0};
    struct arena arena = {0};
    struct error error;
    if (dump_read(&transfer->dump, &cells, config_chunk_size(&runtime->config), &error)) {
        SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;
        chunk.transfer = transfer->id;
        chunk.number = transfer->chunk_number;
        chunk.cells = field_of_bytes(buffer_bytes(&cells));
        chunk.checksum = bytes_hash(buffer_bytes(&cells), chunk.number);
        chunk.size = transfer->dump.size;
        chunk.last = dump_is_done(&transfer->dump);
        if (chunk.last) chunk.configuration = membership_to_message(&checkpoint->members, &arena);
        RaftMessage message = RAFT_MESSAGE__INIT;
        message.kind = RAFT_KIND__INSTALL_SNAPSHOT;
        message.index = checkpoint->applied;
        message.log_term = checkpoint->term;
        message.chunk = &chunk;
        if (chunk.number == 0) raft_attach_term_runs(sender->raft, &message);
        raft_send(sender->raft, transfer->follower, &message);
        transfer->sent_ms = runtime_now_ms(runtime);
    } else {
        runtime_fail(runtime, &error);
    }
    arena_free(&arena);
    buffer_free(&cells);
}

static void begin_transfer(struct snapshot_sender *sender, uint32_t follower)
{
    struct runtime *runtime = sender->runtime;
    struct transfer *transfer = find_transfer(sender, 0);
    if (sender->raft->is_mid_entry) return;
    if (transfer == NULL) return; /* Former members hold the slots, until they time out. */
    *transfer = (struct transfer){.follower = follower, .term = runtime->core.hard_state.term};
    persistence_open_dump(sender->persistence, &transfer->dump, DUMP_RAFT_STATE);
    /* A snapshot holds committed entries only, and the log goes on from it. */
    uint64_t index = transfer->dump.checkpoint.applied;
    REQUIRE(index >= sender->raft->log.base && index <= sender->raft->commit_index);
    transfer->id = core_new_id(&runtime->core);
    runtime->core.stats[STAT_SNAPSHOT_SENT]++;
    log_info("sending replica %u a snapshot at index %" PRIu64, follower, index);
    send_chunk(sender, transfer);
}

static void expire(struct snapshot_sender *sender, struct transfer *transfer)
{
    const struct runtime *runtime = sender->runtime;
    uint64_t idle_ms = runtime_now_ms(runtime) - transfer->sent_ms;
    if (!is_running(transfer)) {
        uint64_t pause = transfer->lacked_room ? NO_ROOM_PAUSE_ELECTIONS : 1;
        if (idle_ms >= runtime_elections_ms(runtime, pause)) transfer->follower = 0;
    } else if (sender->raft->role != RAFT_LEADER ||
               transfer->term != runtime->core.hard_state.term ||
               core_is_overdue(&runtime->core, transfer->follower, transfer->sent_ms,
                               runtime_elections_ms(runtime, CHUNK_TIMEOUT_ELECTIONS))) {
        dump_close(&transfer->dump);
    }
}

void snapshot_sender_tick(struct snapshot_sender *sender)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++) expire(sender, &sender->transfers[i]);
    const struct membership *members = &sender->raft->members;
    for (size_t i = 0; i < members->count; i++) {
        uint32_t id = members->members[i].id;
        if (raft_needs_snapshot(sender->raft, id) && find_transfer(sender, id) == NULL)
            begin_transfer(sender, id);
    }
}

void snapshot_sender_receive(struct snapshot_sender *sender, uint32_t from,
                             const RaftMessage *reply)
{
    struct transfer *transfer = find_transfer(sender, from);
    if (transfer == NULL || !is_running(transfer) || reply->chunk == NULL ||
        reply->chunk->transfer != transfer->id || reply->chunk->number != transfer->chunk_number)
        return;
    if (reply->ok && !dump_is_done(&transfer->dump)) {
        transfer->chunk_number++;
        send_chunk(sender, transfer);
        return;
    }
    dump_close(&transfer->dump);
    transfer->sent_ms = runtime_now_ms(sender->runtime);
    transfer->lacked_room = reply->chunk->lacks_room;
    if (transfer->lacked_room)
        log_warning("replica %u cannot catch up: it lacks the disk space for a snapshot of %" PRIu64
                    " MiB",
                    from, (transfer->dump.size + MIB - 1) / MIB);
}

void snapshot_sender_abandon(struct snapshot_sender *sender, uint32_t follower)
{
    struct transfer *transfer = find_transfer(sender, follower);
    if (transfer != NULL) dump_close(&transfer->dump);
}

uint64_t snapshot_sender_oldest_index(const struct snapshot_sender *sender)
{
    uint64_t oldest = UINT64_MAX;
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        const struct transfer *transfer = &sender->transfers[i];
        if (is_running(transfer)) oldest = min_u64(oldest, transfer->dump.checkpoint.applied);
    }
    return oldest;
}
