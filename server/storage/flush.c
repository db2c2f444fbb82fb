#include "server/storage/flush.h"

#include <stdlib.h>

#define FILES_PER_TABLE 16
#define FILE_SIZE_MIN (512 * KIB)
#define FILE_SIZE_MAX (256 * MIB)

/* Merging waits for so many small files, so that a record is not copied at every checkpoint. */
#define SMALL_FILES_MAX 3

uint64_t flush_file_size_max(const struct state_table *table)
{
    uint64_t size = table->live_size + table->history.past_size;
    return min_u64(max_u64(size / FILES_PER_TABLE, FILE_SIZE_MIN), FILE_SIZE_MAX);
}

uint64_t flush_need(const struct state_table *table, const struct memory_blocks *blocks,
                    const struct database *database)
{
    if (blocks->size == 0) return 0;
    uint64_t file_count =
        min_u64(blocks->size / flush_file_size_max(table) + 1, blocks->blocks.count);
    return blocks->size + blocks->size / 128 +
           (blocks->blocks.count + file_count * DATABASE_FILE_PAGES) * database->page_size;
}

void flush_begin(struct flush *flush, struct state_table *table)
{
    REQUIRE(table->frozen.blocks.count == 0); /* One flush at a time. */
    *flush = (struct flush){.table = table, .file_size_max = flush_file_size_max(table)};
    table->frozen = table->recent;
    table->recent = (struct memory_blocks){0};
    arena_pass_spares(&table->frozen.arena, &table->recent.arena);
    for (size_t i = 0; i < table->frozen.blocks.count; i++)
        table->frozen.blocks.items[i]->capacity = 0;
}

static struct state_file *from_end(const struct state_table *table, size_t distance)
{
    return table->files.items[table->files.count - 1 - distance];
}

/* A file is merged only with at least half its size of newer records, so each copy makes it half
 * as large again, and a record is copied a logarithmic number of times. */
static size_t count_to_merge(const struct flush *flush, uint64_t room)
{
    const struct state_table *table = flush->table;
    uint64_t frozen_size = table->frozen.size;
    uint64_t size = 0;
    size_t count = 0;
    for (; count < table->files.count; count++) {
        const struct state_file *file = from_end(table, count);
        if (file->stage != FILE_IN_USE || file->size >= flush->file_size_max / 2 ||
            file->size > 2 * (frozen_size + size) ||
            size + file->size > min_u64(room, flush->file_size_max))
            break;
        size += file->size;
    }
    /* Behind a large file, a small one would never be at the end again. */
    bool is_last_chance = frozen_size >= flush->file_size_max / 2;
    return count >= SMALL_FILES_MAX || is_last_chance ? count : 0;
}

static void add_blocks(struct block_list *to, const struct block_list *from)
{
    for (size_t i = 0; i < from->count; i++) block_list_add(to, from->items[i]);
}

uint64_t flush_plan(struct flush *flush, uint64_t room)
{
    struct state_table *table = flush->table;
    for (size_t i = 0; i < flush->merged_count; i++) from_end(table, i)->stage = FILE_IN_USE;
    flush->merged_count = count_to_merge(flush, room);
    flush->blocks.count = 0;
    uint64_t size = 0;
    for (size_t i = flush->merged_count; i-- > 0;) {
        struct state_file *file = from_end(table, i);
        file->stage = FILE_MERGING;
        size += file->size;
        add_blocks(&flush->blocks, &file->blocks);
    }
    add_blocks(&flush->blocks, &table->frozen.blocks);
    return size;
}

/* A merged block keeps its checksum, so damage that it has met is not passed as sound. */
static bool write_file(struct flush *flush, struct database *database, uint64_t number,
                       struct state_block *const *blocks, size_t count, struct error *error)
{
    struct state_file *file = allocate_zeroed(1, sizeof *file);
    struct bytes *contents = reallocate(NULL, count, sizeof *contents);
    for (size_t i = 0; i < count; i++) {
        contents[i] = bytes_of(blocks[i]->data, blocks[i]->size);
        if (blocks[i]->file == NULL) blocks[i]->checksum = bytes_hash(contents[i], 0);
        file->checksum = state_file_chain(file->checksum, blocks[i]);
        file->size += contents[i].size;
    }
    file->number = number;
    struct state_file_name name = state_file_name(number);
    if (database->operations->write(database, name.text, contents, count, error))
        file->handle = database->operations->open(database, name.text, error);
    free(contents);
    if (file->handle != NULL && file->handle->block_count == count) {
        file_list_add(&flush->written, file);
        return true;
    }
    if (file->handle != NULL) state_file_report_damage(file, database, "blocks are missing", error);
    state_file_close(file, database);
    if (error->is_out_of_space) disk_remove(database->disk, name.text, &(struct error){0});
    return false;
}

bool flush_write(struct flush *flush, struct database *database, uint64_t *next_file_number,
                 struct error *error)
{
    REQUIRE(flush->written.count == 0);
    struct state_block *const *blocks = flush->blocks.items;
    uint64_t left = 0;
    for (size_t i = 0; i < flush->blocks.count; i++) left += blocks[i]->size;
    /* Files of equal size leave no small remainder. */
    for (size_t first = 0, end = 0; left > 0; first = end) {
        uint64_t wanted = left / ((left - 1) / flush->file_size_max + 1);
        uint64_t size = 0;
        while (size < wanted) size += blocks[end++]->size;
        if (!write_file(flush, database, (*next_file_number)++, blocks + first, end - first, error))
            return false;
        left -= size;
    }
    return true;
}

bool flush_undo(struct flush *flush, struct database *database, struct error *error)
{
    return file_list_remove_all(&flush->written, database, error);
}

static void adopt_blocks(struct state_file *file, struct state_block *const *blocks)
{
    for (size_t i = 0; i < file->handle->block_count; i++) {
        struct state_block *block = blocks[i];
        block->data = file->handle->blocks[i].data;
        block->file = file;
        file->live_size += block->live_size;
        file->erasure_size += block->erasure_size;
        file->last_change = max_u64(file->last_change, block->last_change);
        block_list_add(&file->blocks, block);
    }
}

void flush_finish(struct flush *flush, struct file_list *merged, struct arena *memory)
{
    struct state_table *table = flush->table;
    for (size_t i = 0; i < flush->merged_count; i++) {
        struct state_file *file = table->files.items[--table->files.count];
        REQUIRE(file->stage == FILE_MERGING);
        table->stored_size -= file->size;
        file->blocks.count = 0;
        file_list_add(merged, file);
    }
    size_t adopted = 0;
    for (size_t i = 0; i < flush->written.count; i++) {
        struct state_file *file = flush->written.items[i];
        adopt_blocks(file, flush->blocks.items + adopted);
        adopted += file->blocks.count;
        file_list_add(&table->files, file);
        table->stored_size += file->size;
    }
    REQUIRE(adopted == flush->blocks.count);
    *memory = table->frozen.arena;
    free(table->frozen.blocks.items);
    table->frozen = (struct memory_blocks){0};
    free(flush->written.items);
    free(flush->blocks.items);
    *flush = (struct flush){0};
}

void flush_free(struct flush *flush, struct database *database)
{
    for (size_t i = 0; i < flush->written.count; i++)
        state_file_close(flush->written.items[i], database);
    free(flush->written.items);
    free(flush->blocks.items);
    *flush = (struct flush){0};
}

bool flush_at_once(struct state_table *table, struct database *database, uint64_t *next_file_number,
                   struct error *error)
{
    struct flush flush;
    flush_begin(&flush, table);
    flush_plan(&flush, UINT64_MAX);
    if (!flush_write(&flush, database, next_file_number, error)) {
        if (error->is_out_of_space) flush_undo(&flush, database, error);
        flush_free(&flush, database);
        return false;
    }
    struct file_list merged = {0};
    struct arena memory;
    flush_finish(&flush, &merged, &memory);
    arena_free(&memory);
    return file_list_remove_all(&merged, database, error);
}
