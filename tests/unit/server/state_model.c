#include "tests/unit/server/state_model.h"

static struct error error;

void modelled_open(struct modelled *modelled)
{
    state_close(&modelled->state);
    cr_assert(state_open(&modelled->state, modelled->database, modelled->last_version,
                         STATE_WRITABLE, &error) &&
                  state_remove_strays(&modelled->state, &error),
              "%s", error.message);
    modelled->now = modelled->committed;
    modelled_assert_matches(modelled);
}

struct bytes modelled_key(const struct modelled *modelled, size_t key)
{
    static char text[RECORD_KEY_SIZE_MAX];
    size_t size = max_u64(3, modelled->key_sizes[key]);
    memset(text, 'x', size);
    for (size_t at = 3; at-- > 0; key /= 10) text[at] = (char)('0' + key % 10);
    return bytes_of(text, size);
}

struct cell modelled_cell(struct model_cell cell)
{
    static uint8_t value[VALUE_SIZE_MAX];
    memset(value, (int)cell.version, cell.size);
    return (struct cell){.version = cell.version,
                         .deleted = cell.size == 0 && cell.version % 2 == 0,
                         .value = bytes_of(value, cell.size)};
}

void modelled_put(struct modelled *modelled, unsigned table, size_t key, size_t size)
{
    struct keyspace *keyspace = &modelled->state.keyspace;
    modelled->now.cells[table][key] = (struct model_cell){++modelled->last_version, size};
    struct cell cell = modelled_cell(modelled->now.cells[table][key]);
    keyspace->put(keyspace, table, modelled_key(modelled, key), &cell);
}

void modelled_erase(struct modelled *modelled, unsigned table, size_t key)
{
    struct keyspace *keyspace = &modelled->state.keyspace;
    modelled->now.cells[table][key].version = 0;
    keyspace->erase(keyspace, table, modelled_key(modelled, key));
}

void modelled_freeze(struct modelled *modelled)
{
    modelled->frozen = modelled->now;
    state_freeze(&modelled->state,
                 &(struct checkpoint){.applied = modelled->last_version, .batch = 1});
}

static void add_file(void *context, const char *name, uint64_t size)
{
    struct usage *usage = context;
    (void)name;
    usage->size += size;
    usage->file_count++;
}

struct usage modelled_usage(const struct modelled *modelled)
{
    struct usage usage = {0};
    cr_assert(disk_list(modelled->database->disk, add_file, &usage, &error));
    return usage;
}

void modelled_finish(struct modelled *modelled)
{
    struct state *state = &modelled->state;
    uint64_t foretold = modelled_usage(modelled).size + state_checkpoint_need(state);
    bool merges = false;
    for (size_t i = 0; i < TABLE_COUNT; i++) merges |= state->flushes[i].merged_count > 0;
    cr_assert(state_commit(state, &error), "%s", error.message);
    cr_assert(merges || modelled_usage(modelled).size <= foretold);
    modelled->committed = modelled->frozen;
    state_thaw(state);
    cr_assert(!state_collect(state) || state_dispose(state, &error), "%s", error.message);
}

void modelled_checkpoint(struct modelled *modelled)
{
    modelled_freeze(modelled);
    modelled_finish(modelled);
}

void modelled_settle(struct modelled *modelled)
{
    struct state *state = &modelled->state;
    for (size_t round = 0; round < 100; round++) {
        modelled_checkpoint(modelled);
        state_reclaim(state);
        state->reclaim.load = 0; /* As after a quiet while. */
        do state_tick(state);
        while (state_reclaim(state));
        if (state->emptied_count == 0) return;
    }
    cr_assert_fail("reclaim does not come to an end");
}

struct walk {
    const struct modelled *modelled;
    unsigned table;
    size_t next;
    bool has_values;
};

static bool is_right(const struct cell *cell, struct model_cell modelled, bool has_value)
{
    struct cell right = modelled_cell(modelled);
    return cell->version == right.version && cell->deleted == right.deleted &&
           bytes_equal(cell->value, has_value ? right.value : (struct bytes){0});
}

static bool skip_missing(struct walk *walk)
{
    const struct model_cell *cells = walk->modelled->now.cells[walk->table];
    while (walk->next < MODEL_KEYS && cells[walk->next].version == 0) walk->next++;
    return walk->next < MODEL_KEYS;
}

static bool check_next(void *context, struct bytes key, const struct cell *cell)
{
    struct walk *walk = context;
    if (!skip_missing(walk) || !bytes_equal(key, modelled_key(walk->modelled, walk->next)) ||
        !is_right(cell, walk->modelled->now.cells[walk->table][walk->next], walk->has_values))
        cr_assert_fail("the scan is wrong at key %zu", walk->next);
    walk->next++;
    return true;
}

void modelled_assert_matches(struct modelled *modelled)
{
    struct keyspace *keyspace = &modelled->state.keyspace;
    for (unsigned table = 0; table < TABLE_COUNT; table++) {
        for (size_t i = 0; i < MODEL_KEYS; i++) {
            struct model_cell right = modelled->now.cells[table][i];
            struct bytes key = modelled_key(modelled, i);
            struct cell cell;
            keyspace->prefetch(keyspace, table, &key, 1);
            if (keyspace->get(keyspace, table, key, &cell) ? !is_right(&cell, right, true)
                                                           : right.version != 0)
                cr_assert_fail("key %zu of table %u is wrong", i, table);
        }
        struct walk cells = {modelled, table, 0, true};
        struct walk keys = {modelled, table, 0, false};
        keyspace->scan(keyspace, table, (struct bytes){0}, check_next, &cells);
        keyspace->scan_keys(keyspace, table, (struct bytes){0}, check_next, &keys);
        if (skip_missing(&cells) || skip_missing(&keys)) cr_assert_fail("a scan ends early");
    }
    cr_assert(!modelled->state.failed, "%s", modelled->state.failure.message);
}

void modelled_dump(const struct modelled *modelled, const struct model *model,
                   enum dump_scope scope, struct buffer *out)
{
    for (unsigned table = 0; table < TABLE_COUNT; table++) {
        for (size_t i = 0; i < MODEL_KEYS && dump_includes(scope, table); i++) {
            if (model->cells[table][i].version == 0) continue;
            struct cell cell = modelled_cell(model->cells[table][i]);
            dump_put_cell(out, table, modelled_key(modelled, i), &cell);
        }
    }
}
