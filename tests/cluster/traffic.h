/* Operations that stay in flight while a test breaks things. */
#pragma once

#include "tests/cluster/cluster.h"

#define TRAFFIC_OPERATIONS_MAX 1000000

/* On raft: increments of one counter, each of which must succeed with a sum of its own. On a
 * register store: puts and gets of a few keys. */
struct traffic {
    struct lightcone *client;
    enum lightcone_store store;
    uint64_t submitted, succeeded, failed;
    bool stopping;
    uint8_t *sums_seen;
};

void traffic_start(struct traffic *traffic, int id, enum lightcone_store store, int in_flight);

/* Until that many more have succeeded. It returns with operations on the wire. */
void traffic_run(struct traffic *traffic, uint64_t count);

/* Waits for those in flight. On raft the counter must then equal the increments made. */
void traffic_stop(struct traffic *traffic);
