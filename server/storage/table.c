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
    table->index.seed = table->history.deleted.seed = hash_seed;
    table->history.changes = CHANGE_LIST_EMPTY;
    table->history.released = table->history.changes.first;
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
    change_list_free(&table->history.changes);
    index_free(&table->history.deleted);
    index_free(&table->index);
    free(table);
}

struct place table_append(struct state_table *table, size_t size)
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

void place_retain(struct place place)
{
    if (place.block == NULL) return;
    place.block->live_size += place.size;
    if (place.block->file != NULL) place.block->file->live_size += place.size;
}

void place_release(struct place place)
{
    if (place.block == NULL) return;
    REQUIRE(place.block->live_size >= place.size);
    place.block->live_size -= place.size;
    if (place.block->file != NULL) place.block->file->live_size -= place.size;
}

void place_note_erasure(struct place place)
{
    place.block->erasure_size += place.size;
    if (place.block->file != NULL) place.block->file->erasure_size += place.size;
}

void table_point_at(struct state_table *table, struct index_entry *entry, struct place place)
{
    entry->block = place.block;
    entry->offset = place.offset;
    entry->size = place.size;
    place_retain(place);
    table->live_size += place.size;
}

static void note_dead(struct state_table *table, const struct index_entry *entry)
{
    place_release(entry_place(entry));
    table->live_size -= entry->size;
}

static void point_at(struct state_table *table, struct index_entry *entry, struct place place)
{
    note_dead(table, entry);
    table_point_at(table, entry, place);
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
        point_at(table, entry, table_append(table, size));
    state_record_write(place_writable(entry_place(entry)), key, cell);
    summarise(entry, cell);
}

static void forget(struct state_table *table, struct index_entry *entry, uint64_t hash)
{
    note_dead(table, entry);
    index_remove(&table->index, entry, hash);
}

void table_erase(struct state_table *table, struct index_entry *entry, uint64_t hash)
{
    struct place place = table_append(table, state_record_size(index_key(entry), NULL));
    state_record_write(place_writable(place), index_key(entry), NULL);
    place_note_erasure(place);
    forget(table, entry, hash);
}

void table_carry_over(struct state_table *table, struct index_entry *entry,
                      const struct state_record *record)
{
    REQUIRE(record->is_erasure == (entry == NULL));
    struct place place = table_append(table, record->whole.size);
    bytes_copy_to(place_writable(place), record->whole);
    if (entry != NULL) {
        point_at(table, entry, place);
    } else {
        place_note_erasure(place);
    }
}

bool place_report_damage(struct place place, const struct database *database, struct error *error)
{
    REQUIRE(place.block->file != NULL);
    return state_file_report_damage(place.block->file, database, "a value's checksum is wrong",
                                    error);
}

bool place_read(struct place place, struct bytes key, bool with_value,
                const struct database *database, struct cell *cell, struct error *error)
{
    struct state_record record;
    bool is_sound = state_record_read(bytes_of(place.block->data + place.offset, place.size),
                                      &record) == RECORD_READ;
    if (is_sound && place.block->file != NULL)
        is_sound = bytes_equal(record.key, key) &&
                   (with_value ? state_record_is_sound(&record)
                               : state_record_has_sound_revisions(&record));
    if (!is_sound) return place_report_damage(place, database, error);
    *cell = record.cell;
    if (!with_value) cell->value = (struct bytes){0};
    return true;
}

bool entry_read(const struct index_entry *entry, const struct database *database, struct cell *cell,
                struct error *error)
{
    if (!place_read(entry_place(entry), index_key(entry), true, database, cell, error))
        return false;
    cell->batch = entry->batch;
    return cell->version == entry->version ||
           place_report_damage(entry_place(entry), database, error);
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

void table_enter(struct state_table *table, struct index_entry *entry, uint64_t hash,
                 const struct state_record *record, struct place place)
{
    if (record->is_erasure) {
        place_note_erasure(place);
        if (entry != NULL) forget(table, entry, hash);
        return;
    }
    if (entry == NULL) entry = index_add(&table->index, record->key, hash);
    point_at(table, entry, place);
    summarise(entry, &record->cell);
}
