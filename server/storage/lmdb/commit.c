/* LMDB keeps every page that a transaction changes in memory, and scattered changes touch most of
 * the tree. So a large commit goes in pieces, a transaction each, under the cover of undo.c. */
#include "server/storage/lmdb/internal.h"

/* A change dirties about one page, and its value. */
#define PIECE_CHANGES_MAX 2048
#define PIECE_SIZE_FULL (4 * MIB)

/* Syncing as it goes keeps one long sync from holding up the log, which shares the disk. */
#define PIECES_PER_SYNC 4

/* Each change may have to read a page first. */
#define CHANGES_PER_STEP 64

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

static void note_step(struct lmdb_database *lmdb)
{
    atomic_fetch_add_explicit(&lmdb->database.steps, 1, memory_order_relaxed);
}

static int transact(struct lmdb_database *lmdb, const struct database_change *changes, size_t count)
{
    MDB_cursor *cursors[DATABASE_SPACES] = {NULL}; /* They end with the transaction. */
    MDB_txn *txn = NULL;
    int rc = mdb_txn_begin(lmdb->env, NULL, 0, &txn);
    for (size_t i = 0; rc == 0 && i < count; i++) {
        rc = apply_change(lmdb, txn, cursors, &changes[i]);
        if (i % CHANGES_PER_STEP == 0) note_step(lmdb);
    }
    if (rc == 0) return mdb_txn_commit(txn);
    if (txn != NULL) mdb_txn_abort(txn);
    return rc;
}

static size_t first_piece_count(const struct database_change *changes, size_t count)
{
    size_t taken = 0;
    for (size_t size = 0; taken < min_u64(count, PIECE_CHANGES_MAX) && size < PIECE_SIZE_FULL;)
        size += changes[taken++].value.size;
    return taken;
}

static int transact_in_pieces(struct lmdb_database *lmdb, const struct database_change *changes,
                              size_t count)
{
    int rc = mdb_env_set_flags(lmdb->env, MDB_NOSYNC, 1);
    for (size_t done = 0, pieces = 1; rc == 0 && done < count; pieces++) {
        size_t piece_count = first_piece_count(changes + done, count - done);
        rc = transact(lmdb, changes + done, piece_count);
        done += piece_count;
        note_step(lmdb);
        if (rc == 0 && (done == count || pieces % PIECES_PER_SYNC == 0))
            rc = mdb_env_sync(lmdb->env, 1);
    }
    return rc != 0 ? rc : mdb_env_set_flags(lmdb->env, MDB_NOSYNC, 0);
}

static bool commit(struct lmdb_database *lmdb, const struct database_change *changes, size_t count,
                   struct error *error)
{
    bool has_pieces = first_piece_count(changes, count) < count;
    if (has_pieces && !undo_save(lmdb, error)) return false;

    lmdb_enter();
    int rc = has_pieces ? transact_in_pieces(lmdb, changes, count) : transact(lmdb, changes, count);
    lmdb_leave();
    note_step(lmdb);
    if (rc != 0) return lmdb_fail(lmdb, "write", rc, error);
    if (has_pieces && !undo_discard(lmdb, error)) return false;
    rc = lmdb_publish(lmdb);
    return rc == 0 || lmdb_fail(lmdb, "read", rc, error);
}

/* After a failure the file may hold half a commit, and only the undo file from then leads back. */
bool lmdb_commit(struct database *database, const struct database_change *changes, size_t count,
                 struct error *error)
{
    struct lmdb_database *lmdb = lmdb_of(database);
    for (size_t i = 0; i < count; i++) REQUIRE(changes[i].space < DATABASE_SPACES);
    if (lmdb->has_failed) return error_set(error, "write %s: an earlier write failed", lmdb->path);
    lmdb->has_failed = !commit(lmdb, changes, count, error);
    return !lmdb->has_failed;
}
