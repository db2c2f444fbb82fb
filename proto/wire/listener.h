/* A listening TCP socket on a libuv loop. */
#pragma once

#include "proto/wire/connection.h"

struct listener;

/* The callee owns the connection: it calls `connection_start` or `connection_close`. */
typedef void listener_callback(void *owner, struct connection *connection);

/* Blocks to resolve the name, and listens on each of its addresses that this machine has. */
struct listener *listener_open(uv_loop_t *loop, const struct address *address,
                               listener_callback *accepted, void *owner, struct error *error);

/* Takes NULL too. The memory goes when the loop next runs. */
void listener_close(struct listener *listener);
