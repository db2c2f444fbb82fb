/* A thread for each of the node's workers. They are not libuv's pool, where a slow name lookup
 * could hold up a sync. */
#pragma once

#include "proto/support/metrics.h"
#include "server/node/node.h"

#include <uv.h>

struct workers;

/* Reports each finished job to `*node`, on the loop. */
struct workers *workers_start(uv_loop_t *loop, struct node **node);
void workers_submit(struct workers *workers, enum worker worker, struct job *job);

/* How long the jobs of each worker have taken. */
void workers_copy_durations(struct workers *workers, struct duration_histogram out[WORKER_COUNT]);

/* Waits for the jobs that are out. The memory goes when the loop next runs. */
void workers_stop(struct workers *workers);
