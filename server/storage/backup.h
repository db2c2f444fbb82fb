/* The backup file: a header, then chunks of a dump of all stores, then an empty chunk. Each chunk's
 * checksum is seeded with the one before, so none can be lost, repeated or moved unnoticed. */
#pragma once

#include "proto/schema/feature_level.h"
#include "proto/support/disk.h"
#include "server/storage/dump.h"

/* The format is one more than the cluster's feature level. So a release refuses as newer just those
 * backups that may hold what it does not know. */
#define BACKUP_FORMAT_VERSION (FEATURE_LEVEL_KNOWN + 1)

struct backup_writer {
    struct dump dump;
    uint64_t checksum;
    bool is_done;
};

/* Appends the header. Open `dump` first, with DUMP_STORES, and close it when done. */
void backup_begin(struct backup_writer *writer, uint64_t cluster_id, uint64_t wall_us,
                  struct buffer *out);

/* Appends one chunk of about `size` bytes, or seldom nothing: see `dump_read`. */
bool backup_continue(struct backup_writer *writer, size_t size, struct buffer *out,
                     struct error *error);

struct backup_summary {
    uint64_t backup_id; /* The last checksum. */
    uint64_t cluster_id, wall_us, applied;
    uint32_t feature_level;
    uint64_t key_counts[STORE_COUNT];
};

typedef bool backup_sink(void *context, struct bytes bytes, struct error *error);

/* Writes all of a backup, a chunk at a time, of a state that does not change meanwhile. It takes
 * the cluster and the time from `summary`, and fills in the id and the counts. */
bool backup_write_whole(struct backup_writer *writer, struct backup_summary *summary,
                        backup_sink *sink, void *context, struct error *error);

/* Fills an empty state and commits it. With a NULL one it only checks the file, as far as that can
 * be done without keeping the keys, and does not count them. */
bool backup_restore(struct disk_file *file, struct state *state, struct backup_summary *summary,
                    struct error *error);
