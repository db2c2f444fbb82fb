#include "proto/support/system_disk.h"
#include "server/storage/backup.h"
#include "server/storage/lmdb/lmdb_database.h"
#include "server/storage/state.h"
#include "tests/unit/proto/fixtures.h"

static struct buffer backup;
static struct disk *disk;
static struct backup_summary summary;
static struct error error;

static void set_up(void)
{
    struct state state;
    struct database *database = lmdb_database_open(fixture_directory("old"), &error);
    cr_assert(state_open(&state, database, 1, STATE_WRITABLE, &error));
    for (unsigned store = 0; store < STORE_COUNT; store++)
        state.keyspace.put(&state.keyspace, store, bytes_of_string("x"),
                           &(struct cell){.version = 5001, .value = bytes_of_string("kept")});
    state.keyspace.put(&state.keyspace, STORE__ABD, bytes_of_string("gone"),
                       &(struct cell){.version = 9002, .deleted = true});
    uint64_t third_writer = ((uint64_t)3 << WRITER_COUNTER_BITS) * VERSION_IDS + 1;
    state.keyspace.put(&state.keyspace, STORE__ABD_SINGLE, bytes_of_string("gone"),
                       &(struct cell){.version = third_writer, .deleted = true});

    struct backup_writer writer;
    dump_open(&writer.dump, &state, DUMP_STORES,
              &(struct checkpoint){.applied = 6000, .members.feature_level = FEATURE_LEVEL_0_2});
    backup_begin(&writer, 77, 0, &backup);
    while (!writer.is_done) cr_assert(backup_continue(&writer, 30, &backup, &error));
    dump_close(&writer.dump);
    state_close(&state);
    lmdb_database_close(database);
    disk = system_disk_open(fixture_directory("files"), &error);
}

static void tear_down(void)
{
    buffer_free(&backup);
    system_disk_close(disk);
    fixture_remove_directories();
}

TestSuite(backup, .init = set_up, .fini = tear_down);

static bool restore(size_t size, struct state *state)
{
    struct disk_file *file = disk_open(disk, "backup", DISK_CREATE, &error);
    cr_assert(disk_write(file, 0, bytes_of(backup.data, size), &error));
    bool ok = backup_restore(file, state, &summary, &error);
    disk_close(file);
    cr_assert(disk_remove(disk, "backup", &(struct error){0}));
    return ok;
}

Test(backup, a_restore_has_every_store_and_timestamps_go_on_above_the_tombstones)
{
    struct database *database = lmdb_database_open(fixture_directory("new"), &error);
    struct state state;
    struct cell cell;
    cr_assert(state_open(&state, database, 1, STATE_WRITABLE, &error));
    cr_assert(restore(backup.size, &state), "%s", error.message);
    state_close(&state);
    cr_assert(state_open(&state, database, 1, STATE_WRITABLE, &error));
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        cr_assert_eq(summary.key_counts[store], 1);
        cr_assert(state.keyspace.get(&state.keyspace, store, bytes_of_string("x"), &cell));
        cr_assert(cell.version == 5001 && bytes_equal(cell.value, bytes_of_string("kept")));
    }
    cr_assert_eq(state.checkpoint.applied, 6000);
    cr_assert_eq(load_u32(backup.data + 8), 2, "the first release would take it");
    cr_assert_eq(state.checkpoint.members.feature_level, FEATURE_LEVEL_0_2);
    cr_assert_eq(state.checkpoint.members.sealed[STORE__ABD], 9);
    cr_assert_eq(state.checkpoint.members.writer_generation, 3);
    state_close(&state);
    lmdb_database_close(database);
}

Test(backup, any_cut_flip_or_addition_is_refused)
{
    for (size_t at = 0; at < backup.size; at++) {
        cr_assert(!restore(at, NULL), "a cut at byte %zu went unnoticed", at);
        backup.data[at] ^= 1;
        cr_assert(!restore(backup.size, NULL), "a flip at byte %zu went unnoticed", at);
        backup.data[at] ^= 1;
    }
    buffer_put_u8(&backup, 0);
    cr_assert(!restore(backup.size, NULL));
    cr_assert(restore(backup.size - 1, NULL));
}

static uint64_t unreadable_from;

static bool read_or_fail(struct disk_file *file, uint64_t offset, size_t size, struct buffer *out,
                         struct error *failure)
{
    (void)file;
    if (offset + size > unreadable_from) return error_set(failure, "Input/output error");
    buffer_put(out, bytes_of(backup.data + offset, size));
    return true;
}

Test(backup, a_failed_read_is_not_taken_for_another_kind_of_file_or_for_the_end)
{
    struct disk_file file = {&(struct disk_operations){.read = read_or_fail}};
    for (unreadable_from = 0; unreadable_from <= backup.size; unreadable_from++) {
        cr_assert(!backup_restore(&file, NULL, &summary, &error));
        cr_assert_str_eq(error.message, "Input/output error");
    }
}

Test(backup, a_newer_format_is_named_as_such)
{
    store_u32(backup.data + 8, BACKUP_FORMAT_VERSION + 1);
    cr_assert(!restore(backup.size, NULL));
    assert_contains(error.message, "is newer than");
}

Test(backup, a_backup_brings_no_sessions_and_a_snapshot_no_registers)
{
    const struct {
        enum table_id table;
        bool in_backup, in_snapshot;
    } cases[] = {{TABLE_RAFT, true, true},
                 {TABLE_LEASES, true, true},
                 {TABLE_QUORUM, true, false},
                 {TABLE_SESSIONS, false, true},
                 {TABLE_COUNT, false, false}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        backup.size = 0;
        dump_put_cell(&backup, cases[i].table, bytes_of_string("k"), &(struct cell){0});
        struct dumped_cell next;
        struct cursor in = cursor_over(buffer_bytes(&backup));
        cr_assert_eq(dump_next_cell(&in, DUMP_STORES, &next), cases[i].in_backup);
        in = cursor_over(buffer_bytes(&backup));
        cr_assert_eq(dump_next_cell(&in, DUMP_RAFT_STATE, &next), cases[i].in_snapshot);
    }
}
