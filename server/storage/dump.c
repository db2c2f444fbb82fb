#include "server/storage/dump.h"

#include "server/storage/state_internal.h"

#define NEWER_KEYS_PER_READ 16384

enum { AT_VERSION = 4, AT_DELETED = 12 };
_Static_assert(AT_DELETED + 1 == PACKED_CELL_HEADER_SIZE, "the value follows the tombstone mark");

bool dump_includes(enum dump_scope scope, unsigned table)
{
    switch ((enum table_id)table) {
    case TABLE_RAFT: return true;
    case TABLE_ABD:
    case TABLE_ABD_SINGLE:
    case TABLE_QUORUM: return scope == DUMP_STORES;
    case TABLE_SESSIONS: return scope == DUMP_RAFT_STATE;
    case TABLE_COUNT: break;
    }
    require_failed("table < TABLE_COUNT", __FILE__, __LINE__);
}

static uint32_t checksum_of(struct bytes key, struct bytes packed)
{
    return (uint32_t)bytes_hash(bytes_of(packed.data + AT_VERSION, packed.size - AT_VERSION),
                                bytes_hash(key, 0));
}

void dump_put_cell(struct buffer *out, unsigned table, struct bytes key, const struct cell *cell)
{
    size_t size = PACKED_CELL_HEADER_SIZE + cell->value.size;
    buffer_put_varint(out, table);
    buffer_put_sized(out, key);
    buffer_put_varint(out, size);
    uint8_t *packed = buffer_extend(out, size);
    store_u64(packed + AT_VERSION, cell->version);
    packed[AT_DELETED] = cell->deleted;
    bytes_copy_to(packed + PACKED_CELL_HEADER_SIZE, cell->value);
    store_u32(packed, checksum_of(key, bytes_of(packed, size)));
}

bool packed_cell_read(struct bytes key, struct bytes packed, struct cell *cell)
{
    if (key.size == 0 || key.size > RECORD_KEY_SIZE_MAX || packed.size < PACKED_CELL_HEADER_SIZE ||
        packed.size > PACKED_CELL_HEADER_SIZE + VALUE_SIZE_MAX ||
        load_u32(packed.data) != checksum_of(key, packed))
        return false;
    *cell = (struct cell){
        .version = load_u64(packed.data + AT_VERSION),
        .deleted = packed.data[AT_DELETED] != 0,
        .value =
            bytes_of(packed.data + PACKED_CELL_HEADER_SIZE, packed.size - PACKED_CELL_HEADER_SIZE),
    };
    return true;
}

bool dump_next_cell(struct cursor *in, enum dump_scope scope, struct dumped_cell *next)
{
    if (in->left == 0) return false;
    next->table = cursor_bounded(in, TABLE_COUNT - 1);
    next->key = cursor_sized(in);
    struct bytes packed = cursor_sized(in);
    if (!dump_includes(scope, next->table) || next->key.size > KEY_SIZE_MAX ||
        !packed_cell_read(next->key, packed, &next->cell))
        cursor_fail(in);
    return !in->failed;
}

void dump_open(struct dump *dump, struct state *state, enum dump_scope scope,
               const struct checkpoint *checkpoint)
{
    *dump =
        (struct dump){.state = state, .serial = ++state->dumps_opened, .checkpoint = *checkpoint};
    list_append(&state->dumps, &dump->link);
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        if (!dump_includes(scope, i)) continue;
        dump->tables[i] = state->tables[i];
        dump->saved[i].seed = state->hash_seed;
        dump->size += state->tables[i]->live_size;
    }
}

static void leave_table(struct dump *dump)
{
    struct index *saved = &dump->saved[dump->table];
    leftovers_add_arena(&dump->state->retired, saved->arena);
    saved->arena = (struct arena){0};
    index_free(saved);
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

static bool read_table(struct dump *dump, struct buffer *out, size_t end, size_t *newer_count,
                       struct error *error)
{
    struct bytes after = buffer_bytes(&dump->after);
    struct merge merge;
    merge.current =
        index_first_after(&dump->tables[dump->table]->index, after, &merge.current_cursor);
    merge.saved = index_first_after(&dump->saved[dump->table], after, &merge.saved_cursor);
    for (const struct index_entry *entry; (entry = merge_next(&merge)) != NULL;) {
        struct cell cell;
        if (entry->block == NULL) {
            ++*newer_count;
        } else if (entry_read(entry, dump->state->database, &cell, error)) {
            dump_put_cell(out, dump->table, index_key(entry), &cell);
        } else {
            return false;
        }
        if (out->size < end && *newer_count < NEWER_KEYS_PER_READ) continue;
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
    size_t newer_count = 0;
    while (!dump_is_done(dump) && out->size < end && newer_count < NEWER_KEYS_PER_READ) {
        if (dump->tables[dump->table] == NULL) {
            leave_table(dump);
        } else if (!read_table(dump, out, end, &newer_count, error)) {
            return false;
        }
    }
    return true;
}
