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

/* Turns the loop. If no answer comes in time, it closes the channel and returns NULL. */
const AdminReply *channel_await(struct channel *channel, uint64_t until_ms);

/* Keeps the first reason, if it is closed already. */
void channel_close(struct channel *channel, const char *problem);
