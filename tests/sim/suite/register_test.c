/* Faults of quorum stores that real ones have got wrong, and the parts of ours that are new. */
#include "tests/sim/suite/story.h"

static void read_through_every_pair(struct world_config config, const char *store)
{
    struct stage stage = stage_open(&config);
    EXPECT_REPLY(&stage, 1, story_on(store, "put k0 old"), "ok");
    stage_wait(&stage, 0.1);
    replica_hang_worker(stage_replica(&stage, 2), WORKER_LOG, true);
    replica_hang_worker(stage_replica(&stage, 3), WORKER_LOG, true);
    stage_start(&stage, 1, story_on(store, "put k0 new"));
    stage_wait(&stage, 0.1);
    story_talk_only(&stage, PARTY(2) | PARTY(3));
    story_restart(&stage, ALL_REPLICAS, ENDING_KILL);
    EXPECT_REPLY(&stage, 2, story_on(store, "get k0"), "old");

    story_talk_only(&stage, PARTY(1) | PARTY(3));
    EXPECT_REPLY(&stage, 3, story_on(store, "get k0"), "new");
    story_talk_only(&stage, PARTY(2) | PARTY(3));
    EXPECT_REPLY(&stage, 2, story_on(store, "get k0"), "new");
    story_talk_only(&stage, PARTY(1) | PARTY(2));
    EXPECT_REPLY(&stage, 1, story_on(store, "get k0"), "new");
    THE_END(&stage);
}

STORY(registers, a_write_that_reached_one_replica_never_reads_new_and_then_old)
{
    read_through_every_pair(config, "abd");
    read_through_every_pair(config, "abd-single");
}

static uint64_t version_at(const struct stage *stage, uint32_t id, Store store)
{
    struct keyspace *keyspace = stage_replica(stage, id)->core->keyspace;
    struct cell cell;
    return keyspace->get(keyspace, store, key_name(0), &cell) ? cell.version : 0;
}

STORY(registers, no_timestamp_is_issued_twice_across_a_crash_or_at_once)
{
    for (Store store = STORE__ABD; store < STORE_COUNT; store++) {
        const char *name = store_name(store);
        struct stage stage = stage_open(&config);
        struct call *one = stage_start(&stage, 1, story_on(name, "put k0 one"));
        struct call *two = stage_start(&stage, 1, story_on(name, "put k0 two"));
        EXPECT_TEXT(&stage, stage_finish(&stage, one), "ok");
        EXPECT_TEXT(&stage, stage_finish(&stage, two), "ok");
        EXPECT(&stage, one->position != two->position);

        /* Only replica 2 keeps the next write, and the coordinator forgets it. */
        story_talk_only(&stage, PARTY(1) | PARTY(2));
        replica_hang_worker(stage_replica(&stage, 1), WORKER_LOG, true);
        stage_start(&stage, 1, story_on(name, "put k0 lost"));
        stage_wait(&stage, 0.1);
        uint64_t lost = version_at(&stage, 2, store);
        EXPECT(&stage, lost > two->position && lost > version_at(&stage, 3, store));
        story_talk_only(&stage, PARTY(1) | PARTY(3));
        story_restart(&stage, PARTY(1), ENDING_KILL);
        stage_wait(&stage, 2);
        struct call *after = stage_start(&stage, 1, story_on(name, "put k0 after"));
        EXPECT_TEXT(&stage, stage_finish(&stage, after), "ok");
        EXPECT(&stage, after->position > lost);
        THE_END(&stage);
    }
}

STORY(registers, a_key_deleted_while_a_replica_was_down_stays_deleted)
{
    config.node.core.purge_interval_ms = config.node.core.election_timeout_ms;
    for (Store store = STORE__ABD; store < STORE_COUNT; store++) {
        const char *name = store_name(store);
        struct stage stage = stage_open(&config);
        EXPECT_REPLY(&stage, 1, story_on(name, "put k0 a"), "ok");
        stage_wait(&stage, 0.1);
        replica_crash(stage_replica(&stage, 3), ENDING_KILL);
        EXPECT_REPLY(&stage, 1, story_on(name, "del k0"), "ok");
        stage_wait(&stage, 10);
        EXPECT(&stage, world_stat(stage.world, STAT_TOMBSTONE_PURGED) == 0);

        replica_start(stage_replica(&stage, 3));
        stage_wait(&stage, 5);
        EXPECT(&stage, world_stat(stage.world, STAT_TOMBSTONE_PURGED) == 3);
        story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
        for (uint32_t id = 1; id <= 3; id++)
            EXPECT_REPLY(&stage, id, story_on(name, "get k0"), "absent");
        THE_END(&stage);
    }
}

STORY(registers, writes_outlive_every_replica_that_took_them)
{
    struct stage stage = stage_open(&config);
    for (Store store = 0; store < STORE_COUNT; store++)
        EXPECT_REPLY(&stage, 1, story_on(store_name(store), "put k0 a"), "ok");
    for (uint32_t id = 1; id <= 3; id++) {
        sim_client_close(stage_client(&stage, id));
        stage_wait(&stage, 0.1);
        replica_crash(stage_replica(&stage, id), ENDING_POWER_LOSS);
        EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_REMOVE, id) == OUTCOME__OK);
        uint32_t fresh = world_add_joiner(stage.world)->id;
        EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, fresh) == OUTCOME__OK);
        stage_wait(&stage, 3);
        stage_settle(&stage);
    }
    for (Store store = 0; store < STORE_COUNT; store++) {
        EXPECT_REPLY(&stage, 6, story_on(store_name(store), "get k0"), "a");
        EXPECT_REPLY(&stage, 5, story_on(store_name(store), "put k0 b"), "ok");
        EXPECT_REPLY(&stage, 4, story_on(store_name(store), "get k0"), "b");
    }
    THE_END(&stage);
}

STORY(registers, a_write_that_an_overloaded_replica_turned_away_reaches_it_later)
{
    config.node.checkpoint_size = 20;
    struct stage stage = stage_open(&config);
    struct replica *slow = stage_replica(&stage, 3);
    replica_hang_worker(slow, WORKER_DATABASE, true);
    EXPECT_REPLY(&stage, 1, "abd put k1 a", "ok");
    EXPECT_REPLY(&stage, 1, "abd put k2 b", "ok");
    EXPECT_REPLY(&stage, 1, "abd put k3 c", "ok");
    stage_wait(&stage, 0.1);
    EXPECT(&stage, slow->core->congested);
    struct call *write = stage_start(&stage, 1, "abd put k0 missed");
    EXPECT_TEXT(&stage, stage_finish(&stage, write), "ok");
    stage_wait(&stage, 0.1);
    EXPECT(&stage, version_at(&stage, 3, STORE__ABD) == 0);

    replica_hang_worker(slow, WORKER_DATABASE, false);
    stage_wait(&stage, 4);
    EXPECT(&stage, version_at(&stage, 3, STORE__ABD) == write->position);
    THE_END(&stage);
}

STORY(registers, a_write_that_its_own_coordinator_lost_reaches_a_replica_that_missed_it)
{
    config.founder_count = 5;
    struct stage stage = stage_open(&config);
    EXPECT_REPLY(&stage, 1, "abd put k1 a", "ok");
    network_cut(stage.network, PARTY(1), PARTY(5));
    replica_hang_worker(stage_replica(&stage, 1), WORKER_LOG, true);
    struct call *write = stage_start(&stage, 1, "abd put k0 missed");
    EXPECT_TEXT(&stage, stage_finish(&stage, write), "ok");

    network_cut(stage.network, PARTY(1), ALL_REPLICAS);
    network_reset(stage.network, PARTY(1), PARTY(5));
    story_restart(&stage, PARTY(1), ENDING_KILL);
    network_hold(stage.network, PARTY(1) | PARTY(5), PARTY(1) | PARTY(5), NEVER);
    stage_wait(&stage, 3);
    EXPECT(&stage, version_at(&stage, 5, STORE__ABD) == write->position);
    THE_END(&stage);
}
