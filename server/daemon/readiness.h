/* The answer to /readyz. */
#pragma once

#include "server/node/node.h"

/* All zeroes is a replica that has just started. */
struct readiness {
    uint64_t goal, goal_set_ms; /* A commit index that the leader had, and when. */
    uint64_t current_ms;        /* The replica has applied all that was committed then. */
};

void readiness_tick(struct readiness *readiness, struct node *node);
bool readiness_check(const struct readiness *readiness, struct node *node, struct error *why);
