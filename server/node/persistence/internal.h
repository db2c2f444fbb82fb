#pragma once

#include "server/node/persistence/persistence.h"

struct persistence {
    struct runtime *runtime;
    struct cores *cores;
    const struct persistence_events *events;
    void *owner;

    struct wal wal;
    struct job write_job, load_job, removal_job;
    struct wal_read load;

    struct state state;
    struct job checkpoint_job;
    uint64_t checkpoints_begun, checkpoints_done, checkpoints_wanted;
    uint64_t checkpoint_at_ms;
    uint64_t checkpointed_log_size; /* The log's `written_size` when the last one began. */

    struct batch_trailer recovered;
    struct raft_log recovered_log; /* Until Raft takes it. */
};

/* checkpoint.c */
void checkpoints_init(struct persistence *persistence);
