#include "server/storage/dump.h"

#include "server/storage/state_internal.h"

#define SKIPPED_KEYS_PER_READ 16384

static void open_history(struct dump *dump, const struct table_history *history)
{
    uint64_t first = change_list_after(&history->changes, first_kept_revision(&history->marks) - 1);
    dump->history = (struct dumped_history){
        .marks = history->marks,
        .first_change = first,
        .changes = change_list_share(&history->changes, first),
    };
    dump->size += history->past_size;
}

void dump_open(struct dump *dump, struct state *state, enum dump_scope scope,
               const struct checkpoint *checkpoint)
{
    REQUIRE(state->revisions.open_count == 0);
    *dump =
        (struct dump){.state = state, .serial = ++state->dumps_opened, .checkpoint = *checkpoint};
    list_append(&state->dumps, &dump->link);
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        if (!dump_includes(scope, i)) continue;
        dump->tables[i] = state->tables[i];
        dump->saved[i].seed = state->hash_seed;
        dump->size += state->tables[i]->live_size;
    }
    if (history_has_begun(state->tables[TABLE_RAFT]))
        open_history(dump, &state->tables[TABLE_RAFT]->history);
}

static void leave_table(struct dump *dump)
{
    leftovers_add_index(&dump->state->retired, &dump->saved[dump->table]);
    change_list_free(&dump->history.changes);
    dump->tables[dump->table++] = NULL;
    dump->after.size = 0;
}

void dump_close(struct dump *dump)
{
    if (!dump_is_open(dump)) return;
    while (!dump_is_done(dump)) leave_table(dump);
    buffer_free(&dump->after);
    list_remove(&dump->link);
    dump->state = NULL;
}

static struct dump *dump_at(const struct list *link)
{
    return CONTAINER_OF(link, struct dump, link);
}

static bool save(struct dump *dump, unsigned table, struct bytes key, uint64_t hash,
                 const struct index_entry *entry, bool is_erased)
{
    if (table == dump->table && bytes_compare(key, buffer_bytes(&dump->after)) <= 0) return false;
    struct index *saved = &dump->saved[table];
    struct index_entry *copy = index_find(saved, key, hash);
    if (copy != NULL) {
        /* Keys that come and go must not pile up. */
        if (is_erased && copy->block == NULL) index_remove(saved, copy, hash);
        return false;
    }
    copy = index_add(saved, key, hash);
    if (entry == NULL) return false;
    memcpy(copy, entry, offsetof(struct index_entry, key));
    entry->block->held_by = max_u64(entry->block->held_by, dump->serial);
    return true;
}

bool dumps_note_change(struct state *state, unsigned table, struct bytes key, uint64_t hash,
                       const struct index_entry *entry, bool is_erased)
{
    bool is_needed = false;
    LIST_FOR_EACH (link, &state->dumps) {
        if (dump_at(link)->tables[table] == state->tables[table])
            is_needed |= save(dump_at(link), table, key, hash, entry, is_erased);
    }
    return is_needed;
}

struct history_hold dumps_hold_history(const struct state *state)
{
    struct history_hold hold = {0};
    LIST_FOR_EACH (link, &state->dumps) {
        const struct dump *dump = dump_at(link);
        const struct change_list *changes = &dump->history.changes;
        if (dump->tables[TABLE_RAFT] == state->tables[TABLE_RAFT] && changes->first < changes->end)
            hold = (struct history_hold){changes->end, dump->serial};
    }
    return hold;
}

bool dumps_need_file(const struct state *state, const struct state_file *file)
{
    if (list_is_empty(&state->dumps)) return false;
    uint64_t oldest = dump_at(state->dumps.next)->serial;
    for (size_t i = 0; i < file->blocks.count; i++) {
        if (file->blocks.items[i]->held_by >= oldest) return true;
    }
    return false;
}

bool dumps_need_table(const struct state *state, const struct state_table *table)
{
    LIST_FOR_EACH (link, &state->dumps) {
        for (size_t i = 0; i < TABLE_COUNT; i++) {
            if (dump_at(link)->tables[i] == table) return true;
        }
    }
    return false;
}

/* The entries of a table as they are now, and those that were saved, as one sequence. */
struct merge {
    struct index_cursor current_cursor, saved_cursor;
    const struct index_entry *current, *saved;
};

static const struct index_entry *merge_next(struct merge *merge)
{
    int order = merge->saved == NULL ? -1
                : merge->current == NULL
                    ? 1
                    : bytes_compare(index_key(merge->current), index_key(merge->saved));
    const struct index_entry *next = order < 0 ? merge->current : merge->saved;
    if (next == NULL) return NULL;
    if (order <= 0) merge->current = index_next(&merge->current_cursor);
    if (order >= 0) merge->saved = index_next(&merge->saved_cursor);
    return next;
}

static bool is_in_history(const struct dump *dump)
{
    const struct dumped_history *history = &dump->history;
    return history->marks.current != 0 &&
           (!history->has_put_marks || history->changes.first < history->changes.end);
}

/* Appends one cell. */
static bool read_history(struct dump *dump, struct buffer *out, struct error *error)
{
    struct dumped_history *history = &dump->history;
    if (!history->has_put_marks) {
        dump_put_marks(out, &history->marks);
        history->has_put_marks = true;
        return true;
    }
    const struct database *database = dump->state->database;
    uint64_t number = history->changes.first;
    const struct change *change = change_at(&history->changes, number);
    bool is_first_of_key =
        change->previous == 0 || number - change->previous < history->first_change;
    history->has_put_replaced = !history->has_put_replaced && is_first_of_key &&
                                change->kind != CHANGE_CREATE &&
                                change->revision > history->marks.compacted;
    struct bytes key = change_key(change);
    struct cell cell;
    if (history->has_put_replaced
            ? !history_read(change->replaced, key, true, database, &cell, error)
            : !history_read_change(change, true, database, &cell, error))
        return false;
    dump_put_cell(out, TABLE_RAFT, key, &cell);
    if (!history->has_put_replaced) change_list_drop_first(&history->changes);
    return true;
}

static bool read_table(struct dump *dump, struct buffer *out, size_t end, size_t *skipped_count,
                       struct error *error)
{
    struct bytes after = buffer_bytes(&dump->after);
    const struct database *database = dump->state->database;
    bool has_history = dump->table == TABLE_RAFT && dump->history.marks.current != 0;
    struct merge merge;
    merge.current =
        index_first_after(&dump->tables[dump->table]->index, after, &merge.current_cursor);
    merge.saved = index_first_after(&dump->saved[dump->table], after, &merge.saved_cursor);
    for (const struct index_entry *entry; (entry = merge_next(&merge)) != NULL;) {
        struct cell cell;
        if (entry->block == NULL ||
            (has_history && entry->last_change >= dump->history.first_change)) {
            ++*skipped_count;
        } else if (has_history ? history_read(entry_place(entry), index_key(entry), true, database,
                                              &cell, error)
                               : entry_read(entry, database, &cell, error)) {
            dump_put_cell(out, dump->table, index_key(entry), &cell);
        } else {
            return false;
        }
        if (out->size < end && *skipped_count < SKIPPED_KEYS_PER_READ) continue;
        dump->after.size = 0;
        buffer_put(&dump->after, index_key(entry));
        return true;
    }
    leave_table(dump);
    return true;
}

bool dump_read(struct dump *dump, struct buffer *out, size_t size, struct error *error)
{
    REQUIRE(dump_is_open(dump));
    REQUIRE(size > 0); /* Or the caller would never get to the end. */
    size_t end = out->size + size;
    size_t skipped_count = 0;
    while (!dump_is_done(dump) && out->size < end && skipped_count < SKIPPED_KEYS_PER_READ) {
        if (dump->tables[dump->table] == NULL) {
            leave_table(dump);
        } else if (is_in_history(dump)) {
            if (!read_history(dump, out, error)) return false;
        } else if (!read_table(dump, out, end, &skipped_count, error)) {
            return false;
        }
    }
    return true;
}
