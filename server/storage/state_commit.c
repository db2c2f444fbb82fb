/* A checkpoint: each table's flush, and then a manifest that lists the new files in place of those
 * that were merged or emptied. Until its rename, the new files are strays that a restart removes.
 * After it, the old ones are. */
#include "server/storage/state_internal.h"

#include <stdlib.h>

static struct state_table *staged_table(const struct state *state, unsigned table)
{
    return state->installed != NULL ? state->installed->tables[table] : NULL;
}

static void drop_emptied_files(struct state *state, struct state_table *table)
{
    struct file_list *files = &table->files;
    size_t kept = 0;
    for (size_t i = 0; i < files->count; i++) {
        struct state_file *file = files->items[i];
        if (file->stage == FILE_EMPTIED) {
            REQUIRE(file->live_size == 0);
            table->stored_size -= file->size;
            file_list_add(&state->dropped, file);
        } else {
            files->items[kept++] = file;
        }
    }
    files->count = kept;
}

static void list_files(struct manifest *manifest, unsigned table, const struct file_list *files,
                       size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct state_file *file = files->items[i];
        manifest_add_file(manifest,
                          (struct listed_file){table, file->number, file->size, file->checksum});
    }
}

/* Merging can wait, so it gets only half of the room that is to spare. */
static void plan(struct state *state, uint64_t room)
{
    room = (room - min_u64(room, state_checkpoint_need(state))) / 2;
    state->kept.file_count = 0;
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        struct flush *flush = &state->flushes[i];
        room -= flush_plan(flush, room);
        const struct file_list *files = &flush->table->files;
        list_files(&state->kept, i, files, files->count - flush->merged_count);
    }
}

void state_freeze_install(struct state *state, const struct checkpoint *next,
                          struct staging *staging)
{
    REQUIRE(!state->is_frozen); /* One checkpoint at a time. */
    REQUIRE(next->applied >= state->checkpoint.applied);
    REQUIRE(state->revisions.open_count == 0 || staging != NULL);
    state->is_frozen = true;
    state->next = *next;
    state->installed = staging;
    state->emptied_count = 0;
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        struct state_table *table = staged_table(state, i);
        if (table == NULL) table = state->tables[i];
        drop_emptied_files(state, table);
        flush_begin(&state->flushes[i], table);
    }
    state->kept.marks = state->flushes[TABLE_RAFT].table->history.marks;
    plan(state, state->room);
}

void state_freeze(struct state *state, const struct checkpoint *next)
{
    state_freeze_install(state, next, NULL);
}

void state_economise(struct state *state)
{
    REQUIRE(state->is_frozen);
    plan(state, 0);
}

bool state_commit(struct state *state, struct error *error)
{
    REQUIRE(state->is_frozen);
    struct database *database = state->database;
    struct manifest manifest = {.checkpoint = state->next, .marks = state->kept.marks};
    for (size_t i = 0; i < state->kept.file_count; i++)
        manifest_add_file(&manifest, state->kept.files[i]);
    bool ok = true;
    for (unsigned i = 0; ok && i < TABLE_COUNT; i++) {
        struct flush *flush = &state->flushes[i];
        ok = flush_write(flush, database, &state->next_file_number, error);
        list_files(&manifest, i, &flush->written, flush->written.count);
    }
    ok = ok && manifest_write(database, &manifest, error);
    manifest_free(&manifest);
    for (size_t i = 0; !ok && error->is_out_of_space && i < TABLE_COUNT; i++) {
        if (!flush_undo(&state->flushes[i], database, error)) error->is_out_of_space = false;
    }
    return ok;
}

static void replace_table(struct state *state, unsigned id, struct state_table *table)
{
    if (state->reclaim.table == state->tables[id]) state->reclaim.file = NULL;
    leftovers_add_table(&state->retired, state->tables[id]);
    state->tables[id] = table;
    if (id == TABLE_RAFT) state_publish_revisions(state);
}

void state_thaw(struct state *state)
{
    REQUIRE(state->is_frozen);
    for (unsigned i = 0; i < TABLE_COUNT; i++) {
        struct arena memory;
        struct state_table *table = state->flushes[i].table;
        flush_finish(&state->flushes[i], &state->retired.files, &memory);
        arena_recycle(&memory, &table->recent.arena);
        leftovers_add_arena(&state->retired, memory);
        if (staged_table(state, i) != NULL) replace_table(state, i, staged_table(state, i));
    }
    for (size_t i = 0; i < state->dropped.count; i++)
        file_list_add(&state->retired.files, state->dropped.items[i]);
    state->dropped.count = 0;
    free(state->installed);
    state->installed = NULL;
    state->checkpoint = state->next;
    state->is_frozen = false;
    state_measure(state);
}
