#include "tests/sim/random/faults.h"

#include "tests/sim/world/operator.h"

#define AMBUSHES_MAX 16
#define OPERATOR_TRIES 16
#define GREEDY_TURNS_MAX 64
#define LONG_HANG_ELECTIONS 12 /* More than any disk work is given. */

/* Commits and replies are many, so few of them are worth a fault. */
#define FREQUENT_AMBUSH_FACTOR 8

/* What an event about a fault needs to know, packed to be its detail. */
struct scope {
    party_set one, other;
};

static uint64_t pack(party_set one, party_set other)
{
    return (uint64_t)one << 32 | other;
}

static struct scope unpack(uint64_t detail)
{
    return (struct scope){(party_set)(detail >> 32), (party_set)detail};
}

static uint64_t draw_duration(struct world *world)
{
    static const uint64_t eighths[] = {1, 8, 24, 24, 64};
    uint64_t most = eighths[random_below(&world->random, COUNT_OF(eighths))];
    return random_below(&world->random, world->timeout_us * most / 8);
}

static void end_later(struct faults *faults, event_handler *end, uint64_t detail)
{
    timeline_after(&faults->world->timeline, draw_duration(faults->world), end, faults, detail);
}

static struct world *world_of(void *faults)
{
    return ((struct faults *)faults)->world;
}

static void end_cut(void *faults, uint64_t detail)
{
    struct world *world = world_of(faults);
    struct scope scope = unpack(detail);
    world_narrate(world, "the paths from %#x to %#x are sound again", scope.one, scope.other);
    if (one_in(&world->random, 3) && !((struct faults *)faults)->is_over)
        network_reset(&world->network, scope.one, scope.other);
    network_hold(&world->network, scope.one, scope.other, NEVER);
    network_hold(&world->network, scope.other, scope.one, NEVER);
}

static void cut(struct faults *faults, party_set from, party_set to, bool both_ways)
{
    struct network *network = &faults->world->network;
    world_narrate(faults->world, "the paths from %#x to %#x are cut%s", from, to,
                  both_ways ? ", and those back" : "");
    network_hold(network, from, to, 0);
    if (both_ways) network_hold(network, to, from, 0);
    end_later(faults, end_cut, pack(from, to));
}

static void end_lag(void *faults, uint64_t detail)
{
    network_lag(&world_of(faults)->network, unpack(detail).one, unpack(detail).other, 0);
}

static void end_throttle(void *faults, uint64_t detail)
{
    struct network *network = &world_of(faults)->network;
    struct scope scope = unpack(detail);
    network_throttle(network, scope.one, scope.other, 0, 0);
    network_throttle(network, scope.other, scope.one, 0, 0);
}

/* From less than the heartbeats need to a few dozen of the largest messages in a timeout. */
static void throttle(struct faults *faults, party_set from, party_set to, bool both_ways)
{
    struct world *world = faults->world;
    uint64_t size = (uint64_t)16 << random_below(&world->random, 6);
    uint64_t pieces = random_between(&world->random, 4, 24);
    world_narrate(world, "the paths from %#x to %#x carry %u bytes in a timeout%s", from, to,
                  (unsigned)(size * pieces), both_ways ? ", and those back" : "");
    network_throttle(&world->network, from, to, size, world->timeout_us / pieces);
    if (both_ways) network_throttle(&world->network, to, from, size, world->timeout_us / pieces);
    end_later(faults, end_throttle, pack(from, to));
}

static void end_clock_jump(void *faults, uint64_t detail)
{
    struct world *world = world_of(faults);
    struct scope scope = unpack(detail);
    world->replicas[scope.one]->wall_offset_us -=
        (uint64_t)(int32_t)scope.other * world->timeout_us;
}

/* Forward or back, and half of the time it is set right again later. */
static void jump_clock(struct faults *faults, struct replica *victim)
{
    struct world *world = faults->world;
    int32_t timeouts = (int32_t)1 << random_below(&world->random, 14);
    if (one_in(&world->random, 3)) timeouts = -timeouts;
    world_narrate(world, "replica %u's wall clock jumps by %d timeouts", victim->id, timeouts);
    world->has_wall_clock_jumped = true;
    victim->wall_offset_us += (uint64_t)timeouts * world->timeout_us;
    if (one_in(&world->random, 2))
        end_later(faults, end_clock_jump, pack(victim->id, (uint32_t)timeouts));
}

static void end_pause(void *faults, uint64_t id)
{
    replica_pause(world_of(faults)->replicas[id], false);
}

static void end_dilation(void *faults, uint64_t id)
{
    replica_set_rate(world_of(faults)->replicas[id], RATE_ONE);
}

static void end_disk_trouble(void *faults, uint64_t id)
{
    struct replica *replica = world_of(faults)->replicas[id];
    replica->disk_delay_us = replica->world->config.disk_delay_us;
    for (enum worker worker = 0; worker < WORKER_COUNT; worker++)
        replica_hang_worker(replica, worker, false);
}

static void restart(void *subject, uint64_t id)
{
    struct faults *faults = subject;
    struct world *world = faults->world;
    struct replica *replica = world->replicas[id];
    bool was_removed = !(world_members(world) & PARTY(id));
    if (faults->is_over || replica->node != NULL) return;
    if (was_removed && !one_in(&world->random, 4)) return;
    if ((faults->plan->faults & FAULT_BIT(FAULT_FAILING_DISK)) && one_in(&world->random, 4))
        replica->disk.fails_after = random_below(&world->random, 8);
    if (one_in(&world->random, 2)) replica->config.core.feature_level_known = FEATURE_LEVEL_KNOWN;
    replica_start(replica);
}

static void strike_network(struct faults *faults, enum fault fault, uint32_t victim)
{
    struct world *world = faults->world;
    struct random *random = &world->random;
    party_set some = (party_set)random_next(random) & EVERYBODY & ~PARTY(victim);
    party_set side = PARTY(victim) | (one_in(random, 2) ? some : 0);
    party_set rest = (one_in(random, 3) ? EVERYBODY : ALL_REPLICAS) & ~side;
    bool outward = one_in(random, 2);
    if (fault == FAULT_LAG) {
        world_narrate(world, "the paths from %#x to %#x lag", side, some);
        network_lag(&world->network, side, some, random_below(random, world->timeout_us));
        end_later(faults, end_lag, pack(side, some));
    } else if (fault == FAULT_SLOW_LINK) {
        throttle(faults, outward ? side : rest, outward ? rest : side, one_in(random, 2));
    } else if (fault == FAULT_RESET) {
        world_narrate(world, "the connections between %#x and %#x break", side, some);
        network_reset(&world->network, side, some);
    } else if (fault == FAULT_PARTITION) {
        cut(faults, side, rest, true);
    } else if (fault == FAULT_ONE_WAY_PARTITION) {
        cut(faults, outward ? side : rest, outward ? rest : side, false);
    } else if (fault == FAULT_PARTIAL_PARTITION) {
        cut(faults, PARTY(victim), some & ALL_REPLICAS, true);
    } else {
        REQUIRE(fault == FAULT_LOST_REPLIES);
        cut(faults, side & ALL_REPLICAS, ALL_CLIENTS, false);
    }
}

static void end_foreign_file(void *faults, uint64_t id)
{
    world_narrate(world_of(faults), "the foreign file on replica %u's disk goes", (unsigned)id);
    world_of(faults)->replicas[id]->disk.foreign_size = 0;
}

/* It goes on to take what the replica gives up, for as many turns as are left. */
static void grow_foreign_file(void *subject, uint64_t detail)
{
    struct faults *faults = subject;
    struct world *world = faults->world;
    struct scope scope = unpack(detail);
    struct memory_disk *disk = &world->replicas[scope.one]->disk;
    if (faults->is_over || disk->foreign_size == 0 || scope.other == 0) return;
    memory_disk_fill(disk, 0);
    timeline_after(&world->timeline, random_below(&world->random, world->timeout_us / 8),
                   grow_foreign_file, faults, pack(scope.one, scope.other - 1));
}

static void fill_disks(struct faults *faults, uint32_t victim)
{
    struct world *world = faults->world;
    struct random *random = &world->random;
    party_set filled = PARTY(victim) | (one_in(random, 2) ? (party_set)random_next(random) : 0);
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        if (!(filled & PARTY(id))) continue;
        uint64_t left =
            one_in(random, 2) ? 0 : random_below(random, world->config.node.reserve_size);
        world_narrate(world, "a foreign file leaves replica %u %u bytes", id, (unsigned)left);
        memory_disk_fill(&world->replicas[id]->disk, left);
        if (one_in(random, 2)) grow_foreign_file(faults, pack(id, GREEDY_TURNS_MAX));
        end_later(faults, end_foreign_file, id);
    }
}

static void strike_disk(struct faults *faults, enum fault fault, struct replica *victim)
{
    struct world *world = faults->world;
    world_narrate(world, "replica %u has a %s", victim->id, fault_name(fault));
    if (fault == FAULT_FAILING_DISK) {
        if (one_in(&world->random, 2)) {
            victim->disk.fails_next_sync = true;
        } else if (!victim->disk.has_failed) {
            victim->disk.fails_after = random_below(&world->random, 12);
        }
        return;
    }
    uint64_t duration_us = draw_duration(world);
    if (fault == FAULT_SLOW_DISK) {
        victim->disk_delay_us = world->timeout_us / 2;
    } else {
        /* One of the workers, or all. */
        uint64_t hung = random_below(&world->random, WORKER_COUNT + 1);
        for (enum worker worker = 0; worker < WORKER_COUNT; worker++) {
            if (hung == worker || hung == WORKER_COUNT) replica_hang_worker(victim, worker, true);
        }
        if (one_in(&world->random, 3)) duration_us += LONG_HANG_ELECTIONS * world->timeout_us;
    }
    timeline_after(&world->timeline, duration_us, end_disk_trouble, faults, victim->id);
}

static void strike_machine(struct faults *faults, enum fault fault, struct replica *victim)
{
    static const uint64_t rates[] = {RATE_ONE / 20, RATE_ONE / 3, 2 * RATE_ONE};
    struct world *world = faults->world;
    if (fault == FAULT_PAUSE) {
        replica_pause(victim, true);
        end_later(faults, end_pause, victim->id);
    } else if (fault == FAULT_DILATION) {
        replica_set_rate(victim, rates[random_below(&world->random, COUNT_OF(rates))]);
        world_narrate(world, "replica %u's clock runs at %.2f", victim->id,
                      (double)victim->rate / RATE_ONE);
        end_later(faults, end_dilation, victim->id);
    } else if (fault == FAULT_CLOCK_JUMP) {
        jump_clock(faults, victim);
    } else if (fault == FAULT_KILL) {
        replica_crash(victim, ENDING_KILL);
    } else if (fault == FAULT_TERMINATE) {
        replica_terminate(victim);
    } else if (fault == FAULT_POWER_LOSS) {
        replica_crash(victim, ENDING_POWER_LOSS);
    } else {
        REQUIRE(fault == FAULT_BLACKOUT);
        for (uint32_t id = 1; id <= world->replica_count; id++)
            replica_crash(world->replicas[id], ENDING_POWER_LOSS);
    }
}

/* The operator asks again until the change is made or refused, as kv-cli does. */
static void insist(void *subject, uint64_t detail)
{
    struct faults *faults = subject;
    struct world *world = faults->world;
    AdminAction action = (AdminAction)(detail & 0xff);
    uint32_t id = (uint32_t)(detail >> 8 & 0xff);
    if (faults->is_over) return;
    Outcome outcome = operator_ask(world, action, id);
    if ((outcome == OUTCOME__BUSY || outcome == OUTCOME__UNAVAILABLE) &&
        detail >> 16 < OPERATOR_TRIES && action != ADMIN_ACTION__LEADER_TRANSFER)
        timeline_after(&world->timeline, random_below(&world->random, world->timeout_us / 2),
                       insist, faults, detail + (1 << 16));
}

/* The member may be alive, and is then cut off for a while or not at all. The cluster gives the
 * newcomer its next id, which must be the newcomer's number here: so it is the run's only one. */
static void replace(struct faults *faults, uint32_t victim)
{
    struct world *world = faults->world;
    if (world->replica_count > world->config.founder_count) return;
    world_narrate(world, "a new replica is to replace %u", victim);
    if (!one_in(&world->random, 4)) network_cut(&world->network, PARTY(victim), ALL_REPLICAS);
    if (!one_in(&world->random, 4)) network_cut(&world->network, ALL_REPLICAS, PARTY(victim));
    world_add_replacement(world, victim);
}

static void operate(struct faults *faults, enum fault fault, uint32_t victim)
{
    struct world *world = faults->world;
    AdminAction action = ADMIN_ACTION__MEMBER_REMOVE;
    if (fault == FAULT_REPLACE_MEMBER) {
        replace(faults, victim);
        return;
    }
    if (fault == FAULT_TRANSFER) {
        action = ADMIN_ACTION__LEADER_TRANSFER;
        victim = random_bit(&world->random, world_members(world));
    } else if (fault == FAULT_ADD_MEMBER) {
        if (world->replica_count >= min_u64(REPLICAS_MAX, world->config.founder_count + 4)) return;
        if (world->replicas[world->replica_count]->config.replaces) return;
        action = ADMIN_ACTION__MEMBER_ADD;
        victim = world_add_joiner(world)->id;
    }
    insist(faults, victim << 8 | action);
}

static void strike(void *subject, uint64_t victim_id)
{
    struct faults *faults = subject;
    struct world *world = faults->world;
    if (faults->is_over) return;
    enum fault fault = (enum fault)random_bit(&world->random, faults->plan->faults);
    struct replica *victim = world->replicas[victim_id];
    faults->counts[fault]++;
    if (fault <= FAULT_LOST_REPLIES) {
        strike_network(faults, fault, victim->id);
    } else if (fault <= FAULT_BLACKOUT) {
        strike_machine(faults, fault, victim);
    } else if (fault == FAULT_FULL_DISK) {
        fill_disks(faults, victim->id);
    } else if (fault <= FAULT_FAILING_DISK) {
        strike_disk(faults, fault, victim);
    } else if (fault == FAULT_KILL_CLIENT) {
        workload_kill_client(faults->workload);
    } else {
        operate(faults, fault, victim->id);
    }
}

static uint32_t choose_victim(struct world *world)
{
    const struct replica *leader = world_leader(world);
    if (leader != NULL && one_in(&world->random, 3)) return leader->id;
    return random_bit(&world->random, world_members(world));
}

/* Within the time of a few messages and syncs. */
static void strike_soon(struct faults *faults, uint32_t victim)
{
    struct world *world = faults->world;
    uint64_t step_us = world->config.jitter_us + world->config.disk_delay_us;
    if (one_in(&world->random, 2)) step_us += world->config.far_us;
    timeline_after(&world->timeline,
                   random_below(&world->random, step_us * random_below(&world->random, 4)), strike,
                   faults, victim);
}

static void on_fault_due(void *subject, uint64_t is_first)
{
    struct faults *faults = subject;
    struct world *world = faults->world;
    if (faults->is_over) return;
    if (!is_first) {
        if (one_in(&world->random, 2)) workload_burst(faults->workload);
        strike_soon(faults, choose_victim(world));
    }
    timeline_after(&world->timeline,
                   random_below(&world->random, 2 * faults->plan->fault_interval_us), on_fault_due,
                   faults, false);
}

static void ambush(struct faults *faults, uint32_t victim, unsigned rarity)
{
    const struct plan *plan = faults->plan;
    struct world *world = faults->world;
    if (faults->is_over || plan->faults == 0 || plan->ambush_odds == 0 ||
        faults->ambushes == AMBUSHES_MAX || !one_in(&world->random, plan->ambush_odds * rarity))
        return;
    faults->ambushes++;
    strike_soon(faults, victim != 0 ? victim : choose_victim(world));
}

void faults_note_milestone(struct faults *faults, enum milestone milestone, uint32_t replica)
{
    if (milestone == MILESTONE_STOPPED) {
        end_later(faults, restart, replica);
        return;
    }
    if (milestone == MILESTONE_ELECTED || milestone == MILESTONE_NEW_EPOCH) {
        if (one_in(&faults->world->random, 3)) workload_burst(faults->workload);
    }
    ambush(faults, replica, milestone == MILESTONE_COMMITTED ? FREQUENT_AMBUSH_FACTOR : 1);
}

void faults_note_reply(struct faults *faults, const struct call *call)
{
    if (call_has_result(call)) ambush(faults, 0, FREQUENT_AMBUSH_FACTOR);
}

void faults_begin(struct faults *faults, struct workload *workload)
{
    *faults =
        (struct faults){.world = workload->world, .plan = workload->plan, .workload = workload};
    if (faults->plan->faults != 0) on_fault_due(faults, true);
}
