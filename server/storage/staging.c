#include "server/storage/staging.h"

#include "server/storage/state_internal.h"

#include <stdlib.h>

#define UNWRITTEN_SIZE_MAX (64 * MIB)

bool state_fill(struct state *state, struct state_table *table, struct bytes key,
                const struct cell *cell, struct error *error)
{
    if (table->recent.size + state_record_size(key, cell) >
            min_u64(flush_file_size_max(table), UNWRITTEN_SIZE_MAX) &&
        !flush_at_once(table, state->database, &state->next_file_number, error))
        return false;
    table_fill(table, key, cell);
    return true;
}

struct staging *staging_open(struct state *state)
{
    struct staging *staging = allocate_zeroed(1, sizeof *staging);
    staging->state = state;
    staging->intake = (struct intake){.tables = staging->tables, .database = state->database};
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        if (dump_includes(DUMP_RAFT_STATE, i)) staging->tables[i] = table_new(state->hash_seed);
    }
    return staging;
}

bool staging_put(struct staging *staging, unsigned table, struct bytes key, const struct cell *cell,
                 struct error *error)
{
    REQUIRE(table < TABLE_COUNT && staging->tables[table] != NULL);
    return state_fill(staging->state, staging->tables[table], key, cell, error);
}

bool staging_finish(struct staging *staging, struct error *error)
{
    struct state *state = staging->state;
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        if (staging->tables[i] != NULL &&
            !flush_at_once(staging->tables[i], state->database, &state->next_file_number, error))
            return false;
    }
    return true;
}

bool staging_take(struct staging *staging, struct cursor *in, bool is_last, uint64_t applied,
                  struct error *error)
{
    for (struct dumped_cell next; dump_next_cell(in, DUMP_RAFT_STATE, &next);) {
        if (!intake_admits(&staging->intake, &next, applied)) {
            cursor_fail(in);
        } else if (!dumped_cell_is_marks(&next) &&
                   !staging_put(staging, next.table, next.key, &next.cell, error)) {
            return false;
        }
    }
    if (is_last && !intake_is_whole(&staging->intake)) cursor_fail(in);
    return !is_last || in->failed || staging_finish(staging, error);
}

uint64_t staging_size(const struct staging *staging)
{
    uint64_t size = 0;
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        if (staging->tables[i] != NULL) size += staging->tables[i]->appended_size;
    }
    return size;
}

uint64_t staging_unwritten_size(const struct staging *staging)
{
    uint64_t size = 0;
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        if (staging->tables[i] != NULL) size += staging->tables[i]->recent.size;
    }
    return size;
}

void staging_discard(struct staging *staging)
{
    if (staging == NULL) return;
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        if (staging->tables[i] != NULL)
            leftovers_add_table(&staging->state->retired, staging->tables[i]);
    }
    free(staging);
}
