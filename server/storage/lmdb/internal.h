/* What the parts of the LMDB database share. */
#pragma once

#include "server/storage/lmdb/lmdb_database.h"

#include <limits.h>
#include <lmdb.h>

struct lmdb_path {
    char text[PATH_MAX];
};

static inline struct bytes as_bytes(MDB_val val)
{
    return bytes_of(val.mv_data, val.mv_size);
}

/* An open file, at the one state that it will ever have. */
struct reader {
    struct lmdb_path path;
    MDB_env *env;
    MDB_txn *txn;
};

/* files.c */
/* Call `reader_close` either way. */
bool reader_open(struct reader *reader, const struct database *database, const char *name,
                 struct error *error);
void reader_close(struct reader *reader);
/* Returns false. */
bool reader_fail(const struct reader *reader, int rc, struct error *error);

/* format_2.c */
bool lmdb_read_format_2(struct database *database, bool *is_format_2, row_visitor *visit,
                        void *context, struct error *error);

/* faults.c */
/* Around calls that read a file. Nothing between the two may allocate() or REQUIRE. */
void lmdb_enter(const char *path);
void lmdb_leave(void);
/* For mdb_env_set_assert. */
void lmdb_on_assertion(MDB_env *env, const char *message);

/* The part of a file's map that is read after `lmdb_leave`. */
struct mapping;
struct mapping *mapping_open(const char *path);
void mapping_note(struct mapping *mapping, MDB_val val);
void mapping_close(struct mapping *mapping);
