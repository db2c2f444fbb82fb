/* One table's changes that the database does not have yet: what an LSM tree calls a memtable.
 *
 * Gets and puts are far more common than scans, so it is a hash table with linear probing, and
 * sorts its keys only when somebody scans it. An erased key stays, as a tombstone that hides the
 * older layers. So no slot is ever freed. All zeroes is empty. */
#pragma once

#include "server/storage/stored.h"

struct overlay_entry {
    uint64_t batch;
    uint8_t *stored;
    uint32_t stored_size; /* 0 if the key was erased. */
    uint32_t capacity;    /* Of `stored`. */
    uint16_t key_size;
    uint8_t key[];
};

struct overlay {
    struct overlay_slot {
        uint64_t hash;
        struct overlay_entry *entry;
    } * slots;
    size_t slot_count;              /* A power of two, and at least twice `count`. */
    struct overlay_entry **entries; /* The first `sorted_count` are in key order. */
    size_t count, capacity, sorted_count;
    struct arena arena; /* Freed at once: entry by entry, it would stall the loop. */
};

static inline struct bytes overlay_key(const struct overlay_entry *entry)
{
    return bytes_of(entry->key, entry->key_size);
}

/* The memory that it takes. */
size_t overlay_size(const struct overlay *overlay);

/* `hash` is the key's, with one seed for the overlay's life. */
const struct overlay_entry *overlay_find(const struct overlay *overlay, struct bytes key,
                                         uint64_t hash);

/* The two steps of fetching ahead. The second returns whether the key seems to be here. */
void overlay_prefetch_slot(const struct overlay *overlay, uint64_t hash);
bool overlay_prefetch_entry(const struct overlay *overlay, uint64_t hash);

/* A NULL cell erases. */
void overlay_put(struct overlay *overlay, struct bytes key, uint64_t hash, const struct cell *cell);

/* Sorts, and returns the position in `entries` of the first key after `after`. */
size_t overlay_seek(struct overlay *overlay, struct bytes after);
void overlay_free(struct overlay *overlay);
