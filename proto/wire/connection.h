/* A TCP byte stream on a libuv loop, with or without TLS. It knows nothing of frames. */
#pragma once

#include "proto/wire/address.h"
#include "proto/wire/tls.h"

#include <uv.h>

struct connection;

/* Called from the loop, never from inside a call below, and never after `connection_close`. */
struct connection_events {
    void (*connected)(void *owner);                    /* Only for one that was dialled. */
    void (*received)(void *owner, struct bytes bytes); /* Borrowed for the call. */
    void (*drained)(void *owner);                      /* Optional: the backlog has gone. */
    void (*closed)(void *owner, const char *reason);   /* The connection is gone: forget it. */
    void (*secured)(void *owner); /* Optional: TLS is up. It comes before anything else. */
    void (*ended)(void *owner);   /* Optional: nothing more will come. Without it, that closes. */
};

/* Resolves the name afresh and tries each of its addresses. The owner sets the time limit, by
 * closing. */
struct connection *connection_dial(uv_loop_t *loop, const struct address *address,
                                   const struct connection_events *events, void *owner);

/* For listener.c. NULL if the client has already gone. */
struct connection *connection_accept(uv_stream_t *server);

/* Call before the loop runs again. Does nothing if `tls` is NULL. The rest is as in tls.h. Nothing
 * may be sent until it is `secured`. */
void connection_use_tls(struct connection *connection, struct tls *tls, enum tls_party party,
                        const char *host);
void connection_offer_http2(struct connection *connection);
struct certificate connection_certificate(const struct connection *connection);

/* During `closed`: whether TLS, and not the network, is the reason. */
bool connection_failed_tls(const struct connection *connection);

enum connection_failure {
    CONNECTION_BROKEN,      /* For any other reason. */
    CONNECTION_UNRESOLVED,  /* The name gave no address. */
    CONNECTION_REFUSED,     /* Nothing listens there. */
    CONNECTION_TLS_ABSENT,  /* The other end does not use TLS. */
    CONNECTION_TLS_REFUSED, /* By either end. */
};

/* During `closed`. */
enum connection_failure connection_failure(const struct connection *connection);

bool connection_is_resolving(const struct connection *connection);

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

/* The same without a word to the other end: after a fork, the stream is still the parent's. */
void connection_abandon(struct connection *connection);
