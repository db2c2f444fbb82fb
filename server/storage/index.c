/* The index's entries and its hash table.
 *
 * A bucket is one cache line: seven entries, and a byte of each one's hash. An entry whose bucket
 * is full goes to a later one. Each bucket counts those that passed it by, so a search knows where
 * to stop and a removal leaves no marker behind. */
#include "server/storage/index_internal.h"

#include "proto/support/table_memory.h"

#include <stdlib.h>

#define BUCKET_SLOTS 7
#define BUCKET_LOAD_MAX 6

#define BUCKETS_MOVED_PER_ADD 2
#define BUCKETS_MOVED_PER_TIDY 512

struct bucket {
    uint8_t marks[BUCKET_SLOTS]; /* 0 in a free slot. */
    uint8_t passed;              /* It sticks at UINT8_MAX. */
    struct index_entry *entries[BUCKET_SLOTS];
};

static size_t size_class(size_t size)
{
    size_t class = (size + 7) / 8;
    REQUIRE(class < INDEX_SIZE_CLASSES);
    return class;
}

void *index_allocate(struct index *index, size_t size)
{
    void **memory = index->free_lists != NULL ? index->free_lists[size_class(size)] : NULL;
    if (memory == NULL) return arena_allocate(&index->arena, size);
    index->free_lists[size_class(size)] = *memory;
    return memory;
}

void index_release(struct index *index, void *memory, size_t size)
{
    if (index->free_lists == NULL)
        index->free_lists = allocate_zeroed(INDEX_SIZE_CLASSES, sizeof *index->free_lists);
    *(void **)memory = index->free_lists[size_class(size)];
    index->free_lists[size_class(size)] = memory;
}

static size_t entry_size(size_t key_size)
{
    return max_u64(sizeof(struct index_entry), offsetof(struct index_entry, key) + key_size);
}

static uint8_t mark_of(uint64_t hash)
{
    return (uint8_t)(hash >> 56 | 0x80);
}

static struct bucket *bucket_at(const struct hash_table *table, uint64_t position)
{
    return &table->buckets[position & (table->bucket_count - 1)];
}

/* Compares all marks at once. The top bit of a byte is set for each slot that matches, and seldom
 * for another that is in use. */
static uint64_t matches_in(const struct bucket *bucket, uint64_t hash)
{
    const uint64_t ones = 0x01010101010101U;
    uint64_t differences = load_u64((const uint8_t *)bucket) ^ ones * mark_of(hash);
    return (differences - ones) & ~differences & ones << 7;
}

static size_t first_slot(uint64_t matches)
{
    return (size_t)__builtin_ctzll(matches) / 8;
}

struct slot {
    struct bucket *bucket; /* NULL if the key is not there. */
    size_t at;
};

static inline struct slot find_slot(const struct hash_table *table, struct bytes key, uint64_t hash)
{
    for (size_t step = 0; step < table->bucket_count; step++) {
        struct bucket *bucket = bucket_at(table, hash + step);
        for (uint64_t matches = matches_in(bucket, hash); matches != 0; matches &= matches - 1) {
            size_t at = first_slot(matches);
            if (bytes_equal(index_key(bucket->entries[at]), key)) return (struct slot){bucket, at};
        }
        if (bucket->passed == 0) break;
    }
    return (struct slot){0};
}

struct index_entry *index_find(const struct index *index, struct bytes key, uint64_t hash)
{
    struct slot slot = find_slot(&index->table, key, hash);
    if (slot.bucket == NULL) slot = find_slot(&index->smaller, key, hash);
    return slot.bucket != NULL ? slot.bucket->entries[slot.at] : NULL;
}

static void place(const struct hash_table *table, struct index_entry *entry, uint64_t hash)
{
    for (size_t step = 0;; step++) {
        REQUIRE(step < table->bucket_count);
        struct bucket *bucket = bucket_at(table, hash + step);
        for (size_t at = 0; at < BUCKET_SLOTS; at++) {
            if (bucket->marks[at] != 0) continue;
            bucket->marks[at] = mark_of(hash);
            bucket->entries[at] = entry;
            return;
        }
        if (bucket->passed < UINT8_MAX) bucket->passed++;
    }
}

static bool displace(const struct hash_table *table, struct bytes key, uint64_t hash)
{
    struct slot slot = find_slot(table, key, hash);
    if (slot.bucket == NULL) return false;
    slot.bucket->marks[slot.at] = 0;
    for (struct bucket *bucket; (bucket = bucket_at(table, hash++)) != slot.bucket;) {
        if (bucket->passed < UINT8_MAX) bucket->passed--;
    }
    return true;
}

static void free_table(struct hash_table *table)
{
    table_memory_free(table->buckets, table->bucket_count * sizeof *table->buckets);
    *table = (struct hash_table){0};
}

static void move_buckets(struct index *index, size_t count)
{
    for (; count > 0 && index->smaller.bucket_count > 0; count--) {
        struct bucket *bucket = bucket_at(&index->smaller, index->buckets_moved++);
        const struct bucket *later = bucket_at(&index->smaller, index->buckets_moved + 1);
        for (size_t at = 0; at < BUCKET_SLOTS; at++) {
            __builtin_prefetch(later->entries[at]);
            if (bucket->marks[at] == 0) continue;
            struct index_entry *entry = bucket->entries[at];
            place(&index->table, entry, index_hash(index, index_key(entry)));
            bucket->marks[at] = 0;
        }
        if (index->buckets_moved == index->smaller.bucket_count) free_table(&index->smaller);
    }
}

static void grow(struct index *index)
{
    REQUIRE(index->smaller.bucket_count == 0); /* Each new key has moved some of it. */
    size_t bucket_count = max_u64(2, 2 * index->table.bucket_count);
    index->smaller = index->table;
    index->buckets_moved = 0;
    index->table = (struct hash_table){table_memory_allocate(bucket_count * sizeof(struct bucket)),
                                       bucket_count};
}

struct index_entry *index_new_entry(struct index *index, struct bytes key)
{
    REQUIRE(key.size > 0 && key.size <= RECORD_KEY_SIZE_MAX);
    struct index_entry *entry = index_allocate(index, entry_size(key.size));
    *entry = (struct index_entry){.key_size = (uint16_t)key.size};
    bytes_copy_to(entry->key, key);
    return entry;
}

void index_link(struct index *index, struct index_entry *entry, uint64_t hash)
{
    if (index->count >= BUCKET_LOAD_MAX * index->table.bucket_count) grow(index);
    move_buckets(index, BUCKETS_MOVED_PER_ADD);
    place(&index->table, entry, hash);
    tree_insert(index, entry);
    index->count++;
}

struct index_entry *index_add(struct index *index, struct bytes key, uint64_t hash)
{
    struct index_entry *entry = index_new_entry(index, key);
    index_link(index, entry, hash);
    return entry;
}

void index_unlink(struct index *index, struct index_entry *entry, uint64_t hash)
{
    struct bytes key = index_key(entry);
    REQUIRE(displace(&index->table, key, hash) || displace(&index->smaller, key, hash));
    tree_remove(index, entry);
    index->count--;
}

void index_free_entry(struct index *index, struct index_entry *entry)
{
    index_release(index, entry, entry_size(entry->key_size));
}

void index_remove(struct index *index, struct index_entry *entry, uint64_t hash)
{
    index_unlink(index, entry, hash);
    index_free_entry(index, entry);
}

void index_prefetch(const struct index *index, const uint64_t *hashes, size_t count,
                    const struct index_entry **likely)
{
    REQUIRE(count <= PREFETCH_KEYS_MAX);
    for (size_t i = 0; i < count; i++) {
        likely[i] = NULL;
        if (index->count > 0) __builtin_prefetch(bucket_at(&index->table, hashes[i]));
        if (index->smaller.bucket_count > 0)
            __builtin_prefetch(bucket_at(&index->smaller, hashes[i]));
    }
    for (size_t i = 0; i < count && index->count > 0; i++) {
        const struct bucket *bucket = bucket_at(&index->table, hashes[i]);
        uint64_t matches = matches_in(bucket, hashes[i]);
        if (matches == 0) {
            __builtin_prefetch(bucket_at(&index->table, hashes[i] + 1));
            continue;
        }
        likely[i] = bucket->entries[first_slot(matches)];
        prefetch_bytes(bytes_of(likely[i], 64));
    }
}

void index_tidy(struct index *index)
{
    move_buckets(index, BUCKETS_MOVED_PER_TIDY);
}

void index_free(struct index *index)
{
    free_table(&index->table);
    free_table(&index->smaller);
    arena_free(&index->arena);
    free(index->free_lists);
    *index = (struct index){0};
}
