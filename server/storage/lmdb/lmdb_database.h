#pragma once

#include "server/storage/database.h"

#define DATABASE_FILE "state.mdb"
#define DATABASE_UNDO_FILE "state.undo"

/* Opens or creates the database in `directory`, which the caller has locked. */
struct database *lmdb_database_open(const char *directory, struct error *error);

/* Whether this thread is inside a commit. For a signal handler. */
bool lmdb_database_is_committing(void);

/* Takes NULL too. Close its views first. */
void lmdb_database_close(struct database *database);
