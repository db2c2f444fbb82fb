/* A replica's metrics. docs/reference/metrics.md lists them. */
#pragma once

#include "proto/support/metrics.h"
#include "server/node/node.h"

/* `job_durations` has one histogram for each worker. */
void node_put_metrics(struct node *node, const struct duration_histogram *job_durations,
                      struct buffer *out);
