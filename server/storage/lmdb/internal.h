/* What the parts of the LMDB database share. */
#pragma once

#include "proto/support/disk.h"
#include "server/storage/lmdb/lmdb_database.h"

#include <limits.h>
#include <lmdb.h>
#include <pthread.h>

/* The first pages of the file. Each names a root, and LMDB takes the newer. */
#define META_PAGES 2

/* A read transaction, and so one committed state. While it is open, LMDB reuses none of its pages.
 */
struct read_txn {
    MDB_txn *txn;
    size_t references;
};

struct lmdb_database {
    struct database database;
    struct disk *directory;
    MDB_env *env;
    MDB_dbi spaces[DATABASE_SPACES];
    size_t page_size;
    bool has_failed; /* The committer's. */

    pthread_mutex_t lock;    /* For `latest` and every reference count. */
    struct read_txn *latest; /* Never a state between two pieces of a commit. */

    char path[PATH_MAX];
};

static inline struct lmdb_database *lmdb_of(struct database *database)
{
    return CONTAINER_OF(database, struct lmdb_database, database);
}

static inline MDB_val as_val(struct bytes bytes)
{
    return (MDB_val){bytes.size, (void *)bytes.data};
}

/* open.c */
extern const struct database_operations lmdb_operations;
bool lmdb_fail(const struct lmdb_database *lmdb, const char *action, int rc, struct error *error);

/* views.c */
/* Makes what is committed now the state that new views show. */
int lmdb_publish(struct lmdb_database *lmdb);
void lmdb_release(struct lmdb_database *lmdb, struct read_txn *read_txn);
struct database_view *lmdb_open_view(struct database *database);
void lmdb_close_view(struct database_view *handle);
enum database_result lmdb_get(struct database_view *handle, unsigned space, struct bytes *key,
                              struct bytes *value, struct error *error);
enum database_result lmdb_next(struct database_view *handle, unsigned space, struct bytes *key,
                               struct bytes *value, struct error *error);
void lmdb_measure(struct database_view *handle, unsigned space, uint64_t *count, uint64_t *size);

/* commit.c */
bool lmdb_commit(struct database *database, const struct database_change *changes, size_t count,
                 struct error *error);

/* faults.c */
/* Around calls that read the file. Nothing between the two may allocate() or REQUIRE. */
void lmdb_enter(void);
void lmdb_leave(void);
/* For bytes of the map that are read after `lmdb_leave`. */
void lmdb_note_mapped(MDB_val val);
void lmdb_forget_mapped(void);

/* undo.c. All three are durable on return. */
bool undo_save(const struct lmdb_database *lmdb, struct error *error);
bool undo_discard(const struct lmdb_database *lmdb, struct error *error);
/* Before the database is opened: takes back a commit that a crash left unfinished, if any. */
bool undo_recover(const struct lmdb_database *lmdb, struct error *error);
