/* The database of a real data directory. */
#pragma once

#include "server/storage/database.h"

#define DATABASE_FILE "state.mdb"
#define DATABASE_UNDO_FILE "state.undo"

/* Opens or creates the database in `directory`, which the caller has locked. */
struct database *lmdb_database_open(const char *directory, struct error *error);

/* From now on, a signal that comes from reading the database ends the process with a message about
 * damage and exit code 1. Any other takes its usual course. Call it once, before opening. */
void lmdb_database_report_faults(const char *program, const char *directory);

/* Takes NULL too. Close its views first. */
void lmdb_database_close(struct database *database);
