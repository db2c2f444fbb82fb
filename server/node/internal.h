/* A node is its parts, each of which keeps its own state. Each uses only those above it here, and
 * reports to the others through wiring.c. */
#pragma once

#include "server/node/clients/clients.h"
#include "server/node/formation/formation.h"
#include "server/node/maintenance/online_backup.h"
#include "server/node/maintenance/snapshot_receiver.h"
#include "server/node/maintenance/snapshot_sender.h"
#include "server/node/maintenance/verification.h"
#include "server/node/node.h"
#include "server/node/service.h"
#include "server/node/space/space.h"

struct node {
    struct runtime runtime;
    struct cores cores;
    struct transport *transport;
    struct persistence *persistence;
    struct space *space;
    struct peers *peers;
    struct formation *formation;
    struct clients *clients;
    struct snapshot_sender *snapshot_sender;
    struct snapshot_receiver *snapshot_receiver;
    struct verification *verification;
    struct online_backup *backup;
};

/* admin.c */
void admin_receive_relay(struct node *node, uint32_t from, const Relay *relay);
