/* The collector's directory: each replica's blocks, once and in order, joined and compressed.
 *
 * After any failure the archive is good only for closing. Opening it again mends it. */
#pragma once

#include "tracer/record/segment.h"

#define RETAIN_SIZE_MIN MIB

struct archive;

/* Borrows `disk`, which is a real directory. With a `retain` of 0 nothing is ever removed. */
struct archive *archive_open(struct disk *disk, uint64_t retain, struct error *error);

/* Drops what was not flushed. Takes NULL too. */
void archive_close(struct archive *archive);

/* An archive serves one cluster: that of its files, or else the first to claim it. Returns which.
 */
uint64_t archive_claim(struct archive *archive, uint64_t cluster);

/* Where the next block of this replica belongs. */
struct trace_position archive_end(const struct archive *archive, uint32_t replica);

/* Takes the records of `block_count` blocks. `start` is at or after the end: blocks can be lost. */
bool archive_add(struct archive *archive, uint32_t replica, struct trace_position start,
                 uint32_t block_count, struct bytes records, struct error *error);

/* Writes all that was added to the files, where an audit can read it, and applies `retain`. */
bool archive_flush(struct archive *archive, struct error *error);

/* Flushes the replica's blocks. They are durable once the caller has synced `*file`, on any thread.
 * The caller closes it. It is NULL if they are durable already. */
bool archive_prepare_sync(struct archive *archive, uint32_t replica, struct disk_file **file,
                          struct error *error);
