/* A backup from the files of a stopped replica: its checkpoint, with its whole log on top.
 *
 * A replica learns that an entry is committed only after the client may have. So the entries beyond
 * its commit index are applied too, at the price of some writes that nobody acknowledged. */
#pragma once

#include "server/node/runtime/host.h"
#include "server/storage/backup.h"
#include "server/storage/identity.h"

struct offline_backup {
    struct backup_summary summary;
    uint64_t uncommitted_count; /* Entries in it that the replica did not know to be committed. */
    struct membership members;  /* As of its last entry. */
};

/* Uses only the host's data disk, database, clocks and entropy, and writes to neither of the first
 * two. The replica has belonged to a cluster. After a failure, discard what `sink` got. */
bool offline_backup_write(struct host *host, const struct identity *identity, backup_sink *sink,
                          void *context, struct offline_backup *backup, struct error *error);
