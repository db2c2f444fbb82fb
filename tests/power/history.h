/* A stretch of one replica's life in a real directory, and what its stores held along the way. */
#pragma once

#include "server/core/keyspace.h"
#include "server/node/runtime/config.h"
#include "tests/power/journal.h"

#define HISTORY_OPERATIONS_MAX 400

struct history {
    struct journal journal;
    uint64_t hashes[HISTORY_OPERATIONS_MAX + 1]; /* Of the stores, after so many operations. */
    struct node_config config;                   /* That the replica starts with. */
};

/* Small enough that a few dozen writes go through every kind of work on the disk. */
void history_shrink_limits(struct node_config *config);

/* From an empty directory: it helps to found a cluster, takes writes through checkpoints, reclaim
 * and compaction, is killed, catches up by snapshot, takes more writes, and stops. */
void history_record(struct history *history, const char *directory, uint64_t seed);

/* Of the keys and values in all stores, and of the raft store's history and attached keys. */
uint64_t history_hash_keyspace(struct keyspace *keyspace);
