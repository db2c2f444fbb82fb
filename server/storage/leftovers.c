/* Getting rid of files, memory and whole tables. That takes time in proportion to their size, so it
 * is left to another thread, once no dump needs them. */
#include "server/storage/state_internal.h"

#include <stdlib.h>

void leftovers_add_table(struct leftovers *leftovers, struct state_table *table)
{
    leftovers->tables = array_reserve(leftovers->tables, &leftovers->table_capacity,
                                      leftovers->table_count + 1, sizeof(struct state_table *));
    leftovers->tables[leftovers->table_count++] = table;
}

void leftovers_add_arena(struct leftovers *leftovers, struct arena arena)
{
    if (arena.allocated < MIB) { /* Not worth waking a thread for. */
        arena_free(&arena);
        return;
    }
    leftovers->arenas = array_reserve(leftovers->arenas, &leftovers->arena_capacity,
                                      leftovers->arena_count + 1, sizeof arena);
    leftovers->arenas[leftovers->arena_count++] = arena;
}

void leftovers_add_index(struct leftovers *leftovers, struct index *index)
{
    uint64_t seed = index->seed;
    leftovers_add_arena(leftovers, index->arena);
    index->arena = (struct arena){0};
    index_free(index);
    index->seed = seed;
}

void leftovers_free(struct leftovers *leftovers, struct database *database)
{
    for (size_t i = 0; i < leftovers->files.count; i++)
        state_file_close(leftovers->files.items[i], database);
    for (size_t i = 0; i < leftovers->table_count; i++) table_free(leftovers->tables[i], database);
    for (size_t i = 0; i < leftovers->arena_count; i++) arena_free(&leftovers->arenas[i]);
    free(leftovers->files.items);
    free(leftovers->tables);
    free(leftovers->arenas);
    *leftovers = (struct leftovers){0};
}

static bool is_empty(const struct leftovers *leftovers)
{
    return leftovers->files.count + leftovers->table_count + leftovers->arena_count == 0;
}

bool state_collect(struct state *state)
{
    struct leftovers *retired = &state->retired;
    struct leftovers *collected = &state->collected;
    REQUIRE(is_empty(collected));
    for (size_t i = retired->files.count; i-- > 0;) {
        struct state_file *file = retired->files.items[i];
        if (dumps_need_file(state, file)) continue;
        file_list_add(&collected->files, file);
        retired->files.items[i] = retired->files.items[--retired->files.count];
    }
    for (size_t i = retired->table_count; i-- > 0;) {
        if (dumps_need_table(state, retired->tables[i])) continue;
        leftovers_add_table(collected, retired->tables[i]);
        retired->tables[i] = retired->tables[--retired->table_count];
    }
    while (retired->arena_count > 0)
        leftovers_add_arena(collected, retired->arenas[--retired->arena_count]);
    return !is_empty(collected);
}

/* The removals need no sync: a file that comes back is a stray. */
bool state_dispose(struct state *state, struct error *error)
{
    struct leftovers *collected = &state->collected;
    bool ok = file_list_remove_all(&collected->files, state->database, error);
    for (size_t i = 0; ok && i < collected->table_count; i++)
        ok = file_list_remove_all(&collected->tables[i]->files, state->database, error);
    leftovers_free(collected, state->database);
    return ok;
}
