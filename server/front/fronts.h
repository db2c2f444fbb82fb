/* What the fronts of a node share, and what a host needs to serve them. */
#pragma once

#include "proto/support/list.h"
#include "proto/support/metrics.h"
#include "server/core/core.h"
#include "server/front/redis/cursors.h"
#include "server/node/node.h"

#define OUTCOME_COUNT (OUTCOME__UNKNOWN + 1)

struct fronts {
    struct list woken;
    struct list strangers; /* Accepted, and not yet known as a client or a replica. Oldest first. */
    size_t stranger_count, client_count;
    size_t buffered_size; /* For clients and strangers, as of the last tick. */
    uint64_t denial_count, eviction_count;
    uint64_t quiet_until_ms; /* Strangers must not be able to flood the log. */

    struct cursors cursors;
    struct arena scratch;

    uint64_t reply_counts[STORE_COUNT][OUTCOME_COUNT];
    struct duration_histogram latencies[STORE_COUNT][2]; /* Of writes, and of reads. */
};

void fronts_init(struct fronts *fronts);
void fronts_free(struct fronts *fronts);
void fronts_count_reply(struct node *node, const struct caller *caller, const Reply *reply);

/* Somebody has dialled the Redis port. */
struct link *node_accept_redis(struct node *node, void *channel, const char *name);

/* Lets the links that were woken go on. Call it before a flush, and do not wait for the network
 * while a flush leaves any woken. */
void node_resume_links(struct node *node);
bool node_has_woken_links(const struct node *node);
