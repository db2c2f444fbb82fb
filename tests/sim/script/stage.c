#include "tests/sim/script/stage.h"

#include "tests/sim/check/revision_order.h"
#include "tests/sim/world/operator.h"

/* In election timeouts. */
#define PATIENCE 40
#define OPERATION_TIMEOUT 12

static bool is_at_rest(struct world *world, void *unused)
{
    const struct replica *leader = world_leader(world);
    (void)unused;
    if (leader == NULL || !leader->raft->members.settled) return false;
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        const struct replica *replica = world->replicas[id];
        if (replica->node == NULL || !(world_members(world) & PARTY(id))) continue;
        if (!replica_is_serving(replica) || replica->raft->last_applied != leader->raft->log.last ||
            replica->raft->leader != leader->id)
            return false;
    }
    return true;
}

void stage_wait(struct stage *stage, double election_timeouts)
{
    world_run(stage->world, (uint64_t)(election_timeouts * (double)stage->world->timeout_us));
}

void stage_settle(struct stage *stage)
{
    struct world *world = stage->world;
    stage_wait(stage, 1);
    if (!world_run_until(world, is_at_rest, NULL, PATIENCE * world->timeout_us))
        world_fail(world, CHECK_PROGRESS, "the cluster does not come to rest");
}

struct stage stage_open(const struct world_config *config)
{
    struct stage stage = {.world = world_create(config)};
    stage.network = &stage.world->network;
    stage.operation_timeout_us = OPERATION_TIMEOUT * stage.world->timeout_us;
    stage_settle(&stage);
    return stage;
}

void stage_close(struct stage *stage)
{
    world_destroy(stage->world);
}

uint32_t stage_leader(const struct stage *stage)
{
    const struct replica *leader = world_leader(stage->world);
    return leader != NULL ? leader->id : 0;
}

static bool has_other_leader(struct world *world, void *former)
{
    const struct replica *leader = world_leader(world);
    return leader != NULL && leader->id != *(const uint32_t *)former;
}

uint32_t stage_await_leader(struct stage *stage, uint32_t former)
{
    struct world *world = stage->world;
    bool came = world_run_until(world, has_other_leader, &former, PATIENCE * world->timeout_us);
    return came ? stage_leader(stage) : 0;
}

uint32_t stage_other(const struct stage *stage, uint32_t id, unsigned which)
{
    party_set others = world_members(stage->world) & ~PARTY(id);
    for (; which > 0; which--) others &= others - 1;
    REQUIRE(others != 0);
    return (uint32_t)__builtin_ctz(others);
}

struct sim_client *stage_client(struct stage *stage, uint32_t via)
{
    if (stage->clients[via] == NULL)
        stage->clients[via] = sim_client_create(
            stage->world, via == ANY_REPLICA ? world_members(stage->world) : PARTY(via), false);
    return stage->clients[via];
}

void stage_isolate(struct stage *stage, uint32_t id)
{
    world_narrate(stage->world, "replica %u is cut off from the others", id);
    network_cut(stage->network, PARTY(id), ALL_REPLICAS);
}

Outcome stage_change(struct stage *stage, AdminAction action, uint32_t id)
{
    Outcome outcome = operator_ask(stage->world, action, id);
    for (size_t tries = 0; tries < (size_t)8 * PATIENCE &&
                           (outcome == OUTCOME__BUSY || outcome == OUTCOME__UNAVAILABLE);
         tries++) {
        stage_wait(stage, 0.125);
        outcome = operator_ask(stage->world, action, id);
    }
    return outcome;
}

struct call *stage_start(struct stage *stage, uint32_t via, const char *operation)
{
    char store[TEXT_MAX];
    char action[TEXT_MAX];
    char key[TEXT_MAX];
    struct text last = {""};
    REQUIRE(sscanf(operation, "%23s %23s %23s %23s", store, action, key, last.chars) >= 3);

    struct call call = {.keys = 1U << (key[1] - '0'), .timeout_us = stage->operation_timeout_us};
    while (strcmp(store, store_name(call.store)) != 0) REQUIRE(++call.store < STORE_COUNT);
    while (strcmp(action, action_name(call.action)) != 0) REQUIRE(++call.action <= ACTION__INCR);
    if (call.action == ACTION__PUT) call.value = last;
    call.delta = call.action == ACTION__INCR;
    while (call.action == ACTION__GET && last.chars[0] != '\0' &&
           strcmp(last.chars, consistency_name(call.consistency)) != 0)
        REQUIRE(++call.consistency <= CONSISTENCY__STALE);
    return sim_client_submit(stage_client(stage, via), &call);
}

const char *stage_result(struct stage *stage, const struct call *call)
{
    if (call->returned == NEVER) return "pending";
    if (call->outcome == OUTCOME__NOT_FOUND) return "absent";
    if (call->outcome != OUTCOME__OK) return outcome_name(call->outcome);
    if (call->action == ACTION__GET) return call->found[call_key(call)].chars;
    if (call->action != ACTION__INCR) return "ok";
    snprintf(stage->result, sizeof stage->result, "%lld", (long long)call->number);
    return stage->result;
}

static bool has_returned(struct world *world, void *call)
{
    (void)world;
    return ((const struct call *)call)->returned != NEVER;
}

const char *stage_finish(struct stage *stage, const struct call *call)
{
    world_run_until(stage->world, has_returned, (void *)call, 2 * call->timeout_us);
    return world_has_failed(stage->world) ? stage->world->failure.why.message
                                          : stage_result(stage, call);
}

const char *stage_ask(struct stage *stage, uint32_t via, const char *operation)
{
    return stage_finish(stage, stage_start(stage, via, operation));
}

const Reply *stage_request(struct stage *stage, uint32_t via, Request *request)
{
    const struct call *call =
        sim_client_request(stage_client(stage, via), request, stage->operation_timeout_us);
    stage_finish(stage, call);
    if (call->reply != NULL) return call->reply;
    Reply *none = arena_allocate(&stage->world->arena, sizeof *none);
    reply__init(none);
    none->outcome = OUTCOME__UNKNOWN;
    return none;
}

static bool has_answer(struct world *world, void *stream)
{
    (void)world;
    return ((const struct stream *)stream)->has_begun || !stream_is_open(stream);
}

struct stream *stage_stream(struct stage *stage, uint32_t via, Request *request)
{
    if (request->action == ACTION__LEASE_GRANT)
        request->timeout_ms = stage->operation_timeout_us / 1000;
    struct stream *stream = stream_begin(stage_client(stage, via), request);
    if (!world_run_until(stage->world, has_answer, stream, stage->operation_timeout_us))
        world_fail(stage->world, CHECK_PROGRESS, "a stream does not begin");
    return stream;
}

struct run_audit stage_audit(struct stage *stage, struct buffer *report)
{
    struct world *world = stage->world;
    mend_everything(world);
    for (size_t i = 0; i < world->call_count; i++) {
        if (world->calls[i]->client->core != NULL) stage_finish(stage, world->calls[i]);
    }
    close_clients(world);
    return audit_world(world, TRACE_WHOLE, report);
}

const char *stage_verify(struct stage *stage)
{
    struct world *world = stage->world;
    mend_everything(world);
    struct sim_client *prober = sim_client_create(world, world_members(world), false);
    demand_recovery(world, prober, prober, ALL_STORES, 2);
    struct run_audit audit = stage_audit(stage, NULL);
    for (Store store = 0; store < STORE_COUNT; store++) {
        struct error why;
        if (!(store == STORE__RAFT ? follows_revisions(world, STRONG_READS, &why)
                                   : is_regular(world, store, &why)) ||
            (store != STORE__QUORUM && !is_linearizable(world, store, STRONG_READS, &why)))
            world_fail(world, CHECK_GLOBAL_TIME, "%s", why.message);
        enum finding finding = audit.stores[store].findings[AUDIT_R3];
        if (store != STORE__QUORUM && finding != FINDING_HOLDS)
            world_fail(world, CHECK_AUDIT, "%s: R3 is %s", store_name(store),
                       finding_name(finding));
    }
    return world->failure.why.message;
}
