/* Runs that follow a script. An operation is a line such as "abd put k0 new", "raft incr k1" or
 * "raft get k0 lease". Its result is the value, or "ok", "absent", "pending", or an outcome's name.
 */
#pragma once

#include "tests/sim/check/audit.h"
#include "tests/sim/check/recovery.h"
#include "tests/sim/world/requests.h"

/* In place of a replica's id: the client that knows them all, and fails over. */
#define ANY_REPLICA 0

struct stage {
    struct world *world;
    struct network *network;
    struct sim_client *clients[REPLICAS_MAX + 1]; /* Each talks to one replica only. */
    uint64_t operation_timeout_us;
    char result[TEXT_MAX];
    const char *remark; /* What a schedule has seen that an audit does not show, or NULL. */
};

/* Returns once the cluster is at rest. */
struct stage stage_open(const struct world_config *config);
void stage_close(struct stage *stage);

/* Waits until every member that runs follows one leader and has applied all of its log. */
void stage_settle(struct stage *stage);
void stage_wait(struct stage *stage, double election_timeouts);

/* Waits for a leader other than `former`. 0 if none comes. */
uint32_t stage_await_leader(struct stage *stage, uint32_t former);

/* 0 if there is none. */
uint32_t stage_leader(const struct stage *stage);

/* The members other than `id`, counted from 0. */
uint32_t stage_other(const struct stage *stage, uint32_t id, unsigned which);
struct sim_client *stage_client(struct stage *stage, uint32_t via);
void stage_isolate(struct stage *stage, uint32_t id);

/* Asks until the leader says that it is done, or refuses. */
Outcome stage_change(struct stage *stage, AdminAction action, uint32_t id);

/* A result is valid until the next. */
struct call *stage_start(struct stage *stage, uint32_t via, const char *operation);
const char *stage_result(struct stage *stage, const struct call *call);
const char *stage_finish(struct stage *stage, const struct call *call);
const char *stage_ask(struct stage *stage, uint32_t via, const char *operation);

/* For requests that no line can say. Each waits for the first reply. */
const Reply *stage_request(struct stage *stage, uint32_t via, Request *request);
struct stream *stage_stream(struct stage *stage, uint32_t via, Request *request);

/* Mends everything, lets the clients finish, and audits. */
struct run_audit stage_audit(struct stage *stage, struct buffer *report);

/* Demands recovery, linearizability and R3 of all but the quorum store. Returns "" or the failure.
 */
const char *stage_verify(struct stage *stage);

static inline struct replica *stage_replica(const struct stage *stage, uint32_t id)
{
    return stage->world->replicas[id];
}
