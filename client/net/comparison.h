/* Greets the other endpoints, all at once, to learn whether they are of the same cluster as the one
 * that a new client has reached. An endpoint that does not answer in time counts for nothing. */
#pragma once

#include "client/net/channel.h"
#include "client/net/endpoints.h"

/* All zeroes is none. */
struct comparison {
    const struct endpoints *endpoints;
    size_t first; /* The endpoint that was reached. */
    uint64_t cluster_id, until_ms;
    struct channel *channels; /* By endpoint. NULL unless it is under way. */
    struct arena arena;
};

void comparison_begin(struct comparison *comparison, struct event_loop *loop,
                      const struct endpoints *endpoints, size_t first, uint64_t cluster_id,
                      uint64_t until_ms);

/* Ask after each turn of the loop, and at `until_ms`. */
bool comparison_is_decided(const struct comparison *comparison);

/* Ends it. False if an endpoint is of another cluster, or the client has come to trust another. */
bool comparison_conclude(struct comparison *comparison, struct error *conflict);

/* Both end it with no result, if it is under way. The second is for the child of a fork. */
void comparison_cancel(struct comparison *comparison);
void comparison_abandon(struct comparison *comparison);
