/* Writing a table's frozen blocks to new files.
 *
 * A file goes only as a whole, and emptying it takes room for what still lives in it. So its size
 * is limited to a share of the table's. A quiet table flushes far less than that, so a flush also
 * merges the small files at the table's end into its own: there are few files at any size. */
#pragma once

#include "server/storage/table.h"

struct flush {
    struct state_table *table;
    uint64_t file_size_max;
    size_t merged_count;      /* Of the table's last files. */
    struct block_list blocks; /* Theirs, and then the frozen ones. */
    struct file_list written;
};

uint64_t flush_file_size_max(const struct state_table *table);

/* The disk space that flushing these blocks takes, erring high. */
uint64_t flush_need(const struct state_table *table, const struct memory_blocks *blocks,
                    const struct database *database);

/* Freezes the recent blocks. */
void flush_begin(struct flush *flush, struct state_table *table);

/* Chooses files to merge, of at most `room` bytes together, and returns their size. It may be
 * called again, in place of an earlier choice. */
uint64_t flush_plan(struct flush *flush, uint64_t room);

/* Blocks. Another thread may use the table meanwhile. */
bool flush_write(struct flush *flush, struct database *database, uint64_t *next_file_number,
                 struct error *error);

/* Removes what `flush_write` wrote, so that it can be tried again. */
bool flush_undo(struct flush *flush, struct database *database, struct error *error);

/* Points the blocks into the new files, and ends the flush. The caller gets the files that were
 * merged, which have no blocks now, and the memory that the frozen blocks were in. */
void flush_finish(struct flush *flush, struct file_list *merged, struct arena *memory);

/* For one that is given up. */
void flush_free(struct flush *flush, struct database *database);

/* All of those steps, for a table that no manifest lists yet. */
bool flush_at_once(struct state_table *table, struct database *database, uint64_t *next_file_number,
                   struct error *error);
