/* Reading a state of format 2, which kept every cell under its own key in DATABASE_FILE.
 *
 * The cells are copied to new files, and the old file is left as it is. The next checkpoint's
 * manifest replaces it with one rename, so after a crash there is either the old state or the new.
 */
#include "server/storage/dump.h"
#include "server/storage/state_internal.h"

#include <inttypes.h>

#define CHECKPOINT_SPACE 7

/* The tables that a snapshot replaced had one space for even generations and one for odd. The
 * other of the two may hold part of a snapshot. */
static const unsigned table_spaces[][2] = {
    [TABLE_RAFT] = {0, 5},   [TABLE_ABD] = {1, 1},      [TABLE_ABD_SINGLE] = {2, 2},
    [TABLE_QUORUM] = {3, 3}, [TABLE_SESSIONS] = {4, 6},
};

struct migration {
    struct state *state;
    enum state_mode mode;
    unsigned generation;
    bool has_begun, has_passed_checkpoint;
    uint64_t size;     /* Of the records so far. */
    struct error lack; /* With `is_out_of_space`, the rest is only measured. */
};

static bool read_checkpoint(struct migration *migration, const struct cell *cell,
                            struct error *error)
{
    struct checkpoint *checkpoint = &migration->state->checkpoint;
    struct cursor in = cursor_over(cell->value);
    checkpoint->applied = cell->version;
    checkpoint->term = cursor_varint(&in);
    checkpoint->batch = cursor_varint(&in);
    migration->generation = cursor_bounded(&in, UINT32_MAX);
    return (!in.failed && checkpoint->batch != 0 &&
            membership_unpack(bytes_of(in.at, in.left), &checkpoint->members)) ||
           database_report_damage(migration->state->database, DATABASE_FILE,
                                  "its checkpoint is malformed", error);
}

static bool copy_cell(struct migration *migration, unsigned table, struct bytes key,
                      const struct cell *cell, struct error *error)
{
    struct state *state = migration->state;
    migration->size += state_record_size(key, cell);
    if (migration->mode == STATE_READ_ONLY) {
        state->keyspace.put(&state->keyspace, table, key, cell);
        return true;
    }
    if (migration->lack.is_out_of_space) return true;
    /* An earlier attempt may have left files. */
    if (!migration->has_begun && !state_remove_strays(state, error)) return false;
    migration->has_begun = true;
    if (state_fill(state, state->tables[table], key, cell, error)) return true;
    migration->lack = *error;
    return error->is_out_of_space;
}

static bool visit_row(void *context, unsigned space, struct bytes key, struct bytes value,
                      struct error *error)
{
    struct migration *migration = context;
    unsigned table = 0;
    while (table < COUNT_OF(table_spaces) &&
           table_spaces[table][migration->generation % 2] != space)
        table++;
    if (table == COUNT_OF(table_spaces) && space != CHECKPOINT_SPACE) return true;
    struct cell cell;
    if (!packed_cell_read(key, value, &cell))
        return database_report_damage(migration->state->database, DATABASE_FILE,
                                      "a value's checksum is wrong", error);
    return space == CHECKPOINT_SPACE ? read_checkpoint(migration, &cell, error)
                                     : copy_cell(migration, table, key, &cell, error);
}

static bool flush_rest(struct state *state, struct error *error)
{
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        if (!flush_at_once(state->tables[i], state->database, &state->next_file_number, error))
            return false;
    }
    return true;
}

static bool give_up(const struct migration *migration, struct error *error)
{
    struct state *state = migration->state;
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        if (!file_list_remove_all(&state->tables[i]->files, state->database, error)) return false;
    }
    uint64_t need = migration->size + migration->size / 8 + 2 * MIB;
    return error_set(error,
                     "%s needs about %" PRIu64 " MiB free to be converted to this release's "
                     "format, and nothing was changed. Make room and start again (%s)",
                     state->database->disk->path, need / MIB, migration->lack.message);
}

bool migrate(struct state *state, enum state_mode mode, bool *is_format_2, struct error *error)
{
    struct database *database = state->database;
    struct migration migration = {.state = state, .mode = mode};
    if (database->operations->read_format_2 == NULL) return true;
    if (!database->operations->read_format_2(database, is_format_2, visit_row, &migration, error))
        return false;
    if (!*is_format_2 || mode == STATE_READ_ONLY) return true;
    if (!migration.lack.is_out_of_space) {
        if (flush_rest(state, error)) return true;
        migration.lack = *error;
    }
    return migration.lack.is_out_of_space && give_up(&migration, error);
}

/* The checkpoint's space is walked first, so any other row ends the walk. */
static bool visit_checkpoint(void *context, unsigned space, struct bytes key, struct bytes value,
                             struct error *error)
{
    struct migration *migration = context;
    migration->has_passed_checkpoint = space != CHECKPOINT_SPACE;
    return !migration->has_passed_checkpoint && visit_row(context, space, key, value, error);
}

static void note_database(void *is_there, const char *name, uint64_t size)
{
    *(bool *)is_there |= strcmp(name, DATABASE_FILE) == 0 && size > 0;
}

bool state_find_migration(struct database *database, bool *is_due, struct checkpoint *checkpoint,
                          struct error *error)
{
    bool is_there = false;
    *is_due = false;
    if (database->operations->read_format_2 == NULL) return true;
    if (!disk_list(database->disk, note_database, &is_there, error)) return false;
    struct state state = {.database = database};
    struct migration migration = {.state = &state};
    bool ok = !is_there || database->operations->read_format_2(database, is_due, visit_checkpoint,
                                                               &migration, error);
    *checkpoint = state.checkpoint;
    return ok || migration.has_passed_checkpoint;
}
