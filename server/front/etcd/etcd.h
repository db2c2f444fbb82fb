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

/* Once the node retires, clients are sent elsewhere. This says whether all have gone. */
bool etcd_front_is_deserted(const struct front *front);
