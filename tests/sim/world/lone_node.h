/* A cluster of one in memory, with no network: the caller plays the other end of each link. */
#pragma once

#include "server/node/node.h"
#include "server/node/transport/link.h"
#include "tests/sim/world/memory_database.h"

struct lone_node;

/* Pass one as the channel of a link. */
struct lone_channel {
    struct lone_node *host;
    struct link *link; /* NULL once the node has closed it. */
    bool is_stalled;   /* What is sent then stays in `backlog`. */
    size_t backlog;
    bool keeps_output; /* Then `output` gathers what is sent, and is the caller's to free. */
    struct buffer output;
    bool is_paused;
};

struct lone_node {
    struct host host;
    struct node *node;
    struct memory_disk data_disk, spool_disk;
    struct database database;
    struct lone_channel nowhere; /* A member that has been added never answers. */
    struct job *jobs;
    uint64_t now_ms;
    struct random random;
};

/* Only the host, for a caller that opens `node` itself. */
void lone_node_init(struct lone_node *lone);

/* It leads when this returns. */
void lone_node_open(struct lone_node *lone);
/* With seeds it waits to join them instead. */
void lone_node_open_with(struct lone_node *lone, struct node_config config);
void lone_node_close(struct lone_node *lone);

/* One tick, and then turns until no job is out. The node must not fail. */
void lone_node_run(struct lone_node *lone);
void lone_node_try(struct lone_node *lone); /* It may. */
