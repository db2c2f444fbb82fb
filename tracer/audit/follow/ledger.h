/* All that a follower saves besides the audit itself. The audit can go back to a checkpoint, and
 * the ledger never does. It comes first in the state file, so it can be read alone. */
#pragma once

#include "tracer/audit/follow/follower.h"
#include "tracer/audit/follow/kept_trace.h"
#include "tracer/audit/follow/state_file.h"

#define CHECKPOINTS_MAX 32

/* The audit as it was before it stopped waiting for a replica. It is in a file of its own. */
struct checkpoint {
    uint64_t serial; /* Names the file. */
    uint32_t replica;
    uint64_t taken_at_ms;   /* By the wall clock, because it outlives the process. */
    struct buffer position; /* The oldest in the trace that an audit from here reads. */
    struct disk_file *file; /* Open, or NULL. It is not saved. */
};

/* All zeroes is empty. */
struct ledger {
    uint64_t id;
    uint64_t cluster; /* 0 until the first trace has come. */
    struct terms terms;
    uint64_t current_at_ms; /* As in `struct lag`, but by the wall clock. */
    struct alarms alarms;
    struct kept_trace kept;
    struct checkpoint checkpoints[CHECKPOINTS_MAX]; /* Oldest first. */
    size_t checkpoint_count;
    uint64_t last_serial;
};

bool ledger_write(const struct ledger *ledger, struct state_writer *writer, struct error *error);

/* Into an empty ledger, which needs freeing even if this fails. */
bool ledger_read(struct ledger *ledger, struct state_reader *reader, struct error *error);

/* Returns how many alarms that has ended: none, if it is meant for another state. */
uint64_t ledger_acknowledge(struct ledger *ledger, const struct acknowledgement *seen);
void ledger_drop_checkpoint(struct ledger *ledger, size_t index);
void ledger_free(struct ledger *ledger);
