/* Whose data directory this is, and in which format. The file is written before the first log
 * segment, so a log without it is damage and no new directory. */
#pragma once

#include "proto/support/disk.h"
#include "server/core/membership.h"

/* 2 added state.undo. 3 keeps the state as records in several files: see migration.c. */
#define DATA_FORMAT_VERSION 3
#define IDENTITY_FILE "identity"

#define DAMAGE_ADVICE                                                                              \
    "Replace this replica: start it with --replace on an empty data directory. With no majority "  \
    "left, use 'kv-server backup' on a sound replica, and 'kv-server restore'"

struct identity {
    uint32_t format;     /* As loaded. Saving writes the current one. */
    uint64_t store_id;   /* Random. 0 if the directory is new. */
    uint64_t backup_id;  /* Of the backup that it was restored from, or 0. */
    uint64_t cluster_id; /* 0 until the cluster has formed; then the rest is set too. */
    uint32_t replica;
    struct membership members; /* When this replica entered the cluster. */
    bool is_outdated;          /* A peer has shown it to be an old copy. It never runs again. */
};

/* It fails, and so nothing is written, if the other files show that this one is lost or stale. */
bool identity_load(struct disk *disk, struct identity *identity, struct error *error);

/* Atomic and durable. It refuses to change an id that the file has, or to replace a damaged one. */
bool identity_save(struct disk *disk, const struct identity *identity, struct error *error);

/* Both return false. */
bool identity_report_stale(const char *directory, struct error *error);
bool identity_report_orphaned_state(const char *directory, struct error *error);
