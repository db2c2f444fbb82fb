#include "server/storage/state.h"

#include "server/storage/dump.h"

#include <stdlib.h>

static struct state *state_of(struct keyspace *keyspace)
{
    return CONTAINER_OF(keyspace, struct state, keyspace);
}

static bool entry_cell(const struct overlay_entry *entry, struct cell *cell)
{
    if (entry->stored_size == 0) return false;
    *cell = stored_decode(bytes_of(entry->stored, entry->stored_size));
    cell->batch = entry->batch;
    return true;
}

static bool accept_stored(struct state *state, enum database_result result, struct bytes key,
                          struct bytes stored)
{
    if (result == DATABASE_ABSENT) return false;
    if (result == DATABASE_FOUND && stored_is_sound(key, stored)) return true;
    if (result == DATABASE_FOUND)
        stored_report_damage(state->database, "a value's checksum is wrong", &state->failure);
    state->failed = true;
    return false;
}

static enum database_result find_stored(struct state *state, unsigned table, struct bytes key,
                                        uint64_t hash, struct bytes *stored)
{
    struct location_cache *cache = &state->locations[table];
    if (location_cache_find(cache, key, hash, stored)) return DATABASE_FOUND;

    const struct database_operations *operations = state->view->operations;
    unsigned space = stored_space(table, state->checkpoint.generation);
    enum database_result result =
        operations->get(state->view, space, &key, stored, &state->failure);
    if (result != DATABASE_FOUND) return result;
    if (cache->slots == NULL) {
        uint64_t count;
        uint64_t size;
        operations->measure(state->view, space, &count, &size);
        location_cache_init(cache, count);
    }
    location_cache_put(cache, key, hash, *stored);
    return DATABASE_FOUND;
}

static bool get(struct keyspace *keyspace, unsigned table, struct bytes key, struct cell *cell)
{
    struct state *state = state_of(keyspace);
    REQUIRE(table < TABLE_COUNT);
    uint64_t hash = bytes_hash(key, state->hash_seed);
    const struct overlay_entry *entry = overlay_find(&state->recent[table], key, hash);
    if (entry == NULL) entry = overlay_find(&state->frozen[table], key, hash);
    if (entry != NULL) return entry_cell(entry, cell);

    struct bytes stored = {0};
    enum database_result result = find_stored(state, table, key, hash, &stored);
    if (!accept_stored(state, result, key, stored)) return false;
    *cell = stored_decode(stored);
    return true;
}

static void prefetch(struct keyspace *keyspace, unsigned table, const struct bytes *keys,
                     size_t count)
{
    const struct state *state = state_of(keyspace);
    uint64_t hashes[PREFETCH_KEYS_MAX];
    REQUIRE(count <= PREFETCH_KEYS_MAX);
    for (size_t i = 0; i < count; i++) {
        hashes[i] = bytes_hash(keys[i], state->hash_seed);
        overlay_prefetch_slot(&state->recent[table], hashes[i]);
        location_cache_prefetch_slot(&state->locations[table], hashes[i]);
    }
    for (size_t i = 0; i < count; i++) {
        if (!overlay_prefetch_entry(&state->recent[table], hashes[i]))
            location_cache_prefetch_stored(&state->locations[table], hashes[i]);
    }
}

static void put(struct keyspace *keyspace, unsigned table, struct bytes key,
                const struct cell *cell)
{
    struct state *state = state_of(keyspace);
    REQUIRE(table < TABLE_COUNT);
    overlay_put(&state->recent[table], key, bytes_hash(key, state->hash_seed), cell);
}

static void erase(struct keyspace *keyspace, unsigned table, struct bytes key)
{
    put(keyspace, table, key, NULL);
}

/* One of the three sorted layers that a scan merges. */
struct layer {
    bool is_database;
    const struct overlay *overlay;
    size_t next;
    bool has_key, has_cell;
    struct bytes key;
    struct cell cell;
};

static void layer_step(struct state *state, unsigned table, struct layer *layer)
{
    if (!layer->is_database) {
        layer->has_key = layer->next < layer->overlay->count;
        if (!layer->has_key) return;
        const struct overlay_entry *entry = layer->overlay->entries[layer->next++];
        layer->key = overlay_key(entry);
        layer->has_cell = entry_cell(entry, &layer->cell);
        return;
    }
    struct bytes stored = {0};
    enum database_result result = state->view->operations->next(
        state->view, stored_space(table, state->checkpoint.generation), &layer->key, &stored,
        &state->failure);
    layer->has_key = layer->has_cell = accept_stored(state, result, layer->key, stored);
    if (layer->has_key) layer->cell = stored_decode(stored);
}

static void scan(struct keyspace *keyspace, unsigned table, struct bytes after, cell_visitor *visit,
                 void *context)
{
    struct state *state = state_of(keyspace);
    REQUIRE(table < TABLE_COUNT);
    struct layer layers[] = {
        {.overlay = &state->recent[table], .next = overlay_seek(&state->recent[table], after)},
        {.overlay = &state->frozen[table], .next = overlay_seek(&state->frozen[table], after)},
        {.is_database = true, .key = after},
    };
    for (size_t i = 0; i < COUNT_OF(layers); i++) layer_step(state, table, &layers[i]);
    for (;;) {
        struct layer least = {0}; /* Of equal keys, the newest layer's. */
        for (size_t i = 0; i < COUNT_OF(layers); i++) {
            if (layers[i].has_key &&
                (!least.has_key || bytes_compare(layers[i].key, least.key) < 0))
                least = layers[i];
        }
        if (!least.has_key || (least.has_cell && !visit(context, least.key, &least.cell))) return;
        for (size_t i = 0; i < COUNT_OF(layers); i++) {
            if (layers[i].has_key && bytes_equal(layers[i].key, least.key))
                layer_step(state, table, &layers[i]);
        }
    }
}

static void close_view(struct state *state)
{
    for (size_t table = 0; table < TABLE_COUNT; table++)
        location_cache_free(&state->locations[table]);
    if (state->view != NULL) state->view->operations->close_view(state->view);
}

static bool renew_view(struct state *state, struct error *error)
{
    const struct database_operations *operations = state->database->operations;
    close_view(state);
    struct database_view *view = state->view = operations->open_view(state->database);
    if (!checkpoint_read(state->database, view, &state->checkpoint, error)) return false;

    state->database_size = 0;
    for (unsigned table = 0; table < TABLE_COUNT; table++) {
        if (!dump_includes(DUMP_STORES, table)) continue;
        uint64_t count;
        uint64_t size;
        operations->measure(view, stored_space(table, state->checkpoint.generation), &count, &size);
        state->database_size += size;
    }
    return true;
}

bool state_open(struct state *state, struct database *database, uint64_t hash_seed,
                struct error *error)
{
    *state = (struct state){.keyspace = {get, put, erase, scan, prefetch},
                            .database = database,
                            .hash_seed = hash_seed};
    return renew_view(state, error) && dump_check_database(database, error);
}

void state_close(struct state *state)
{
    close_view(state);
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        overlay_free(&state->recent[table]);
        overlay_free(&state->frozen[table]);
    }
    free(state->changes);
    *state = (struct state){0};
}

size_t state_recent_size(const struct state *state)
{
    size_t size = 0;
    for (size_t table = 0; table < TABLE_COUNT; table++)
        size += overlay_size(&state->recent[table]);
    return size;
}

uint64_t state_data_size(const struct state *state)
{
    uint64_t size = state->database_size;
    for (unsigned table = 0; table < TABLE_COUNT; table++) {
        if (dump_includes(DUMP_STORES, table))
            size += overlay_size(&state->recent[table]) + overlay_size(&state->frozen[table]);
    }
    return size;
}

static void list_changes(struct state *state, unsigned table)
{
    unsigned space = stored_space(table, state->checkpoint.generation);
    bool is_replaced = space != stored_space(table, state->next.generation);
    /* A snapshot replaces exactly the tables that it carries. Their changes are void. */
    REQUIRE(is_replaced == (state->next.generation != state->checkpoint.generation &&
                            dump_includes(DUMP_RAFT_STATE, table)));
    if (is_replaced) {
        state->changes[state->change_count++] =
            (struct database_change){.kind = CHANGE_CLEAR, .space = space};
        return;
    }
    const struct overlay *overlay = &state->frozen[table];
    for (size_t i = 0; i < overlay->count; i++) {
        const struct overlay_entry *entry = overlay->entries[i];
        state->changes[state->change_count++] = (struct database_change){
            entry->stored_size > 0 ? CHANGE_PUT : CHANGE_ERASE, space, overlay_key(entry),
            bytes_of(entry->stored, entry->stored_size)};
    }
}

void state_freeze(struct state *state, const struct checkpoint *next)
{
    REQUIRE(state->changes == NULL); /* One checkpoint at a time. */
    REQUIRE(next->applied >= state->checkpoint.applied);
    REQUIRE(next->generation - state->checkpoint.generation <= 1);
    state->next = *next;
    size_t capacity = TABLE_COUNT + 1; /* To clear each table, and for the checkpoint itself. */
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        REQUIRE(state->frozen[table].count == 0);
        state->frozen[table] = state->recent[table];
        state->recent[table] = (struct overlay){0};
        capacity += state->frozen[table].count;
    }
    /* Listed here, because a scan may reorder the frozen entries while the commit runs. */
    state->changes = reallocate(NULL, capacity, sizeof *state->changes);
    state->change_count = 0;
    for (unsigned table = 0; table < TABLE_COUNT; table++) list_changes(state, table);
    REQUIRE(state->change_count < capacity);
}

static int compare_changes(const void *a, const void *b)
{
    const struct database_change *left = a;
    const struct database_change *right = b;
    if (left->space != right->space) return left->space < right->space ? -1 : 1;
    return bytes_compare(left->key, right->key);
}

bool state_commit(struct state *state, struct error *error)
{
    REQUIRE(state->changes != NULL);
    for (size_t i = 0; i < state->change_count; i++) {
        const struct database_change *change = &state->changes[i];
        if (change->kind == CHANGE_PUT) /* Readers of a frozen entry never look at its checksum. */
            stored_seal((uint8_t *)change->value.data, change->value.size, change->key);
    }
    qsort(state->changes, state->change_count, sizeof *state->changes, compare_changes);
    struct buffer scratch = {0};
    /* In the same commit, so the database always says which part of the log it reflects. */
    state->changes[state->change_count] = checkpoint_change(&state->next, &scratch);
    bool ok = state->database->operations->commit(state->database, state->changes,
                                                  state->change_count + 1, error);
    buffer_free(&scratch);
    return ok;
}

bool state_thaw(struct state *state, struct error *error)
{
    REQUIRE(state->changes != NULL);
    if (!renew_view(state, error)) return false;
    for (size_t table = 0; table < TABLE_COUNT; table++) overlay_free(&state->frozen[table]);
    free(state->changes);
    state->changes = NULL;
    return true;
}
