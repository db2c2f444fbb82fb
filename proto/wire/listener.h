/* A listening TCP socket on a libuv loop. */
#pragma once

#include "proto/wire/connection.h"

struct listener;

/* The callee owns the connection: it calls `connection_start` or `connection_close`. */
typedef void listener_callback(void *owner, struct connection *connection);

/* Blocks to resolve the name, and listens on each of its addresses that this machine has. */
struct listener *listener_open(uv_loop_t *loop, const struct address *address,
                               listener_callback *accepted, void *owner, struct error *error);

/* Borrows `tls`, which may be NULL, for the connections that it accepts. */
void listener_use_tls(struct listener *listener, struct tls *tls);

/* Whether only this machine can reach it. */
bool listener_is_loopback(const struct listener *listener);

/* Takes NULL too. The memory goes when the loop next runs. */
void listener_close(struct listener *listener);
