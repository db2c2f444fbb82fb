#include "tests/sim/random/workload.h"

#include "tests/sim/random/features.h"
#include "tests/sim/random/transactions.h"

#define OPERATIONS_MAX 200
#define BURSTS_PER_TIMEOUT 1

static void write_value(struct call *call, const struct world *world, struct random *random)
{
    size_t unique = world->call_count + 1;
    bool is_number = call->store == STORE__RAFT && one_in(random, 2);
    snprintf(call->value.chars, TEXT_MAX, is_number ? "%zu000000" : "v%zu", unique);
    if (!is_number && one_in(random, 8)) call->padding = random_below(random, 400);
}

/* Numbers recur through incr, and padding is not remembered, so not every read will do. */
static void choose_condition(struct call *call, const struct call *read, struct random *random)
{
    call->return_previous = one_in(random, 4);
    call->condition = one_in(random, 2) ? CONDITION__IF_ABSENT : CONDITION__IF_PRESENT;
    if (read == NULL || one_in(random, 4)) return;
    call->keys = read->keys;
    call->expected = read->found[call_key(read)];
    call->expected_version = read->version;
    bool is_number = read->version != 0 && call->expected.chars[0] != 'v';
    call->condition = is_number ? CONDITION__IF_VALUE : CONDITION__IF_VERSION;
}

static void choose_read(struct call *call, const struct plan *plan, struct random *random)
{
    call->action = ACTION__GET;
    if (call->store != STORE__RAFT) return;
    call->consistency = (Consistency)random_bit(random, plan->reads);
    if (one_in(random, 4)) call->action = one_in(random, 2) ? ACTION__LIST : ACTION__GET_MANY;
    if (call->action != ACTION__GET) call->keys = (1U << plan->key_count) - 1;
}

static void choose_write(struct call *call, const struct actor *actor, struct random *random)
{
    const struct plan *plan = actor->workload->plan;
    bool deletes = one_in(random, plan->delete_odds);
    call->action = deletes ? ACTION__DEL : ACTION__PUT;
    if (call->store == STORE__RAFT && one_in(random, 8)) {
        call->action = deletes ? ACTION__DEL_MANY : ACTION__PUT_MANY;
        call->keys |= 1U << random_below(random, plan->key_count);
    } else if (call->store == STORE__RAFT && !deletes && one_in(random, 3)) {
        call->action = ACTION__INCR;
        call->delta = random_between(random, 1, 999);
        return;
    } else if (call->store == STORE__RAFT && !deletes && one_in(random, 3)) {
        choose_condition(call, actor->last_read, random);
    }
    if (!deletes) write_value(call, actor->workload->world, random);
}

static void schedule_turn(struct actor *actor);

static void use_features(struct actor *actor, uint64_t timeout_us)
{
    struct workload *workload = actor->workload;
    Request *request = actor->has_hold ? draw_transaction(workload, true)
                                       : features_take_turn(workload, actor->client);
    actor->has_hold = false;
    if (request == NULL) {
        schedule_turn(actor);
        return;
    }
    if (action_is_read(request->action))
        request->consistency = random_bit(&workload->world->random, workload->plan->reads);
    actor->open_count++;
    sim_client_request(actor->client, request, timeout_us);
}

static void on_turn(void *subject, uint64_t unused)
{
    struct actor *actor = subject;
    struct world *world = actor->workload->world;
    const struct plan *plan = actor->workload->plan;
    struct random *random = &world->random;
    (void)unused;
    if (actor->workload->is_over || actor->open_count == actor->open_max ||
        world->call_count >= OPERATIONS_MAX || (!actor->reads && !actor->writes))
        return;
    struct call call = {
        .store = (Store)random_bit(random, plan->stores),
        .keys = 1U << random_below(random, plan->key_count),
        .timeout_us = world->timeout_us * random_between(random, 2, 8),
    };
    if (call.store == STORE__RAFT && importer_goes_first(&actor->workload->importer)) return;
    if (actor->has_hold ||
        (call.store == STORE__RAFT && plan->features != 0 && !one_in(random, 4))) {
        use_features(actor, call.timeout_us);
        return;
    }
    if (!actor->writes || (actor->reads && one_in(random, 2))) {
        choose_read(&call, plan, random);
    } else {
        choose_write(&call, actor, random);
    }
    if (call.store == STORE__QUORUM && plan->varies_quorums && one_in(random, 2))
        call.quorum = random_between(random, 1, plan->world.founder_count);
    actor->open_count++;
    sim_client_submit(actor->client, &call);
}

static void schedule_turn(struct actor *actor)
{
    struct world *world = actor->workload->world;
    uint64_t usual_us = 2 * (world->config.jitter_us + world->config.disk_delay_us);
    timeline_after(&world->timeline, random_delay(&world->random, usual_us), on_turn, actor, 0);
}

void workload_burst(struct workload *workload)
{
    for (size_t i = 0; i < workload->plan->client_count; i++) {
        struct actor *actor = &workload->actors[i];
        for (unsigned turns = random_between(&workload->world->random, 0, actor->open_max + 1);
             turns > 0; turns--)
            schedule_turn(actor);
    }
}

static void on_burst(void *subject, uint64_t unused)
{
    struct workload *workload = subject;
    struct world *world = workload->world;
    (void)unused;
    if (workload->is_over) return;
    workload_burst(workload);
    timeline_after(&world->timeline,
                   random_below(&world->random, 2 * world->timeout_us / BURSTS_PER_TIMEOUT),
                   on_burst, workload, 0);
}

void workload_note_reply(struct workload *workload, const struct call *call)
{
    workload->revision = max_u64(workload->revision, call->revision);
    importer_note_reply(&workload->importer, call);
    for (size_t i = 0; i < workload->plan->client_count && !workload->is_over; i++) {
        struct actor *actor = &workload->actors[i];
        if (actor->client != call->client) continue;
        actor->open_count--;
        if (call->store == STORE__RAFT && call->action == ACTION__GET && call_has_result(call))
            actor->last_read = call;
        if (workload->plan->casting == CAST_ONE_SESSION && call->outcome == OUTCOME__UNKNOWN)
            actor->writes = false;
        actor->has_hold = call->request != NULL && call->request->holds_writes &&
                          !one_in(&workload->world->random, 6); /* Or else it runs out. */
        if (actor->has_hold || one_in(&workload->world->random, 2)) schedule_turn(actor);
    }
}

static void hire(struct workload *workload, size_t which)
{
    struct world *world = workload->world;
    const struct plan *plan = workload->plan;
    struct random *random = &world->random;
    uint32_t known = plan->world.founder_count;
    if (plan->faults & FAULT_BIT(FAULT_ADD_MEMBER)) known += 2;
    party_set endpoints = PARTY(known + 1) - 2;
    if (plan->casting == CAST_ANY && one_in(random, 3))
        endpoints = PARTY(random_bit(random, endpoints));
    bool is_free = plan->casting == CAST_ANY;
    workload->actors[which] = (struct actor){
        .workload = workload,
        .client = sim_client_create(world, endpoints, one_in(random, 2)),
        .open_max = is_free && one_in(random, 3) ? 3 : 1,
        .reads = is_free || which == 0,
        .writes = is_free || which != 0,
    };
}

void workload_kill_client(struct workload *workload)
{
    size_t which = random_below(&workload->world->random, workload->plan->client_count);
    struct sim_client *client = workload->actors[which].client;
    world_narrate(workload->world, "client %u is killed", client->party);
    sim_client_kill(client);
    hire(workload, which);
}

void workload_begin(struct workload *workload, struct world *world, const struct plan *plan)
{
    *workload = (struct workload){.world = world, .plan = plan};
    for (size_t i = 0; i < plan->client_count; i++) hire(workload, i);
    if (plan->features & FEATURE_IMPORT)
        importer_begin(&workload->importer, world, PARTY(plan->world.founder_count + 1) - 2);
    on_burst(workload, 0);
}
