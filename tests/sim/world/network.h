/* Connections that behave like TCP's: each keeps its own order, delays what cannot get through, and
 * loses bytes only when it breaks. Different connections overtake each other freely. */
#pragma once

#include "proto/support/arena.h"
#include "proto/support/list.h"
#include "tests/sim/world/timeline.h"

/* Parties are numbered: replicas by their ids, and clients after them. */
#define REPLICAS_MAX 12
#define PARTIES_MAX 32

typedef uint32_t party_set;
#define PARTY(number) ((party_set)1 << (number))
#define ALL_REPLICAS (PARTY(REPLICAS_MAX + 1) - 2)
#define ALL_CLIENTS (~ALL_REPLICAS - 1)
#define EVERYBODY (ALL_REPLICAS | ALL_CLIENTS)

struct socket;

/* `user` is what the dialler gave, or what `accepted` returned. */
struct party_events {
    void *(*accepted)(void *owner, struct socket *socket);
    void (*connected)(void *owner, void *user);
    void (*received)(void *owner, void *user, struct bytes bytes);
    void (*closed)(void *owner, void *user, const char *reason);
};

struct party {
    const struct party_events *events;
    void *owner;
    bool is_listening;
    bool is_deaf;   /* Paused or without power: what is sent to it waits. */
    size_t backlog; /* What senders are told that it has yet to read. */
};

struct network {
    struct timeline *timeline;
    struct random *random;
    uint64_t jitter_us;
    struct party parties[PARTIES_MAX];
    struct path {
        uint64_t light_us, lag_us;
        uint64_t cut_at_us; /* What was sent from then on waits. NEVER on a sound path. */
        /* Each connection carries a piece of this size in that time. A size of 0 sets no limit. */
        uint64_t piece_size, piece_us;
        uint64_t sent_size; /* All the bytes that were ever given to it. */
    } paths[PARTIES_MAX][PARTIES_MAX];

    struct arena sockets;
    struct socket *newest;
    struct list open, stalled;
};

void network_init(struct network *network, struct timeline *timeline, struct random *random,
                  uint64_t jitter_us);
void network_free(struct network *network);

struct socket *network_dial(struct network *network, unsigned from, unsigned to, void *user);
void socket_send(struct socket *socket, struct bytes bytes);
void socket_close(struct socket *socket);
size_t socket_backlog(const struct socket *socket);

/* A process has ended. If its machine did too, nobody is told until they send to it again. */
void network_drop_party(struct network *network, unsigned party, bool silently);
void network_set_deaf(struct network *network, unsigned party, bool is_deaf);

/* In one direction, lets through only what was sent before `at_us`: 0 cuts and NEVER heals. */
void network_hold(struct network *network, party_set from, party_set to, uint64_t at_us);
void network_cut(struct network *network, party_set one, party_set other);
void network_lag(struct network *network, party_set from, party_set to, uint64_t lag_us);

/* Limits the bandwidth in one direction. Bytes then arrive in pieces that ignore frames. */
void network_throttle(struct network *network, party_set from, party_set to, uint64_t piece_size,
                      uint64_t piece_us);
void network_heal(struct network *network);

/* Breaks the connections between the two sets, and loses what is in flight. */
void network_reset(struct network *network, party_set one, party_set other);
