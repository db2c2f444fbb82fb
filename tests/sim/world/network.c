#include "tests/sim/world/network.h"

#include <stdlib.h>

enum packet_kind { PACKET_CALL, PACKET_ANSWER, PACKET_DATA, PACKET_END };

struct packet {
    struct packet *next;
    enum packet_kind kind;
    uint64_t sent_us, due_us;
    size_t size, taken; /* A slow path takes it bit by bit. */
    uint8_t data[];
};

/* One end of a connection, with the packets on their way to it. */
struct socket {
    struct network *network;
    struct socket *other, *older;
    struct list in_open, in_stalled;
    unsigned party;
    void *user;
    bool is_open;
    bool has_ended; /* It has sent its last packet. */
    bool is_scheduled;
    uint64_t busy_until_us; /* With the last piece, on a slow path. */
    struct packet *first, *last;
};

static void arrive(void *subject, uint64_t unused);

static struct path *path_to(const struct socket *socket)
{
    return &socket->network->paths[socket->other->party][socket->party];
}

static void schedule(struct socket *socket, uint64_t least_delay_us)
{
    struct timeline *timeline = socket->network->timeline;
    if (socket->is_scheduled || socket->first == NULL) return;
    socket->is_scheduled = true;
    list_remove(&socket->in_stalled);
    uint64_t at_us = max_u64(socket->first->due_us, timeline->now_us + least_delay_us);
    at_us = max_u64(at_us, socket->busy_until_us);
    timeline_after(timeline, at_us - timeline->now_us, arrive, socket, 0);
}

static void transmit(struct socket *from, enum packet_kind kind, struct bytes bytes)
{
    if (from->has_ended) return;
    from->has_ended = kind == PACKET_END;
    struct socket *to = from->other;
    struct network *network = to->network;
    uint64_t now_us = network->timeline->now_us;
    uint64_t delay_us = path_to(to)->light_us + path_to(to)->lag_us +
                        random_delay(network->random, network->jitter_us);
    struct packet *packet = allocate(sizeof *packet + bytes.size);
    *packet = (struct packet){NULL, kind, now_us, now_us + delay_us, bytes.size, 0};
    path_to(to)->sent_size += bytes.size;
    bytes_copy_to(packet->data, bytes);
    *(to->first == NULL ? &to->first : &to->last->next) = packet;
    to->last = packet;
    if (list_is_empty(&to->in_stalled)) schedule(to, 0);
}

static void set_open(struct socket *socket, bool is_open)
{
    socket->is_open = is_open;
    list_remove(&socket->in_open);
    if (is_open) list_append(&socket->network->open, &socket->in_open);
}

static void deliver(struct socket *socket, const struct packet *packet)
{
    const struct party *party = &socket->network->parties[socket->party];
    if (packet->kind == PACKET_CALL && party->is_listening) {
        set_open(socket, true);
        transmit(socket, PACKET_ANSWER, (struct bytes){0});
        socket->user = party->events->accepted(party->owner, socket);
    } else if (!socket->is_open) {
        transmit(socket, PACKET_END, (struct bytes){0});
    } else if (packet->kind == PACKET_ANSWER) {
        party->events->connected(party->owner, socket->user);
    } else if (packet->kind == PACKET_DATA) {
        party->events->received(
            party->owner, socket->user,
            bytes_of(packet->data + packet->taken, packet->size - packet->taken));
    } else {
        set_open(socket, false);
        socket->has_ended = true;
        party->events->closed(party->owner, socket->user, "connection closed");
    }
}

static bool data_is_due(const struct socket *socket)
{
    const struct packet *packet = socket->first;
    return packet != NULL && packet->kind == PACKET_DATA &&
           packet->due_us <= socket->network->timeline->now_us &&
           packet->sent_us < path_to(socket)->cut_at_us;
}

/* Takes as much from the front of the stream as a slow path carries at once. */
static struct packet *take_piece(struct socket *socket)
{
    const struct path *path = path_to(socket);
    REQUIRE(path->piece_size > 0);
    struct packet *piece = allocate(sizeof *piece + path->piece_size);
    *piece = (struct packet){.kind = PACKET_DATA};
    while (piece->size < path->piece_size && data_is_due(socket)) {
        struct packet *packet = socket->first;
        size_t size = min_u64(packet->size - packet->taken, path->piece_size - piece->size);
        memcpy(piece->data + piece->size, packet->data + packet->taken, size);
        piece->size += size;
        packet->taken += size;
        if (packet->taken < packet->size) break;
        socket->first = packet->next;
        free(packet);
    }
    socket->busy_until_us =
        socket->network->timeline->now_us + path->piece_us * piece->size / path->piece_size;
    return piece;
}

static void arrive(void *subject, uint64_t unused)
{
    struct socket *socket = subject;
    struct network *network = socket->network;
    struct packet *packet = socket->first;
    (void)unused;
    socket->is_scheduled = false;
    if (packet == NULL) return;
    if (network->parties[socket->party].is_deaf || packet->sent_us >= path_to(socket)->cut_at_us) {
        list_append(&network->stalled, &socket->in_stalled);
        return;
    }
    if (packet->due_us <= network->timeline->now_us) { /* Unless a reset took the one that was. */
        if (packet->kind == PACKET_DATA && path_to(socket)->piece_size != 0) {
            packet = take_piece(socket);
        } else {
            socket->first = packet->next;
        }
        deliver(socket, packet);
        free(packet);
    }
    schedule(socket, 0);
}

static struct socket *new_socket(struct network *network, unsigned party)
{
    struct socket *socket = arena_allocate(&network->sockets, sizeof *socket);
    *socket = (struct socket){.network = network, .older = network->newest, .party = party};
    list_init(&socket->in_open);
    list_init(&socket->in_stalled);
    return network->newest = socket;
}

struct socket *network_dial(struct network *network, unsigned from, unsigned to, void *user)
{
    struct socket *socket = new_socket(network, from);
    socket->other = new_socket(network, to);
    socket->other->other = socket;
    socket->user = user;
    set_open(socket, true);
    transmit(socket, PACKET_CALL, (struct bytes){0});
    return socket;
}

void socket_send(struct socket *socket, struct bytes bytes)
{
    struct random *random = socket->network->random;
    size_t split = one_in(random, 32) ? random_below(random, bytes.size) : 0;
    if (split > 0) transmit(socket, PACKET_DATA, bytes_of(bytes.data, split));
    if (bytes.size > 0)
        transmit(socket, PACKET_DATA, bytes_of(bytes.data + split, bytes.size - split));
}

void socket_close(struct socket *socket)
{
    set_open(socket, false);
    transmit(socket, PACKET_END, (struct bytes){0});
}

size_t socket_backlog(const struct socket *socket)
{
    return socket->network->parties[socket->other->party].backlog;
}

static void lose_packets(struct socket *to)
{
    while (to->first != NULL) {
        struct packet *packet = to->first;
        to->first = packet->next;
        free(packet);
    }
}

void network_drop_party(struct network *network, unsigned party, bool silently)
{
    network->parties[party].is_listening = false;
    LIST_FOR_EACH (link, &network->open) {
        struct socket *socket = CONTAINER_OF(link, struct socket, in_open);
        if (socket->party != party) continue;
        set_open(socket, false);
        if (one_in(network->random, 2)) {
            lose_packets(socket->other);
            socket->has_ended = false;
        }
        if (!silently) socket_close(socket);
    }
}

void network_reset(struct network *network, party_set one, party_set other)
{
    LIST_FOR_EACH (link, &network->open) {
        struct socket *socket = CONTAINER_OF(link, struct socket, in_open);
        party_set here = PARTY(socket->party);
        party_set there = PARTY(socket->other->party);
        if (!((here & one) && (there & other)) && !((here & other) && (there & one))) continue;
        lose_packets(socket);
        socket->other->has_ended = false;
        transmit(socket->other, PACKET_END, (struct bytes){0});
    }
}

static void retry_stalled(struct network *network)
{
    LIST_FOR_EACH (link, &network->stalled) {
        schedule(CONTAINER_OF(link, struct socket, in_stalled),
                 random_delay(network->random, network->jitter_us));
        list_remove(link);
    }
}

void network_set_deaf(struct network *network, unsigned party, bool is_deaf)
{
    network->parties[party].is_deaf = is_deaf;
    if (!is_deaf) retry_stalled(network);
}

void network_hold(struct network *network, party_set from, party_set to, uint64_t at_us)
{
    for (party_set senders = from; senders != 0; senders &= senders - 1) {
        for (party_set receivers = to; receivers != 0; receivers &= receivers - 1)
            network->paths[__builtin_ctz(senders)][__builtin_ctz(receivers)].cut_at_us = at_us;
    }
    if (at_us != 0) retry_stalled(network);
}

void network_cut(struct network *network, party_set one, party_set other)
{
    network_hold(network, one, other, 0);
    network_hold(network, other, one, 0);
}

void network_lag(struct network *network, party_set from, party_set to, uint64_t lag_us)
{
    for (party_set senders = from; senders != 0; senders &= senders - 1) {
        for (party_set receivers = to; receivers != 0; receivers &= receivers - 1)
            network->paths[__builtin_ctz(senders)][__builtin_ctz(receivers)].lag_us = lag_us;
    }
}

void network_throttle(struct network *network, party_set from, party_set to, uint64_t piece_size,
                      uint64_t piece_us)
{
    for (party_set senders = from; senders != 0; senders &= senders - 1) {
        for (party_set receivers = to; receivers != 0; receivers &= receivers - 1) {
            struct path *path = &network->paths[__builtin_ctz(senders)][__builtin_ctz(receivers)];
            path->piece_size = piece_size;
            path->piece_us = piece_us;
        }
    }
}

void network_heal(struct network *network)
{
    network_throttle(network, EVERYBODY, EVERYBODY, 0, 0);
    network_lag(network, EVERYBODY, EVERYBODY, 0);
    network_hold(network, EVERYBODY, EVERYBODY, NEVER);
}

void network_init(struct network *network, struct timeline *timeline, struct random *random,
                  uint64_t jitter_us)
{
    *network = (struct network){.timeline = timeline, .random = random, .jitter_us = jitter_us};
    list_init(&network->open);
    list_init(&network->stalled);
    network_heal(network);
}

void network_free(struct network *network)
{
    for (struct socket *socket = network->newest; socket != NULL; socket = socket->older)
        lose_packets(socket);
    arena_free(&network->sockets);
}
