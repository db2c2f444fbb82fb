/* A replica's trace on its own disk: bounded, never synced, and the source of the uplink. */
#pragma once

#include "proto/support/disk.h"
#include "tracer/record/block.h"
#include "tracer/record/recorder.h"

struct spool;

/* Begins the stream, beside the files that earlier incarnations left on `disk`. */
struct spool *spool_open(struct disk *disk, const struct stream_id *stream, uint64_t size_max,
                         struct error *error);

/* Writes the recorder's records as the stream's next block and clears them. Call it before the
 * messages that depend on them leave. Blocks lost to the size limit or to a failed write are
 * reported through the recorder as a gap: tracing never stops the store. */
void spool_append(struct spool *spool, struct recorder *recorder);

/* Bytes that the collector has not made durable. */
uint64_t spool_backlog(const struct spool *spool);

void spool_close(struct spool *spool);
