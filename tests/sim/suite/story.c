#include "tests/sim/suite/story.h"

#include <stdlib.h>

struct world_config story_config(uint64_t seed)
{
    struct world_config config = world_default_config(PRESET_DATA_CENTRE, 3, seed);
    config.node.core.heartbeat_ms = config.node.core.election_timeout_ms / 5;
    config.narration = getenv("LIGHTCONE_NARRATE") != NULL ? stderr : NULL;
    return config;
}

void story_compare(const struct stage *stage, const char *actual, const char *expected, int line)
{
    cr_assert(strcmp(actual, expected) == 0, "seed %d, line %d: '%s', not '%s'",
              (int)stage->world->config.seed, line, actual, expected);
}

void story_shrink_log(struct world_config *config)
{
    config->node.segment_size = config->node.log_size_kept = 512;
    config->node.checkpoint_interval_ms = config->node.core.heartbeat_ms;
    config->node.core.message_size_max = 1;
}

void story_turn_log_over(struct stage *stage, uint32_t via)
{
    const struct raft_log *log = &world_leader(stage->world)->raft->log;
    uint64_t last = log->last;
    for (size_t writes = 0; log->base <= last + 1; writes++) {
        EXPECT(stage, writes < 100);
        char write[2 * TEXT_MAX];
        snprintf(write, sizeof write, "raft put k%zu v%zu", 2 + writes % 4,
                 stage->world->call_count);
        EXPECT_REPLY(stage, via, write, "ok");
        stage_wait(stage, 0.1);
    }
}

void story_restart(struct stage *stage, party_set replicas, enum ending ending)
{
    for (uint32_t id = 1; id <= stage->world->replica_count; id++) {
        if (replicas & PARTY(id)) replica_crash(stage_replica(stage, id), ending);
    }
    for (uint32_t id = 1; id <= stage->world->replica_count; id++) {
        if (replicas & PARTY(id)) replica_start(stage_replica(stage, id));
    }
}

void story_talk_only(struct stage *stage, party_set replicas)
{
    network_cut(stage->network, ALL_REPLICAS, ALL_REPLICAS);
    network_reset(stage->network, ALL_REPLICAS & ~replicas, ALL_REPLICAS);
    network_hold(stage->network, replicas, replicas, NEVER);
}

const char *story_on(const char *store, const char *rest)
{
    static char operation[3 * TEXT_MAX];
    snprintf(operation, sizeof operation, "%s %s", store, rest);
    return operation;
}
