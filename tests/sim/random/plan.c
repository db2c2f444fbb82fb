#include "tests/sim/random/plan.h"

#include <inttypes.h>

#define PICK(random, ...)                                                                          \
    ((const uint64_t[]){                                                                           \
        __VA_ARGS__})[random_below(random, COUNT_OF(((const uint64_t[]){__VA_ARGS__})))]

const char *fault_name(enum fault fault)
{
    static const char *const names[] = {
#define X(id, name) name,
        FAULTS(X)
#undef X
    };
    return names[fault];
}

/* Small enough that a hundred operations fill every queue and turn the log over many times. */
static void draw_limits(struct random *random, struct node_config *node)
{
    struct core_settings *core = &node->core;
    uint64_t timeout_ms = core->election_timeout_ms;
    core->heartbeat_ms = timeout_ms / 4;
    core->purge_interval_ms = timeout_ms * PICK(random, 1, 2, 6, 1000) / 2;
    core->pending_count_max = PICK(random, 3, 1000, 1000, 1000);
    core->message_size_max = PICK(random, 1, 1, 100, 4 * KIB);
    core->inflight_size_max = PICK(random, 1, 300, MIB, MIB);
    core->deferred_size_max = PICK(random, 0, 200, MIB, MIB);
    core->log_cache_size_max = PICK(random, 0, 500, MIB);
    core->unapplied_size_max = PICK(random, 400, MIB, MIB, MIB);
    core->anti_entropy_page_max = PICK(random, 1, 2, 8, 8);
    core->slice_work_max = PICK(random, 1, 4 * KEY_WORK, MIB, MIB);
    core->timestamp_reserve = PICK(random, 2, 10, 1000000);
    core->session_count_max = PICK(random, 2, 100, 100, 100);
    core->session_results_max = PICK(random, 6, 1000, 1000, 1000);
    node->segment_size = PICK(random, 512, KIB, KIB, 4 * KIB);
    node->log_size_kept = node->segment_size * PICK(random, 1, 1, 3, 1000);
    node->log_overrun_min = PICK(random, 0, 4 * KIB);
    node->checkpoint_interval_ms = timeout_ms * PICK(random, 1, 4, 16) / 4;
    node->checkpoint_size = PICK(random, 40, 200, MIB, MIB);
}

static void draw_world(struct random *random, const struct constraints *constraints,
                       struct plan *plan, uint64_t seed)
{
    uint32_t founders = (uint32_t)PICK(random, 1, 2, 3, 3, 3, 3, 3, 4, 4, 5, 5, 6, 7);
    if (constraints->founders_most != 0)
        founders = random_between(random, constraints->founders_least, constraints->founders_most);
    plan->preset = (enum preset)PICK(random, PRESET_DATA_CENTRE, PRESET_DATA_CENTRE,
                                     PRESET_DATA_CENTRE, PRESET_MOON, PRESET_MARS);
    if (constraints->fixes_preset) plan->preset = constraints->preset;

    struct world_config *world = &plan->world;
    *world = world_default_config(plan->preset, founders, seed);
    uint64_t timeout_us = world->node.core.election_timeout_ms * 1000;
    draw_limits(random, &world->node);
    world->node.core.abd_reads = (enum abd_reads)PICK(random, ABD_READS_AUTO, ABD_READS_AUTO,
                                                      ABD_READS_FAST, ABD_READS_TWO_ROUND);
    if (constraints->fixes_abd_reads) world->node.core.abd_reads = constraints->abd_reads;
    world->jitter_us = timeout_us / PICK(random, 5000, 500, 100, 50);
    world->disk_delay_us = timeout_us / PICK(random, 5000, 200, 50, 20);
    world->rate_spread = PICK(random, 100, RATE_ONE / 50);
    world->wall_skew_us = timeout_us * PICK(random, 0, 1, 4);
    world->skips_invariants = constraints->trusts_audit_alone;
    world->narration = constraints->narration;
    plan->duration_us = timeout_us * random_between(random, 5, 14);
    plan->fault_interval_us = timeout_us * PICK(random, 1, 2, 4, 8) / 2;
}

static void draw_workload(struct random *random, const struct constraints *constraints,
                          struct plan *plan)
{
    store_set allowed = constraints->stores != 0 ? constraints->stores : ALL_STORES;
    plan->stores = one_in(random, 4) ? allowed : STORE_BIT(random_bit(random, allowed));
    if (one_in(random, 3)) plan->stores |= allowed & STORE_BIT(STORE__RAFT);
    plan->reads = one_in(random, 8) ? ALL_READS : STRONG_READS;
    if (constraints->reads != 0) plan->reads = constraints->reads;
    plan->casting = constraints->casting;
    plan->key_count = (unsigned)PICK(random, 1, 1, 2, 3, KEYS_MAX);
    plan->client_count = plan->casting == CAST_ONE_SESSION ? 2 : random_between(random, 2, 5);
    plan->delete_odds = (unsigned)PICK(random, 2, 5, 10);
    plan->varies_quorums = plan->casting == CAST_ANY && one_in(random, 3);
}

static void draw_features(struct random *random, const struct constraints *constraints,
                          struct plan *plan)
{
    if (!(plan->stores & STORE_BIT(STORE__RAFT)) || plan->casting != CAST_ANY) return;
    uint64_t bits = random_next(random);
    feature_set some = (feature_set)(bits | random_next(random)) & USUAL_FEATURES;
    if (!one_in(random, 3)) some &= ~(feature_set)FEATURE_HOLDS; /* They slow the others down. */
    if (!one_in(random, 4)) plan->features = some | FEATURE_TRANSACTIONS;
    if (plan->features != 0 && one_in(random, 6)) plan->features |= FEATURE_IMPORT;
    if (constraints->fixes_features) plan->features = constraints->features;
    if (plan->world.first_level_replicas != 0) plan->features &= ~(feature_set)FEATURE_IMPORT;
    if (!(plan->features & FEATURE_COMPACTION)) return;
    struct core_settings *core = &plan->world.node.core;
    core->history_size = PICK(random, 100, KIB, 4 * KIB, MIB);
    core->history_age_ms = core->election_timeout_ms * PICK(random, 0, 4);
}

struct plan plan_draw(uint64_t seed, const struct constraints *constraints)
{
    struct random random = {mix_u64(~seed)};
    struct plan plan = {0};
    draw_world(&random, constraints, &plan, seed);
    draw_workload(&random, constraints, &plan);

    uint64_t odds = PICK(&random, 2, 3, 5);
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
        if (one_in(&random, fault == FAULT_KILL_CLIENT ? 8 : odds)) plan.faults |= FAULT_BIT(fault);
    }
    if (one_in(&random, 4)) plan.faults |= MEMBERSHIP_FAULTS;
    plan.faults &= ~constraints->faults_banned;
    /* Time for a checkpoint to count as hung. */
    if ((plan.faults & FAULT_BIT(FAULT_HUNG_DISK)) && one_in(&random, 3)) plan.duration_us *= 2;
    if (plan.faults & FAULT_BIT(FAULT_FULL_DISK)) {
        plan.world.disk_capacity = MIB;
        plan.world.node.reserve_size = PICK(&random, 32 * KIB, 64 * KIB);
    }
    plan.ambush_odds = (unsigned)PICK(&random, 0, 2, 4, 12);
    /* A restart may upgrade them. */
    party_set founders = PARTY(plan.world.founder_count + 1) - 2;
    for (int draws = one_in(&random, 6) ? 2 : 0; draws > 0; draws--)
        plan.world.first_level_replicas |= PARTY(random_bit(&random, founders));
    draw_features(&random, constraints, &plan);
    return plan;
}

static void put_choice(struct buffer *out, const char *choices, unsigned which)
{
    for (; which > 0; which--) choices = strchr(choices, '|') + 1;
    buffer_put(out, bytes_of(choices, strcspn(choices, "|")));
}

void plan_describe(const struct plan *plan, struct buffer *out)
{
    buffer_printf(out, "seed %" PRIu64 ": %u replicas, %u clients, %u keys, ", plan->world.seed,
                  plan->world.founder_count, plan->client_count, plan->key_count);
    put_choice(out, PRESET_CHOICES, plan->preset);
    buffer_put_string(out, ", --abd-reads ");
    put_choice(out, ABD_READS_CHOICES, plan->world.node.core.abd_reads);
    if (plan->world.first_level_replicas != 0) buffer_put_string(out, ", mixed releases");
    buffer_put_string(out, "\nstores:");
    for (Store store = 0; store < STORE_COUNT; store++) {
        if (plan->stores & STORE_BIT(store)) buffer_printf(out, " %s", store_name(store));
    }
    if ((plan->stores & STORE_BIT(STORE__RAFT)) && (plan->reads & ~STRONG_READS))
        buffer_put_string(out, ", with lease and stale reads");
    static const char *const features[] = {"transactions", "compaction", "leases",
                                           "watches",      "holds",      "an import"};
    for (size_t i = 0; i < COUNT_OF(features); i++) {
        if (plan->features & 1U << i) buffer_printf(out, ", %s", features[i]);
    }
    buffer_put_string(out, "\nfaults:");
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
        if (plan->faults & FAULT_BIT(fault)) buffer_printf(out, " %s", fault_name(fault));
    }
    buffer_put_string(out, plan->faults == 0 ? " none\n" : "\n");
}
