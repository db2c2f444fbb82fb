/* A data directory on the real disk, locked and open. */
#pragma once

#include "server/node/runtime/host.h"
#include "server/storage/identity.h"

struct data_directory {
    int lock, second_lock;
    struct disk *disk, *spool_disk;
    struct database *database;
};

/* Creates and locks nothing. A directory that is not there has an identity of all zeroes. */
bool data_directory_peek(const char *path, struct identity *identity, struct error *error);

/* For one that belongs to no cluster. The spool would refuse an earlier replica's trace, but only
 * once the cluster has formed. */
bool data_directory_check_no_trace(const char *path, struct error *error);

/* Creates it if need be. Call `data_directory_close` either way. */
bool data_directory_open(struct data_directory *directory, const char *path, bool with_spool,
                         struct error *error);
void data_directory_close(struct data_directory *directory);
