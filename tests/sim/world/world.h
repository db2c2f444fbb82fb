/* A cluster, its clients and the space between them. One seed decides everything in it. */
#pragma once

#include "tests/sim/check/changes.h"
#include "tests/sim/check/expiries.h"
#include "tests/sim/check/invariants.h"
#include "tests/sim/world/client.h"
#include "tests/sim/world/replica.h"
#include "tests/sim/world/results.h"
#include "tests/sim/world/streams.h"
#include "tests/sim/world/traces.h"

#include <stdio.h>

/* What wall clocks show when a run begins, but for their skew. */
#define WALL_START_US ((uint64_t)1800000000 * 1000000)

enum preset { PRESET_DATA_CENTRE, PRESET_MOON, PRESET_MARS, PRESET_COUNT };
#define PRESET_CHOICES "data-centre|moon|mars"

struct world_config {
    uint64_t seed;
    uint32_t founder_count;
    struct node_config node;
    party_set first_level_replicas; /* They begin as a release that knows no later feature level. */
    uint64_t near_us, far_us; /* Light delays within one of the two sites, and between them. */
    uint64_t jitter_us, disk_delay_us;
    uint64_t disk_capacity; /* Of each data volume; 0 for none. Spools have volumes of their own. */
    uint64_t rate_spread;   /* Clock rates lie this far either side of RATE_ONE. */
    uint64_t wall_skew_us;
    uint64_t attempt_elections; /* How long a client lets a replica hold its first attempt. */
    bool skips_invariants;
    FILE *narration; /* Optional. */
};

/* The moments at which a fault is most likely to show a bug. */
enum milestone {
    MILESTONE_STOPPED,
    MILESTONE_VOTED,
    MILESTONE_ELECTED,
    MILESTONE_COMMITTED,
    MILESTONE_MEMBERS_PROPOSED,
    MILESTONE_NEW_EPOCH,
    MILESTONE_INSTALLING,
};

enum check {
    CHECK_NONE,
    CHECK_INVARIANT,
    CHECK_PROGRESS,
    CHECK_GLOBAL_TIME,
    CHECK_AUDIT,
    CHECK_AGREEMENT, /* Of the two checkers. */
    CHECK_CRASH
};

struct failure {
    enum check check;
    struct error why;
};

struct coverage {
    uint64_t operations, results, unknowns;
    uint64_t stats[STAT_COUNT];
    uint64_t kinds[RESULT_KIND_COUNT];
};

struct world {
    struct world_config config;
    uint64_t timeout_us; /* The election timeout: the unit of most durations. */
    struct random random;
    struct timeline timeline;
    struct network network;
    struct arena arena;

    struct replica *replicas[REPLICAS_MAX + 1]; /* By id. */
    uint32_t replica_count;
    struct call **calls; /* In the order of their invocations. */
    size_t call_count, call_capacity;
    uint64_t last_rank;
    struct stream *streams; /* The newest. */

    uint64_t fastest_rate; /* That any replica's clock has had. */
    bool has_wall_clock_jumped;

    /* Optional. They are called in mid-step, so they may schedule events and do nothing more. */
    void *listener;
    void (*on_milestone)(void *listener, enum milestone milestone, uint32_t replica);
    void (*on_reply)(void *listener, const struct call *call);

    bool expects_damage; /* A replica may refuse to run. */
    struct invariants invariants;
    struct changes changes;
    struct expiries expiries;
    struct trace_losses trace_losses;
    struct coverage coverage;
    struct failure failure; /* The first. Time stops there. */
};

/* Sound hardware, and the product's limits but for smaller log segments. */
struct world_config world_default_config(enum preset preset, uint32_t founder_count, uint64_t seed);

/* The founders are started. */
struct world *world_create(const struct world_config *config);
void world_destroy(struct world *world);

/* Makes and starts a replica with the next id, which waits to be added. */
struct replica *world_add_joiner(struct world *world);

/* Likewise with --replace. The cluster gives it that id, unless a joiner is still waiting. */
struct replica *world_add_replacement(struct world *world, uint32_t member);

void world_run(struct world *world, uint64_t duration_us);

/* Whether the condition came true in time. */
bool world_run_until(struct world *world, bool (*condition)(struct world *world, void *context),
                     void *context, uint64_t patience_us);

/* Of those that are running and think that they lead, the one in the latest term; or NULL. */
struct replica *world_leader(const struct world *world);

/* By the latest committed membership. */
party_set world_members(const struct world *world);

/* What the replicas have counted in all their lives. */
uint64_t world_stat(const struct world *world, enum core_stat stat);

void world_fail(struct world *world, enum check check, const char *format, ...) PRINTF_LIKE(3, 4);
void world_narrate(const struct world *world, const char *format, ...) PRINTF_LIKE(2, 3);
void world_notice(struct world *world, enum milestone milestone, uint32_t replica);
const char *check_name(enum check check);

static inline bool world_has_failed(const struct world *world)
{
    return world->failure.check != CHECK_NONE;
}
