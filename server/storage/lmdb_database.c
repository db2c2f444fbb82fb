#include "server/storage/lmdb_database.h"

#include "server/storage/identity.h"

#include <errno.h>
#include <limits.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>

/* Address space only. A smaller one is tried where the system refuses so much. */
#define MAP_SIZE_MAX (1024 * GIB)
#define MAP_SIZE_MIN GIB

#define FREE_LIST_DBI 0
#define META_PAGES 2

struct lmdb_database {
    struct database database;
    MDB_env *env;
    MDB_dbi spaces[DATABASE_SPACES];
    char path[PATH_MAX];
};

struct lmdb_view {
    struct database_view view;
    const struct lmdb_database *owner;
    MDB_txn *txn;
    MDB_cursor *cursors[DATABASE_SPACES];
};

static struct lmdb_database *database_of(struct database *database)
{
    return CONTAINER_OF(database, struct lmdb_database, database);
}

static struct lmdb_view *view_of(struct database_view *view)
{
    return CONTAINER_OF(view, struct lmdb_view, view);
}

static MDB_val as_val(struct bytes bytes)
{
    return (MDB_val){bytes.size, (void *)bytes.data};
}

static struct bytes as_bytes(MDB_val val)
{
    return bytes_of(val.mv_data, val.mv_size);
}

static bool fail(const struct lmdb_database *lmdb, const char *action, int rc, struct error *error)
{
    if (rc == MDB_INVALID || rc == MDB_CORRUPTED || rc == MDB_PAGE_NOTFOUND || rc == MDB_PANIC ||
        rc == MDB_INCOMPATIBLE || rc == MDB_VERSION_MISMATCH || rc == MDB_BAD_TXN)
        return error_set(error, "%s is damaged (%s). " DAMAGE_ADVICE, lmdb->path, mdb_strerror(rc));
    return error_set(error, "%s %s: %s%s", action, lmdb->path, mdb_strerror(rc),
                     rc == EIO ? " (is the disk full?)" : "");
}

static _Thread_local bool is_committing;

bool lmdb_database_is_committing(void)
{
    return is_committing;
}

static int apply_change(const struct lmdb_database *lmdb, MDB_txn *txn, MDB_cursor **cursors,
                        const struct database_change *change)
{
    MDB_dbi dbi = lmdb->spaces[change->space];
    MDB_val key = as_val(change->key);
    MDB_val value = as_val(change->value);
    if (change->kind == CHANGE_CLEAR) return mdb_drop(txn, dbi, 0);
    if (change->kind == CHANGE_ERASE) {
        int rc = mdb_del(txn, dbi, &key, NULL);
        return rc == MDB_NOTFOUND ? 0 : rc;
    }
    /* Changes come sorted, and a cursor finds a neighbouring key without starting at the root. */
    MDB_cursor **cursor = &cursors[change->space];
    int rc = *cursor == NULL ? mdb_cursor_open(txn, dbi, cursor) : 0;
    return rc != 0 ? rc : mdb_cursor_put(*cursor, &key, &value, 0);
}

static bool commit(struct database *database, const struct database_change *changes, size_t count,
                   struct error *error)
{
    struct lmdb_database *lmdb = database_of(database);
    MDB_cursor *cursors[DATABASE_SPACES] = {NULL}; /* They end with the transaction. */
    MDB_txn *txn = NULL;
    is_committing = true;
    int rc = mdb_txn_begin(lmdb->env, NULL, 0, &txn);
    for (size_t i = 0; rc == 0 && i < count; i++)
        rc = apply_change(lmdb, txn, cursors, &changes[i]);
    if (rc == 0) {
        rc = mdb_txn_commit(txn);
    } else if (txn != NULL) {
        mdb_txn_abort(txn);
    }
    is_committing = false;
    return rc == 0 || fail(lmdb, "write", rc, error);
}

static struct database_view *open_view(struct database *database, struct error *error)
{
    struct lmdb_database *lmdb = database_of(database);
    MDB_txn *txn;
    int rc = mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, &txn);
    if (rc != 0) {
        fail(lmdb, "read", rc, error);
        return NULL;
    }
    struct lmdb_view *view = allocate(sizeof *view);
    *view = (struct lmdb_view){.view = {database->operations}, .owner = lmdb, .txn = txn};
    return &view->view;
}

static void close_view(struct database_view *handle)
{
    struct lmdb_view *view = view_of(handle);
    for (size_t i = 0; i < DATABASE_SPACES; i++) {
        if (view->cursors[i] != NULL) mdb_cursor_close(view->cursors[i]);
    }
    mdb_txn_abort(view->txn);
    free(view);
}

static enum database_result result_of(const struct lmdb_view *view, int rc, struct error *error)
{
    if (rc == 0) return DATABASE_FOUND;
    if (rc == MDB_NOTFOUND) return DATABASE_ABSENT;
    fail(view->owner, "read", rc, error);
    return DATABASE_FAILED;
}

static enum database_result get(struct database_view *handle, unsigned space, struct bytes key,
                                struct bytes *value, struct error *error)
{
    struct lmdb_view *view = view_of(handle);
    MDB_val wanted = as_val(key);
    MDB_val found = {0};
    int rc = mdb_get(view->txn, view->owner->spaces[space], &wanted, &found);
    *value = as_bytes(found);
    return result_of(view, rc, error);
}

static enum database_result next(struct database_view *handle, unsigned space, struct bytes *key,
                                 struct bytes *value, struct error *error)
{
    struct lmdb_view *view = view_of(handle);
    MDB_cursor **cursor = &view->cursors[space];
    MDB_val at = as_val(*key);
    MDB_val found = {0};
    int rc = *cursor == NULL ? mdb_cursor_open(view->txn, view->owner->spaces[space], cursor) : 0;
    if (rc == 0)
        rc = mdb_cursor_get(*cursor, &at, &found, key->size == 0 ? MDB_FIRST : MDB_SET_RANGE);
    if (rc == 0 && bytes_equal(as_bytes(at), *key))
        rc = mdb_cursor_get(*cursor, &at, &found, MDB_NEXT);
    if (rc == 0 && bytes_compare(as_bytes(at), *key) <= 0) rc = MDB_CORRUPTED;
    *key = as_bytes(at);
    *value = as_bytes(found);
    return result_of(view, rc, error);
}

static void measure(struct database_view *handle, unsigned space, uint64_t *count, uint64_t *size)
{
    struct lmdb_view *view = view_of(handle);
    MDB_stat stat = {0};
    mdb_stat(view->txn, view->owner->spaces[space], &stat);
    *count = stat.ms_entries;
    *size = (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) * stat.ms_psize;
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
    uint8_t *is_free = allocate_zeroed(last_page / 8 + 1, 1);
    for (MDB_val key, record; rc == 0;) {
        rc = mdb_cursor_get(cursor, &key, &record, MDB_NEXT);
        if (rc == 0 && !note_free_pages(record, is_free, last_page)) rc = MDB_CORRUPTED;
    }
    free(is_free);
    mdb_cursor_close(cursor);
    return rc == MDB_NOTFOUND ? 0 : rc;
}

/* A space that is missing from a database that has any is damage, and is not created. */
static int open_spaces(struct lmdb_database *lmdb)
{
    MDB_envinfo info;
    MDB_txn *txn = NULL;
    int rc = mdb_env_info(lmdb->env, &info);
    bool is_new = rc == 0 && info.me_last_txnid == 0;
    if (rc == 0) rc = mdb_txn_begin(lmdb->env, NULL, is_new ? 0 : MDB_RDONLY, &txn);
    for (unsigned i = 0; rc == 0 && i < DATABASE_SPACES; i++) {
        char name[] = {(char)('0' + i), '\0'};
        rc = mdb_dbi_open(txn, name, is_new ? MDB_CREATE : 0, &lmdb->spaces[i]);
    }
    if (rc == 0 && !is_new) rc = check_free_list(txn, info.me_last_pgno);
    if (rc == 0) return mdb_txn_commit(txn);
    if (txn != NULL) mdb_txn_abort(txn);
    return rc == MDB_NOTFOUND ? MDB_CORRUPTED : rc;
}

struct database *lmdb_database_open(const char *directory, struct error *error)
{
    static const struct database_operations operations = {commit, open_view, close_view,
                                                          get,    next,      measure};
    struct lmdb_database *lmdb = allocate_zeroed(1, sizeof *lmdb);
    snprintf(lmdb->path, sizeof lmdb->path, "%s/" DATABASE_FILE, directory);
    lmdb->database = (struct database){&operations, lmdb->path};
    int rc = open_environment(lmdb);
    if (rc == 0) rc = open_spaces(lmdb);
    if (rc == 0) return &lmdb->database;
    fail(lmdb, "open", rc, error);
    lmdb_database_close(&lmdb->database);
    return NULL;
}

void lmdb_database_close(struct database *database)
{
    if (database == NULL) return;
    struct lmdb_database *lmdb = database_of(database);
    if (lmdb->env != NULL) mdb_env_close(lmdb->env);
    free(lmdb);
}
