/* The front for etcd's clients: gRPC and the JSON gateway. See docs/using/etcd.md. */
#pragma once

#include "server/node/service.h"

struct etcd_options {
    uint64_t progress_interval_ms; /* Between the notices to a quiet watcher that wants them. */

    /* What /health reports. */
    bool (*is_ready)(void *owner, struct error *why);
    void *owner;
};

struct front *etcd_front_open(struct node *node, const struct etcd_options *options);

/* Call with each `node_tick`. */
void etcd_front_tick(struct front *front);

/* Sends the clients elsewhere. Their calls are still served, until the node retires. A node that
 * retires has its front wound down in any case. */
void etcd_front_wind_down(struct front *front);

/* Whether all clients have gone. */
bool etcd_front_is_deserted(const struct front *front);
