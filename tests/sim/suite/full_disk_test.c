/* Volumes that fill up, with the replicas' own data or with another program's. */
#include "tests/sim/suite/story.h"

#define CAPACITY (256 * KIB)
#define VALUE_SIZE (3 * KIB)

static const char *const stores[STORE_COUNT] = {"raft", "abd", "abd-single", "quorum"};

static struct stage open_small(struct world_config *config)
{
    config->disk_capacity = CAPACITY;
    config->node.reserve_size = 32 * KIB;
    struct stage stage = stage_open(config);
    stage_wait(&stage, 1);
    return stage;
}

static void fill(struct stage *stage, party_set replicas)
{
    for (uint32_t id = 1; id <= stage->world->replica_count; id++) {
        if (replicas & PARTY(id)) memory_disk_fill(&stage_replica(stage, id)->disk, 0);
    }
    stage_wait(stage, 1);
}

static void make_room(struct stage *stage)
{
    for (uint32_t id = 1; id <= stage->world->replica_count; id++)
        stage_replica(stage, id)->disk.foreign_size = 0;
    stage_wait(stage, 3);
}

static const char *put_large(struct stage *stage, uint32_t via, Store store, unsigned key,
                             size_t size)
{
    struct call spec = {.store = store,
                        .action = ACTION__PUT,
                        .keys = 1U << key,
                        .padding = size,
                        .timeout_us = stage->operation_timeout_us};
    snprintf(spec.value.chars, TEXT_MAX, "v%zu", stage->world->call_count);
    return stage_finish(stage, sim_client_submit(stage_client(stage, via), &spec));
}

static void put_everywhere(struct stage *stage, uint32_t via, const char *put, const char *expected)
{
    for (Store store = 0; store < STORE_COUNT; store++)
        EXPECT_REPLY(stage, via, story_on(stores[store], put), expected);
}

STORY(full_disk, every_store_refuses_writes_and_serves_the_rest_also_after_a_restart)
{
    struct stage stage = open_small(&config);
    put_everywhere(&stage, 1, "put k0 kept", "ok");
    put_everywhere(&stage, 1, "put k1 a", "ok");
    put_everywhere(&stage, 1, "put k2 b", "ok");
    for (int round = 1; round <= 2; round++) {
        fill(&stage, ALL_REPLICAS);
        if (round == 2) story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
        stage_settle(&stage);
        for (uint32_t via = 1; via <= 3; via++) {
            put_everywhere(&stage, via, "get k0", "kept");
            put_everywhere(&stage, via, "put k0 new", "full");
        }
        EXPECT_REPLY(&stage, 2, "raft incr k3", "full");
        put_everywhere(&stage, 3, round == 1 ? "del k1" : "del k2", "ok");
        put_everywhere(&stage, 1, round == 1 ? "get k1" : "get k2", "absent");
    }
    make_room(&stage);
    put_everywhere(&stage, 1, "put k0 new", "ok");
    THE_END(&stage);
}

STORY(full_disk, the_data_fills_it_and_deletes_bring_writes_back)
{
    for (Store store = STORE__RAFT; store <= STORE__ABD; store++) {
        struct stage stage = open_small(&config);
        for (uint32_t id = 1; id <= 3; id++)
            memory_disk_fill(&stage_replica(&stage, id)->disk, 72 * KIB);
        unsigned count = 0;
        for (; strcmp(put_large(&stage, 1, store, count, 2 * VALUE_SIZE), "ok") == 0; count++) {
            EXPECT(&stage, count + 1 < KEYS_MAX);
            stage_wait(&stage, 1);
        }
        EXPECT_TEXT(&stage, put_large(&stage, 1, store, count, 1), "full");
        EXPECT(&stage, count > 0);
        while (count-- > 0) {
            char del[TEXT_MAX];
            snprintf(del, sizeof del, "del k%u", count);
            EXPECT_REPLY(&stage, 2, story_on(stores[store], del), "ok");
        }
        stage_wait(&stage, 5);
        EXPECT_TEXT(&stage, put_large(&stage, 3, store, 0, 2 * VALUE_SIZE), "ok");
        THE_END(&stage);
    }
}

STORY(full_disk, a_full_leader_hands_over_falls_behind_and_catches_up)
{
    struct stage stage = open_small(&config);
    struct replica *full = stage_replica(&stage, stage_leader(&stage));
    fill(&stage, PARTY(full->id));
    uint32_t leader = stage_await_leader(&stage, full->id);
    EXPECT(&stage, leader != 0);
    put_everywhere(&stage, full->id, "put k0 a", "full");
    put_everywhere(&stage, ANY_REPLICA, "put k0 a", "ok");

    for (Store store = 0; store < STORE_COUNT; store++) {
        for (unsigned key = 1; key < 5; key++)
            EXPECT_TEXT(&stage, put_large(&stage, leader, store, key, VALUE_SIZE), "ok");
    }
    EXPECT_TEXT(&stage, put_large(&stage, leader, STORE__RAFT, 1, 4 * VALUE_SIZE), "ok");
    put_everywhere(&stage, leader, "put k0 b", "ok");
    stage_wait(&stage, 3);
    EXPECT(&stage, raft_is_left_behind(full->raft) && registers_lack_room(full->registers));
    EXPECT(&stage, full->core->space.own.level == SPACE_LEVEL__AT_RESERVE);
    EXPECT_REPLY(&stage, full->id, "abd get k0", "b");
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft get k0", "b");
    EXPECT(&stage, stage_leader(&stage) == leader);

    make_room(&stage);
    stage_wait(&stage, 20); /* It may have had to turn a snapshot down. */
    EXPECT_REPLY(&stage, full->id, "raft get k0", "b");
    THE_END(&stage);
}

STORY(full_disk, a_follower_without_room_for_a_snapshot_sends_its_clients_on)
{
    config.disk_capacity = 4 * CAPACITY;
    config.node.reserve_size = 32 * KIB;
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *behind = stage_replica(&stage, stage_other(&stage, leader, 0));
    EXPECT_REPLY(&stage, behind->id, "raft put k0 a", "ok");
    replica_crash(behind, ENDING_POWER_LOSS);
    for (unsigned i = 0; i < 32; i++)
        EXPECT_TEXT(&stage, put_large(&stage, leader, STORE__RAFT, 1 + i % 4, 8 * VALUE_SIZE),
                    "ok");
    memory_disk_fill(&behind->disk, 64 * KIB);
    replica_start(behind);
    stage_wait(&stage, 5);
    EXPECT(&stage, behind->raft->refused_snapshot > 0 && !space_is_full(behind->core->space.own));
    EXPECT_REPLY(&stage, behind->id, "raft get k0", "full");
    EXPECT_REPLY(&stage, behind->id, "raft put k0 b", "full");
    EXPECT_REPLY(&stage, behind->id, "abd put k0 b", "ok");
    make_room(&stage);
    stage_wait(&stage, 25);
    EXPECT_REPLY(&stage, behind->id, "raft get k0", "a");
    THE_END(&stage);
}

STORY(full_disk, a_leader_with_room_takes_no_write_that_would_hold_deletes_up)
{
    struct stage stage = open_small(&config);
    uint32_t leader = stage_leader(&stage);
    EXPECT_REPLY(&stage, leader, "raft put k0 a", "ok");
    fill(&stage, ALL_REPLICAS & ~PARTY(leader));
    EXPECT_TEXT(&stage, put_large(&stage, leader, STORE__RAFT, 1, 8 * VALUE_SIZE), "full");
    put_everywhere(&stage, leader, "put k1 a", "full");
    EXPECT_REPLY(&stage, leader, "raft del k0", "ok");
    THE_END(&stage);
}

STORY(full_disk, a_program_that_takes_all_that_is_released_stops_no_replica)
{
    struct stage stage = open_small(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *replica = stage_replica(&stage, stage_other(&stage, leader, 0));
    EXPECT_REPLY(&stage, leader, "raft put k0 a", "ok");
    replica->disk.foreign_size = 2 * CAPACITY; /* So whatever it frees is gone at once. */
    for (size_t i = 0; replica->core->space.own.level != SPACE_LEVEL__EXHAUSTED; i++) {
        EXPECT(&stage, i < 1000);
        EXPECT_REPLY(&stage, leader, "abd del k1", "ok");
    }
    stage_wait(&stage, 10);
    EXPECT_REPLY(&stage, replica->id, "raft get k0 stale", "a");
    EXPECT_REPLY(&stage, replica->id, "abd get k1", "absent");
    EXPECT_REPLY(&stage, replica->id, "raft del k0", "full");
    make_room(&stage);
    stage_wait(&stage, 20);
    EXPECT_REPLY(&stage, replica->id, "raft put k0 b", "ok");
    THE_END(&stage);
}

/* The trace has a gap afterwards, so this story is not audited. */
Test(full_disk, old_trace_goes_before_any_write_is_refused)
{
    struct world_config config = story_config(1);
    config.disk_capacity = MIB;
    config.node.reserve_size = MIB;
    struct stage stage = stage_open(&config);
    struct replica *replica = stage_replica(&stage, stage_leader(&stage));
    replica_crash(replica, ENDING_KILL);
    replica->disk.neighbour = &replica->spool;
    replica->spool.neighbour = &replica->disk;
    replica->spool.is_guest = true;
    replica_start(replica);
    stage_settle(&stage);
    memory_disk_fill(&replica->disk, 256 * KIB);
    for (size_t i = 0; spool_lost_blocks(node_spool(replica->node)) == 0 || i < 100; i++) {
        EXPECT(&stage, i < 5000);
        EXPECT_REPLY(&stage, replica->id, "raft put k5 a", "ok");
    }
    EXPECT(&stage, disk_measure(&replica->disk.disk).free > 0);
    EXPECT(&stage, replica->core->stats[STAT_DISK_FULL] == 0 && !world_has_failed(stage.world));
    stage_close(&stage);
}
