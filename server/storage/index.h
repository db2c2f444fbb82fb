/* The keys of one table, in memory, each with the place of its record.
 *
 * Every key has one entry, which never moves. A hash table finds it, and a B+tree keeps the entries
 * in order. A get, or a put of a key that is there, needs only the first: that is two cache misses
 * however many keys there are, and both can be prefetched. No call takes time in proportion to the
 * number of keys, except that `index_free` unmaps their memory. */
#pragma once

#include "proto/support/arena.h"
#include "server/storage/state_record.h"

struct state_block;

struct index_entry {
    struct state_block *block;
    uint64_t version;
    union {
        uint64_t batch;       /* With `version` and `deleted`, a register's cell but its value. */
        uint64_t last_change; /* In a table with a history: see history.h. 0 for none. */
    };
    uint32_t offset, size; /* Of the record in its block. */
    uint16_t key_size;
    bool deleted;
    uint8_t key[];
};

static inline struct bytes index_key(const struct index_entry *entry)
{
    return bytes_of(entry->key, entry->key_size);
}

struct hash_table {
    struct bucket *buckets;
    size_t bucket_count; /* 0 or a power of two. */
};

/* Memory is handed out in multiples of eight bytes, with a free list for each size. */
#define INDEX_SIZE_CLASSES ((sizeof(struct index_entry) + RECORD_KEY_SIZE_MAX) / 8 + 2)

/* All zeroes but for the seed is empty. */
struct index {
    uint64_t seed;
    size_t count;

    /* After growing, entries move out of the smaller table a few at a time. */
    struct hash_table table, smaller;
    size_t buckets_moved;

    struct tree_node *root;

    struct arena arena;
    void **free_lists;
};

static inline uint64_t index_hash(const struct index *index, struct bytes key)
{
    return bytes_hash(key, index->seed);
}

/* NULL if it is not there. */
struct index_entry *index_find(const struct index *index, struct bytes key, uint64_t hash);

/* The key is new. The entry's other fields are zero. */
struct index_entry *index_add(struct index *index, struct bytes key, uint64_t hash);
void index_remove(struct index *index, struct index_entry *entry, uint64_t hash);

/* The two steps of each of those. Between them, an entry may be linked into another index of the
 * same seed. Its memory stays with the index that made it. */
struct index_entry *index_new_entry(struct index *index, struct bytes key);
void index_link(struct index *index, struct index_entry *entry, uint64_t hash);
void index_unlink(struct index *index, struct index_entry *entry, uint64_t hash);
void index_free_entry(struct index *index, struct index_entry *entry);

/* Starts to fetch the entries of up to PREFETCH_KEYS_MAX hashes. `likely[i]` becomes the entry that
 * probably has that hash, or NULL. */
void index_prefetch(const struct index *index, const uint64_t *hashes, size_t count,
                    const struct index_entry **likely);

/* Takes a step towards finishing the hash table's growth, which otherwise only new keys do. */
void index_tidy(struct index *index);

void index_free(struct index *index);

/* A node splits at 62 children, into parts of at least 7. */
#define TREE_HEIGHT_MAX 16

/* A place in the order of keys. Adding or removing a key ends its use. */
struct index_cursor {
    size_t height;
    struct tree_step {
        struct tree_node *node;
        size_t at;
    } path[TREE_HEIGHT_MAX]; /* From the root. */
};

/* Each returns the entry that the cursor comes to, or NULL at the end. */
struct index_entry *index_first_after(const struct index *index, struct bytes key,
                                      struct index_cursor *cursor);
struct index_entry *index_next(struct index_cursor *cursor);
struct index_entry *index_first_from(const struct index *index, struct bytes key,
                                     struct index_cursor *cursor);
/* An empty key stands for the end. */
struct index_entry *index_last_before(const struct index *index, struct bytes key,
                                      struct index_cursor *cursor);
struct index_entry *index_previous(struct index_cursor *cursor);

uint64_t index_count_before(const struct index *index, struct bytes key);
