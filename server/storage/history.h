/* The past of the raft store's table, once revisions have begun.
 *
 * Every change appends a record, and an item to a list in memory that says where that record is and
 * where the one is that it replaced. A key's entry leads to its last change, and each change to the
 * one before. A deleted key's entry moves to a second index until compaction passes the delete, so
 * the first has only the keys that are there.
 *
 * Reclaim leaves a file alone while it has a change that is kept. So the files have the changes in
 * their order, and loading them gives the list again. */
#pragma once

#include "server/storage/table.h"

/* The store began at this revision, which has no changes. */
static inline uint64_t base_revision(const struct revision_marks *marks)
{
    return max_u64(marks->imported, 1);
}

static inline uint64_t first_kept_revision(const struct revision_marks *marks)
{
    return max_u64(marks->compacted, base_revision(marks) + 1);
}

static inline bool history_has_begun(const struct state_table *table)
{
    return table->history.marks.current != 0;
}

static inline bool history_pins(const struct state_table *table, const struct state_file *file)
{
    return file->last_change >= table->history.changes.first;
}

static inline struct bytes change_key(const struct change *change)
{
    return bytes_of(change->block->data + change->offset + STATE_RECORD_HEADER_SIZE,
                    change->key_size);
}

/* As `table_put`, but it makes a change, at the cell's `mod_revision`. The cell may be a delete. */
void history_put(struct state_table *table, struct index_entry *entry, struct bytes key,
                 uint64_t hash, const struct cell *cell);
/* The same for a record that is at `place` already. */
void history_enter(struct state_table *table, struct index_entry *entry, struct bytes key,
                   uint64_t hash, const struct cell *cell, struct place place);

/* Takes a place of its own for the record that a change replaced. */
void history_move_replaced(struct state_table *table, uint64_t number, struct place place);

/* The entry of a key that is there, or else of one whose delete is kept, or NULL. */
struct index_entry *history_find(const struct state_table *table, struct bytes key, uint64_t hash);

/* The number of the key's first change from number `from` on, or 0 if it has none. */
uint64_t history_first_change(const struct table_history *history, const struct index_entry *entry,
                              uint64_t from);

/* As in server/core/revisions.h. */
uint64_t history_oldest_within(const struct table_history *history, uint64_t size);

/* Open dumps may need the records of the changes below number `end`. */
struct history_hold {
    uint64_t end, serial;
};

/* Lets go of about `count` changes that compaction has passed. Returns false if there were none. */
bool history_trim(struct state_table *table, size_t count, struct history_hold hold);

/* These read as `place_read` does, and give a key from before revisions those of revision 1. */
bool history_read(struct place place, struct bytes key, bool with_value,
                  const struct database *database, struct cell *cell, struct error *error);
bool history_read_change(const struct change *change, bool with_value,
                         const struct database *database, struct cell *cell, struct error *error);

/* Whether a change at `revision` may follow one at `last`, which is 0 before the first, and whether
 * the changes may end there. */
bool revision_marks_admit(const struct revision_marks *marks, uint64_t last, uint64_t revision);
bool revision_marks_end_at(const struct revision_marks *marks, uint64_t last);
