/* Building a table's index and history from its files, or from a dump. A record is a change if its
 * revision is kept. Any other only says what a key was before its changes. */
#include "server/storage/history.h"

static bool is_change(const struct state_table *table, const struct cell *cell)
{
    return cell->mod_revision >= first_kept_revision(&table->history.marks);
}

static uint64_t last_revision(const struct change_list *changes)
{
    return changes->first < changes->end ? change_at(changes, changes->end - 1)->revision : 0;
}

void table_fill(struct state_table *table, struct bytes key, const struct cell *cell)
{
    uint64_t hash = index_hash(&table->index, key);
    struct index_entry *entry = index_find(&table->index, key, hash);
    if (is_change(table, cell)) {
        history_put(table, entry, key, hash, cell);
    } else {
        table_put(table, entry, key, hash, cell, true);
    }
}

/* Reclaim made this copy after the change that replaced it, so that change is loaded already. */
static bool load_replaced(struct state_table *table, const struct state_record *record,
                          uint64_t hash, struct place place)
{
    const struct table_history *history = &table->history;
    if (record->replaced_at <= history->marks.compacted) return true;
    const struct index_entry *entry = history_find(table, record->key, hash);
    if (!history_has_begun(table) || entry == NULL) return false;
    uint64_t from = change_list_after(&history->changes, record->replaced_at - 1);
    uint64_t number = history_first_change(history, entry, from);
    if (number == 0 || change_at(&history->changes, number)->kind == CHANGE_CREATE) return false;
    history_move_replaced(table, number, place);
    return true;
}

/* False if it cannot come here. */
static bool load_record(struct state_table *table, struct state_block *block,
                        const struct state_record *record, uint64_t hash)
{
    const struct table_history *history = &table->history;
    const struct cell *cell = &record->cell;
    struct place place = {block, (uint32_t)(record->whole.data - block->data),
                          (uint32_t)record->whole.size};
    if (cell->mod_revision > history->marks.current) return false;
    if (record->replaced_at != 0) return load_replaced(table, record, hash, place);
    struct index_entry *entry = index_find(&table->index, record->key, hash);
    if (is_change(table, cell)) {
        if (!revision_marks_admit(&history->marks, last_revision(&history->changes),
                                  cell->mod_revision))
            return false;
        history_enter(table, entry, record->key, hash, cell, place);
        return true;
    }
    /* Only a key that is absent can have an older record after its changes: an erasure. */
    if (entry != NULL ? entry->last_change != 0
                      : !record->is_erasure && history->deleted.count > 0 &&
                            index_find(&history->deleted, record->key, hash) != NULL)
        return false;
    table_enter(table, entry, hash, record, place);
    return true;
}

static enum state_record_result load_block(struct state_table *table, struct state_block *block)
{
    struct record_group group;
    for (size_t offset = 0; offset < block->size;) {
        enum state_record_result result = table_read_group(table, block, &offset, &group);
        if (result != RECORD_READ) return result;
        for (size_t i = 0; i < group.count; i++) {
            if (!load_record(table, block, &group.records[i], group.hashes[i]))
                return RECORD_MALFORMED;
        }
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
            return state_file_report_damage(file, database, "a record is malformed or out of order",
                                            error);
        }
        file->last_change = max_u64(file->last_change, file->blocks.items[i]->last_change);
    }
    return true;
}

bool table_has_whole_history(const struct state_table *table)
{
    const struct table_history *history = &table->history;
    const struct change_list *changes = &history->changes;
    for (uint64_t number = change_list_after(changes, history->marks.compacted);
         number < changes->end; number++) {
        const struct change *change = change_at(changes, number);
        if (change->kind != CHANGE_CREATE && change->replaced.block == NULL) return false;
    }
    return revision_marks_end_at(&history->marks, last_revision(changes));
}
