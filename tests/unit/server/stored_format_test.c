/* Every stored number and layout, against the bytes that release 0.1.0 wrote for the same calls. If
 * one of these fails, users' data or a replica of that release would be misread: mend the code, and
 * leave the bytes. */
#include "proto/support/system_disk.h"
#include "server/storage/backup.h"
#include "server/storage/identity.h"
#include "server/storage/lmdb/lmdb_database.h"
#include "server/storage/state.h"
#include "server/storage/wal.h"
#include "tests/unit/proto/fixtures.h"

#include <limits.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>

#define STORE_ID 0x1122334455667788U

static struct disk *disk;
static struct buffer out;
static struct error error;

static void set_up(void)
{
    disk = system_disk_open(fixture_directory("format"), &error);
}

static void tear_down(void)
{
    buffer_free(&out);
    system_disk_close(disk);
    fixture_remove_directories();
}

TestSuite(stored_format, .init = set_up, .fini = tear_down);

/* Empties `out`. */
static void assert_bytes(const char *released_hex)
{
    char hex[2048] = "";
    cr_assert_lt(2 * out.size, sizeof hex);
    for (size_t i = 0; i < out.size; i++) snprintf(hex + 2 * i, 3, "%02x", out.data[i]);
    cr_assert_str_eq(hex, released_hex);
    out.size = 0;
}

static void read_file(const char *name, size_t size)
{
    struct disk_file *file = disk_open(disk, name, DISK_READ, &error);
    cr_assert(file != NULL && disk_read(file, 0, size, &out, &error), "%s", error.message);
    disk_close(file);
}

static struct membership some_members(void)
{
    struct membership members = {.index = 2,
                                 .epoch = 3,
                                 .settled = true,
                                 .writer = 1,
                                 .writer_generation = 4,
                                 .sealed = {0, 21, 22, 23},
                                 .purged = {0, 11, 12, 13}};
    membership_add(&members, 1, "a:1")->store_id = 5;
    return members;
}

Test(stored_format, the_identity)
{
    struct identity identity = {.store_id = STORE_ID,
                                .backup_id = 6,
                                .cluster_id = 7,
                                .replica = 1,
                                .members = some_members(),
                                .is_outdated = true};
    cr_assert(identity_save(disk, &identity, &error));
    read_file("identity", KIB);
    assert_bytes("4c4353544f52450a03000000ad2c184f1fb3754f88776655443322110600000000000000070000"
                 "000000000001000000012a0802121008011203613a311905000000000000001801200328013001"
                 "38044204001516174a04000b0c0d");
}

static void write_again(void *batch, uint64_t number, const struct log_record *record)
{
    (void)number;
    switch (record->kind) {
    case LOG_ENTRY: batch_put_entry(batch, record->index, &record->entry); break;
    case LOG_REGISTER: batch_put_register(batch, record->store, record->key, &record->cell); break;
    case LOG_RESET: batch_put_reset(batch, record->index, record->entry.term); break;
    case LOG_TRAILER: batch_put_trailer(batch, &record->trailer); break;
    }
}

/* One batch with each kind of record. Both formats of the log have the same batches. */
#define BATCH_HEX                                                                                  \
    "887766554433221190f7a7620dba9ba601000000000000004900000003ac020601ad020700016501ae0207010165" \
    "01af020702016501b002070301650201016b89270001760202016b8a2701000203016b8b2700017604090702ae02" \
    "1f202122020129022a"

/* The reader must find in those bytes what was put there. */
static void open_and_compare_batch(struct wal *wal)
{
    bool was_torn;
    cr_assert(wal_open(wal, disk, STORE_ID, 16 * KIB, write_again, &out, &was_torn, &error), "%s",
              error.message);
    batch_finish(&out, STORE_ID, 1);
    assert_bytes(BATCH_HEX);
}

Test(stored_format, a_log_segment_of_format_1_is_read_and_not_added_to)
{
    const char *hex = "4c4357414c4f470a0100000088776655443322110100000000000000000400000000000000"
                      "00000000000000" BATCH_HEX;
    for (; *hex != '\0'; hex += 2)
        buffer_put_u8(&out, (uint8_t)strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16));
    log_put_padding(&out, KIB);
    cr_assert(disk_replace(disk, "log-0000000000000001", "draft", buffer_bytes(&out), &error));
    uint64_t hash = bytes_hash(buffer_bytes(&out), 0);
    out.size = 0;

    struct wal wal;
    open_and_compare_batch(&wal);
    cr_assert(wal_write_now(&wal, &(struct batch_trailer){0}, &error));
    cr_assert(wal.segment_count == 2 && wal.segments[1].format == 2);
    struct wal_read read;
    wal_plan_read(&wal, 301, 304, &read);
    cr_assert(wal_read(&wal, &read, &error) && read.entries[3].kind == ENTRY_KIND__HASH_STATE);
    wal_read_free(&read);
    wal_close(&wal);
    read_file("log-0000000000000001", 2 * KIB);
    cr_assert_eq(bytes_hash(buffer_bytes(&out), 0), hash);
}

Test(stored_format, a_log_segment_with_each_kind_of_record)
{
    const EntryKind kinds[] = {ENTRY_KIND__NO_OP, ENTRY_KIND__COMMAND, ENTRY_KIND__MEMBERSHIP,
                               ENTRY_KIND__HASH_STATE};
    const Store stores[] = {STORE__ABD, STORE__ABD_SINGLE, STORE__QUORUM};
    struct wal wal;
    bool was_torn;
    cr_assert(wal_open(&wal, disk, STORE_ID, 16 * KIB, NULL, NULL, &was_torn, &error));
    wal_save_reset(&wal, 300, 6);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        wal_save_entry(&wal, 301 + i, &(struct log_entry){7, kinds[i], bytes_of_string("e")});
    for (size_t i = 0; i < COUNT_OF(stores); i++)
        wal_save_register(
            &wal, stores[i], bytes_of_string("k"),
            &(struct cell){.version = 5001 + i, .deleted = i == 1, .value = bytes_of("v", i != 1)});
    struct batch_trailer trailer = {9, {7, 2, 302, {31, 32, 33, 34}}, {2, {1, 2}, {41, 42}}};
    cr_assert(wal_write_now(&wal, &trailer, &error));
    wal_close(&wal);
    open_and_compare_batch(&wal);
    for (int i = 0; i < 2; i++) cr_assert(wal_write_now(&wal, &trailer, &error));

    struct disk_file *file = disk_open(disk, "log-0000000000000001", DISK_READ, &error);
    cr_assert(disk_read(file, 0, LOG_SEGMENT_HEADER_SIZE, &out, &error));
    assert_bytes("4c4357414c4f470a0200000088776655443322110100000000000000004000000000000000100000"
                 "db4ea752");
    cr_assert(disk_read(file, 4 * KIB, strlen(BATCH_HEX) / 2, &out, &error));
    assert_bytes(BATCH_HEX);
    cr_assert(disk_read(file, 16 * KIB - 24, KIB, &out, &error));
    assert_bytes("4c43474f45534f4e88776655443322110100000000000000");
    disk_close(file);
    wal_close(&wal);
}

static struct database *database;
static struct state state;

static void open_state(void)
{
    database = lmdb_database_open(disk->path, &error);
    cr_assert(database != NULL && state_open(&state, database, 1, STATE_WRITABLE, &error), "%s",
              error.message);
}

static void close_state(void)
{
    state_close(&state);
    lmdb_database_close(database);
}

/* Each table has one key, which is its initial. */
static void fill_state(void)
{
    open_state();
    for (unsigned i = 0; i <= TABLE_SESSIONS; i++)
        state.keyspace.put(
            &state.keyspace, i, bytes_of(&"RAWQS"[i], 1),
            &(struct cell){.version = 5001 + i, .deleted = i == 1, .value = bytes_of("v", i != 1)});
}

static void assert_snapshot_and_backup(void)
{
    struct dump dump;
    dump_open(&dump, &state, DUMP_RAFT_STATE, &(struct checkpoint){0});
    cr_assert(dump_read(&dump, &out, KIB, &error) && dump_is_done(&dump));
    dump_close(&dump);
    assert_bytes("0001520ee871ef8c891300000000000000760401530edb51ba1b8d130000000000000076");

    struct backup_writer writer;
    dump_open(&writer.dump, &state, DUMP_STORES, &(struct checkpoint){.applied = 300});
    backup_begin(&writer, 7, 1000000, &out);
    while (!writer.is_done) cr_assert(backup_continue(&writer, 30, &out, &error));
    dump_close(&writer.dump);
    assert_bytes("4c434241434b555001000000070000000000000040420f00000000002c01000000000000230000"
                 "009a6c3833886201660001520ee871ef8c891300000000000000760101410d3b63359d8a130000"
                 "00000000012400000099ef6fcbeb7790820201570e68a32e0d8b1300000000000000760301510e"
                 "726852d68c130000000000000076000000006eb28c2765802bb0");
}

Test(stored_format, a_snapshot_and_a_backup)
{
    fill_state();
    assert_snapshot_and_backup();
    close_state();
}

/* Each row is the name of its space, its key and its value. */
static void write_format_2(const char *released_hex)
{
    for (const char *at = released_hex; *at != '\0'; at += 2)
        buffer_put_u8(&out, (uint8_t)strtoul((char[]){at[0], at[1], '\0'}, NULL, 16));
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/state.mdb", disk->path);
    remove(path);
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi spaces[8];
    cr_assert(mdb_env_create(&env) == 0 && mdb_env_set_maxdbs(env, 8) == 0);
    cr_assert_eq(mdb_env_open(env, path, MDB_NOSUBDIR, 0600), 0);
    cr_assert_eq(mdb_txn_begin(env, NULL, 0, &txn), 0);
    for (char name[] = "0"; name[0] <= '7'; name[0]++)
        cr_assert_eq(mdb_dbi_open(txn, name, MDB_CREATE, &spaces[name[0] - '0']), 0);
    for (struct cursor in = cursor_over(buffer_bytes(&out)); in.left > 0;) {
        MDB_dbi space = spaces[cursor_u8(&in) - '0'];
        struct bytes key = cursor_sized(&in);
        struct bytes value = cursor_sized(&in);
        cr_assert_eq(mdb_put(txn, space, &(MDB_val){key.size, (void *)key.data},
                             &(MDB_val){value.size, (void *)value.data}, 0),
                     0);
    }
    cr_assert_eq(mdb_txn_commit(txn), 0);
    mdb_env_close(env);
    out.size = 0;
}

Test(stored_format, a_database_of_format_2_migrates_from_an_even_and_an_odd_generation)
{
    const char *const released[] = {
        "3001520ee871ef8c891300000000000000763101410d3b63359d8a13000000000000013201570e"
        "68a32e0d8b1300000000000000763301510e726852d68c1300000000000000763401530edb51ba"
        "1b8d130000000000000076370a636865636b706f696e743aca8e49ec2c01000000000000000608"
        "000802121008011203613a31190500000000000000180120032801300138044204001516174a04"
        "000b0c0d",
        /* Its first row is added: part of a snapshot, in a spare space. */
        "3001570e68a32e0d8b130000000000000076"
        "3101410d3b63359d8a13000000000000013201570e68a32e0d8b1300000000000000763301510e"
        "726852d68c1300000000000000763501520ee871ef8c891300000000000000763601530edb51ba"
        "1b8d130000000000000076370a636865636b706f696e743aa1b2ad212c01000000000000000608"
        "010802121008011203613a31190500000000000000180120032801300138044204001516174a04"
        "000b0c0d"};
    for (size_t i = 0; i < COUNT_OF(released); i++) {
        write_format_2(released[i]);
        for (int start = 0; start < 3; start++) { /* The first dies before its checkpoint. */
            open_state();
            const struct checkpoint *checkpoint = &state.checkpoint;
            cr_assert(checkpoint->applied == 300 && checkpoint->term == 6 &&
                      checkpoint->batch == 8);
            cr_assert_eq(checkpoint->members.purged[STORE__QUORUM], 13);
            cr_assert_eq(state.tables[TABLE_RAFT]->files.count, 1);
            assert_snapshot_and_backup();
            state_freeze(&state, checkpoint);
            cr_assert(start == 0 || state_commit(&state, &error));
            close_state();
        }
    }
}

static void read_block(const char *name)
{
    struct database_file *file = database->operations->open(database, name, &error);
    cr_assert(file != NULL && file->block_count == 1);
    buffer_put(&out, file->blocks[0]);
    database->operations->close(file);
}

/* A key from before revisions is changed and then deleted. These are format 3's first bytes. */
Test(stored_format, the_history_in_records_and_in_a_dump)
{
    open_state();
    struct keyspace *keyspace = &state.keyspace;
    struct revisions *revisions = keyspace->revisions;
    struct bytes key = bytes_of("a", 1);
    keyspace->put(keyspace, TABLE_RAFT, key, &(struct cell){.version = 5});
    revisions->begin(revisions);
    keyspace->put(keyspace, TABLE_RAFT, key,
                  &(struct cell){.version = 6,
                                 .value = bytes_of("v", 1),
                                 .create_revision = 1,
                                 .mod_revision = 2,
                                 .change_count = 2,
                                 .lease = -300});
    keyspace->erase(keyspace, TABLE_RAFT, key);
    revisions->commit(revisions);
    revisions->compact(revisions, 1);
    state_freeze(&state, &(struct checkpoint){.batch = 8});
    cr_assert(state_commit(&state, &error));
    read_block("state-0000000000000001.mdb");
    struct state_record first;
    cr_assert_eq(state_record_read(buffer_bytes(&out), &first), RECORD_READ);
    uint8_t copy[64];
    state_record_write_past(copy, &first, 2);
    buffer_put(&out, bytes_of(copy, state_record_past_size(&first)));
    read_block("state.mdb");
    struct dump dump;
    dump_open(&dump, &state, DUMP_RAFT_STATE, &(struct checkpoint){0});
    cr_assert(dump_read(&dump, &out, KIB, &error) && dump_is_done(&dump));
    dump_close(&dump);
    close_state();
    assert_bytes("58053551000001000000000005000000000000006105f72d260400010001000000060000000000"
                 "00006105020102d70472066e3876b571105d050001000000000000000000000000006104020000"
                 "00a0f73c7dd8278ce408000100000000000500000000000000610200000000000000d25ef9c18d"
                 "17d78a010800000000000000000208000000000000000003080800000000000000040800000000"
                 "00000000050c4204000000004a0400000000071802000000000000000100000000000000010000"
                 "00000000000620000000000000000001000000000000005300000000000000fca1e71388b3037e"
                 "000025b3f860fe0000000000000000040200000000000000010000000000000001000000000000"
                 "00000161113ea5566a0500000000000000020100010000016113f6561525060000000000000002"
                 "020102d7047600016111c1abebca00000000000000000302000000");
}

/* These bytes are the first that format 3 wrote. */
Test(stored_format, the_records_and_the_manifest)
{
    open_state();
    struct keyspace *keyspace = &state.keyspace;
    keyspace->put(keyspace, TABLE_ABD, bytes_of("a", 1),
                  &(struct cell){.version = 5, .value = bytes_of("v", 1)});
    keyspace->put(keyspace, TABLE_ABD, bytes_of("b", 1),
                  &(struct cell){.version = 6, .deleted = true});
    keyspace->erase(keyspace, TABLE_ABD, bytes_of("a", 1));
    state_freeze(&state, &(struct checkpoint){.applied = 300,
                                              .term = 6,
                                              .batch = 8,
                                              .store_id = STORE_ID,
                                              .members = some_members()});
    cr_assert(state_commit(&state, &error));
    read_block("state-0000000000000001.mdb");
    read_block("state.mdb");
    close_state();
    assert_bytes("60d568ab000001000100000005000000000000006176f20cf60902000100000000000600000000"
                 "00000062b4bdd68e01000100000000000000000000000000610f3743db3a5d058f01082c010000"
                 "00000000020806000000000000000308080000000000000004088877665544332211052a080212"
                 "1008011203613a31190500000000000000180120032801300138044204001516174a04000b0c0d"
                 "06200100000000000000010000000000000040000000000000000c4d57968aa08aa2");
}
