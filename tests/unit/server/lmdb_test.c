/* The state on the real LMDB. */
#include "server/storage/lmdb/lmdb_database.h"
#include "tests/unit/server/state_model.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct modelled modelled;
static struct error error;

static long page_size; /* 0: the system's. */
static off_t synced_size;
static int sync_failure;

/* These two stand in for libc's, also for a sanitizer that is not ready yet. LMDB takes the size of
 * a new file's pages from the first. */
#define STAND_IN                                                                                   \
    __attribute__((visibility("default"), no_sanitize("address", "thread", "undefined")))

long libc_sysconf(int name) __asm__("__sysconf");

STAND_IN long sysconf(int name)
{
    return name == _SC_PAGE_SIZE && page_size != 0 ? page_size : libc_sysconf(name);
}

STAND_IN int fdatasync(int fildes)
{
    struct stat status;
    if (fstat(fildes, &status) == 0) synced_size = status.st_size;
    if (sync_failure == 0) return (int)syscall(SYS_fdatasync, fildes);
    errno = sync_failure;
    return -1;
}

static void open_database(void)
{
    cr_assert_eq(chdir(fixture_directory("lmdb")), 0);
    modelled.database = lmdb_database_open(".", &error);
    modelled_open(&modelled);
}

static void tear_down(void)
{
    state_close(&modelled.state);
    lmdb_database_close(modelled.database);
    fixture_remove_directories();
}

TestSuite(lmdb, .fini = tear_down, .timeout = 120);

/* A reader as mdb_dump is one, with LMDB's lock file. */
static MDB_txn *open_as_another_program(const char *name)
{
    MDB_env *env;
    MDB_txn *txn;
    cr_assert_eq(mdb_env_create(&env), 0);
    cr_assert_eq(mdb_env_open(env, name, MDB_NOSUBDIR | MDB_RDONLY | MDB_NOTLS, 0600), 0);
    cr_assert_eq(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn), 0);
    return txn;
}

static MDB_stat close_as_another_program(MDB_txn *txn)
{
    MDB_env *env = mdb_txn_env(txn);
    MDB_stat stat;
    cr_assert_eq(mdb_env_stat(env, &stat), 0);
    mdb_txn_abort(txn);
    mdb_env_close(env);
    return stat;
}

/* Tiny, or near the largest that shares a page, or near a page, or far more. Mixing the first two
 * is what makes LMDB fail to split a page. */
static size_t draw_size(struct random *random, size_t limit)
{
    size_t page = (size_t)page_size;
    const size_t sizes[] = {0,        0, 0, 0, page / 8, page / 3, page / 2 - 80, page / 2 - 80,
                            page - 80};
    size_t size = sizes[random_below(random, COUNT_OF(sizes))] + random_below(random, 100);
    return min_u64(random_below(random, 400) == 0 ? random_below(random, limit) : size, limit);
}

static void write_patterns(long size)
{
    page_size = size;
    open_database();
    struct random random = fixture_random();
    for (size_t key = 0; key < MODEL_KEYS; key++)
        modelled.key_sizes[key] = draw_size(&random, RECORD_KEY_SIZE_MAX);
    for (size_t round = 1; round <= 40; round++) {
        size_t first = random_below(&random, MODEL_KEYS);
        size_t stride = random_below(&random, 3) == 0 ? 1 : random_below(&random, MODEL_KEYS);
        bool erases = random_below(&random, 4) == 0;
        for (size_t i = random_below(&random, round % 4 == 0 ? 200 : 4); i-- > 0;) {
            size_t key = (first + i * stride) % MODEL_KEYS;
            if (erases) {
                modelled_erase(&modelled, TABLE_RAFT, key);
            } else {
                modelled_put(&modelled, TABLE_RAFT, key, draw_size(&random, VALUE_SIZE_MAX));
            }
        }
        state_reclaim(&modelled.state);
        modelled_checkpoint(&modelled);
        if (round % 10 == 0) modelled_open(&modelled);
    }
    cr_assert_eq(close_as_another_program(open_as_another_program(DATABASE_FILE)).ms_psize, size);
}

Test(lmdb, no_pattern_of_keys_and_values_fails_a_checkpoint_with_pages_of_4_kib)
{
    write_patterns(4 * KIB);
}

Test(lmdb, no_pattern_of_keys_and_values_fails_a_checkpoint_with_pages_of_16_kib)
{
    write_patterns(16 * KIB);
}

/* All that users can influence in LMDB is the sizes of the blocks. */
Test(lmdb, a_file_takes_any_sequence_of_blocks)
{
    static uint8_t bytes[64 * KIB];
    static struct bytes blocks[1500];
    open_database();
    struct database *database = modelled.database;
    struct random random = fixture_random();
    for (size_t i = 0; i < sizeof bytes; i++) bytes[i] = (uint8_t)random_below(&random, 256);
    for (size_t round = 0; round < 8; round++) {
        page_size = round % 2 == 0 ? 4 * KIB : 16 * KIB;
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            bool is_tiny = random_below(&random, 8) < round;
            blocks[i] = bytes_of(bytes + i, 1 + (is_tiny ? 0 : draw_size(&random, 32 * KIB)));
        }
        cr_assert(database->operations->write(database, "f", blocks, COUNT_OF(blocks), &error),
                  "%s", error.message);
        struct stat status;
        cr_assert(stat("f", &status) == 0 && status.st_size == synced_size);
        struct database_file *file = database->operations->open(database, "f", &error);
        cr_assert(file != NULL && file->block_count == COUNT_OF(blocks));
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            if (!bytes_equal(file->blocks[i], blocks[i])) cr_assert_fail("block %zu differs", i);
        }
        database->operations->close(file);
    }
}

static void put_all(size_t size)
{
    for (size_t key = 0; key < MODEL_KEYS; key++) modelled_put(&modelled, TABLE_RAFT, key, size);
}

Test(lmdb, another_program_that_holds_the_files_open_changes_nothing)
{
    open_database();
    put_all(10);
    modelled_checkpoint(&modelled);
    MDB_txn *readers[] = {open_as_another_program(DATABASE_FILE),
                          open_as_another_program(state_file_name(1).text)};
    for (size_t round = 0; round < 3; round++) {
        put_all(round);
        modelled_settle(&modelled);
        put_all(50);
        modelled_open(&modelled);
    }
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        cr_assert_gt(close_as_another_program(readers[i]).ms_entries, 0);
}

/* A limit on the size of files cuts a write short, as a full disk does. */
Test(lmdb, a_short_write_is_a_lack_of_space_and_a_failed_sync_never_is)
{
    open_database();
    put_all(KIB);
    modelled_freeze(&modelled);
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit usual;
    cr_assert_eq(getrlimit(RLIMIT_FSIZE, &usual), 0);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){200 * KIB + 1, usual.rlim_max});
    bool is_committed = state_commit(&modelled.state, &error);
    setrlimit(RLIMIT_FSIZE, &usual);
    cr_assert(!is_committed && error.is_out_of_space, "%s", error.message);
    cr_assert_eq(modelled_usage(&modelled).file_count, 0);

    sync_failure = ENOSPC;
    cr_assert(!state_commit(&modelled.state, &error) && !error.is_out_of_space);
    assert_contains(error.message, "sync ./state-");
}

static void assert_start_says(const uint8_t *start, size_t size, const char *words)
{
    int fd = open(DATABASE_FILE, O_WRONLY);
    cr_assert(fd >= 0 && pwrite(fd, start, size, 0) == (ssize_t)size && close(fd) == 0);
    state_close(&modelled.state);
    cr_assert(!state_open(&modelled.state, modelled.database, 1, STATE_WRITABLE, &error));
    assert_contains(error.message, words);
}

Test(lmdb, a_file_of_a_later_lmdb_is_not_called_damage)
{
    open_database();
    modelled_checkpoint(&modelled);
    /* A meta page's header, the signature and the version. LMDB 1.0's header is 8 bytes longer. */
    const uint8_t same_header[] = {[10] = 8, [16] = 0xDE, 0xC0, 0xEF, 0xBE, 2, 0, 0, 0};
    const uint8_t longer_header[] = {[18] = 8, [24] = 0xDE, 0xC0, 0xEF, 0xBE, 3, 0, 0, 0};
    const uint8_t zeroes[32] = {0};
    assert_start_says(same_header, sizeof same_header, "state.mdb was written by a later LMDB");
    assert_start_says(longer_header, sizeof longer_header, "state.mdb was written by a later LMDB");
    assert_start_says(zeroes, sizeof zeroes, "state.mdb is damaged");
}
