/* A table of entries of one size, each beginning with the 128-bit hash of its key. The keys' text
 * is not kept, so a long key costs no more than a short one. */
#pragma once

#include "tracer/audit/history/history.h"

/* All zeroes but `entry_size` is empty. */
struct key_table {
    size_t entry_size;
    uint32_t count, chunk_entries;
    uint8_t **chunks;
    size_t chunk_count, chunk_capacity;
    uint64_t *index; /* 32 bits of the hash, and the entry's number from 1. */
    size_t index_size;
};

void *key_table_find(const struct key_table *table, struct value hash);
/* The hash is new. The entry is zeroed besides, and stays put until the next removal. */
void *key_table_add(struct key_table *table, struct value hash);
void key_table_remove(struct key_table *table, struct value hash);
void *key_table_at(const struct key_table *table, uint32_t number);
void key_table_free(struct key_table *table);

/* A look-up misses the cache twice. Call these in turn, some time apart. */
void key_table_prefetch_index(const struct key_table *table, struct value hash);
void key_table_prefetch_entry(const struct key_table *table, struct value hash);
