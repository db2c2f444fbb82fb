/* Asks every replica for its status: first the endpoints, then the members that they name. */
#pragma once

#include "client/net/endpoints.h"
#include "client/net/event_loop.h"
#include "proto/schema/client.pb-c.h"

#define STATUS_ROWS_MAX (CLIENT_ENDPOINTS_MAX + MEMBERS_MAX)

struct status_row {
    uint32_t id; /* 0 for an endpoint that is not known to be a member. */
    bool learner;
    const char *address;
    const ReplicaStatus *status; /* NULL if it gave none. */
    const char *problem;         /* Why not, or "". */
    bool is_foreign;             /* A replica of another cluster answers there. */
};

/* All zeroes is empty. */
struct cluster_status {
    struct status_row rows[STATUS_ROWS_MAX]; /* The members by id, then the other endpoints. */
    size_t row_count, member_count;
    const ReplicaStatus *view; /* The freshest; NULL if no replica answered. */
    uint32_t leader;           /* One that says so itself, in the highest term seen; or 0. */
    const char *conflict;      /* About an endpoint of another cluster; or NULL. */
    struct arena arena;
};

/* Replaces what `statuses` held. It takes `timeout_ms` at most, and waits half of that for any one
 * replica. */
void cluster_status_gather(struct cluster_status *statuses, struct event_loop *loop,
                           struct endpoints *endpoints, uint64_t timeout_ms);
void cluster_status_free(struct cluster_status *statuses);

/* By the replicas' own account, since a client may be unable to reach members that reach each
 * other. */
bool cluster_status_has_quorum(const struct cluster_status *statuses);

/* OK if every member has the same hash from that VERIFY, MISMATCH if two differ, else UNKNOWN. */
Outcome cluster_status_compare(const struct cluster_status *statuses, uint64_t verify_id,
                               struct error *why);
