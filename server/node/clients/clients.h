/* The clients that a node has at the moment, and the way back to them. */
#pragma once

#include "proto/support/metrics.h"
#include "server/node/clients/client.h"
#include "server/node/persistence/persistence.h"

/* No client has it. It marks the node's own requests. */
#define ORIGIN_NODE 0

struct request_stats {
    uint64_t counts[STORE_COUNT][OUTCOME_COUNT];
    struct duration_histogram latencies[STORE_COUNT][2]; /* Of writes, and of reads. */
};

struct clients *clients_open(struct runtime *runtime, struct cores *cores,
                             struct persistence *persistence);

/* Every client has been closed. */
void clients_close(struct clients *clients);

/* NULL if it has gone. */
struct client *clients_find(const struct clients *clients, uint64_t origin);

/* Counts the reply, and passes it on if the caller is still there. */
void clients_deliver(struct clients *clients, const struct caller *caller, Reply *reply);

/* Whether its watches should wait. */
bool clients_is_backlogged(const struct clients *clients, uint64_t origin);

/* The leader's own operations are traced like those of a client with no clock. */
void clients_record_upkeep_request(struct clients *clients, const Request *request);
void clients_record_upkeep_reply(struct clients *clients, const struct caller *caller,
                                 Reply *reply);

const struct request_stats *clients_request_stats(const struct clients *clients);
