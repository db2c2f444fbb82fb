/* The real database, above all in commits that are too large for one transaction. */
#include "server/storage/lmdb/lmdb_database.h"
#include "tests/unit/proto/fixtures.h"

#include <limits.h>
#include <lmdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define KEY_COUNT 10000
#define KEY_SIZE 5
#define VALUE_SIZE 100

static const char *directory;
static struct database *database;
static struct error error;

static void reopen(void)
{
    lmdb_database_close(database);
    database = lmdb_database_open(directory, &error);
    cr_assert(database != NULL, "%s", error.message);
}

static void set_up(void)
{
    directory = fixture_directory("lmdb");
    reopen();
}

static void tear_down(void)
{
    lmdb_database_close(database);
    fixture_remove_directories();
}

TestSuite(lmdb, .init = set_up, .fini = tear_down, .timeout = 120);

static const char *path_of(const char *name)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return path;
}

static bool has_undo_file(void)
{
    return access(path_of(DATABASE_UNDO_FILE), F_OK) == 0;
}

static size_t file_size(void)
{
    struct stat status;
    cr_assert_eq(stat(path_of(DATABASE_FILE), &status), 0);
    return (size_t)status.st_size;
}

/* Every key gets a value that is `size` times the byte `round`. */
static bool write_all(uint8_t round, size_t size)
{
    static char keys[KEY_COUNT][KEY_SIZE + 1];
    static struct database_change changes[KEY_COUNT];
    static uint8_t value[4 * VALUE_SIZE];
    memset(value, round, size);
    for (unsigned i = 0; i < KEY_COUNT; i++) {
        snprintf(keys[i], sizeof keys[i], "%05u", i);
        changes[i] = (struct database_change){CHANGE_PUT, 0, bytes_of(keys[i], KEY_SIZE),
                                              bytes_of(value, size)};
    }
    return database->operations->commit(database, changes, KEY_COUNT, &error);
}

/* The round that wrote all that a new view shows, or 0 if that is a mixture. */
static uint8_t round_shown(void)
{
    struct database_view *view = database->operations->open_view(database);
    struct bytes key = {0};
    struct bytes value;
    struct error failure;
    size_t counts[UINT8_MAX + 1] = {0};
    uint8_t round = 0;
    while (view->operations->next(view, 0, &key, &value, &failure) == DATABASE_FOUND) {
        round = value.data[value.size - 1];
        counts[round]++;
    }
    view->operations->close_view(view);
    return counts[round] == KEY_COUNT ? round : 0;
}

/* The file may grow by so much, and the commit needs more. */
static void fail_midway(uint8_t round, size_t growth)
{
    struct rlimit usual;
    cr_assert_eq(getrlimit(RLIMIT_FSIZE, &usual), 0);
    signal(SIGXFSZ, SIG_IGN);
    cr_assert_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){file_size() + growth, usual.rlim_max}),
                 0);
    bool was_written = write_all(round, 4 * (size_t)VALUE_SIZE);
    cr_assert_eq(setrlimit(RLIMIT_FSIZE, &usual), 0);
    cr_assert(!was_written && has_undo_file());
}

Test(lmdb, a_commit_that_stops_between_its_pieces_is_taken_back)
{
    /* Several rounds, so that the failing one overwrites free pages too. */
    for (uint8_t round = 1; round <= 3; round++) cr_assert(write_all(round, VALUE_SIZE));
    for (int failures = 0; failures < 2; failures++) {
        fail_midway(9, MIB);
        cr_assert(!write_all(8, VALUE_SIZE), "it would replace the undo file");
        cr_assert_eq(round_shown(), 3);
        reopen();
        cr_assert(!has_undo_file());
        cr_assert_eq(round_shown(), 3);
    }
    cr_assert(write_all(4, VALUE_SIZE));
    reopen();
    cr_assert_eq(round_shown(), 4);
}

Test(lmdb, without_the_undo_file_the_pieces_would_show)
{
    cr_assert(write_all(1, VALUE_SIZE));
    fail_midway(2, 3 * MIB);
    cr_assert_eq(unlink(path_of(DATABASE_UNDO_FILE)), 0);
    reopen();
    cr_assert_eq(round_shown(), 0);
}

Test(lmdb, a_damaged_undo_file_is_reported_and_kept)
{
    cr_assert(write_all(1, VALUE_SIZE));
    fail_midway(2, 3 * MIB);
    lmdb_database_close(database);
    for (off_t size = 5000; size >= 0; size -= 5000) {
        cr_assert_eq(truncate(path_of(DATABASE_UNDO_FILE), size), 0);
        database = lmdb_database_open(directory, &error);
        cr_assert(database == NULL && has_undo_file());
        assert_contains(error.message, "state.undo is damaged");
    }
}

enum { LAST_ROUND = 8 };

static void *write_rounds(void *is_done)
{
    for (uint8_t round = 2; round <= LAST_ROUND && write_all(round, VALUE_SIZE); round++) continue;
    atomic_store((atomic_bool *)is_done, true);
    return NULL;
}

Test(lmdb, a_view_never_shows_part_of_a_commit)
{
    cr_assert(write_all(1, VALUE_SIZE));
    atomic_bool is_done = false;
    pthread_t writer;
    cr_assert_eq(pthread_create(&writer, NULL, write_rounds, &is_done), 0);
    size_t mixtures = 0;
    while (!atomic_load(&is_done)) mixtures += round_shown() == 0;
    pthread_join(writer, NULL);
    cr_assert_eq(mixtures, 0);
    cr_assert_eq(round_shown(), LAST_ROUND);
}

Test(lmdb, pages_are_reused)
{
    for (uint8_t round = 1; round <= 4; round++) cr_assert(write_all(round, VALUE_SIZE));
    size_t settled_size = file_size();
    for (uint8_t round = 5; round <= 10; round++) cr_assert(write_all(round, VALUE_SIZE));
    cr_assert_lt(file_size(), settled_size + settled_size / 10);
}

/* The size that the database's file had at its last sync, since this stands in for libc's. */
static _Atomic size_t synced_size;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's is reserved. */
__attribute__((visibility("default"))) int fdatasync(int fd)
{
    struct stat synced;
    struct stat file;
    if (directory != NULL && fstat(fd, &synced) == 0 && stat(path_of(DATABASE_FILE), &file) == 0 &&
        synced.st_ino == file.st_ino)
        synced_size = (size_t)synced.st_size;
    return (int)syscall(SYS_fdatasync, fd);
}

/* Both commits make the file grow up to their last write. */
Test(lmdb, a_commit_in_pieces_and_a_small_one_after_it_are_synced_to_their_end)
{
    static const uint8_t value[MIB];
    cr_assert(write_all(1, VALUE_SIZE));
    size_t size = file_size();
    cr_assert_eq(synced_size, size);

    struct database_change change = {CHANGE_PUT, 1, bytes_of_string("k"), {value, sizeof value}};
    cr_assert(database->operations->commit(database, &change, 1, &error));
    cr_assert_gt(file_size(), size);
    cr_assert_eq(synced_size, file_size());
}

Test(lmdb, a_space_that_is_gone_is_damage_and_is_not_made_anew)
{
    lmdb_database_close(database);
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi dbi;
    cr_assert(mdb_env_create(&env) == 0 && mdb_env_set_maxdbs(env, 1) == 0);
    cr_assert_eq(mdb_env_open(env, path_of(DATABASE_FILE), MDB_NOSUBDIR, 0), 0);
    cr_assert(mdb_txn_begin(env, NULL, 0, &txn) == 0 && mdb_dbi_open(txn, "7", 0, &dbi) == 0);
    cr_assert(mdb_drop(txn, dbi, 1) == 0 && mdb_txn_commit(txn) == 0);
    mdb_env_close(env);

    database = lmdb_database_open(directory, &error);
    cr_assert_null(database);
    assert_contains(error.message, "state.mdb is damaged");
}
