#include "server/storage/dump.h"

bool dump_includes(enum dump_scope scope, unsigned table)
{
    switch ((enum table_id)table) {
    case TABLE_RAFT: return true;
    case TABLE_ABD:
    case TABLE_ABD_SINGLE:
    case TABLE_QUORUM: return scope != DUMP_RAFT_STATE;
    case TABLE_SESSIONS: return scope != DUMP_STORES;
    case TABLE_COUNT: break;
    }
    require_failed("table < TABLE_COUNT", __FILE__, __LINE__);
}

bool dump_open(struct dump *dump, struct database *database, enum dump_scope scope,
               struct error *error)
{
    *dump = (struct dump){.database = database, .scope = scope};
    dump->view = database->operations->open_view(database);
    return checkpoint_read(database, dump->view, &dump->checkpoint, error);
}

void dump_close(struct dump *dump)
{
    if (dump->view != NULL) dump->view->operations->close_view(dump->view);
    dump->view = NULL;
}

/* A damaged page can end a scan early, so the keys seen must come to the count that is kept. */
static bool finish_table(struct dump *dump, unsigned space, struct error *error)
{
    uint64_t expected = 0;
    uint64_t size;
    if (dump_includes(dump->scope, dump->table))
        dump->view->operations->measure(dump->view, space, &expected, &size);
    if (dump->count != expected)
        return stored_report_damage(dump->database, "keys are missing", error);
    dump->table++;
    dump->after = (struct bytes){0};
    dump->count = 0;
    return true;
}

/* Moves `after` to the next cell, unless the dump is done. */
static bool step(struct dump *dump, struct bytes *stored, struct error *error)
{
    while (!dump_is_done(dump)) {
        unsigned space = stored_space(dump->table, dump->checkpoint.generation);
        enum database_result result = DATABASE_ABSENT;
        if (dump_includes(dump->scope, dump->table))
            result = dump->view->operations->next(dump->view, space, &dump->after, stored, error);
        if (result == DATABASE_FAILED) return false;
        if (result == DATABASE_FOUND) {
            dump->count++;
            return stored_is_sound(dump->after, *stored) ||
                   stored_report_damage(dump->database, "a value's checksum is wrong", error);
        }
        if (!finish_table(dump, space, error)) return false;
    }
    return true;
}

bool dump_read(struct dump *dump, struct buffer *out, size_t size, struct error *error)
{
    REQUIRE(dump->view != NULL);
    REQUIRE(size > 0); /* Or the caller would never get to the end. */
    for (size_t end = out->size + size; out->size < end;) {
        struct bytes stored = {0};
        if (!step(dump, &stored, error)) return false;
        if (dump_is_done(dump)) break;
        buffer_put_varint(out, dump->table);
        buffer_put_sized(out, dump->after);
        buffer_put_sized(out, stored);
    }
    return true;
}

void dump_put_cell(struct buffer *out, unsigned table, struct bytes key, const struct cell *cell)
{
    size_t size = STORED_HEADER_SIZE + cell->value.size;
    buffer_put_varint(out, table);
    buffer_put_sized(out, key);
    buffer_put_varint(out, size);
    uint8_t *stored = buffer_extend(out, size);
    stored_encode(stored, cell);
    stored_seal(stored, size, key);
}

bool dump_next_cell(struct cursor *in, enum dump_scope scope, struct database_change *change)
{
    if (in->left == 0) return false;
    change->kind = CHANGE_PUT;
    change->space = cursor_bounded(in, TABLE_COUNT - 1);
    change->key = cursor_sized(in);
    change->value = cursor_sized(in);
    if (!dump_includes(scope, change->space) || !stored_is_sound(change->key, change->value))
        cursor_fail(in);
    return !in->failed;
}

/* A lookup descends the tree, which a scan does not, so each key is looked up too. */
static bool check_lookup(struct dump *dump, struct bytes stored, struct error *error)
{
    struct bytes key = dump->after;
    struct bytes found = {0};
    unsigned space = stored_space(dump->table, dump->checkpoint.generation);
    enum database_result result =
        dump->view->operations->get(dump->view, space, &key, &found, error);
    if (result == DATABASE_FAILED) return false;
    return (result == DATABASE_FOUND && found.size == stored.size) ||
           stored_report_damage(dump->database, "its index misses a key", error);
}

bool dump_check_database(struct database *database, struct error *error)
{
    struct dump dump;
    bool ok = dump_open(&dump, database, DUMP_ALL, error);
    while (ok && !dump_is_done(&dump)) {
        struct bytes stored = {0};
        ok = step(&dump, &stored, error) &&
             (dump_is_done(&dump) || check_lookup(&dump, stored, error));
    }
    dump_close(&dump);
    return ok;
}
