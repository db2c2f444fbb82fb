/* The backup file: a header, then chunks of a dump of all stores, then an empty chunk. Each chunk's
 * checksum is seeded with the one before, so none can be lost, repeated or moved unnoticed. */
#pragma once

#include "proto/support/disk.h"
#include "server/storage/dump.h"

#define BACKUP_FORMAT_VERSION 1

struct backup_writer {
    struct dump dump;
    uint64_t checksum;
    bool is_done;
};

/* Appends the header. Close `dump` when done. */
bool backup_begin(struct backup_writer *writer, struct database *database, uint64_t cluster_id,
                  uint64_t wall_us, struct buffer *out, struct error *error);

/* Appends one chunk of about `size` bytes. */
bool backup_continue(struct backup_writer *writer, size_t size, struct buffer *out,
                     struct error *error);

struct backup_summary {
    uint64_t backup_id; /* The last checksum. */
    uint64_t cluster_id, wall_us, applied;
    uint64_t key_counts[STORE_COUNT];
};

typedef bool backup_sink(void *context, struct bytes bytes, struct error *error);

/* Writes a whole backup of a keyspace, a chunk at a time. It takes the cluster, the time and the
 * log index from `summary`, and fills in the rest. */
bool backup_write_keyspace(struct keyspace *keyspace, struct backup_summary *summary,
                           backup_sink *sink, void *context, struct error *error);

/* Fills an empty database and commits its checkpoint, or with a NULL one only checks the file. */
bool backup_restore(struct disk_file *file, struct database *database,
                    struct backup_summary *summary, struct error *error);
