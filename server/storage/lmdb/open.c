/* Opening the file, checking what LMDB itself does not, and closing it. */
#include "proto/support/system_disk.h"
#include "server/storage/identity.h"
#include "server/storage/lmdb/internal.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* Address space only. A smaller one is tried where the system refuses so much. */
#define MAP_SIZE_MAX (1024 * GIB)
#define MAP_SIZE_MIN GIB

#define FREE_LIST_DBI 0

/* The names are stored. */
static const char *const space_names[] = {"0", "1", "2", "3", "4", "5", "6", "7"};
_Static_assert(COUNT_OF(space_names) == DATABASE_SPACES, "every space has a name");

/* Every database has had these from its first transaction on. A space that a later release adds is
 * created when an older database is opened. */
#define ORIGINAL_SPACES 8

const struct database_operations lmdb_operations = {
    .commit = lmdb_commit,
    .open_view = lmdb_open_view,
    .close_view = lmdb_close_view,
    .get = lmdb_get,
    .next = lmdb_next,
    .measure = lmdb_measure,
};

bool lmdb_fail(const struct lmdb_database *lmdb, const char *action, int rc, struct error *error)
{
    if (rc == MDB_INVALID || rc == MDB_CORRUPTED || rc == MDB_PAGE_NOTFOUND || rc == MDB_PANIC ||
        rc == MDB_INCOMPATIBLE || rc == MDB_VERSION_MISMATCH || rc == MDB_BAD_TXN)
        return error_set(error, "%s is damaged (%s). " DAMAGE_ADVICE, lmdb->path, mdb_strerror(rc));
    return error_set(error, "%s %s: %s%s", action, lmdb->path, mdb_strerror(rc),
                     rc == EIO ? " (is the disk full?)" : "");
}

static int open_environment(struct lmdb_database *lmdb)
{
    int rc = ENOMEM;
    for (size_t size = MAP_SIZE_MAX; size >= MAP_SIZE_MIN && (rc == ENOMEM || rc == EINVAL);
         size /= 2) {
        if (lmdb->env != NULL) mdb_env_close(lmdb->env);
        rc = mdb_env_create(&lmdb->env);
        if (rc == 0) rc = mdb_env_set_maxdbs(lmdb->env, DATABASE_SPACES);
        if (rc == 0) rc = mdb_env_set_mapsize(lmdb->env, size);
        if (rc == 0) rc = mdb_env_open(lmdb->env, lmdb->path, MDB_NOSUBDIR | MDB_NOTLS, 0600);
    }
    return rc;
}

/* A record of the free list is a count, then page numbers. None may be listed twice. */
static bool note_free_pages(MDB_val record, uint8_t *is_free, size_t last_page)
{
    size_t count = 0;
    if (record.mv_size >= sizeof count) memcpy(&count, record.mv_data, sizeof count);
    if (count >= record.mv_size / sizeof count) return false;
    for (size_t i = 1; i <= count; i++) {
        size_t page;
        memcpy(&page, (const uint8_t *)record.mv_data + i * sizeof page, sizeof page);
        if (page < META_PAGES || page > last_page || is_free[page / 8] & 1U << page % 8)
            return false;
        is_free[page / 8] |= (uint8_t)(1U << page % 8);
    }
    return true;
}

static int check_free_list(MDB_txn *txn, size_t last_page)
{
    MDB_cursor *cursor;
    int rc = last_page > MAP_SIZE_MAX / (4 * KIB) ? MDB_CORRUPTED
                                                  : mdb_cursor_open(txn, FREE_LIST_DBI, &cursor);
    if (rc != 0) return rc;
    uint8_t *is_free = calloc(last_page / 8 + 1, 1);
    if (is_free == NULL) rc = ENOMEM;
    for (MDB_val key, record; rc == 0;) {
        rc = mdb_cursor_get(cursor, &key, &record, MDB_NEXT);
        if (rc == 0 && !note_free_pages(record, is_free, last_page)) rc = MDB_CORRUPTED;
    }
    free(is_free);
    mdb_cursor_close(cursor);
    return rc == MDB_NOTFOUND ? 0 : rc;
}

/* LMDB lets only a read transaction see the free list. */
static int check_file(const struct lmdb_database *lmdb)
{
    MDB_envinfo info;
    int rc = mdb_env_info(lmdb->env, &info);
    if (rc != 0 || info.me_last_txnid == 0) return rc; /* It is new. */
    MDB_txn *txn;
    rc = mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, &txn);
    if (rc != 0) return rc;
    for (size_t i = 0; rc == 0 && i < ORIGINAL_SPACES; i++) {
        MDB_dbi dbi;
        rc = mdb_dbi_open(txn, space_names[i], 0, &dbi);
    }
    if (rc == 0) rc = check_free_list(txn, info.me_last_pgno);
    mdb_txn_abort(txn);
    return rc == MDB_NOTFOUND ? MDB_CORRUPTED : rc;
}

/* It writes nothing if they are all there. */
static int open_spaces(struct lmdb_database *lmdb)
{
    MDB_txn *txn = NULL;
    int rc = mdb_txn_begin(lmdb->env, NULL, 0, &txn);
    for (size_t i = 0; rc == 0 && i < DATABASE_SPACES; i++)
        rc = mdb_dbi_open(txn, space_names[i], MDB_CREATE, &lmdb->spaces[i]);
    if (rc == 0) return mdb_txn_commit(txn);
    if (txn != NULL) mdb_txn_abort(txn);
    return rc;
}

static bool open_file(struct lmdb_database *lmdb, struct error *error)
{
    MDB_stat stat = {0};
    lmdb_enter();
    int rc = open_environment(lmdb);
    if (rc == 0) rc = check_file(lmdb);
    if (rc == 0) rc = open_spaces(lmdb);
    if (rc == 0) rc = mdb_env_stat(lmdb->env, &stat);
    lmdb_leave();
    if (rc == 0) rc = lmdb_publish(lmdb);
    lmdb->page_size = stat.ms_psize;
    return rc == 0 || lmdb_fail(lmdb, "open", rc, error);
}

struct database *lmdb_database_open(const char *directory, struct error *error)
{
    struct lmdb_database *lmdb = allocate_zeroed(1, sizeof *lmdb);
    snprintf(lmdb->path, sizeof lmdb->path, "%s/" DATABASE_FILE, directory);
    lmdb->database = (struct database){.operations = &lmdb_operations, .path = lmdb->path};
    REQUIRE(pthread_mutex_init(&lmdb->lock, NULL) == 0);
    lmdb->directory = system_disk_open(directory, error);
    if (lmdb->directory != NULL && undo_recover(lmdb, error) && open_file(lmdb, error))
        return &lmdb->database;
    lmdb_database_close(&lmdb->database);
    return NULL;
}

void lmdb_database_close(struct database *database)
{
    if (database == NULL) return;
    struct lmdb_database *lmdb = lmdb_of(database);
    lmdb_release(lmdb, lmdb->latest);
    if (lmdb->env != NULL) mdb_env_close(lmdb->env);
    lmdb_forget_mapped();
    system_disk_close(lmdb->directory);
    pthread_mutex_destroy(&lmdb->lock);
    free(lmdb);
}
