/* Frames between replicas. All the messages of a turn for one peer share a frame, which is one
 * send event there and one receive event here, unless it is a heartbeat with no news (news.c). */
#include "proto/support/cursor.h"
#include "server/node/peers/internal.h"

#define ONLY_HEARTBEAT (~0U) /* In place of a message's topics. */

static unsigned raft_topics(const RaftMessage *message)
{
    switch (message->kind) {
    case RAFT_KIND__APPEND_ENTRIES:
    case RAFT_KIND__APPEND_ENTRIES_REPLY:
        return (message->for_reads ? TOPIC_READ_INDEX : 0U) |
               (message->for_entries ? TOPIC_REPLICATION : 0U);
    case RAFT_KIND__FORWARD: return TOPIC_FORWARD;
    case RAFT_KIND__READ_INDEX:
    case RAFT_KIND__READ_INDEX_REPLY: return TOPIC_READ_INDEX;
    case RAFT_KIND__INSTALL_SNAPSHOT:
    case RAFT_KIND__INSTALL_SNAPSHOT_REPLY: return TOPIC_CATCH_UP;
    case RAFT_KIND__PRE_VOTE:
    case RAFT_KIND__PRE_VOTE_REPLY:
    case RAFT_KIND__REQUEST_VOTE:
    case RAFT_KIND__REQUEST_VOTE_REPLY:
    case RAFT_KIND__TIMEOUT_NOW: return TOPIC_ELECTION;
    case ANY_UNKNOWN(RAFT_KIND): return 0;
    }
}

static unsigned register_topics(const RegisterMessage *message)
{
    switch (message->kind) {
    case REGISTER_KIND__QUERY_TIMESTAMP:
    case REGISTER_KIND__QUERY_VALUE:
    case REGISTER_KIND__QUERY_REPLY: return TOPIC_REGISTER_QUERY;
    case REGISTER_KIND__WRITE:
    case REGISTER_KIND__CONFIRM:
    case REGISTER_KIND__WRITE_REPLY: return TOPIC_REGISTER_STORE;
    case REGISTER_KIND__DELEGATE:
    case REGISTER_KIND__DELEGATE_REPLY: return TOPIC_FORWARD;
    case REGISTER_KIND__ANTI_ENTROPY:
    case REGISTER_KIND__ANTI_ENTROPY_REPLY:
    case REGISTER_KIND__ANTI_ENTROPY_DONE: return TOPIC_CATCH_UP;
    case ANY_UNKNOWN(REGISTER_KIND): return 0;
    }
}

static bool is_heartbeat(const RaftMessage *message)
{
    bool is_append = message->kind == RAFT_KIND__APPEND_ENTRIES && message->n_entries == 0;
    bool is_reply = message->kind == RAFT_KIND__APPEND_ENTRIES_REPLY && message->ok;
    return (is_append || is_reply) && raft_topics(message) == 0;
}

static bool has_only_heartbeats(const Frame *frame)
{
    for (size_t i = 0; i < frame->n_raft; i++)
        if (!is_heartbeat(frame->raft[i])) return false;
    return frame->n_raft > 0 && frame->n_registers == 0 && frame->n_relays == 0;
}

static void seal(struct link *link)
{
    struct peer *peer = link->context;
    if (link->builder.message_count == 0) return;
    pace_note_send(peer);
    if (peer->has_more_than_heartbeats || news_is_awaited(peer)) {
        recorder_send(&peer->peers->runtime->tracing.recorder, peer->id, peer->topics, NULL);
        link_send_tagged(link, &(Frame)FRAME__INIT);
        if (!peer->has_more_than_heartbeats) news_after_heartbeat(peer, false);
    } else {
        buffer_put(&link->outgoing, frame_seal(&link->builder, &(Frame)FRAME__INIT));
        frame_reset(&link->builder);
    }
    peer->topics = 0;
    peer->has_more_than_heartbeats = false;
}

static void note_added(struct peer *peer, unsigned topics)
{
    if (topics != ONLY_HEARTBEAT) {
        peer->topics |= topics;
        peer->has_more_than_heartbeats = true;
    }
    link_touch(peer->link);
    if (frame_is_full(&peer->link->builder)) seal(peer->link);
}

static void send_message(struct peers *peers, uint32_t to, enum frame_field field, unsigned topics,
                         const ProtobufCMessage *message, uint64_t after_batch)
{
    uint64_t synced_batch = peers->runtime->core.synced_batch;
    REQUIRE(after_batch <= synced_batch + COUNT_OF(peers->table[0].held));
    struct peer *peer = peers_find(peers, to);
    if (peer == NULL || peer->link == NULL || peer->link->is_ending) return;
    struct buffer *held = &peer->held[after_batch % 2];
    if (peer->link->outgoing.size + held->size > LINK_BACKLOG_MAX) {
        link_abort(peer->link); /* The cores expect loss only with the link. */
    } else if (after_batch <= synced_batch) {
        frame_add(&peer->link->builder, field, message);
        note_added(peer, topics);
    } else {
        buffer_put_varint(held, field);
        buffer_put_varint(held, topics);
        buffer_put_varint(held, protobuf_c_message_get_packed_size(message));
        message_pack(held, message);
    }
}

void peers_send_raft(struct peers *peers, uint32_t to, const RaftMessage *message,
                     uint64_t after_batch)
{
    unsigned topics = is_heartbeat(message) ? ONLY_HEARTBEAT : raft_topics(message);
    send_message(peers, to, FRAME_RAFT, topics, &message->base, after_batch);
}

void peers_send_register(struct peers *peers, uint32_t to, const RegisterMessage *message,
                         uint64_t after_batch)
{
    send_message(peers, to, FRAME_REGISTER, register_topics(message), &message->base, after_batch);
}

void peers_send_relay(struct peers *peers, uint32_t to, const Relay *relay)
{
    send_message(peers, to, FRAME_RELAY, 0, &relay->base, 0);
}

void peers_release(struct peers *peers, uint64_t synced_batch)
{
    REQUIRE(synced_batch == peers->runtime->core.synced_batch);
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &peers->table[i];
        struct buffer *held = &peer->held[synced_batch % 2];
        if (peer->link == NULL) continue;
        for (struct cursor in = cursor_over(buffer_bytes(held)); in.left > 0;) {
            enum frame_field field = (enum frame_field)cursor_varint(&in);
            unsigned topics = (unsigned)cursor_varint(&in);
            frame_add_packed(&peer->link->builder, field, cursor_sized(&in));
            note_added(peer, topics);
        }
        buffer_reset(held, FRAME_SIZE_FULL);
    }
}

uint64_t peers_highest_commit(const struct peers *peers)
{
    return max_u64(peers->commit_heard, peers->cores->raft.commit_index);
}

/* False if the tag cannot be the next from that peer. */
static bool record_receive(struct peer *peer, const Frame *frame)
{
    struct vector_clock clock;
    if (frame->tag->sender != peer->id || !tag_read_clock(frame->tag, &clock) ||
        frame->tag->counter <= peer->last_counter ||
        clock_get(&clock, peer->id) != frame->tag->counter)
        return false;
    peer->last_counter = frame->tag->counter;

    struct trace_message message = {peer->id, frame->tag->counter, 0};
    for (size_t i = 0; i < frame->n_raft; i++) message.topics |= raft_topics(frame->raft[i]);
    for (size_t i = 0; i < frame->n_registers; i++)
        message.topics |= register_topics(frame->registers[i]);
    bool is_bare = has_only_heartbeats(frame);
    if (is_bare) news_before_heartbeat(peer->peers);
    recorder_receive(&peer->peers->runtime->tracing.recorder, &message, &clock, NULL);
    if (is_bare) news_after_heartbeat(peer, true);
    return true;
}

static void receive_registers(struct peers *peers, uint32_t from, const Frame *frame)
{
    struct prefetch keys;
    prefetch_init(&keys, peers->runtime->core.keyspace);
    for (size_t i = 0; i < frame->n_registers; i++)
        prefetch_add(&keys, frame->registers[i]->store, bytes_of_field(frame->registers[i]->key));
    prefetch_flush(&keys);
    for (size_t i = 0; i < frame->n_registers; i++)
        registers_receive(&peers->cores->registers, from, frame->registers[i]);
}

static void receive_frame(struct link *link, const Frame *frame)
{
    struct peer *peer = link->context;
    struct peers *peers = peer->peers;
    if (frame->link_report != NULL) pace_receive_report(peer, frame);
    if (frame->tag == NULL && !has_only_heartbeats(frame)) return; /* It is about the link. */
    if (frame->tag != NULL && !record_receive(peer, frame)) {
        link_close(link, "a frame with a bad tag");
        return;
    }
    for (size_t i = 0; i < frame->n_raft; i++) {
        peers->commit_heard = max_u64(peers->commit_heard, frame->raft[i]->commit);
        if (raft_receive(&peers->cores->raft, peer->id, frame->raft[i]))
            peers->events->snapshot(peers->owner, peer->id, frame->raft[i]);
    }
    receive_registers(peers, peer->id, frame);
    for (size_t i = 0; i < frame->n_relays; i++)
        peers->events->relay(peers->owner, peer->id, frame->relays[i]);
    peers->events->frame_handled(peers->owner);
}

const struct link_protocol peer_protocol = {
    .frame = receive_frame,
    .frame_size_max = FRAME_SIZE_MAX,
    .arriving = pace_note_arriving,
    .seal = seal,
    .closed = peer_detach,
};
