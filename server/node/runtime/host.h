/* All that a node needs from the world. The daemon fills it with libuv, threads and files; the
 * simulator with a seeded queue and memory. Nothing here calls back into the node at once. */
#pragma once

#include "proto/support/disk.h"
#include "proto/wire/address.h"
#include "server/storage/database.h"

struct link;

/* Each worker runs its jobs in order. Workers run beside each other and beside the node. */
enum worker { WORKER_LOG, WORKER_DATABASE, WORKER_ARCHIVE, WORKER_COUNT };

/* With a label for metrics, words for people, and the election timeouts without progress that make
 * a hang. One sync of the database writes far more than one of the log. */
#define DISK_WORK(X)                                                                               \
    X(LOG_SYNC, "log_sync", "a sync of the log", 4)                                                \
    X(LOG_READ, "log_read", "a read of old log entries", 4)                                        \
    X(LOG_REMOVAL, "log_removal", "the removal of a log segment", 10)                              \
    X(RESERVE, "reserve", "resizing the reserve", 10)                                              \
    X(CHECKPOINT, "checkpoint", "a checkpoint", 10)                                                \
    X(STATE_REMOVAL, "state_removal", "the removal of a file of the state", 10)                    \
    X(SNAPSHOT, "snapshot", "the staging of a snapshot", 10)

enum disk_work {
#define X(id, label, words, elections) WORK_##id,
    DISK_WORK(X)
#undef X
        WORK_COUNT
};

/* Blocking work. The host calls `job_run` away from the node, and then `node_job_done`. */
struct job {
    bool (*run)(void *owner, struct error *error);
    void (*finish)(void *owner);
    void *owner;
    enum disk_work work;
    bool is_out; /* The host has it. */
    bool succeeded;
    struct error error;
    struct job *next; /* The host's. */
};

static inline void job_run(struct job *job)
{
    job->succeeded = job->run(job->owner, &job->error);
}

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

    /* Ends in `link_connected` or `link_lost` for the link, unless it is closed first. */
    void *(*dial)(struct host *host, const struct address *address, struct link *link);
    void (*send)(struct host *host, void *channel, struct bytes bytes);
    size_t (*backlog)(struct host *host, void *channel);
    void (*pause)(struct host *host, void *channel, bool paused); /* Stops or resumes reading. */
    void (*close)(struct host *host, void *channel);

    void (*submit)(struct host *host, enum worker worker, struct job *job);

    /* The spool has grown, and the frames that depend on that are about to be sent. */
    void (*traced)(struct host *host);
};
