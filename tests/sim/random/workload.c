#include "tests/sim/random/workload.h"

#define OPERATIONS_MAX 200
#define BURSTS_PER_TIMEOUT 1

static void write_value(struct deed *deed, const struct world *world, struct random *random)
{
    size_t unique = world->deed_count + 1;
    bool is_number = deed->store == STORE__RAFT && one_in(random, 2);
    snprintf(deed->value.chars, TEXT_MAX, is_number ? "%zu000000" : "v%zu", unique);
    if (!is_number && one_in(random, 8)) deed->padding = random_below(random, 400);
}

/* Numbers recur through incr, and padding is not remembered, so not every read will do. */
static void choose_condition(struct deed *deed, const struct deed *read, struct random *random)
{
    deed->return_previous = one_in(random, 4);
    deed->condition = one_in(random, 2) ? CONDITION__IF_ABSENT : CONDITION__IF_PRESENT;
    if (read == NULL || one_in(random, 4)) return;
    deed->keys = read->keys;
    deed->expected = read->found[deed_key(read)];
    deed->expected_version = read->version;
    bool is_number = read->version != 0 && deed->expected.chars[0] != 'v';
    deed->condition = is_number ? CONDITION__IF_VALUE : CONDITION__IF_VERSION;
}

static void choose_read(struct deed *deed, const struct plan *plan, struct random *random)
{
    deed->action = ACTION__GET;
    if (deed->store != STORE__RAFT) return;
    deed->consistency = (Consistency)random_bit(random, plan->reads);
    if (one_in(random, 4)) deed->action = one_in(random, 2) ? ACTION__LIST : ACTION__GET_MANY;
    if (deed->action != ACTION__GET) deed->keys = (1U << plan->key_count) - 1;
}

static void choose_write(struct deed *deed, const struct worker *worker, struct random *random)
{
    const struct plan *plan = worker->workload->plan;
    bool deletes = one_in(random, plan->delete_odds);
    deed->action = deletes ? ACTION__DEL : ACTION__PUT;
    if (deed->store == STORE__RAFT && one_in(random, 8)) {
        deed->action = deletes ? ACTION__DEL_MANY : ACTION__PUT_MANY;
        deed->keys |= 1U << random_below(random, plan->key_count);
    } else if (deed->store == STORE__RAFT && !deletes && one_in(random, 3)) {
        deed->action = ACTION__INCR;
        deed->delta = random_between(random, 1, 999);
        return;
    } else if (deed->store == STORE__RAFT && !deletes && one_in(random, 3)) {
        choose_condition(deed, worker->last_read, random);
    }
    if (!deletes) write_value(deed, worker->workload->world, random);
}

static void on_turn(void *subject, uint64_t unused)
{
    struct worker *worker = subject;
    struct world *world = worker->workload->world;
    const struct plan *plan = worker->workload->plan;
    struct random *random = &world->random;
    (void)unused;
    if (worker->workload->is_over || worker->open_count == worker->open_max ||
        world->deed_count >= OPERATIONS_MAX || (!worker->reads && !worker->writes))
        return;
    struct deed deed = {
        .store = (Store)random_bit(random, plan->stores),
        .keys = 1U << random_below(random, plan->key_count),
        .timeout_us = world->timeout_us * random_between(random, 2, 8),
    };
    if (!worker->writes || (worker->reads && one_in(random, 2))) {
        choose_read(&deed, plan, random);
    } else {
        choose_write(&deed, worker, random);
    }
    if (deed.store == STORE__QUORUM && plan->varies_quorums && one_in(random, 2))
        deed.quorum = random_between(random, 1, plan->world.founder_count);
    worker->open_count++;
    client_submit(worker->client, &deed);
}

static void schedule_turn(struct worker *worker)
{
    struct world *world = worker->workload->world;
    uint64_t usual_us = 2 * (world->config.jitter_us + world->config.disk_delay_us);
    timeline_after(&world->timeline, random_delay(&world->random, usual_us), on_turn, worker, 0);
}

void workload_burst(struct workload *workload)
{
    for (size_t i = 0; i < workload->plan->client_count; i++) {
        struct worker *worker = &workload->workers[i];
        for (unsigned turns = random_between(&workload->world->random, 0, worker->open_max + 1);
             turns > 0; turns--)
            schedule_turn(worker);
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

void workload_note_reply(struct workload *workload, const struct deed *deed)
{
    for (size_t i = 0; i < workload->plan->client_count && !workload->is_over; i++) {
        struct worker *worker = &workload->workers[i];
        if (worker->client != deed->client) continue;
        worker->open_count--;
        if (deed->store == STORE__RAFT && deed->action == ACTION__GET && deed_has_result(deed))
            worker->last_read = deed;
        if (workload->plan->casting == CAST_ONE_SESSION && deed->outcome == OUTCOME__UNKNOWN)
            worker->writes = false;
        if (one_in(&workload->world->random, 2)) schedule_turn(worker);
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
    workload->workers[which] = (struct worker){
        .workload = workload,
        .client = client_create(world, endpoints, one_in(random, 2)),
        .open_max = is_free && one_in(random, 3) ? 3 : 1,
        .reads = is_free || which == 0,
        .writes = is_free || which != 0,
    };
}

void workload_kill_client(struct workload *workload)
{
    size_t which = random_below(&workload->world->random, workload->plan->client_count);
    struct client *client = workload->workers[which].client;
    world_narrate(workload->world, "client %u is killed", client->party);
    client_kill(client);
    hire(workload, which);
}

void workload_begin(struct workload *workload, struct world *world, const struct plan *plan)
{
    *workload = (struct workload){.world = world, .plan = plan};
    for (size_t i = 0; i < plan->client_count; i++) hire(workload, i);
    on_burst(workload, 0);
}
