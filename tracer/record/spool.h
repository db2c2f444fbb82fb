/* A replica's trace on its own disk: bounded, never synced, and the source of the uplink. */
#pragma once

#include "tracer/record/recorder.h"
#include "tracer/record/segment.h"

#define SPOOL_SIZE_MIN (64 * KIB)

/* So much stays after it has been collected, and a small run can be audited from the replicas. */
#define SPOOL_SIZE_KEPT (64 * MIB)

/* Of trace that the disk cannot take, and that waits for the collector. */
#define SPOOL_MEMORY_SIZE_MAX (16 * MIB)

struct spool;

/* Begins the stream, beside the files that earlier incarnations left on `disk`. It fails if a file
 * there is of this incarnation or a later one, which must therefore be durable by now. */
struct spool *spool_open(struct disk *disk, const struct stream_id *stream, uint64_t size_max,
                         struct error *error);

/* Writes the recorder's records, if any, as the stream's next block and clears them. Call it
 * before the messages that depend on them leave. If there is a reader, a block that the disk cannot
 * take waits in memory. Blocks that are lost all the same are reported through the recorder as a
 * gap: tracing never stops the store. */
void spool_append(struct spool *spool, struct recorder *recorder);

/* Of the blocks from now on. It is TRACE_FORMAT_FIRST until then. */
void spool_set_format(struct spool *spool, uint32_t format);

/* The replica's own counter in the last clock that its log has synced. No later start can remember
 * less unless the disk is rolled back, so the collector is told. */
void spool_set_synced_counter(struct spool *spool, uint64_t counter);

/* Bounds the files below `size_max`, or with UINT64_MAX no longer. What is over goes at once. */
void spool_set_limit(struct spool *spool, uint64_t size);
uint64_t spool_disk_size(const struct spool *spool);

/* Bytes that the collector has not made durable. */
uint64_t spool_backlog(const struct spool *spool);

/* Blocks lost since `spool_open`. */
uint64_t spool_lost_blocks(const struct spool *spool);

struct spool_health {
    uint64_t lost_at_us;       /* When a block was last lost, on the recorder's clock; or 0. */
    uint64_t waiting_since_us; /* Some of the backlog is at least this old; or 0. */
    bool has_reader;
    const char *reader_problem; /* Or "". Valid until the next call on the spool. */
};

struct spool_health spool_health(const struct spool *spool);

/* Takes NULL too. */
void spool_close(struct spool *spool);

/* The rest is for the spool's one reader, the uplink. */

struct spool_chunk {
    uint32_t incarnation, format;
    struct bytes blocks; /* Whole ones, or none. Valid until the next call on the spool. */
};

const struct stream_id *spool_stream(const struct spool *spool);
uint64_t spool_synced_counter(const struct spool *spool);

/* Whether a release is wanted soon, because the trace is filling the memory. */
bool spool_is_short_of_room(const struct spool *spool);

/* While it is connected, the size limit moves unreleased files to memory instead of losing them. */
void spool_set_reader_connected(struct spool *spool, bool is_connected);

/* Reading goes on from `position`, or from the first block after it that the spool still has.
 * False if this replica has not come so far yet. */
bool spool_seek(struct spool *spool, struct trace_position position);

/* One bounded step. False once everything has been read. */
bool spool_read(struct spool *spool, struct spool_chunk *chunk);

/* How far reading has come. Pass it to `spool_release` once the collector has synced that much. */
uint64_t spool_mark(const struct spool *spool);
void spool_release(struct spool *spool, uint64_t mark);

/* Why the reader cannot pass the blocks on, for `spool_health`; "" once it can. */
void spool_set_reader_problem(struct spool *spool, const char *problem);
