#include "server/storage/table.h"

#include "proto/support/table_memory.h"

#include <stdlib.h>

/* With LMDB's page header, the largest fills a whole number of pages. A larger record has a block
 * of its own. */
#define BLOCK_SIZE_MIN KIB
#define BLOCK_SIZE_MAX (256 * KIB - 64)

/* For prefetching: a header and a typical key, of the record that is so far ahead. */
#define RECORD_START_SIZE 48
#define RECORDS_AHEAD 12

void block_list_add(struct block_list *list, struct state_block *block)
{
    list->items =
        array_reserve(list->items, &list->capacity, list->count + 1, sizeof(struct state_block *));
    list->items[list->count++] = block;
}

void file_list_add(struct file_list *list, struct state_file *file)
{
    list->items =
        array_reserve(list->items, &list->capacity, list->count + 1, sizeof(struct state_file *));
    list->items[list->count++] = file;
}

static void free_blocks(struct block_list *list)
{
    for (size_t i = 0; i < list->count; i++) free(list->items[i]);
    free(list->items);
}

uint64_t state_file_chain(uint64_t checksum, const struct state_block *block)
{
    uint8_t link[8];
    store_u64(link, block->checksum);
    return bytes_hash(bytes_of(link, sizeof link), checksum);
}

bool state_file_report_damage(const struct state_file *file, const struct database *database,
                              const char *how, struct error *error)
{
    return database_report_damage(database, state_file_name(file->number).text, how, error);
}

void state_file_close(struct state_file *file, struct database *database)
{
    if (file->handle != NULL) database->operations->close(file->handle);
    free_blocks(&file->blocks);
    free(file);
}

bool file_list_remove_all(struct file_list *list, struct database *database, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; i < list->count; i++) {
        struct state_file_name name = state_file_name(list->items[i]->number);
        state_file_close(list->items[i], database);
        ok = ok && disk_remove(database->disk, name.text, error);
        atomic_fetch_add_explicit(&database->steps, 1, memory_order_relaxed);
    }
    free(list->items);
    *list = (struct file_list){0};
    return ok;
}

struct state_table *table_new(uint64_t hash_seed)
{
    struct state_table *table = allocate_zeroed(1, sizeof *table);
    table->index.seed = hash_seed;
    return table;
}

void table_free(struct state_table *table, struct database *database)
{
    if (table == NULL) return;
    for (size_t i = 0; i < table->files.count; i++)
        state_file_close(table->files.items[i], database);
    free(table->files.items);
    free_blocks(&table->frozen.blocks);
    free_blocks(&table->recent.blocks);
    arena_free(&table->frozen.arena);
    arena_free(&table->recent.arena);
    index_free(&table->index);
    free(table);
}

struct place {
    struct state_block *block;
    uint32_t offset, size;
};

/* Only for a block that is not frozen, whose memory is the table's own. */
static uint8_t *writable(struct place place)
{
    REQUIRE(place.offset + place.size <= place.block->capacity);
    return (uint8_t *)place.block->data + place.offset;
}

static struct place append(struct state_table *table, size_t size)
{
    struct memory_blocks *recent = &table->recent;
    struct block_list *blocks = &recent->blocks;
    struct state_block *block = blocks->count > 0 ? blocks->items[blocks->count - 1] : NULL;
    if (block == NULL || size > block->capacity - block->size) {
        size_t capacity = min_u64(max_u64(recent->size, BLOCK_SIZE_MIN), BLOCK_SIZE_MAX);
        if (size > capacity / 4) capacity = size;
        block = allocate(sizeof *block);
        *block = (struct state_block){.data = arena_allocate(&recent->arena, capacity),
                                      .capacity = (uint32_t)capacity};
        block_list_add(blocks, block);
    }
    struct place place = {block, block->size, (uint32_t)size};
    block->size += place.size;
    recent->size += size;
    table->appended_size += size;
    return place;
}

static void note_dead(struct state_table *table, const struct index_entry *entry)
{
    struct state_block *block = entry->block;
    if (block == NULL) return;
    REQUIRE(block->live_size >= entry->size);
    block->live_size -= entry->size;
    if (block->file != NULL) block->file->live_size -= entry->size;
    table->live_size -= entry->size;
}

static void point_at(struct state_table *table, struct index_entry *entry, struct place place)
{
    note_dead(table, entry);
    entry->block = place.block;
    entry->offset = place.offset;
    entry->size = place.size;
    place.block->live_size += place.size;
    if (place.block->file != NULL) place.block->file->live_size += place.size;
    table->live_size += place.size;
}

static void summarise(struct index_entry *entry, const struct cell *cell)
{
    entry->version = cell->version;
    entry->deleted = cell->deleted;
    entry->batch = cell->batch;
}

void table_put(struct state_table *table, struct index_entry *entry, struct bytes key,
               uint64_t hash, const struct cell *cell, bool may_overwrite)
{
    size_t size = state_record_size(key, cell);
    if (entry == NULL) entry = index_add(&table->index, key, hash);
    if (!may_overwrite || entry->size != size || entry->block->capacity == 0)
        point_at(table, entry, append(table, size));
    state_record_write(writable((struct place){entry->block, entry->offset, entry->size}), key,
                       cell);
    summarise(entry, cell);
}

static void forget(struct state_table *table, struct index_entry *entry, uint64_t hash)
{
    note_dead(table, entry);
    index_remove(&table->index, entry, hash);
}

void table_erase(struct state_table *table, struct index_entry *entry, uint64_t hash)
{
    struct place place = append(table, state_record_size(index_key(entry), NULL));
    state_record_write(writable(place), index_key(entry), NULL);
    place.block->erasure_size += place.size;
    forget(table, entry, hash);
}

void table_carry_over(struct state_table *table, struct index_entry *entry,
                      const struct state_record *record)
{
    REQUIRE(record->is_erasure == (entry == NULL));
    struct place place = append(table, record->whole.size);
    bytes_copy_to(writable(place), record->whole);
    if (entry != NULL) {
        point_at(table, entry, place);
    } else {
        place.block->erasure_size += place.size;
    }
}

bool entry_read(const struct index_entry *entry, const struct database *database, struct cell *cell,
                struct error *error)
{
    const struct state_block *block = entry->block;
    struct state_record record;
    bool is_read = state_record_read(bytes_of(block->data + entry->offset, entry->size), &record) ==
                   RECORD_READ;
    if (block->file != NULL &&
        !(is_read && state_record_is_sound(&record) && bytes_equal(record.key, index_key(entry)) &&
          record.cell.version == entry->version))
        return state_file_report_damage(block->file, database, "a value's checksum is wrong",
                                        error);
    REQUIRE(is_read);
    *cell = record.cell;
    cell->batch = entry->batch;
    return true;
}

enum state_record_result table_read_group(const struct state_table *table,
                                          const struct state_block *block, size_t *offset,
                                          struct record_group *group)
{
    for (group->count = 0; group->count < PREFETCH_KEYS_MAX && *offset < block->size;) {
        struct state_record *record = &group->records[group->count];
        enum state_record_result result =
            state_record_read(bytes_of(block->data + *offset, block->size - *offset), record);
        if (result != RECORD_READ) return result;
        group->hashes[group->count++] = index_hash(&table->index, record->key);
        *offset += record->whole.size;
        /* Only this record tells where the next one is, but they tend to be of one size. */
        size_t guess = *offset + RECORDS_AHEAD * record->whole.size;
        if (guess + RECORD_START_SIZE < block->size)
            prefetch_bytes(bytes_of(block->data + guess, RECORD_START_SIZE));
    }
    const struct index_entry *likely[PREFETCH_KEYS_MAX];
    index_prefetch(&table->index, group->hashes, group->count, likely);
    return RECORD_READ;
}

static void load_record(struct state_table *table, struct state_block *block,
                        const struct state_record *record, uint64_t hash)
{
    struct place place = {block, (uint32_t)(record->whole.data - block->data),
                          (uint32_t)record->whole.size};
    struct index_entry *entry = index_find(&table->index, record->key, hash);
    if (record->is_erasure) {
        block->erasure_size += place.size;
        block->file->erasure_size += place.size;
        if (entry != NULL) forget(table, entry, hash);
        return;
    }
    if (entry == NULL) entry = index_add(&table->index, record->key, hash);
    point_at(table, entry, place);
    summarise(entry, &record->cell);
}

static enum state_record_result load_block(struct state_table *table, struct state_block *block)
{
    struct record_group group;
    for (size_t offset = 0; offset < block->size;) {
        enum state_record_result result = table_read_group(table, block, &offset, &group);
        if (result != RECORD_READ) return result;
        for (size_t i = 0; i < group.count; i++)
            load_record(table, block, &group.records[i], group.hashes[i]);
    }
    return RECORD_READ;
}

/* The sizes come first, since a damaged one would lead the checksum out of the file. */
static bool matches_listing(struct state_file *file, const struct listed_file *listed)
{
    const struct database_file *handle = file->handle;
    for (size_t i = 0; i < handle->block_count; i++) file->size += handle->blocks[i].size;
    if (file->size != listed->size || file->size == 0 || file->size > UINT32_MAX) return false;
    for (size_t i = 0; i < handle->block_count; i++) {
        struct bytes bytes = handle->blocks[i];
        struct state_block *block = allocate(sizeof *block);
        *block = (struct state_block){.data = bytes.data,
                                      .size = (uint32_t)bytes.size,
                                      .file = file,
                                      .checksum = bytes_hash(bytes, 0)};
        block_list_add(&file->blocks, block);
        file->checksum = state_file_chain(file->checksum, block);
    }
    return file->checksum == listed->checksum;
}

bool table_load_file(struct state_table *table, struct database *database,
                     const struct listed_file *listed, struct error *error)
{
    struct state_file_name name = state_file_name(listed->number);
    struct state_file *file = allocate_zeroed(1, sizeof *file);
    file_list_add(&table->files, file);
    file->number = listed->number;
    file->handle = database->operations->open(database, name.text, error);
    if (file->handle == NULL) return false;
    if (!matches_listing(file, listed))
        return state_file_report_damage(
            file, database, "its checksum is not the one that " DATABASE_FILE " gives", error);
    table->stored_size += file->size;
    for (size_t i = 0; i < file->blocks.count; i++) {
        switch (load_block(table, file->blocks.items[i])) {
        case RECORD_READ: break;
        case RECORD_NEWER: return database_report_newer(database, name.text, error);
        case RECORD_MALFORMED:
            return state_file_report_damage(file, database, "a record is malformed", error);
        }
    }
    return true;
}
