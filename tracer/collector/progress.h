/* Rebuilds the partial order as blocks arrive, and logs how far the run is causally complete: the
 * point up to which every receive has its send. It only reports; kv-audit judges the files. */
#pragma once

#include "proto/support/buffer.h"

/* Of one replica's records. Past it they go on without the sends that they wait for. */
#define PROGRESS_WAITING_SIZE_MAX (32 * MIB)

struct progress;

struct progress *progress_create(uint64_t now_ms);
void progress_destroy(struct progress *progress);

/* The records of the replica's next block. */
void progress_add(struct progress *progress, uint32_t replica, struct bytes records);

/* Orders what it can. It logs when a wait grows long, and otherwise less and less often. */
void progress_tick(struct progress *progress, uint64_t now_ms);

/* Orders what it can, and says in one line how far that is. */
void progress_describe(struct progress *progress, struct buffer *out);
void progress_log(struct progress *progress);
void progress_put_metrics(const struct progress *progress, struct buffer *out);
