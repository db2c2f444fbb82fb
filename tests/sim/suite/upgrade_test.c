/* Clusters in which some replicas know only the first feature level. */
#include "tests/sim/suite/story.h"

#define PUT_LONG_KEY "put k5 v"

static void upgrade(struct stage *stage, uint32_t id)
{
    stage_replica(stage, id)->config.core.feature_level_known = FEATURE_LEVEL_KNOWN;
    story_restart(stage, PARTY(id), ENDING_KILL);
    stage_wait(stage, 4);
    stage_settle(stage);
}

STORY(upgrade, new_requests_wait_for_the_last_replica)
{
    config.first_level_replicas = PARTY(1) | PARTY(2) | PARTY(3);
    struct stage stage = stage_open(&config);
    for (uint32_t id = 1; id <= 3; id++) {
        EXPECT_REPLY(&stage, 1, "raft " PUT_LONG_KEY, "invalid");
        EXPECT_REPLY(&stage, 2, "abd " PUT_LONG_KEY, "invalid");
        EXPECT_REPLY(&stage, 3, "raft incr k0", id == 1 ? "1" : id == 2 ? "2" : "3");
        upgrade(&stage, id);
    }
    EXPECT_REPLY(&stage, 1, "raft " PUT_LONG_KEY, "ok");
    EXPECT_REPLY(&stage, 2, "abd " PUT_LONG_KEY, "ok");
    EXPECT_REPLY(&stage, 3, "raft get k5", "v");
    THE_END(&stage);
}

STORY(upgrade, an_older_replica_cannot_join_a_raised_cluster)
{
    config.first_level_replicas = PARTY(4);
    struct stage stage = stage_open(&config);
    struct replica *joiner = world_add_joiner(stage.world);
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, joiner->id) == OUTCOME__OK);
    stage_wait(&stage, 8);
    EXPECT(&stage, membership_find(&stage.world->invariants.members, joiner->id)->store_id == 0);

    upgrade(&stage, joiner->id);
    EXPECT_REPLY(&stage, joiner->id, "raft " PUT_LONG_KEY, "ok");
    THE_END(&stage);
}
