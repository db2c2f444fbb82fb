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

/* Of the blocks that are added from now on. It is TRACE_FORMAT_FIRST until then. */
bool archive_set_format(struct archive *archive, uint32_t replica, uint32_t format,
                        struct error *error);

/* Takes the records of `block_count` blocks. `start` is at or after the end: blocks can be lost. */
bool archive_add(struct archive *archive, uint32_t replica, struct trace_position start,
                 uint32_t block_count, struct bytes records, struct error *error);

/* Writes all that was added to the files, where an audit can read it, and applies `retain`. */
bool archive_flush(struct archive *archive, struct error *error);

/* Flushes the replica's blocks. They are durable once the caller has synced `*file`, on any thread.
 * The caller closes it. It is NULL if they are durable already. */
bool archive_prepare_sync(struct archive *archive, uint32_t replica, struct disk_file **file,
                          struct error *error);

/* The same, with the sync on this thread. */
bool archive_sync(struct archive *archive, uint32_t replica, struct error *error);

/* The rest tells whether a replica has been rolled back. Blocks are of the end's incarnation. */
bool archive_can_compare(const struct archive *archive, uint32_t replica, uint64_t block);
bool archive_has_same(const struct archive *archive, uint32_t replica, uint64_t block,
                      struct bytes records);

/* The replica's log has synced a clock with this counter of its own. */
void archive_note_synced(struct archive *archive, uint32_t replica, uint64_t counter);

/* Whether `records` begin an incarnation with less than an earlier one had synced. */
bool archive_start_forgets(const struct archive *archive, uint32_t replica, uint32_t incarnation,
                           struct bytes records);

/* Leaves a durable notice. The replica is then contradicted until a later incarnation is added. */
bool archive_note_contradiction(struct archive *archive, uint32_t replica, struct bytes notice,
                                struct error *error);
bool archive_is_contradicted(const struct archive *archive, uint32_t replica);
size_t archive_contradiction_count(const struct archive *archive);
