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
    bool write_is_done;         /* The writer's. False if the volume had no space. */
    uint64_t retry_write_at_ms; /* 0 unless the sealed batch waits for space. */
    uint64_t log_budget;
    uint64_t log_room;   /* The size of the open batch at which writes are held back. */
    uint64_t tail_batch; /* Where the unapplied entries were last written again. */

    struct state state;
    struct job checkpoint_job, disposal_job;
    struct error commit_failure; /* The job's, when it finds the disk full. */
    uint64_t commit_retry_ms;    /* 0 unless it has. */
    uint64_t checkpoints_begun, checkpoints_done, checkpoints_wanted;
    uint64_t checkpoint_at_ms;
    uint64_t checkpointed_log_size; /* The log's `written_size` when the last one began. */

    struct batch_trailer recovered;
    bool has_replayed_writes;
    struct raft_log recovered_log; /* Until Raft takes it. */
};

/* compaction.c */
void compaction_init(struct persistence *persistence);
uint64_t compaction_segment_size(const struct persistence *persistence);
uint64_t compaction_room(const struct persistence *persistence);

/* checkpoint.c */
void checkpoints_init(struct persistence *persistence);
