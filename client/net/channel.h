/* A connection to one replica for questions about the cluster, one at a time. Nothing on it is an
 * event. */
#pragma once

#include "client/net/credentials.h"
#include "client/net/event_loop.h"
#include "proto/wire/frame.h"

struct channel {
    struct event_loop *loop;
    struct arena *arena;           /* The owner's. It holds `hello` and `reply`. */
    struct connection *connection; /* NULL once it is closed, and `problem` says why. */
    struct frame_splitter splitter;
    struct frame_builder question;
    struct client_identity identity;
    uint64_t cluster_id;
    uint64_t their_cluster_id; /* From its Hello, even one that refuses us; or 0. */
    bool greeted;
    const Hello *hello;
    const AdminReply *reply;
    Outcome refusal; /* Of the handshake, or else UNAVAILABLE. */
    struct error problem;
};

/* `cluster_id` is 0 for any cluster. A failure shows as a closed channel. */
void channel_open(struct channel *channel, struct event_loop *loop,
                  const struct credentials *credentials, const char *address, uint64_t cluster_id,
                  struct arena *arena);

/* The question leaves once the replica has greeted us. */
void channel_ask(struct channel *channel, const AdminRequest *request);

/* Both turn the loop. If nothing comes in time, they close the channel and return NULL. */
const Hello *channel_await_hello(struct channel *channel, uint64_t until_ms);
const AdminReply *channel_await(struct channel *channel, uint64_t until_ms);

/* Keeps the first reason, if it is closed already. */
void channel_close(struct channel *channel, const char *problem);

/* As `connection_abandon`. */
void channel_abandon(struct channel *channel);
