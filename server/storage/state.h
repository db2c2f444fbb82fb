/* The keyspace: a table of records for each `enum table_id`, and the manifest that lists their
 * files. docs/internals/storage.md has the design.
 *
 * It belongs to one thread. The calls that are said to block may run on one other thread, one at a
 * time, while the first goes on reading and changing the keyspace. */
#pragma once

#include "proto/support/list.h"
#include "server/storage/flush.h"

struct staging;

/* What the state no longer uses. */
struct leftovers {
    struct file_list files;
    struct state_table **tables;
    size_t table_count, table_capacity;
    struct arena *arenas;
    size_t arena_count, arena_capacity;
};

struct state {
    struct keyspace keyspace;
    struct revisions revisions;
    struct database *database;
    struct state_table *tables[TABLE_COUNT];
    struct checkpoint checkpoint; /* The last that was committed. */
    uint64_t database_size;       /* Of the records in its files. */
    uint64_t hash_seed;
    uint64_t next_file_number; /* The blocking calls'. */

    /* Its owner says how much free disk space it may use, and whether that is running short. */
    uint64_t room;
    bool is_short_of_room;

    /* Between `state_freeze` and `state_thaw`. */
    bool is_frozen;
    struct checkpoint next;
    struct flush flushes[TABLE_COUNT];
    struct manifest kept;     /* The files that stay as they are. */
    struct file_list dropped; /* Those that were emptied. */
    struct staging *installed;

    struct reclaim {
        struct state_table *table;
        struct state_file *file; /* NULL if none is being emptied. */
        size_t block, offset;
        uint64_t change; /* After the blocks, it looks through the history from this number on. */
        uint64_t credit, load; /* The work that it may do, and the recent changes: see reclaim.c. */
        uint64_t appended_size; /* By all tables, when it last looked. */
    } reclaim;
    size_t emptied_count; /* Files that wait for a checkpoint to drop them. */

    struct list dumps; /* The open ones, from the oldest. */
    uint64_t dumps_opened;
    struct leftovers retired;   /* A dump may still need them. */
    struct leftovers collected; /* For `state_dispose`. */

    /* A read has failed or met damage. Whatever was computed since must not leave the process. */
    bool failed;
    struct error failure;
};

enum state_mode {
    /* A database of format 2 is copied to new files, and the next checkpoint takes its place. */
    STATE_WRITABLE,
    /* It is copied to memory instead. There must be no checkpoint. */
    STATE_READ_ONLY,
};

/* Reads and checks every file, and builds the indexes. Call `state_close` either way. */
bool state_open(struct state *state, struct database *database, uint64_t hash_seed,
                enum state_mode mode, struct error *error);
void state_close(struct state *state);

/* Whether `state_open` would migrate the database, and if so, from which checkpoint. */
bool state_find_migration(struct database *database, bool *is_due, struct checkpoint *checkpoint,
                          struct error *error);

/* Removes the files that a crash left unlisted. Call it before the first checkpoint, but only once
 * the manifest is known to belong here: under a wrong one, they would be the real data. */
bool state_remove_strays(struct state *state, struct error *error);

/* The memory that changes take, since the last `state_freeze`. */
size_t state_recent_size(const struct state *state);

/* The live records of the stores. */
uint64_t state_data_size(const struct state *state);

/* What the files take, about, and how much of that reclaim could give back. */
uint64_t state_disk_size(const struct state *state);
uint64_t state_garbage_size(const struct state *state);

/* The free disk space that all changes in memory need, and that emptying any one file would need
 * on top. Both err high. */
uint64_t state_checkpoint_need(const struct state *state);
uint64_t state_reclaim_need(const struct state *state);

/* A checkpoint: the changes so far are frozen, committed, and then dropped from memory. With
 * `state_freeze_install`, the staged tables take the place of theirs at the last step. */
void state_freeze(struct state *state, const struct checkpoint *next);
void state_freeze_install(struct state *state, const struct checkpoint *next,
                          struct staging *staging);
/* Blocks. After a failure with `error->is_out_of_space` the disk is as it was: call
 * `state_economise`, which leaves out all that can wait, and try again later. */
bool state_commit(struct state *state, struct error *error);
void state_economise(struct state *state);
void state_thaw(struct state *state);

/* Reclaim lets go of the history that compaction has passed, and appends the records of a file that
 * are still needed again, so that the next checkpoint can drop it. Each call does a short step if
 * one is due, and returns whether it did. Changes make steps due, and so does `state_tick`, for a
 * state that has none. */
bool state_reclaim(struct state *state);
void state_tick(struct state *state);

/* Gathers what nothing needs any more. If there is some, call `state_dispose`, which blocks, before
 * calling this again. */
bool state_collect(struct state *state);
bool state_dispose(struct state *state, struct error *error);
