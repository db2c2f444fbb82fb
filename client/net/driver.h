/* The client core on real sockets and the real clock. Many may share one loop. */
#pragma once

#include "client/net/comparison.h"
#include "client/net/endpoints.h"
#include "client/net/event_loop.h"
#include "proto/wire/connection.h"

struct driver {
    struct client_core *core;
    struct event_loop *loop;
    struct endpoints *endpoints;
    struct comparison comparison;
    struct connection *connection;
    bool established;
    uint64_t wake_at_ms; /* 0 if something has happened since the last advance. */
    uint64_t connections_ended;
};

/* Borrows `loop` and `endpoints`, which take the place of those in `config`; draws the seed.
 * Drivers that share endpoints keep to one cluster. */
void driver_init(struct driver *driver, struct event_loop *loop, struct endpoints *endpoints,
                 struct client_config config);
void driver_free(struct driver *driver);

/* The same in the child of a fork: it sends nothing. Unfinished operations get their callbacks. */
void driver_abandon(struct driver *driver);

/* As their namesakes in client_core.h. */
Outcome driver_submit(struct driver *driver, const Request *request, client_callback *callback,
                      void *context, struct error *error);
Outcome driver_watch(struct driver *driver, const Request *request, client_callback *callback,
                     void *context, uint64_t *stream, struct error *error);
Outcome driver_keep_lease(struct driver *driver, const Request *request, client_callback *callback,
                          void *context, uint64_t *stream, struct error *error);
bool driver_request_progress(struct driver *driver, uint64_t stream);
void *driver_cancel(struct driver *driver, uint64_t stream);
uint64_t driver_advance(struct driver *driver);

/* Turns the loop until these drivers have handed over their events or given up, and no longer than
 * `until_ms`. */
void drivers_close(struct driver *drivers, size_t count, uint64_t until_ms);

/* libuv holds bytes that the kernel has not taken. */
bool driver_has_backlog(const struct driver *driver);
