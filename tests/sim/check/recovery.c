#include "tests/sim/check/recovery.h"

#include "tests/sim/check/deliveries.h"

#include <inttypes.h>

/* In election timeouts. */
#define PATIENCE 60
#define OPERATION_TIMEOUT 10

#define LOOKS_PER_TIMEOUT 8

void mend_everything(struct world *world)
{
    world_narrate(world, "everything is mended");
    network_heal(&world->network);
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        struct replica *replica = world->replicas[id];
        if (!replica->disk.has_failed) memory_disk_repair(&replica->disk);
        replica->disk.foreign_size = 0;
        replica->disk_delay_us = world->config.disk_delay_us;
        for (enum worker worker = 0; worker < WORKER_COUNT; worker++)
            replica_hang_worker(replica, worker, false);
        replica_set_rate(replica, RATE_ONE);
        replica_pause(replica, false);
        if (world_members(world) & PARTY(id)) replica_start(replica);
    }
}

bool demand_progress(struct world *world, bool (*is_met)(struct world *, void *, struct error *),
                     void *context)
{
    struct error why;
    for (size_t look = 0; look < PATIENCE * LOOKS_PER_TIMEOUT; look++) {
        if (world_has_failed(world)) return false;
        for (uint32_t id = 1; id <= world->replica_count; id++) {
            if (world_members(world) & PARTY(id)) replica_start(world->replicas[id]);
        }
        if (is_met(world, context, &why)) return true;
        world_run(world, world->timeout_us / LOOKS_PER_TIMEOUT);
    }
    world_fail(world, CHECK_PROGRESS, "%d election timeouts after the last fault, %s", PATIENCE,
               why.message);
    return false;
}

struct probes {
    struct sim_client *client;
    struct call specs[STORE_COUNT * KEYS_MAX];
    const struct call *latest[STORE_COUNT * KEYS_MAX];
    size_t count;
};

/* One at a time in each store, so that they are a single reader or writer there. */
static bool probes_are_served(struct world *world, void *context, struct error *why)
{
    struct probes *probes = context;
    store_set busy = 0;
    for (size_t i = 0; i < probes->count; i++) {
        const struct call *latest = probes->latest[i];
        struct call *spec = &probes->specs[i];
        if ((latest != NULL && call_has_result(latest)) || (busy & STORE_BIT(spec->store)))
            continue;
        busy |= STORE_BIT(spec->store);
        error_set(why, "no %s succeeds on %s", action_name(spec->action), store_name(spec->store));
        if (latest != NULL && latest->returned == NEVER) continue;
        if (spec->action == ACTION__PUT)
            snprintf(spec->value.chars, TEXT_MAX, "last%zu", world->call_count);
        probes->latest[i] = sim_client_submit(probes->client, spec);
    }
    return busy == 0;
}

static bool probe(struct world *world, struct sim_client *client, Action action, store_set stores,
                  unsigned key_count)
{
    struct probes probes = {.client = client};
    for (Store store = 0; store < STORE_COUNT; store++) {
        for (unsigned key = 0; key < key_count && (stores & STORE_BIT(store)); key++)
            probes.specs[probes.count++] =
                (struct call){.store = store,
                              .action = action,
                              .keys = 1U << key,
                              .timeout_us = OPERATION_TIMEOUT * world->timeout_us};
    }
    return demand_progress(world, probes_are_served, &probes);
}

static bool logs_agree(struct world *world, void *unused, struct error *why)
{
    (void)unused;
    const struct replica *leader = world_leader(world);
    if (leader == NULL) return error_set(why, "there is no leader");
    const struct raft *raft = leader->raft;
    const struct membership *members = &raft->members;
    if (!members->settled) return error_set(why, "the last change of voters has not settled");
    if (memcmp(members->sealed, members->purged, sizeof members->sealed) != 0)
        return error_set(why, "a purge has not ended");
    for (size_t i = 0; i < members->count; i++) {
        const struct replica *replica = world->replicas[members->members[i].id];
        if (!replica_is_serving(replica) || replica->raft->last_applied != raft->log.last)
            return error_set(why, "replica %u has not caught up with the log", replica->id);
        if (members->members[i].learner && membership_voter_count(members) < VOTERS_MAX)
            return error_set(why, "replica %u is still a learner", replica->id);
    }
    return true;
}

static bool holds_write(struct replica *replica, const struct call *write)
{
    struct keyspace *keyspace = replica->core->keyspace;
    struct cell cell;
    if (keyspace->get(keyspace, write->store, key_name(call_key(write)), &cell))
        return cell.version >= write->position;
    return version_counter(write->position) <= replica->registers->members.purged[write->store];
}

/* With no read to help, every voter must come to hold what a majority acknowledged. */
static bool registers_caught_up(struct world *world, void *unused, struct error *why)
{
    if (!logs_agree(world, unused, why)) return false;
    for (size_t i = 0; i < world->call_count; i++) {
        const struct call *call = world->calls[i];
        if (call->store == STORE__RAFT || call->action == ACTION__GET || !call_has_result(call) ||
            call->quorum != 0)
            continue;
        for (uint32_t id = 1; id <= world->replica_count; id++) {
            if (membership_is_voter(&world->invariants.members, id) &&
                !holds_write(world->replicas[id], call))
                return error_set(why, "replica %u lacks the write of operation %" PRIu64, id,
                                 call->invoked);
        }
    }
    return true;
}

/* A write that was never acknowledged spreads only when something reads it, or by anti-entropy. */
static bool stores_agree(struct world *world, void *unused, struct error *why)
{
    if (!logs_agree(world, unused, why)) return false;
    struct replica *leader = world_leader(world);
    bool agree = true;
    for (Store store = 0; agree && store < STORE_COUNT; store++) {
        uint64_t hash = hash_store(leader, store);
        for (uint32_t id = 1; agree && id <= world->replica_count; id++) {
            if (membership_is_voter(&world->invariants.members, id) &&
                hash_store(world->replicas[id], store) != hash)
                agree = error_set(why, "replicas %u and %u differ in %s", leader->id, id,
                                  store_name(store));
        }
    }
    for (uint32_t id = 1; !agree && id <= world->replica_count; id++) {
        if (replica_is_serving(world->replicas[id]))
            registers_refresh(world->replicas[id]->registers);
    }
    return agree;
}

static bool is_at_rest(struct world *world, void *unused, struct error *why)
{
    return expiries_are_complete(world, why) && deliveries_are_complete(world, why) &&
           stores_agree(world, unused, why);
}

void demand_recovery(struct world *world, struct sim_client *reader, struct sim_client *writer,
                     store_set stores, unsigned key_count)
{
    bool ok = demand_progress(world, registers_caught_up, NULL) &&
              probe(world, reader, ACTION__GET, stores, key_count) &&
              (writer == NULL || probe(world, writer, ACTION__PUT, stores, 1));
    if (ok) demand_progress(world, is_at_rest, NULL);
}

static bool clients_are_gone(struct world *world, void *unused)
{
    (void)unused;
    for (size_t party = REPLICAS_MAX + 1; party < PARTIES_MAX; party++) {
        if (world->network.parties[party].owner != NULL) return false;
    }
    return true;
}

void close_clients(struct world *world)
{
    for (size_t party = REPLICAS_MAX + 1; party < PARTIES_MAX; party++) {
        struct sim_client *client = world->network.parties[party].owner;
        if (client != NULL) sim_client_close(client);
    }
    if (!world_run_until(world, clients_are_gone, NULL, PATIENCE * world->timeout_us))
        world_fail(world, CHECK_PROGRESS, "a client does not close");
}
