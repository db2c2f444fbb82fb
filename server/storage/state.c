/* Opening the state, and the keyspace that the cores see. */
#include "server/storage/state_internal.h"

#include "proto/support/table_memory.h"
#include "server/storage/dump.h"

#include <stdlib.h>

static struct state *state_of(struct keyspace *keyspace)
{
    return CONTAINER_OF(keyspace, struct state, keyspace);
}

static struct state_table *table_of(struct keyspace *keyspace, unsigned table)
{
    REQUIRE(table < TABLE_COUNT);
    return state_of(keyspace)->tables[table];
}

/* A key's revisions are in its record alone. In the index they would take 32 bytes more. */
static bool read_cell(struct state *state, const struct state_table *table,
                      const struct index_entry *entry, bool with_value, struct cell *cell)
{
    bool ok = true;
    if (history_has_begun(table)) {
        ok = history_read(entry_place(entry), index_key(entry), with_value, state->database, cell,
                          &state->failure);
        cell->version = entry->version;
    } else if (with_value) {
        ok = entry_read(entry, state->database, cell, &state->failure);
    } else {
        *cell = entry_summary(entry);
    }
    if (!ok) state->failed = true;
    return ok;
}

static bool look_up(struct keyspace *keyspace, unsigned id, struct bytes key, bool with_value,
                    struct cell *cell)
{
    const struct state_table *table = table_of(keyspace, id);
    const struct index_entry *entry =
        index_find(&table->index, key, index_hash(&table->index, key));
    return entry != NULL && read_cell(state_of(keyspace), table, entry, with_value, cell);
}

static bool get(struct keyspace *keyspace, unsigned table, struct bytes key, struct cell *cell)
{
    return look_up(keyspace, table, key, true, cell);
}

static bool get_key(struct keyspace *keyspace, unsigned table, struct bytes key, struct cell *cell)
{
    return look_up(keyspace, table, key, false, cell);
}

static void prefetch(struct keyspace *keyspace, unsigned table, const struct bytes *keys,
                     size_t count)
{
    const struct index *index = &table_of(keyspace, table)->index;
    uint64_t hashes[PREFETCH_KEYS_MAX] = {0};
    const struct index_entry *likely[PREFETCH_KEYS_MAX];
    REQUIRE(count <= PREFETCH_KEYS_MAX);
    for (size_t i = 0; i < count; i++) hashes[i] = index_hash(index, keys[i]);
    index_prefetch(index, hashes, count, likely);
    for (size_t i = 0; i < count; i++) {
        const struct index_entry *entry = likely[i];
        if (entry != NULL)
            prefetch_bytes(bytes_of(entry->block->data + entry->offset, entry->size));
    }
}

static bool makes_changes(const struct state_table *table)
{
    return history_has_begun(table) && !table->history.marks.is_importing;
}

static void put(struct keyspace *keyspace, unsigned id, struct bytes key, const struct cell *cell)
{
    struct state_table *table = table_of(keyspace, id);
    uint64_t hash = index_hash(&table->index, key);
    struct index_entry *entry = index_find(&table->index, key, hash);
    bool is_needed = dumps_note_change(state_of(keyspace), id, key, hash, entry, false);
    if (!makes_changes(table)) {
        REQUIRE(cell->mod_revision <= table->history.marks.imported);
        table_put(table, entry, key, hash, cell, !is_needed);
        return;
    }
    struct state *state = state_of(keyspace);
    REQUIRE(cell->mod_revision == state->revisions.current + 1 && !cell->deleted);
    REQUIRE((cell->change_count == 1) == (entry == NULL) || state->failed);
    history_put(table, entry, key, hash, cell);
    state->revisions.open_count++;
}

static void erase(struct keyspace *keyspace, unsigned id, struct bytes key)
{
    struct state_table *table = table_of(keyspace, id);
    uint64_t hash = index_hash(&table->index, key);
    struct index_entry *entry = index_find(&table->index, key, hash);
    if (entry == NULL) return;
    dumps_note_change(state_of(keyspace), id, key, hash, entry, true);
    if (!makes_changes(table)) {
        table_erase(table, entry, hash);
        return;
    }
    struct revisions *revisions = keyspace->revisions;
    history_put(table, entry, index_key(entry), hash,
                &(struct cell){.deleted = true, .mod_revision = revisions->current + 1});
    revisions->open_count++;
}

static void scan(struct keyspace *keyspace, unsigned table, struct bytes after, cell_visitor *visit,
                 void *context)
{
    struct index_cursor cursor;
    struct cell cell;
    const struct index_entry *entry =
        index_first_after(&table_of(keyspace, table)->index, after, &cursor);
    while (entry != NULL &&
           read_cell(state_of(keyspace), table_of(keyspace, table), entry, true, &cell) &&
           visit(context, index_key(entry), &cell))
        entry = index_next(&cursor);
}

static void scan_keys(struct keyspace *keyspace, unsigned table, struct bytes after,
                      cell_visitor *visit, void *context)
{
    struct index_cursor cursor;
    const struct index_entry *entry =
        index_first_after(&table_of(keyspace, table)->index, after, &cursor);
    for (; entry != NULL; entry = index_next(&cursor)) {
        struct cell cell = entry_summary(entry);
        if (table == TABLE_RAFT) cell.batch = 0;
        if (!visit(context, index_key(entry), &cell)) return;
    }
}

/* The state's files in the directory, listed or not. */
struct survey {
    bool has_manifest, has_draft;
    uint64_t *numbers;
    size_t count, capacity;
};

static void note_file(void *context, const char *name, uint64_t size)
{
    struct survey *survey = context;
    uint64_t number;
    survey->has_manifest |= strcmp(name, DATABASE_FILE) == 0 && size > 0;
    survey->has_draft |= strcmp(name, MANIFEST_DRAFT_FILE) == 0;
    if (!state_file_parse_name(name, &number)) return;
    survey->numbers =
        array_reserve(survey->numbers, &survey->capacity, survey->count + 1, sizeof number);
    survey->numbers[survey->count++] = number;
}

static bool survey_has(const struct survey *survey, uint64_t number)
{
    for (size_t i = 0; i < survey->count; i++) {
        if (survey->numbers[i] == number) return true;
    }
    return false;
}

static bool load(struct state *state, const struct survey *survey, struct error *error)
{
    struct database *database = state->database;
    struct manifest manifest;
    bool ok = manifest_read(database, &manifest, error);
    state->tables[TABLE_RAFT]->history.marks = manifest.marks;
    for (size_t i = 0; ok && i < manifest.file_count; i++) {
        const struct listed_file *file = &manifest.files[i];
        if (!survey_has(survey, file->number)) {
            struct error how;
            error_set(&how,
                      "it lists %s, which is not there. That file was removed, or this one is "
                      "stale or another replica's",
                      state_file_name(file->number).text);
            ok = database_report_damage(database, DATABASE_FILE, how.message, error);
        }
        ok = ok && table_load_file(state->tables[file->table], database, file, error);
    }
    if (ok && !table_has_whole_history(state->tables[TABLE_RAFT]))
        ok = database_report_damage(database, DATABASE_FILE, "its files lack a part of the history",
                                    error);
    state_publish_revisions(state);
    state->checkpoint = manifest.checkpoint;
    manifest_free(&manifest);
    return ok;
}

bool state_open(struct state *state, struct database *database, uint64_t hash_seed,
                enum state_mode mode, struct error *error)
{
    *state = (struct state){
        .keyspace = {.get = get,
                     .put = put,
                     .erase = erase,
                     .scan = scan,
                     .get_key = get_key,
                     .scan_keys = scan_keys,
                     .prefetch = prefetch},
        .database = database,
        .hash_seed = hash_seed,
        .next_file_number = 1,
        .room = UINT64_MAX,
    };
    state_init_revisions(state);
    list_init(&state->dumps);
    for (size_t i = 0; i < TABLE_COUNT; i++) state->tables[i] = table_new(hash_seed);

    struct survey survey = {0};
    bool ok = disk_list(database->disk, note_file, &survey, error);
    for (size_t i = 0; i < survey.count; i++)
        state->next_file_number = max_u64(state->next_file_number, survey.numbers[i] + 1);
    bool is_format_2 = false;
    if (ok && survey.has_manifest)
        ok = migrate(state, mode, &is_format_2, error) &&
             (is_format_2 || load(state, &survey, error));
    free(survey.numbers);
    state_measure(state);
    return ok;
}

static bool is_listed(const struct state *state, uint64_t number)
{
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        const struct file_list *files = &state->tables[table]->files;
        for (size_t i = 0; i < files->count; i++) {
            if (files->items[i]->number == number) return true;
        }
    }
    return false;
}

bool state_remove_strays(struct state *state, struct error *error)
{
    struct disk *disk = state->database->disk;
    struct survey survey = {0};
    /* The last run may have died before it synced the manifest's name. */
    bool ok = disk_sync_names(disk, error) && disk_list(disk, note_file, &survey, error) &&
              (!survey.has_draft || disk_remove(disk, MANIFEST_DRAFT_FILE, error));
    for (size_t i = 0; ok && i < survey.count; i++) {
        if (!is_listed(state, survey.numbers[i]))
            ok = disk_remove(disk, state_file_name(survey.numbers[i]).text, error);
    }
    free(survey.numbers);
    return ok;
}

void state_close(struct state *state)
{
    struct database *database = state->database;
    if (database == NULL) return;
    REQUIRE(list_is_empty(&state->dumps));
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        flush_free(&state->flushes[i], database);
        table_free(state->tables[i], database);
        if (state->installed != NULL) table_free(state->installed->tables[i], database);
    }
    free(state->installed);
    manifest_free(&state->kept);
    leftovers_free(&(struct leftovers){.files = state->dropped}, database);
    leftovers_free(&state->retired, database);
    leftovers_free(&state->collected, database);
    *state = (struct state){0};
}

void state_measure(struct state *state)
{
    state->database_size = 0;
    for (size_t i = 0; i < TABLE_COUNT; i++) state->database_size += state->tables[i]->stored_size;
}

size_t state_recent_size(const struct state *state)
{
    size_t size = 0;
    for (size_t i = 0; i < TABLE_COUNT; i++) size += state->tables[i]->recent.size;
    return size;
}

uint64_t state_data_size(const struct state *state)
{
    uint64_t size = 0;
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        if (dump_includes(DUMP_STORES, i)) size += state->tables[i]->live_size;
    }
    return size;
}

uint64_t state_disk_size(const struct state *state)
{
    uint64_t file_count = 1;
    for (size_t i = 0; i < TABLE_COUNT; i++) file_count += state->tables[i]->files.count;
    return state->database_size + file_count * DATABASE_FILE_PAGES * state->database->page_size;
}

uint64_t state_garbage_size(const struct state *state)
{
    uint64_t size = 0;
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        const struct file_list *files = &state->tables[table]->files;
        for (size_t i = 0; i < files->count; i++) {
            const struct state_file *file = files->items[i];
            if (!history_pins(state->tables[table], file)) size += file->size - file->live_size;
        }
    }
    return size;
}

uint64_t state_checkpoint_need(const struct state *state)
{
    const struct database *database = state->database;
    uint64_t need = (DATABASE_FILE_PAGES + 1) * database->page_size; /* The manifest's draft. */
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        const struct state_table *table = state->tables[i];
        need += flush_need(table, &table->frozen, database) +
                flush_need(table, &table->recent, database) +
                table->files.count * 2 * sizeof(struct listed_file);
    }
    return need;
}
