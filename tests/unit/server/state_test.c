#include "server/storage/dump.h"
#include "server/storage/lmdb/lmdb_database.h"
#include "server/storage/state.h"
#include "tests/unit/proto/fixtures.h"

#include <stdio.h>

#define KEY_COUNT 200

static struct database *database;
static struct state state;
static struct error error;

/* The model: key i holds its version, and version % 300 bytes. 0 is a missing key. */
static uint64_t versions[KEY_COUNT];

static void set_up(void)
{
    database = lmdb_database_open(fixture_directory("state"), &error);
    cr_assert(database != NULL && state_open(&state, database, 1, &error), "%s", error.message);
}

static void tear_down(void)
{
    state_close(&state);
    lmdb_database_close(database);
    fixture_remove_directories();
}

TestSuite(state, .init = set_up, .fini = tear_down);

static struct bytes key_for(size_t i)
{
    static char text[24];
    snprintf(text, sizeof text, "%03zu", i);
    return bytes_of_string(text);
}

static void set(size_t i, uint64_t version)
{
    uint8_t value[300];
    memset(value, (int)version, sizeof value);
    versions[i] = version;
    if (version == 0) {
        state.keyspace.erase(&state.keyspace, STORE__RAFT, key_for(i));
    } else {
        state.keyspace.put(
            &state.keyspace, STORE__RAFT, key_for(i),
            &(struct cell){.version = version, .value = {value, version % sizeof value}});
    }
}

static bool matches(size_t i, const struct cell *cell)
{
    return cell->version == versions[i] && cell->value.size == versions[i] % 300 &&
           (cell->value.size == 0 ||
            cell->value.data[cell->value.size - 1] == (uint8_t)versions[i]);
}

static bool check_next(void *context, struct bytes key, const struct cell *cell)
{
    size_t *at = context;
    while (++*at < KEY_COUNT && versions[*at] == 0) continue;
    if (*at >= KEY_COUNT || !bytes_equal(key, key_for(*at)) || !matches(*at, cell))
        cr_assert_fail("the scan is wrong at key %zu", *at);
    return true;
}

static void assert_like_the_model(size_t after)
{
    struct cell cell;
    bool found = state.keyspace.get(&state.keyspace, STORE__RAFT, key_for(after), &cell);
    cr_assert(found ? matches(after, &cell) : versions[after] == 0);
    struct key start;
    key_set(&start, key_for(after));
    state.keyspace.scan(&state.keyspace, STORE__RAFT, key_bytes(&start), check_next, &after);
    while (++after < KEY_COUNT) {
        if (versions[after] != 0) cr_assert_fail("the scan missed key %zu", after);
    }
}

static void finish_checkpoint(void)
{
    cr_assert(state_commit(&state, &error) && state_thaw(&state, &error), "%s", error.message);
}

Test(state, gets_and_scans_see_the_newest_of_three_layers)
{
    struct random random = fixture_random();
    for (uint64_t step = 1; step <= 3000; step++) {
        set(random_below(&random, KEY_COUNT), random_below(&random, 4) == 0 ? 0 : step);
        if (step % 300 == 100)
            state_freeze(&state, &(struct checkpoint){.applied = step, .batch = 1});
        if (step % 300 == 200) finish_checkpoint();
        if (step % 7 == 0) assert_like_the_model(random_below(&random, KEY_COUNT));
    }
    state_freeze(&state, &(struct checkpoint){.applied = 3000, .batch = 1});
    finish_checkpoint();
    state_close(&state);
    cr_assert(state_open(&state, database, 2, &error), "%s", error.message);
    cr_assert_eq(state.checkpoint.applied, 3000);
    assert_like_the_model(0);
}

Test(state, a_cached_location_is_not_trusted_after_a_checkpoint)
{
    struct bytes expected = key_for(0);
    for (uint64_t round = 1; round <= 4; round++) {
        for (size_t i = 0; i < KEY_COUNT; i++) set(i, i % 5 == round ? 0 : 1000 * round + i);
        state_freeze(&state, &(struct checkpoint){.applied = round, .batch = 1});
        finish_checkpoint();
        for (size_t i = 0; i < 2 * (size_t)KEY_COUNT; i++) {
            state.keyspace.prefetch(&state.keyspace, STORE__RAFT, &expected, 1);
            assert_like_the_model(i % KEY_COUNT);
        }
    }
}

Test(state, keys_with_one_hash_never_get_each_others_location)
{
    struct bytes first = bytes_of_string("first");
    struct bytes second = bytes_of_string("other");
    struct bytes stored = {0};
    struct location_cache cache;
    location_cache_init(&cache, 1);
    location_cache_put(&cache, first, 7, bytes_of_string("1"));
    cr_assert(!location_cache_find(&cache, second, 7, &stored));
    cr_assert(location_cache_find(&cache, first, 7, &stored) && stored.data[0] == '1');

    /* However crowded it is, the newest key is there. */
    for (uint64_t hash = 0; hash < 100; hash++) {
        location_cache_put(&cache, second, mix_u64(hash), bytes_of_string("2"));
        cr_assert(location_cache_find(&cache, second, mix_u64(hash), &stored) &&
                  stored.data[0] == '2');
    }
    location_cache_free(&cache);
}

Test(state, a_new_generation_replaces_the_raft_store_only_when_it_is_committed)
{
    struct cell cell = {.version = 7};
    set(1, 1);
    state.keyspace.put(&state.keyspace, STORE__ABD, key_for(1), &cell);
    state_freeze(&state, &(struct checkpoint){.batch = 1, .generation = 1});
    assert_like_the_model(1);
    finish_checkpoint();
    cr_assert(!state.keyspace.get(&state.keyspace, STORE__RAFT, key_for(1), &cell));
    cr_assert(state.keyspace.get(&state.keyspace, STORE__ABD, key_for(1), &cell));
}

Test(state, a_value_with_a_wrong_checksum_is_never_returned)
{
    uint8_t stored[STORED_HEADER_SIZE + 1];
    stored_encode(stored, &(struct cell){.version = 1, .value = bytes_of_string("a")});
    stored_seal(stored, sizeof stored, key_for(1));
    stored[STORED_HEADER_SIZE] = 'b';
    struct database_change change = {CHANGE_PUT, STORE__RAFT, key_for(1), {stored, sizeof stored}};
    cr_assert(database->operations->commit(database, &change, 1, &error));
    state_freeze(&state, &(struct checkpoint){.batch = 1});
    finish_checkpoint();

    struct cell cell;
    cr_assert(!state.keyspace.get(&state.keyspace, STORE__RAFT, key_for(1), &cell));
    cr_assert(state.failed);
    assert_contains(state.failure.message, "state.mdb is damaged");
    state_close(&state);
    cr_assert(!state_open(&state, database, 1, &error));
}

Test(state, a_register_keeps_the_batch_of_its_newest_write_until_the_database_has_it)
{
    struct cell cell;
    for (uint64_t batch = 1; batch <= 2; batch++)
        state.keyspace.put(&state.keyspace, TABLE_ABD, key_for(1),
                           &(struct cell){.version = batch, .batch = batch});
    state_freeze(&state, &(struct checkpoint){.batch = 2});
    cr_assert(state.keyspace.get(&state.keyspace, TABLE_ABD, key_for(1), &cell) && cell.batch == 2);
    finish_checkpoint();
    cr_assert(state.keyspace.get(&state.keyspace, TABLE_ABD, key_for(1), &cell) && cell.batch == 0);
}

Test(state, the_size_of_the_data_counts_a_checkpoint_under_way_and_no_sessions)
{
    state.keyspace.put(&state.keyspace, TABLE_SESSIONS, key_for(1), &(struct cell){.version = 1});
    cr_assert_eq(state_data_size(&state), 0);
    set(1, 299);
    uint64_t size = state_data_size(&state);
    cr_assert_gt(size, 299);
    state_freeze(&state, &(struct checkpoint){.batch = 1});
    cr_assert_eq(state_data_size(&state), size);
}

/* A damaged tree can hide keys from a scan or from a lookup, with every checksum right. */
static struct database_operations sound, damaged;

static struct database_view *open_damaged_view(struct database *handle)
{
    struct database_view *view = sound.open_view(handle);
    view->operations = &damaged;
    return view;
}

static enum database_result next_up_to_key_1(struct database_view *view, unsigned space,
                                             struct bytes *key, struct bytes *value,
                                             struct error *failure)
{
    return bytes_equal(*key, key_for(1)) ? DATABASE_ABSENT
                                         : sound.next(view, space, key, value, failure);
}

static enum database_result get_all_but_key_1(struct database_view *view, unsigned space,
                                              struct bytes *key, struct bytes *value,
                                              struct error *failure)
{
    return bytes_equal(*key, key_for(1)) ? DATABASE_ABSENT
                                         : sound.get(view, space, key, value, failure);
}

Test(state, keys_that_a_scan_or_a_lookup_misses_are_reported)
{
    for (size_t i = 0; i < 3; i++) set(i, 1);
    state_freeze(&state, &(struct checkpoint){.batch = 1});
    finish_checkpoint();
    damaged = sound = *database->operations;
    damaged.open_view = open_damaged_view;
    database->operations = &damaged;
    cr_assert(dump_check_database(database, &error));

    damaged.next = next_up_to_key_1;
    cr_assert(!dump_check_database(database, &error));
    assert_contains(error.message, "keys are missing");

    damaged.next = sound.next;
    damaged.get = get_all_but_key_1;
    cr_assert(!dump_check_database(database, &error));
    assert_contains(error.message, "its index misses a key");
}
