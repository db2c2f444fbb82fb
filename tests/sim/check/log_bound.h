/* The bound on the log's files that docs/internals/storage.md states, checked after every turn. */
#pragma once

#include "proto/support/base.h"

struct replica;
struct world;

/* The log shrinks only some time after these do, so the bound goes by their peaks. */
struct log_peaks {
    uint64_t data_size, tail_size, pending_count;
    uint64_t members_index, late_change_count;
};

/* Of the replica's log-* and log.* files. */
uint64_t log_files_size(const struct replica *replica);

void log_bound_check(struct world *world, const struct replica *replica);
