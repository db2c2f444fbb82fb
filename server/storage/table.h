/* One table of the state: a sequence of records, and an index of those that are live.
 *
 * A change appends a record to a block in memory. A flush writes those blocks to new files, and
 * the blocks then point into the files instead: the index does not change. Reading the records in
 * order, from the oldest file on, gives the index again. */
#pragma once

#include "server/storage/change_list.h"
#include "server/storage/index.h"
#include "server/storage/manifest.h"

struct state_block {
    const uint8_t *data;
    uint32_t size;
    uint32_t capacity;                /* 0 once it is frozen: nothing in it changes from then on. */
    struct state_file *file;          /* NULL while it is in memory. */
    uint64_t checksum;                /* Set by the flush. */
    uint32_t live_size, erasure_size; /* Records that reads of the past need count as live here. */
    uint64_t last_change;             /* The number of the last change whose record is in it. */
    uint64_t held_by; /* The newest dump that needs a dead record of it: see dump.h. */
};

struct block_list {
    struct state_block **items;
    size_t count, capacity;
};

struct state_file {
    uint64_t number, checksum;
    struct database_file *handle;
    struct block_list blocks;
    uint64_t size, live_size, erasure_size; /* Sums over its blocks. */
    uint64_t last_change;
    enum {
        FILE_IN_USE,
        FILE_RECLAIMING,
        FILE_EMPTIED, /* The next checkpoint leaves it out. */
        FILE_MERGING, /* The flush that is under way copies it. */
    } stage;
};

struct file_list {
    struct state_file **items;
    size_t count, capacity;
};

/* See history.h. Only the raft store's table has one that is not empty. */
struct table_history {
    struct revision_marks marks;
    struct change_list changes;
    uint64_t released;    /* The changes below this number have let go of what they replaced. */
    uint64_t past_size;   /* Of what the others replaced. */
    struct index deleted; /* Its entries have no block, and their memory is the other index's. */
};

struct state_table {
    struct index index;
    struct table_history history;
    uint64_t live_size;
    uint64_t appended_size, appended_at_tick; /* Ever; and as of the last tick. */

    struct file_list files; /* From the oldest. */
    uint64_t stored_size;   /* Of those. */

    /* After the files come the frozen blocks, which are being flushed, and then the recent ones. */
    struct memory_blocks {
        struct block_list blocks;
        struct arena arena;
        uint64_t size;
    } frozen, recent;
};

struct state_table *table_new(uint64_t hash_seed);

/* Closes its files, and removes none. */
void table_free(struct state_table *table, struct database *database);

/* `entry` is the key's, or NULL if it has none. With `may_overwrite`, a record of the same size
 * that is not frozen yet is changed where it lies. */
void table_put(struct state_table *table, struct index_entry *entry, struct bytes key,
               uint64_t hash, const struct cell *cell, bool may_overwrite);
void table_erase(struct state_table *table, struct index_entry *entry, uint64_t hash);

/* Appends a record again. `entry` is NULL for an erasure. */
void table_carry_over(struct state_table *table, struct index_entry *entry,
                      const struct state_record *record);

/* For history.c. The first makes room for a record, and the second makes an entry's record live,
 * whatever has become of the one that it had. */
struct place table_append(struct state_table *table, size_t size);
void table_point_at(struct state_table *table, struct index_entry *entry, struct place place);

/* Only for a block that is not frozen, whose memory is the table's own. */
static inline uint8_t *place_writable(struct place place)
{
    REQUIRE(place.offset + place.size <= place.block->capacity);
    return (uint8_t *)place.block->data + place.offset;
}

/* These keep the sums that reclaim goes by. The first two take nowhere too. */
void place_retain(struct place place);
void place_release(struct place place);
void place_note_erasure(struct place place);

static inline struct place entry_place(const struct index_entry *entry)
{
    return (struct place){entry->block, entry->offset, entry->size};
}

/* The cell without its value and its revisions, for which no block is touched. */
static inline struct cell entry_summary(const struct index_entry *entry)
{
    return (struct cell){
        .version = entry->version, .deleted = entry->deleted, .batch = entry->batch};
}

/* The whole cell. A record from a file must pass its checksum. */
bool entry_read(const struct index_entry *entry, const struct database *database, struct cell *cell,
                struct error *error);

/* The cell of the key's record at the start of `place`. What it takes from a file is checked. */
bool place_read(struct place place, struct bytes key, bool with_value,
                const struct database *database, struct cell *cell, struct error *error);
/* Returns false. */
bool place_report_damage(struct place place, const struct database *database, struct error *error);

/* Records are read in groups, so that their entries can be prefetched together. */
struct record_group {
    size_t count;
    struct state_record records[PREFETCH_KEYS_MAX];
    uint64_t hashes[PREFETCH_KEYS_MAX];
};

/* Reads on from `*offset`, which it advances. */
enum state_record_result table_read_group(const struct state_table *table,
                                          const struct state_block *block, size_t *offset,
                                          struct record_group *group);

/* Makes the record at `place` the key's, or with an erasure takes the key out. */
void table_enter(struct state_table *table, struct index_entry *entry, uint64_t hash,
                 const struct state_record *record, struct place place);

/* table_load.c */

/* Puts a cell of a dump, be it a change or not. */
void table_fill(struct state_table *table, struct bytes key, const struct cell *cell);

/* Whether the files that were loaded have all of the history that its marks promise. */
bool table_has_whole_history(const struct state_table *table);

/* Checks all of the file that comes next, and enters its records in the index. */
bool table_load_file(struct state_table *table, struct database *database,
                     const struct listed_file *listed, struct error *error);

/* table.c */

void block_list_add(struct block_list *list, struct state_block *block);
void file_list_add(struct file_list *list, struct state_file *file);

/* A file's checksum is a chain over those of its blocks. */
uint64_t state_file_chain(uint64_t checksum, const struct state_block *block);

/* Returns false. */
bool state_file_report_damage(const struct state_file *file, const struct database *database,
                              const char *how, struct error *error);

/* Frees its blocks too. */
void state_file_close(struct state_file *file, struct database *database);

/* Closes and removes them all, and empties the list, even after a failure. */
bool file_list_remove_all(struct file_list *list, struct database *database, struct error *error);
