/* A TCP byte stream on a libuv loop. It knows nothing of frames. */
#pragma once

#include "proto/wire/address.h"

#include <uv.h>

struct connection;

/* Called from the loop, never from inside a call below, and never after `connection_close`. */
struct connection_events {
    void (*connected)(void *owner);                    /* Only for one that was dialled. */
    void (*received)(void *owner, struct bytes bytes); /* Borrowed for the call. */
    void (*drained)(void *owner);                      /* Optional: the backlog has gone. */
    void (*closed)(void *owner, const char *reason);   /* The connection is gone: forget it. */
};

/* Resolves the name afresh and tries each of its addresses. The owner sets the time limit, by
 * closing. */
struct connection *connection_dial(uv_loop_t *loop, const struct address *address,
                                   const struct connection_events *events, void *owner);

/* For listener.c. NULL if the client has already gone. */
struct connection *connection_accept(uv_stream_t *server);

/* Starts reading from an accepted connection. */
void connection_start(struct connection *connection, const struct connection_events *events,
                      void *owner);

/* Hands the bytes to the kernel, and copies what it does not take. The backlog has no limit of its
 * own: the owner bounds it. A failure comes back as `closed`. */
void connection_send(struct connection *connection, struct bytes bytes);
size_t connection_backlog(const struct connection *connection);

void connection_pause_reading(struct connection *connection, bool paused);

/* Lets the kernel gather small writes for up to 200 ms. They still leave if the process dies. */
void connection_gather_writes(struct connection *connection, bool gather);

/* The other end, for messages. */
const char *connection_name(const struct connection *connection);

/* Drops the backlog. The memory goes when the loop next runs. */
void connection_close(struct connection *connection);
