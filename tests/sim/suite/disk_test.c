/* Faults of power and disks that real stores have got wrong. */
#include "tests/sim/suite/story.h"

STORY(disk, a_power_cut_right_after_an_acknowledgement_loses_nothing)
{
    config.disk_delay_us = 20000;
    struct stage stage = stage_open(&config);
    for (Store store = 0; store < STORE_COUNT; store++) {
        const char *name = store_name(store);
        uint32_t leader = stage_leader(&stage);
        EXPECT_REPLY(&stage, leader, story_on(name, "put k0 one"), "ok");
        replica_crash(stage_replica(&stage, leader), ENDING_POWER_LOSS);
        EXPECT_REPLY(&stage, stage_other(&stage, leader, 0), story_on(name, "get k0"), "one");
        replica_start(stage_replica(&stage, leader));
        stage_settle(&stage);

        EXPECT_REPLY(&stage, ANY_REPLICA, story_on(name, "get k0"), "one");
        EXPECT_REPLY(&stage, ANY_REPLICA, story_on(name, "put k0 all"), "ok");
        story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
        EXPECT_REPLY(&stage, ANY_REPLICA, story_on(name, "get k0"), "all");
        stage_settle(&stage);
        for (uint32_t id = 1; id <= 3; id++)
            EXPECT_REPLY(&stage, id, story_on(name, "get k0"), "all");
    }
    THE_END(&stage);
}

STORY(disk, a_crash_between_log_and_checkpoint_skips_and_repeats_nothing)
{
    struct stage stage = stage_open(&config);
    EXPECT_REPLY(&stage, 1, "raft incr k0", "1");
    stage_wait(&stage, 3);
    for (uint32_t id = 1; id <= 3; id++)
        replica_hang_worker(stage_replica(&stage, id), WORKER_DATABASE, true);
    EXPECT_REPLY(&stage, 1, "raft incr k0", "2");
    stage_wait(&stage, 3);
    EXPECT_REPLY(&stage, 1, "raft incr k0", "3");
    for (uint32_t id = 1; id <= 3; id++) {
        struct replica *replica = stage_replica(&stage, id);
        EXPECT(&stage, replica->workers[WORKER_DATABASE].first != NULL);
        EXPECT(&stage, replica->state->checkpoint.applied < replica->raft->last_applied);
        replica->workers[WORKER_DATABASE].hangs = false; /* The crash decides how far it got. */
    }
    story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft incr k0", "4");
    THE_END(&stage);
}

STORY(disk, after_a_failed_sync_a_replica_acknowledges_nothing_and_exits)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *failing = stage_replica(&stage, stage_other(&stage, leader, 0));
    stage_isolate(&stage, stage_other(&stage, leader, 1));
    failing->disk.fails_next_sync = true; /* A second try would succeed. */
    struct call *entry = stage_start(&stage, leader, "raft put k0 a");
    struct call *write = stage_start(&stage, leader, "abd put k0 a");
    stage_wait(&stage, 1);
    EXPECT(&stage, failing->node == NULL);
    EXPECT(&stage, strstr(failing->exit_message.message, "Input/output error") != NULL);
    EXPECT_TEXT(&stage, stage_result(&stage, entry), "pending");
    EXPECT_TEXT(&stage, stage_result(&stage, write), "pending");

    /* Its cache calls that batch clean, so the restart must not go by the cache. */
    replica_start(failing);
    EXPECT_TEXT(&stage, stage_finish(&stage, entry), "ok");
    EXPECT_TEXT(&stage, stage_finish(&stage, write), "ok");
    replica_crash(stage_replica(&stage, leader), ENDING_POWER_LOSS);
    story_restart(&stage, PARTY(failing->id), ENDING_POWER_LOSS);
    network_heal(stage.network);
    EXPECT_REPLY(&stage, failing->id, "raft get k0", "a");
    EXPECT_REPLY(&stage, failing->id, "abd get k0", "a");
    THE_END(&stage);
}

STORY(disk, a_leader_whose_disk_hangs_is_replaced_within_five_timeouts)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    replica_hang_worker(stage_replica(&stage, leader), WORKER_LOG, true);
    uint64_t hung_at_us = stage.world->timeline.now_us;
    EXPECT_REPLY(&stage, leader, "raft put k0 a", "ok");
    uint32_t successor = stage_await_leader(&stage, leader);
    EXPECT(&stage, successor != 0);
    EXPECT(&stage, stage.world->timeline.now_us - hung_at_us <= 5 * stage.world->timeout_us);
    EXPECT_REPLY(&stage, successor, "raft put k0 b", "ok");
    stage_wait(&stage, 10);
    EXPECT(&stage, stage_leader(&stage) == successor);
    THE_END(&stage);
}

static struct memory_file *newest_segment(struct replica *replica)
{
    const struct wal *wal = replica->wal;
    return memory_disk_find(
        &replica->disk, log_segment_name(wal->segments[wal->segment_count - 1].first_batch).text);
}

STORY(disk, a_torn_tail_is_dropped)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *follower = stage_replica(&stage, stage_other(&stage, leader, 0));
    EXPECT_REPLY(&stage, leader, "raft put k0 a", "ok");
    stage_settle(&stage);
    replica_hang_worker(follower, WORKER_LOG, true);
    EXPECT_REPLY(&stage, leader, "raft put k0 b", "ok");
    stage_wait(&stage, 0.1);

    const struct wal *wal = follower->wal;
    struct memory_file *segment = newest_segment(follower);
    EXPECT(&stage, wal->is_writing);
    job_run(follower->workers[WORKER_LOG].first);
    size_t half = wal->write.batch.size / 2;
    memset(segment->platter.data + wal->write.offset + half, 0, wal->write.batch.size - half);
    story_restart(&stage, PARTY(follower->id), ENDING_POWER_LOSS);
    EXPECT(&stage, world_stat(stage.world, STAT_TORN_TAIL) == 1);
    EXPECT_REPLY(&stage, follower->id, "raft get k0", "b");
    THE_END(&stage);
}

STORY(disk, a_flipped_byte_in_the_log_is_reported_and_never_served)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *follower = stage_replica(&stage, stage_other(&stage, leader, 0));
    EXPECT_REPLY(&stage, leader, "raft put k0 a", "ok");
    stage_settle(&stage);
    size_t used = follower->wal->offset;
    EXPECT_REPLY(&stage, leader, "raft put k0 b", "ok");
    stage_settle(&stage);

    newest_segment(follower)->platter.data[random_below(&stage.world->random, used)] ^= 0x10;
    stage.world->expects_damage = true;
    story_restart(&stage, PARTY(follower->id), ENDING_POWER_LOSS);
    EXPECT(&stage, follower->node == NULL);
    EXPECT(&stage, strstr(follower->exit_message.message, "kv-data/log-") != NULL);
    EXPECT(&stage, strstr(follower->exit_message.message, "Replace this replica") != NULL);

    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_REMOVE, follower->id) == OUTCOME__OK);
    uint32_t fresh = world_add_joiner(stage.world)->id;
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, fresh) == OUTCOME__OK);
    EXPECT_REPLY(&stage, fresh, "raft get k0", "b");
    THE_END(&stage);
}
