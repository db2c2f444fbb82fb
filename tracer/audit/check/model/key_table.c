/* The entries lie densely in chunks that never move, and an index with linear probing finds them.
 * The index is freed before a larger one is built from the entries, so growth needs no more memory
 * than the result does: at most 27 bytes an entry. */
#include "tracer/audit/check/model/key_table.h"

#include <stdlib.h>

#define INDEX_SIZE_MIN 64
#define CHUNK_SIZE HUGE_PAGE_SIZE

static uint32_t mark_of(struct value hash)
{
    return (uint32_t)(hash.low >> 32);
}

static size_t home_of(const struct key_table *table, uint32_t mark)
{
    return mark & (table->index_size - 1);
}

static size_t after(const struct key_table *table, size_t at)
{
    return (at + 1) & (table->index_size - 1);
}

void *key_table_at(const struct key_table *table, uint32_t number)
{
    return table->chunks[number / table->chunk_entries] +
           number % table->chunk_entries * table->entry_size;
}

static struct value *entry_of(const struct key_table *table, uint64_t cell)
{
    return key_table_at(table, (uint32_t)cell - 1);
}

/* The cell that has the hash, or else the free one where it belongs. */
static uint64_t *probe(const struct key_table *table, struct value hash)
{
    for (size_t at = home_of(table, mark_of(hash));; at = after(table, at)) {
        uint64_t *cell = &table->index[at];
        if (*cell == 0 ||
            (*cell >> 32 == mark_of(hash) && value_equal(*entry_of(table, *cell), hash)))
            return cell;
    }
}

void *key_table_find(const struct key_table *table, struct value hash)
{
    uint64_t cell = table->count > 0 ? *probe(table, hash) : 0;
    return cell != 0 ? entry_of(table, cell) : NULL;
}

void key_table_prefetch_index(const struct key_table *table, struct value hash)
{
    if (table->count > 0) __builtin_prefetch(&table->index[home_of(table, mark_of(hash))]);
}

void key_table_prefetch_entry(const struct key_table *table, struct value hash)
{
    if (table->count == 0) return;
    size_t at = home_of(table, mark_of(hash));
    while (table->index[at] != 0 && table->index[at] >> 32 != mark_of(hash)) at = after(table, at);
    if (table->index[at] != 0)
        prefetch_bytes(bytes_of(entry_of(table, table->index[at]), table->entry_size));
}

static void rebuild_index(struct key_table *table, size_t size)
{
    table_memory_free(table->index, table->index_size * sizeof *table->index);
    table->index_size = size;
    table->index = table_memory_allocate(size * sizeof *table->index);
    for (uint32_t i = 0; i < table->count; i++) {
        if (i + PREFETCH_DISTANCE < table->count)
            key_table_prefetch_index(table, *entry_of(table, i + PREFETCH_DISTANCE + 1));
        struct value hash = *entry_of(table, i + 1);
        *probe(table, hash) = pair_key(mark_of(hash), i + 1);
    }
}

/* The first is on small pages, so that a few keys touch little memory. */
static void add_chunk(struct key_table *table)
{
    table->chunk_entries = (uint32_t)(CHUNK_SIZE / table->entry_size);
    table->chunks = array_reserve(table->chunks, &table->chunk_capacity, table->chunk_count + 1,
                                  sizeof *table->chunks);
    table->chunks[table->chunk_count] =
        table->chunk_count == 0 ? allocate(CHUNK_SIZE) : table_memory_allocate(CHUNK_SIZE);
    table->chunk_count++;
}

/* The first chunk stays until the table goes. */
static void drop_chunk(struct key_table *table)
{
    REQUIRE(table->chunk_count > 1);
    table_memory_free(table->chunks[--table->chunk_count], CHUNK_SIZE);
}

void *key_table_add(struct key_table *table, struct value hash)
{
    if (table->count == INT32_MAX) out_of_memory();
    if (table->count >= table->index_size / 5 * 4)
        rebuild_index(table, max_u64(INDEX_SIZE_MIN, 2 * table->index_size));
    if (table->count == table->chunk_count * table->chunk_entries) add_chunk(table);
    uint64_t *cell = probe(table, hash);
    REQUIRE(*cell == 0);
    *cell = pair_key(mark_of(hash), ++table->count);
    struct value *entry = memset(entry_of(table, *cell), 0, table->entry_size);
    *entry = hash;
    return entry;
}

/* Moves back the cells that probing passed over the hole to reach. */
static void close_hole(struct key_table *table, size_t hole)
{
    size_t mask = table->index_size - 1;
    for (size_t at = after(table, hole); table->index[at] != 0; at = after(table, at)) {
        size_t home = home_of(table, (uint32_t)(table->index[at] >> 32));
        if (((at - home) & mask) < ((at - hole) & mask)) continue;
        table->index[hole] = table->index[at];
        hole = at;
    }
    table->index[hole] = 0;
}

void key_table_remove(struct key_table *table, struct value hash)
{
    uint64_t *cell = probe(table, hash);
    uint32_t number = (uint32_t)*cell;
    REQUIRE(number != 0);
    close_hole(table, (size_t)(cell - table->index));
    if (number != table->count) {
        const struct value *last = entry_of(table, table->count);
        *probe(table, *last) = pair_key(mark_of(*last), number);
        memcpy(entry_of(table, number), last, table->entry_size);
    }
    table->count--;
    if (table->chunk_count > 2 + table->count / table->chunk_entries) drop_chunk(table);
    if (table->index_size > INDEX_SIZE_MIN && table->count < table->index_size / 10 * 3)
        rebuild_index(table, table->index_size / 2);
}

void key_table_free(struct key_table *table)
{
    while (table->chunk_count > 1) drop_chunk(table);
    if (table->chunk_count > 0) free(table->chunks[0]);
    free(table->chunks);
    table_memory_free(table->index, table->index_size * sizeof *table->index);
    *table = (struct key_table){.entry_size = table->entry_size};
}
