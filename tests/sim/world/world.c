#include "tests/sim/world/world.h"

#include "proto/support/log.h"

#include <inttypes.h>
#include <stdlib.h>

/* Far more than any run needs: beyond it, something answers itself for ever. */
#define EVENTS_MAX 5000000

#define SECOND_US ((uint64_t)1000000)

struct world_config world_default_config(enum preset preset, uint32_t founder_count, uint64_t seed)
{
    static const struct {
        uint64_t far_us, timeout_ms;
    } presets[PRESET_COUNT] = {
        [PRESET_DATA_CENTRE] = {250, 500},
        [PRESET_MOON] = {1282000, 15000},
        [PRESET_MARS] = {750 * SECOND_US, (uint64_t)9000 * 1000},
    };
    struct world_config config = {
        .seed = seed,
        .founder_count = founder_count,
        .node = node_default_config(),
        .near_us = 50,
        .far_us = presets[preset].far_us,
        .jitter_us = 100,
        .disk_delay_us = 500,
        .attempt_elections = 2,
    };
    config.node.core.election_timeout_ms = presets[preset].timeout_ms;
    config.node.core.heartbeat_ms = presets[preset].timeout_ms / 10;
    config.node.core.purge_interval_ms = 1200 * presets[preset].timeout_ms;
    config.node.checkpoint_interval_ms = 2 * presets[preset].timeout_ms;
    config.node.compare_interval_ms = 10 * presets[preset].timeout_ms;
    config.node.admission.grants_holds_to_all = true;
    config.node.segment_size = 8 * KIB;
    return config;
}

/* Even numbers are at one site, and odd ones at the other. */
static void lay_out(struct world *world)
{
    for (size_t a = 0; a < PARTIES_MAX; a++) {
        for (size_t b = 0; b < a; b++) {
            uint64_t light_us = (a - b) % 2 == 0 ? 0 : world->config.far_us;
            light_us += 1 + random_below(&world->random, world->config.near_us);
            world->network.paths[a][b].light_us = world->network.paths[b][a].light_us = light_us;
        }
    }
}

static struct replica *add_replica(struct world *world, bool joins)
{
    REQUIRE(world->replica_count < REPLICAS_MAX);
    uint32_t id = ++world->replica_count;
    world->replicas[id] = replica_create(world, id, joins);
    replica_start(world->replicas[id]);
    return world->replicas[id];
}

struct world *world_create(const struct world_config *config)
{
    log_configure(LOG_OFF, LOG_AS_TEXT);
    struct world *world = allocate_zeroed(1, sizeof *world);
    world->config = *config;
    world->timeout_us = config->node.core.election_timeout_ms * 1000;
    world->random.state = mix_u64(config->seed);
    network_init(&world->network, &world->timeline, &world->random, config->jitter_us);
    lay_out(world);
    while (world->replica_count < config->founder_count) add_replica(world, false);
    return world;
}

struct replica *world_add_joiner(struct world *world)
{
    return add_replica(world, true);
}

struct replica *world_add_replacement(struct world *world, uint32_t member)
{
    REQUIRE(world->replica_count < REPLICAS_MAX);
    uint32_t id = ++world->replica_count;
    struct replica *replica = world->replicas[id] = replica_create(world, id, true);
    replica->config.id = member;
    replica->config.replaces = replica->config.address_is_given = true;
    replica_start(replica);
    return replica;
}

void world_destroy(struct world *world)
{
    for (size_t party = REPLICAS_MAX + 1; party < PARTIES_MAX; party++) {
        struct sim_client *client = world->network.parties[party].owner;
        if (client != NULL) sim_client_kill(client);
    }
    for (uint32_t id = 1; id <= world->replica_count; id++) replica_destroy(world->replicas[id]);
    invariants_free(&world->invariants);
    changes_forget(&world->changes);
    free(world->expiries.promises);
    trace_losses_free(&world->trace_losses);
    network_free(&world->network);
    timeline_clear(&world->timeline);
    arena_free(&world->arena);
    free(world->calls);
    free(world);
}

static bool step(struct world *world, uint64_t until_us)
{
    if (world->timeline.scheduled_count > EVENTS_MAX)
        world_fail(world, CHECK_PROGRESS, "the run took more than %d events", EVENTS_MAX);
    return !world_has_failed(world) && timeline_step(&world->timeline, until_us);
}

void world_run(struct world *world, uint64_t duration_us)
{
    uint64_t until_us = world->timeline.now_us + duration_us;
    while (step(world, until_us)) {
    }
}

bool world_run_until(struct world *world, bool (*condition)(struct world *world, void *context),
                     void *context, uint64_t patience_us)
{
    uint64_t until_us = world->timeline.now_us + patience_us;
    while (!condition(world, context)) {
        if (!step(world, until_us)) return false;
    }
    return true;
}

struct replica *world_leader(const struct world *world)
{
    struct replica *leader = NULL;
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        struct replica *replica = world->replicas[id];
        if (!replica_is_serving(replica) || replica->is_paused ||
            replica->parts.runtime->has_hung_up || replica->raft->role != RAFT_LEADER)
            continue;
        if (leader == NULL || replica->core->hard_state.term > leader->core->hard_state.term)
            leader = replica;
    }
    return leader;
}

party_set world_members(const struct world *world)
{
    const struct membership *members = &world->invariants.members;
    if (members->count == 0) return PARTY(world->config.founder_count + 1) - 2;
    party_set set = 0;
    for (size_t i = 0; i < members->count; i++) set |= PARTY(members->members[i].id);
    return set;
}

uint64_t world_stat(const struct world *world, enum core_stat stat)
{
    uint64_t count = world->coverage.stats[stat];
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        const struct replica *replica = world->replicas[id];
        if (replica->node != NULL) count += replica->core->stats[stat];
    }
    return count;
}

void world_fail(struct world *world, enum check check, const char *format, ...)
{
    if (world_has_failed(world) || (check == CHECK_INVARIANT && world->config.skips_invariants))
        return;
    world->failure.check = check;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(world->failure.why.message, sizeof world->failure.why.message, format, arguments);
    va_end(arguments);
    world_narrate(world, "FAILED: %s", world->failure.why.message);
}

void world_narrate(const struct world *world, const char *format, ...)
{
    FILE *out = world->config.narration;
    if (out == NULL) return;
    uint64_t now_us = world->timeline.now_us;
    fprintf(out, "%7" PRIu64 ".%06" PRIu64 "  ", now_us / SECOND_US, now_us % SECOND_US);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(out, format, arguments);
    va_end(arguments);
    fputc('\n', out);
}

void world_notice(struct world *world, enum milestone milestone, uint32_t replica)
{
    if (world->on_milestone != NULL) world->on_milestone(world->listener, milestone, replica);
}

const char *check_name(enum check check)
{
    static const char *const names[] = {"nothing", "invariant", "progress", "global time",
                                        "audit",   "agreement", "crash"};
    return names[check];
}
