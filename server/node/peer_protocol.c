/* Frames between replicas: tags go on and come off here, outside the cores. */
#include "server/node/internal.h"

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
    default: return TOPIC_ELECTION;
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
    default: return TOPIC_CATCH_UP;
    }
}

static void seal(struct link *link)
{
    link_seal_event(link, &(Frame)FRAME__INIT);
}

static void note_added(struct link *link, unsigned topics)
{
    link->topics |= topics;
    link_touch(link);
    if (frame_is_full(&link->builder)) seal(link);
}

void peer_send(struct node *node, uint32_t to, enum frame_field field, unsigned topics,
               const ProtobufCMessage *message, uint64_t after_batch)
{
    struct peer *peer = peer_find(node, to);
    if (peer == NULL || peer->link == NULL || peer->link->is_ending) return;
    struct link *link = peer->link;
    struct buffer *held = &peer->held[after_batch % 2];
    if (link->outgoing.size + held->size > 2 * LINK_BACKLOG_HIGH) {
        /* The cores expect loss only with the link. */
        link->is_ending = true;
        link->deadline_ms = node->core.now_ms;
    } else if (after_batch <= node->core.synced_batch) {
        frame_add(&link->builder, field, message);
        note_added(link, topics);
    } else {
        buffer_put_varint(held, field);
        buffer_put_varint(held, topics);
        buffer_put_varint(held, protobuf_c_message_get_packed_size(message));
        message_pack(held, message);
    }
}

void peer_send_raft(void *driver, uint32_t to, const RaftMessage *message, uint64_t after_batch)
{
    peer_send(driver, to, FRAME_RAFT, raft_topics(message), &message->base, after_batch);
}

void peer_send_register(void *driver, uint32_t to, const RegisterMessage *message,
                        uint64_t after_batch)
{
    peer_send(driver, to, FRAME_REGISTER, register_topics(message), &message->base, after_batch);
}

void peers_release(struct node *node, uint64_t batch)
{
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &node->peers[i];
        struct buffer *held = &peer->held[batch % 2];
        for (struct cursor in = cursor_over(buffer_bytes(held)); in.left > 0;) {
            enum frame_field field = (enum frame_field)cursor_varint(&in);
            unsigned topics = (unsigned)cursor_varint(&in);
            frame_add_packed(&peer->link->builder, field, cursor_sized(&in));
            note_added(peer->link, topics);
        }
        buffer_reset(held, FRAME_SIZE_FULL);
    }
}

static bool record_receive(struct link *link, const Frame *frame)
{
    struct peer *peer = link->peer;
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
    recorder_receive(&link->node->recorder, &message, &clock, NULL);
    return true;
}

static void receive_registers(struct node *node, uint32_t from, const Frame *frame)
{
    struct prefetch keys;
    prefetch_init(&keys, node->core.keyspace);
    for (size_t i = 0; i < frame->n_registers; i++)
        prefetch_add(&keys, frame->registers[i]->store, bytes_of_field(frame->registers[i]->key));
    prefetch_flush(&keys);
    for (size_t i = 0; i < frame->n_registers; i++)
        registers_receive(&node->registers, from, frame->registers[i]);
}

static void receive_frame(struct link *link, const Frame *frame)
{
    if (frame->tag == NULL) return; /* It only shows that the link is alive. */
    if (!record_receive(link, frame)) {
        link_close(link, "a frame with a bad tag");
        return;
    }
    struct node *node = link->node;
    struct peer *peer = link->peer;
    for (size_t i = 0; i < frame->n_raft; i++) {
        node->commit_heard = max_u64(node->commit_heard, frame->raft[i]->commit);
        if (raft_receive(&node->raft, peer->id, frame->raft[i]))
            snapshot_receive(node, peer, frame->raft[i]);
    }
    receive_registers(node, peer->id, frame);
    for (size_t i = 0; i < frame->n_relays; i++)
        admin_receive_relay(node, peer->id, frame->relays[i]);
    persistence_assess(node);
}

const struct link_protocol peer_protocol = {
    .frame = receive_frame,
    .frame_size_max = FRAME_SIZE_MAX,
    .seal = seal,
    .closed = peer_detach,
};
