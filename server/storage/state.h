/* The keyspace, in three layers: recent changes, frozen changes, and the database. For each key the
 * newest layer that knows it decides.
 *
 * A checkpoint freezes the changes so far, commits them atomically, and drops them. New changes
 * gather on top meanwhile. Reads keep the old view of the database until the frozen layer goes, so
 * no step of a checkpoint changes what they see. */
#pragma once

#include "server/storage/location_cache.h"
#include "server/storage/overlay.h"

struct state {
    struct keyspace keyspace;
    struct database *database;
    struct database_view *view;
    struct checkpoint checkpoint;                 /* What `view` shows. */
    struct location_cache locations[TABLE_COUNT]; /* In `view`. */
    uint64_t database_size;
    uint64_t hash_seed;

    struct overlay recent[TABLE_COUNT], frozen[TABLE_COUNT];

    /* The committer's, between `state_freeze` and `state_thaw`. */
    struct checkpoint next;
    struct database_change *changes;
    size_t change_count;

    /* A read has failed or met damage. Whatever was computed since must not leave the process. */
    bool failed;
    struct error failure;
};

/* Reads the whole database once, to check it. Call `state_close` either way. */
bool state_open(struct state *state, struct database *database, uint64_t hash_seed,
                struct error *error);
void state_close(struct state *state);

size_t state_recent_size(const struct state *state);

/* What the stores take, erring high: a changed key counts twice until the next checkpoint. */
uint64_t state_data_size(const struct state *state);

/* With a new generation in `next`, the raft store and its sessions become what the spare spaces
 * hold. */
void state_freeze(struct state *state, const struct checkpoint *next);
/* Blocks; may run on another thread. */
bool state_commit(struct state *state, struct error *error);
bool state_thaw(struct state *state, struct error *error);
