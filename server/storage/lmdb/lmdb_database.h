/* The database of a real data directory. */
#pragma once

#include "server/storage/database.h"

/* The caller has locked `directory`. No file is opened yet. */
struct database *lmdb_database_open(const char *directory, struct error *error);

/* From now on, a signal that comes from reading one of the files ends the process with a message
 * about damage and exit code 1. Any other takes its usual course. Call it once, before opening. */
void lmdb_database_report_faults(const char *program);

/* Takes NULL too. Close its files first. */
void lmdb_database_close(struct database *database);
