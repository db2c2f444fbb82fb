/* The database at its last checkpoint as a stream of cells: the body of a snapshot, of a backup and
 * of a state hash. Each cell is its table's number, its key, and its stored form. */
#pragma once

#include "proto/support/cursor.h"
#include "server/storage/stored.h"

enum dump_scope {
    DUMP_RAFT_STATE, /* What the Raft log determines: for a snapshot and a state hash. */
    DUMP_STORES,     /* What users wrote: for a backup. */
    DUMP_ALL,
};

/* Takes an `enum table_id`. */
bool dump_includes(enum dump_scope scope, unsigned table);

/* An open one keeps the database from reusing pages, so it must not be left idle. */
struct dump {
    struct database *database;
    struct database_view *view; /* NULL when closed. */
    struct checkpoint checkpoint;
    enum dump_scope scope;
    unsigned table;
    struct bytes after; /* The last key that was read. It belongs to the view. */
    uint64_t count;     /* So far, in this table. */
};

bool dump_open(struct dump *dump, struct database *database, enum dump_scope scope,
               struct error *error);

/* Appends cells until `out` has grown by `size` or more, or there are no more. */
bool dump_read(struct dump *dump, struct buffer *out, size_t size, struct error *error);

static inline bool dump_is_done(const struct dump *dump)
{
    return dump->table == TABLE_COUNT;
}

void dump_close(struct dump *dump);

/* Appends a cell as `dump_read` would. */
void dump_put_cell(struct buffer *out, unsigned table, struct bytes key, const struct cell *cell);

/* Takes the next cell as a put, with its table as the space. False at the end, and at a cell that
 * is not sound or not in `scope`, which sets `in->failed`. */
bool dump_next_cell(struct cursor *in, enum dump_scope scope, struct database_change *change);

/* Reads every cell, and fails at the first sign of damage. */
bool dump_check_database(struct database *database, struct error *error);
