/* Reading. Views of one committed state share a read transaction, so they all belong to one thread.
 * Another may begin or end that transaction, since it then has no view. */
#include "server/storage/lmdb/internal.h"

#include <stdlib.h>

struct lmdb_view {
    struct database_view view;
    struct lmdb_database *owner;
    struct read_txn *read_txn;
    MDB_cursor *cursors[DATABASE_SPACES];
};

static struct lmdb_view *view_of(struct database_view *view)
{
    return CONTAINER_OF(view, struct lmdb_view, view);
}

static struct bytes as_bytes(MDB_val val)
{
    return bytes_of(val.mv_data, val.mv_size);
}

void lmdb_release(struct lmdb_database *lmdb, struct read_txn *read_txn)
{
    if (read_txn == NULL) return;
    pthread_mutex_lock(&lmdb->lock);
    REQUIRE(read_txn->references > 0);
    bool was_last = --read_txn->references == 0;
    pthread_mutex_unlock(&lmdb->lock);
    if (!was_last) return;
    lmdb_enter();
    mdb_txn_abort(read_txn->txn);
    lmdb_leave();
    free(read_txn);
}

int lmdb_publish(struct lmdb_database *lmdb)
{
    MDB_txn *txn;
    lmdb_enter();
    int rc = mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, &txn);
    lmdb_leave();
    if (rc != 0) return rc;
    struct read_txn *read_txn = allocate(sizeof *read_txn);
    *read_txn = (struct read_txn){txn, 1};
    pthread_mutex_lock(&lmdb->lock);
    struct read_txn *previous = lmdb->latest;
    lmdb->latest = read_txn;
    pthread_mutex_unlock(&lmdb->lock);
    lmdb_release(lmdb, previous);
    return 0;
}

struct database_view *lmdb_open_view(struct database *database)
{
    struct lmdb_database *lmdb = lmdb_of(database);
    struct lmdb_view *view = allocate(sizeof *view);
    pthread_mutex_lock(&lmdb->lock);
    *view = (struct lmdb_view){.view = {&lmdb_operations}, .owner = lmdb, .read_txn = lmdb->latest};
    view->read_txn->references++;
    pthread_mutex_unlock(&lmdb->lock);
    return &view->view;
}

void lmdb_close_view(struct database_view *handle)
{
    struct lmdb_view *view = view_of(handle);
    for (size_t i = 0; i < DATABASE_SPACES; i++) {
        if (view->cursors[i] != NULL) mdb_cursor_close(view->cursors[i]);
    }
    lmdb_release(view->owner, view->read_txn);
    free(view);
}

static enum database_result result_of(const struct lmdb_view *view, int rc, struct error *error)
{
    if (rc == 0) return DATABASE_FOUND;
    if (rc == MDB_NOTFOUND) return DATABASE_ABSENT;
    lmdb_fail(view->owner, "read", rc, error);
    return DATABASE_FAILED;
}

static int move_cursor(struct lmdb_view *view, unsigned space, MDB_cursor_op operation,
                       MDB_val *key, MDB_val *value)
{
    REQUIRE(space < DATABASE_SPACES);
    MDB_cursor **cursor = &view->cursors[space];
    int rc = 0;
    lmdb_enter();
    if (*cursor == NULL)
        rc = mdb_cursor_open(view->read_txn->txn, view->owner->spaces[space], cursor);
    if (rc == 0) rc = mdb_cursor_get(*cursor, key, value, operation);
    lmdb_leave();
    if (rc != 0) return rc;
    lmdb_note_mapped(*key);
    lmdb_note_mapped(*value);
    return 0;
}

enum database_result lmdb_get(struct database_view *handle, unsigned space, struct bytes *key,
                              struct bytes *value, struct error *error)
{
    struct lmdb_view *view = view_of(handle);
    MDB_val at = as_val(*key);
    MDB_val found = {0};
    int rc = move_cursor(view, space, MDB_SET_KEY, &at, &found);
    if (rc == 0) *key = as_bytes(at);
    *value = as_bytes(found);
    return result_of(view, rc, error);
}

enum database_result lmdb_next(struct database_view *handle, unsigned space, struct bytes *key,
                               struct bytes *value, struct error *error)
{
    struct lmdb_view *view = view_of(handle);
    MDB_val at = as_val(*key);
    MDB_val found = {0};
    int rc = move_cursor(view, space, key->size == 0 ? MDB_FIRST : MDB_SET_RANGE, &at, &found);
    if (rc == 0 && bytes_equal(as_bytes(at), *key))
        rc = move_cursor(view, space, MDB_NEXT, &at, &found);
    /* Keys out of order could make a scan go round for ever. */
    if (rc == 0 && bytes_compare(as_bytes(at), *key) <= 0) rc = MDB_CORRUPTED;
    *key = as_bytes(at);
    *value = as_bytes(found);
    return result_of(view, rc, error);
}

void lmdb_measure(struct database_view *handle, unsigned space, uint64_t *count, uint64_t *size)
{
    struct lmdb_view *view = view_of(handle);
    MDB_stat stat = {0};
    REQUIRE(space < DATABASE_SPACES);
    lmdb_enter();
    mdb_stat(view->read_txn->txn, view->owner->spaces[space], &stat);
    lmdb_leave();
    *count = stat.ms_entries;
    *size = (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) * stat.ms_psize;
}
