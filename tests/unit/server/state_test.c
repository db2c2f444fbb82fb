/* The state on the simulator's disk, where a checkpoint is cheap and the power can fail. */
#include "tests/sim/world/memory_database.h"
#include "tests/unit/server/state_model.h"

#include <errno.h>

static struct random draws;
static struct memory_disk disk;
static struct database database;
static struct modelled modelled = {.database = &database};
static struct state *const state = &modelled.state;
static struct error error;

static void set_up(void)
{
    draws = fixture_random();
    memory_disk_init(&disk, "data", &draws);
    memory_database_init(&database, &disk);
    modelled_open(&modelled);
}

static void tear_down(void)
{
    state_close(state);
    memory_disk_free(&disk);
}

TestSuite(state, .init = set_up, .fini = tear_down, .timeout = 120);

static void change_at_random(size_t count)
{
    for (; count > 0; count--) {
        unsigned table = (unsigned)random_below(&draws, 2) * TABLE_SESSIONS;
        if (random_below(&draws, 8) == 0) table = TABLE_ABD;
        size_t key = random_below(&draws, random_below(&draws, 2) == 0 ? 10 : MODEL_KEYS);
        if (random_below(&draws, 3) == 0) {
            modelled_erase(&modelled, table, key);
        } else {
            modelled_put(&modelled, table, key, random_below(&draws, 3) * 20);
        }
    }
}

static void stage_snapshot(void)
{
    struct staging *staging = staging_open(state);
    modelled.frozen = modelled.now;
    for (unsigned table = 0; table < TABLE_COUNT; table++) {
        for (size_t key = 0; key < MODEL_KEYS && dump_includes(DUMP_RAFT_STATE, table); key++) {
            struct model_cell *cell = &modelled.frozen.cells[table][key];
            *cell = (struct model_cell){random_below(&draws, 2) * ++modelled.last_version, 7};
            struct cell staged = modelled_cell(*cell);
            REQUIRE(cell->version == 0 ||
                    staging_put(staging, table, modelled_key(&modelled, key), &staged, &error));
        }
    }
    cr_assert(staging_finish(staging, &error));
    state_freeze_install(state, &(struct checkpoint){.applied = modelled.last_version, .batch = 1},
                         staging);
}

static void install_snapshot(void)
{
    stage_snapshot();
    modelled_assert_matches(&modelled); /* The old tables serve until the end. */
    modelled_finish(&modelled);
    modelled.now = modelled.committed;
}

struct reading {
    struct dump dump;
    struct buffer read, right;
};

static size_t dumps_checked;

static void end_reading(struct reading *reading)
{
    dump_close(&reading->dump);
    buffer_free(&reading->read);
    buffer_free(&reading->right);
}

static void read_on(struct reading *reading, enum dump_scope scope)
{
    if (!dump_is_open(&reading->dump)) {
        dump_open(&reading->dump, state, scope, &state->checkpoint);
        modelled_dump(&modelled, &modelled.now, scope, &reading->right);
    }
    cr_assert(dump_read(&reading->dump, &reading->read, 1 + random_below(&draws, 2000), &error));
    if (!dump_is_done(&reading->dump)) return;
    cr_assert(bytes_equal(buffer_bytes(&reading->read), buffer_bytes(&reading->right)));
    dumps_checked++;
    end_reading(reading);
}

Test(state, reads_dumps_and_restarts_see_the_right_cells_whatever_goes_on_meanwhile)
{
    static struct reading readings[2];
    for (size_t step = 0; step < 3000; step++) {
        change_at_random(random_below(&draws, 30));
        uint64_t choice = random_below(&draws, 100);
        if (choice < 30) {
            (state->is_frozen ? modelled_finish : modelled_freeze)(&modelled);
        } else if (choice < 60) {
            state->is_short_of_room = choice < 35;
            state_tick(state);
            state_reclaim(state);
        } else if (choice < 95) {
            read_on(&readings[choice % 2], choice % 4 < 2 ? DUMP_STORES : DUMP_RAFT_STATE);
        } else if (choice < 98) {
            modelled_assert_matches(&modelled);
        } else if (choice == 98 && !state->is_frozen) {
            install_snapshot();
        } else {
            for (size_t i = 0; i < COUNT_OF(readings); i++) end_reading(&readings[i]);
            memory_disk_lose_power(&disk);
            modelled_open(&modelled);
        }
    }
    for (size_t i = 0; i < COUNT_OF(readings); i++) end_reading(&readings[i]);
    cr_assert_gt(dumps_checked, 10);
}

Test(state, a_power_loss_at_any_step_of_a_checkpoint_leaves_the_old_state_or_the_new)
{
    size_t failures = 0;
    for (uint64_t round = 0; round < 200; round++) {
        change_at_random(100);
        state_tick(state);
        state_reclaim(state);
        if (round % 7 == 0) {
            stage_snapshot();
        } else {
            modelled_freeze(&modelled);
        }
        uint64_t applied = state->next.applied;
        disk.fails_after = round % 20;
        bool is_committed = state_commit(state, &error);
        failures += !is_committed;
        state_close(state);
        memory_disk_lose_power(&disk);
        memory_disk_repair(&disk);
        cr_assert(state_open(state, &database, 1, STATE_READ_ONLY, &error), "%s", error.message);
        cr_assert(!is_committed || state->checkpoint.applied == applied);
        if (state->checkpoint.applied == applied) modelled.committed = modelled.frozen;
        modelled_open(&modelled);
    }
    cr_assert(failures > 50 && failures < 200);
}

static void fill(size_t value_size)
{
    for (size_t key = 0; key < MODEL_KEYS; key++)
        modelled_put(&modelled, TABLE_RAFT, key, value_size);
    modelled_checkpoint(&modelled);
}

Test(state, deleting_gives_the_space_back_and_in_the_end_all_of_it)
{
    fill(20 * KIB);
    uint64_t full_size = modelled_usage(&modelled).size;
    for (size_t key = 0; key < MODEL_KEYS; key++) {
        if (key % 10 != 0) modelled_erase(&modelled, TABLE_RAFT, key);
    }
    cr_assert_lt(state_data_size(state), full_size / 9);
    modelled_settle(&modelled);
    cr_assert_lt(modelled_usage(&modelled).size, full_size / 9);
    modelled_open(&modelled);

    for (size_t key = 0; key < MODEL_KEYS; key++) modelled_erase(&modelled, TABLE_RAFT, key);
    modelled_settle(&modelled);
    cr_assert_eq(modelled_usage(&modelled).file_count, 1);
}

Test(state, under_load_the_files_stay_near_twice_the_data_and_little_is_copied)
{
    fill(20 * KIB);
    uint64_t live_size = state_data_size(state);
    const size_t rounds = 100;
    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < MODEL_KEYS / 10; i++) {
            modelled_put(&modelled, TABLE_RAFT, random_below(&draws, MODEL_KEYS), 20 * KIB);
            state_reclaim(state);
        }
        modelled_checkpoint(&modelled);
        cr_assert_lt(modelled_usage(&modelled).size, live_size * 9 / 4);
    }
    uint64_t written = live_size + rounds * live_size / 10;
    cr_assert_lt(state->tables[TABLE_RAFT]->appended_size, written * 4 / 3);
}

Test(state, erasures_do_not_pile_up_behind_a_file_that_stays_live)
{
    fill(100);
    uint64_t live_size = modelled_usage(&modelled).size;
    modelled.key_sizes[0] = 500;
    modelled.now.cells[TABLE_RAFT][0].version = 0;
    state->keyspace.erase(&state->keyspace, TABLE_RAFT, bytes_of("000", 3));
    for (size_t round = 0; round < 400; round++) {
        modelled_put(&modelled, TABLE_RAFT, 0, 1);
        modelled_erase(&modelled, TABLE_RAFT, 0);
        modelled_settle(&modelled);
        cr_assert_lt(modelled_usage(&modelled).size, 2 * live_size);
    }
    modelled_open(&modelled);
}

Test(state, many_small_checkpoints_make_few_files)
{
    for (size_t key = 0; key < MODEL_KEYS; key++) {
        modelled_put(&modelled, TABLE_RAFT, key, 100);
        modelled_checkpoint(&modelled);
        cr_assert_leq(modelled_usage(&modelled).file_count, 12);
    }
    modelled_open(&modelled);
}

static const struct database_operations *unbounded;
static uint64_t capacity;

static bool write_within_capacity(struct database *handle, const char *name,
                                  const struct bytes *blocks, size_t count, struct error *failure)
{
    if (!unbounded->write(handle, name, blocks, count, failure)) return false;
    errno = ENOSPC;
    return modelled_usage(&modelled).size <= capacity || error_from_errno(failure, "write");
}

static void leave_room(uint64_t room)
{
    static struct database_operations bounded;
    if (unbounded == NULL) unbounded = database.operations;
    bounded = *unbounded;
    bounded.write = write_within_capacity;
    database.operations = &bounded;
    capacity = modelled_usage(&modelled).size + room;
}

Test(state, a_checkpoint_that_does_not_fit_leaves_nothing_behind_and_can_be_tried_again)
{
    fill(100);
    for (size_t key = 0; key < MODEL_KEYS; key++) modelled_put(&modelled, key % 2, key, 5 * KIB);
    modelled_freeze(&modelled);
    uint64_t before = modelled_usage(&modelled).size;
    for (uint64_t room = 0; room < MODEL_KEYS * 5 * KIB; room += 300 * KIB) {
        leave_room(room);
        cr_assert(!state_commit(state, &error) && error.is_out_of_space);
        cr_assert_eq(modelled_usage(&modelled).size, before);
        state_economise(state);
        modelled_assert_matches(&modelled);
    }
    leave_room(state_checkpoint_need(state));
    modelled_finish(&modelled);
    modelled_open(&modelled);
}

Test(state, on_a_nearly_full_disk_reclaim_gains_from_scattered_deletes_with_little_room)
{
    fill(20 * KIB);
    uint64_t full_size = modelled_usage(&modelled).size;
    for (size_t key = 0; key < MODEL_KEYS; key += 5) modelled_erase(&modelled, TABLE_RAFT, key);
    uint64_t room = state_checkpoint_need(state) + state_reclaim_need(state);
    cr_assert_lt(room, full_size / 8);
    leave_room(room);
    state->is_short_of_room = true;
    for (size_t round = 0; round < 20; round++) {
        state->room = capacity - modelled_usage(&modelled).size;
        do state_tick(state);
        while (state_reclaim(state));
        modelled_checkpoint(&modelled);
    }
    cr_assert_lt(modelled_usage(&modelled).size, full_size * 82 / 100);
    modelled_open(&modelled);
}

static struct buffer *contents_of(const char *name)
{
    return &memory_disk_find(&disk, name)->cache;
}

Test(state, a_flip_of_any_stored_byte_is_reported_at_the_start)
{
    change_at_random(20);
    modelled_put(&modelled, TABLE_RAFT, 0, 5);
    modelled_checkpoint(&modelled);
    const char *const names[] = {DATABASE_FILE, "state-0000000000000001.mdb"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct buffer *contents = contents_of(names[i]);
        for (size_t at = 0; at < contents->size; at++) {
            state_close(state);
            contents->data[at] ^= 4;
            cr_assert(!state_open(state, &database, 1, STATE_READ_ONLY, &error));
            assert_contains(error.message, names[i]);
            assert_contains(error.message, " is damaged");
            contents->data[at] ^= 4;
        }
    }
    modelled_open(&modelled);
}

static void damage_value_of(size_t key)
{
    struct cell cell;
    cr_assert(state->keyspace.get(&state->keyspace, 0, modelled_key(&modelled, key), &cell));
    ((uint8_t *)cell.value.data)[0] ^= 1;
}

static bool count_cell(void *count, struct bytes key, const struct cell *cell)
{
    (void)key, (void)cell;
    return ++*(size_t *)count > 0;
}

Test(state, a_value_that_is_damaged_later_is_never_returned_and_a_list_does_not_read_it)
{
    struct keyspace *keyspace = &state->keyspace;
    fill(10);
    damage_value_of(7);
    size_t count = 0;
    struct cell cell;
    keyspace->scan_keys(keyspace, TABLE_RAFT, (struct bytes){0}, count_cell, &count);
    cr_assert(keyspace->get_key(keyspace, TABLE_RAFT, modelled_key(&modelled, 7), &cell));
    cr_assert(count == MODEL_KEYS && !state->failed);
    cr_assert(!keyspace->get(keyspace, TABLE_RAFT, modelled_key(&modelled, 7), &cell));
    cr_assert(state->failed);
    assert_contains(state->failure.message, "state-0000000000000001.mdb is damaged");
}

Test(state, reclaim_reports_damage_and_does_not_copy_it)
{
    fill(10);
    damage_value_of(0);
    for (size_t key = 1; key < MODEL_KEYS; key++) modelled_erase(&modelled, TABLE_RAFT, key);
    state_tick(state);
    state_reclaim(state);
    cr_assert(state->failed && state->emptied_count == 0);
}

Test(state, a_manifest_with_an_unknown_field_is_called_newer)
{
    fill(1);
    struct database_file *file = database.operations->open(&database, DATABASE_FILE, &error);
    struct buffer block = {0};
    buffer_put(&block, file->blocks[0]);
    database.operations->close(file);
    buffer_put_varint(&block, 99);
    buffer_put_sized(&block, bytes_of_string("later"));
    store_u64(block.data, bytes_hash(bytes_of(block.data + 8, block.size - 8), 0));
    struct bytes bytes = buffer_bytes(&block);
    cr_assert(database.operations->write(&database, DATABASE_FILE, &bytes, 1, &error));
    buffer_free(&block);
    state_close(state);
    cr_assert(!state_open(state, &database, 1, STATE_WRITABLE, &error));
    assert_contains(error.message, "state.mdb holds data that is newer than");
}

Test(state, a_record_with_an_unknown_flag_is_called_newer)
{
    modelled_put(&modelled, TABLE_RAFT, 0, 1);
    ((uint8_t *)state->tables[TABLE_RAFT]->recent.blocks.items[0]->data)[5] |= 0x80;
    modelled_checkpoint(&modelled);
    state_close(state);
    cr_assert(!state_open(state, &database, 1, STATE_WRITABLE, &error));
    assert_contains(error.message, "01.mdb holds data that is newer than");
}

Test(state, a_dump_passes_only_so_many_newer_keys_in_one_step)
{
    modelled_put(&modelled, TABLE_RAFT, 200, 1);
    struct dump dump;
    dump_open(&dump, state, DUMP_STORES, &state->checkpoint);
    for (uint32_t key = 0; key < 40000; key++)
        state->keyspace.put(&state->keyspace, TABLE_RAFT,
                            bytes_of(&(uint64_t){(uint64_t)key << 8}, 8),
                            &(struct cell){.version = 1});
    struct reading reading = {0};
    size_t steps = 0;
    for (; !dump_is_done(&dump); steps++) cr_assert(dump_read(&dump, &reading.read, MIB, &error));
    dump_close(&dump);
    modelled_dump(&modelled, &modelled.now, DUMP_STORES, &reading.right);
    cr_assert(steps > 2 && bytes_equal(buffer_bytes(&reading.read), buffer_bytes(&reading.right)));
    end_reading(&reading);
}

Test(state, a_register_keeps_the_batch_of_its_newest_write)
{
    struct keyspace *keyspace = &state->keyspace;
    struct bytes key = bytes_of_string("k");
    struct cell cell;
    for (uint64_t batch = 1; batch <= 2; batch++)
        keyspace->put(keyspace, TABLE_ABD, key, &(struct cell){.version = batch, .batch = batch});
    cr_assert(keyspace->get(keyspace, TABLE_ABD, key, &cell) && cell.batch == 2);
    cr_assert(keyspace->get_key(keyspace, TABLE_ABD, key, &cell) && cell.batch == 2);
}

Test(state, the_size_of_the_data_counts_live_records_and_no_sessions)
{
    modelled_put(&modelled, TABLE_SESSIONS, 1, 100);
    cr_assert_eq(state_data_size(state), 0);
    modelled_put(&modelled, TABLE_RAFT, 1, 100);
    modelled_checkpoint(&modelled);
    modelled_put(&modelled, TABLE_RAFT, 1, 200);
    cr_assert_eq(state_data_size(state), STATE_RECORD_HEADER_SIZE + 3 + 200);
}
