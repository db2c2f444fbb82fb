/* The state at one moment as a stream of cells in the order of their keys: the body of a snapshot,
 * of a backup and of a state hash. Each cell is its table's number, its key, and its packed form:
 *
 *     a checksum of the key and the rest (4), version (8), kind (1), [revisions], value
 *
 * Once revisions have begun, the raft store's part starts with the history: its marks, and then
 * each change that is kept, after the cell that it replaced if that is not a change itself. The
 * keys that have no such change follow. The history comes first since a dump must hold on to it.
 *
 * The state goes on changing while a dump is read. Before a key that the dump has yet to reach
 * first changes, the dump keeps a copy of its index entry. The record that this points to stays
 * where it is, and its file is not removed. So opening a dump costs nothing, and at worst it holds
 * a second index. */
#pragma once

#include "server/storage/state.h"

#define PACKED_CELL_HEADER_SIZE 13

enum dump_scope {
    DUMP_RAFT_STATE, /* What the Raft log determines: for a snapshot and a state hash. */
    DUMP_STORES,     /* What users wrote: for a backup. */
};

/* Takes an `enum table_id`. */
bool dump_includes(enum dump_scope scope, unsigned table);

/* An open one keeps dead records on the disk, so it must not be left idle. It must not be moved. */
struct dump {
    struct state *state; /* NULL when closed. */
    struct list link;
    uint64_t serial;
    struct checkpoint checkpoint; /* What it corresponds to. */
    uint64_t size;                /* Of its records. */

    struct state_table *tables[TABLE_COUNT]; /* NULL for one that it leaves out, or is done with. */
    struct index saved[TABLE_COUNT]; /* An entry without a block is for a key that was absent. */
    unsigned table;
    struct buffer after; /* The last key that was passed, in that table. */

    struct dumped_history {
        struct revision_marks marks;
        uint64_t first_change;
        struct change_list changes; /* Those that are still to be read. */
        bool has_put_marks, has_put_replaced;
    } history;
};

void dump_open(struct dump *dump, struct state *state, enum dump_scope scope,
               const struct checkpoint *checkpoint);

/* Appends cells until `out` has grown by `size` or more, or there are no more. It may also stop
 * early, with no cell at all, after passing many keys that are newer or were in its history. */
bool dump_read(struct dump *dump, struct buffer *out, size_t size, struct error *error);

static inline bool dump_is_open(const struct dump *dump)
{
    return dump->state != NULL;
}

static inline bool dump_is_done(const struct dump *dump)
{
    return dump->table == TABLE_COUNT;
}

/* Takes one that is closed, or all zeroes, too. */
void dump_close(struct dump *dump);

/* Appends a cell as `dump_read` would. */
void dump_put_cell(struct buffer *out, unsigned table, struct bytes key, const struct cell *cell);
void dump_put_marks(struct buffer *out, const struct revision_marks *marks);

struct dumped_cell {
    unsigned table;
    struct bytes key;
    struct cell cell;
    struct revision_marks marks;
};

static inline bool dumped_cell_is_marks(const struct dumped_cell *cell)
{
    return cell->key.size == 0;
}

/* False at the end, and at a cell that is not sound or not in `scope`, which sets `in->failed`. */
bool dump_next_cell(struct cursor *in, enum dump_scope scope, struct dumped_cell *next);

/* For one without revisions, as format 2 stored them. False if it is not sound. */
bool packed_cell_read(struct bytes key, struct bytes packed, struct cell *cell);
