/* A look inside a node, for its metrics and for the simulator's checks. */
#pragma once

#include "server/node/clients/clients.h"
#include "server/node/maintenance/snapshot_receiver.h"
#include "server/node/maintenance/verification.h"
#include "server/node/peers/peers.h"
#include "server/node/space/space.h"

struct node;

/* The pointers hold until the node is closed. */
struct node_parts {
    struct runtime *runtime;
    struct cores *cores;
    struct persistence *persistence;
    const struct peers *peers;
    const struct snapshot_receiver *snapshot_receiver;
    const struct verification *verification;
    const struct space *space;
};

struct node_parts node_inspect(struct node *node);
