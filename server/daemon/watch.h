/* What a replica says of itself on its HTTP port. docs/monitoring.md lists it. */
#pragma once

#include "proto/support/metrics.h"
#include "server/node/node.h"

/* All zeroes is a replica that has just started. */
struct readiness {
    uint64_t goal, goal_set_ms; /* A commit index that the leader had, and when. */
    uint64_t current_ms;        /* The replica has applied all that was committed then. */
};

void readiness_tick(struct readiness *readiness, const struct node *node);
bool readiness_check(const struct readiness *readiness, const struct node *node, struct error *why);

/* `job_durations` has one histogram for each lane. */
void watch_put_metrics(const struct node *node, const struct duration_histogram *job_durations,
                       struct buffer *out);
