/* All that a node needs from the world. The daemon fills it with libuv, threads and files; the
 * simulator with a seeded queue and memory. Nothing here calls back into the node at once. */
#pragma once

#include "proto/support/disk.h"
#include "proto/wire/address.h"
#include "server/storage/database.h"

struct node;
struct link;

/* Jobs of one lane run in order. Lanes run beside each other and beside the node. */
enum lane { LANE_LOG, LANE_DATABASE, LANE_ARCHIVE, LANE_COUNT };

/* Blocking work. The host calls `run` away from the node, then `node_job_done`. */
struct job {
    bool (*run)(struct node *node, struct error *error);
    void (*finish)(struct node *node);
    bool is_out;
    bool succeeded; /* The host stores the result of `run` here. */
    struct error error;
    struct job *next; /* The host's. */
};

struct host {
    const struct host_operations *operations;
    struct disk *data_disk;
    struct disk *spool_disk; /* NULL turns tracing off. */
    struct database *database;
};

/* A channel is the host's name for an ordered byte stream. */
struct host_operations {
    uint64_t (*now_ms)(struct host *host); /* Monotonic, and above 0. */
    uint64_t (*wall_us)(struct host *host);
    uint64_t (*random)(struct host *host);

    /* Ends in `node_connected` or `node_closed` for the link, unless it is closed first. */
    void *(*dial)(struct host *host, const struct address *address, struct link *link);
    void (*send)(struct host *host, void *channel, struct bytes bytes);
    size_t (*backlog)(struct host *host, void *channel);
    void (*pause)(struct host *host, void *channel, bool paused); /* Reading. Redis links only. */
    void (*close)(struct host *host, void *channel);

    void (*submit)(struct host *host, enum lane lane, struct job *job);

    /* The spool has grown, and the frames that depend on that are about to be sent. */
    void (*traced)(struct host *host);
};
