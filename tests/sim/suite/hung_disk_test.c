/* Disk work other than a sync of the log that hangs, and disks that are merely slow. */
#include "tests/sim/suite/story.h"

static bool hangs(const struct replica *replica, enum disk_work work)
{
    return replica->parts.runtime->disk_watch.hangs[work];
}

static void expect_hand_over(struct stage *stage, struct replica *leader, enum disk_work work,
                             double timeouts)
{
    stage_wait(stage, timeouts);
    for (enum disk_work other = 0; other < WORK_COUNT; other++)
        EXPECT(stage, hangs(leader, other) == (other == work));
    uint32_t successor = stage_leader(stage);
    EXPECT(stage, successor != 0 && successor != leader->id);
    EXPECT_REPLY(stage, successor, "raft put k1 b", "ok");
    stage_wait(stage, 20);
    EXPECT(stage, stage_leader(stage) == successor);
}

STORY(hung_disk, a_leader_whose_checkpoint_hangs_hands_over)
{
    struct stage stage = stage_open(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    replica_hang_worker(leader, WORKER_DATABASE, true);
    EXPECT_REPLY(&stage, leader->id, "raft put k0 a", "ok");
    expect_hand_over(&stage, leader, WORK_CHECKPOINT, 13);
    replica_hang_worker(leader, WORKER_DATABASE, false);
    stage_wait(&stage, 1);
    EXPECT(&stage, !core_disk_hangs(leader->core) && !hangs(leader, WORK_CHECKPOINT));
    THE_END(&stage);
}

STORY(hung_disk, a_leader_that_cannot_remove_a_segment_hands_over)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    replica_hang_worker(leader, WORKER_ARCHIVE, true);
    while (leader->workers[WORKER_ARCHIVE].first == NULL)
        EXPECT_REPLY(&stage, leader->id, "raft del k0", "absent");
    expect_hand_over(&stage, leader, WORK_LOG_REMOVAL, 11);
    THE_END(&stage);
}

STORY(hung_disk, a_leader_that_cannot_read_old_entries_hands_over_and_the_follower_gets_them)
{
    config.node.core.log_cache_size_max = 0;
    struct stage stage = stage_open(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    struct replica *away = stage_replica(&stage, stage_other(&stage, leader->id, 0));
    replica_crash(away, ENDING_KILL);
    EXPECT_REPLY(&stage, leader->id, "raft put k0 a", "ok");
    replica_hang_worker(leader, WORKER_ARCHIVE, true);
    replica_start(away);
    expect_hand_over(&stage, leader, WORK_LOG_READ, 6);
    EXPECT_REPLY(&stage, away->id, "raft get k0", "a");
    THE_END(&stage);
}

STORY(hung_disk, a_snapshot_that_cannot_be_staged_is_named)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *away = stage_replica(&stage, stage_other(&stage, leader, 0));
    replica_crash(away, ENDING_KILL);
    story_turn_log_over(&stage, leader);
    stage_isolate(&stage, away->id);
    replica_start(away);
    stage_wait(&stage, 1);
    replica_hang_worker(away, WORKER_DATABASE, true);
    network_heal(stage.network);
    stage_wait(&stage, 13);
    EXPECT(&stage, hangs(away, WORK_SNAPSHOT) && core_disk_hangs(away->core));
    THE_END(&stage);
}

STORY(hung_disk, a_long_checkpoint_that_makes_progress_is_no_hang)
{
    struct stage stage = stage_open(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    replica_hang_worker(leader, WORKER_DATABASE, true);
    EXPECT_REPLY(&stage, leader->id, "raft put k0 a", "ok");
    for (int step = 0; step < 8; step++) {
        stage_wait(&stage, 6);
        EXPECT(&stage, !core_disk_hangs(leader->core) && stage_leader(&stage) == leader->id);
        leader->host.database->steps++;
    }
    expect_hand_over(&stage, leader, WORK_CHECKPOINT, 11);
    THE_END(&stage);
}

static void hang_everywhere(struct stage *stage, enum worker worker, bool hang)
{
    for (uint32_t id = 1; id <= stage->world->replica_count; id++)
        replica_hang_worker(stage_replica(stage, id), worker, hang);
}

STORY(hung_disk, equally_slow_replicas_keep_their_leader)
{
    for (enum worker worker = WORKER_LOG; worker <= WORKER_DATABASE; worker++) {
        struct stage stage = stage_open(&config);
        struct replica *leader = stage_replica(&stage, stage_leader(&stage));
        uint64_t term = leader->core->hard_state.term;
        for (int round = 0; round < 4; round++) {
            hang_everywhere(&stage, worker, true);
            struct call *write = stage_start(&stage, leader->id, "raft incr k0");
            stage_wait(&stage, worker == WORKER_LOG ? 7 : 20);
            EXPECT(&stage, core_disk_hangs(leader->core));
            hang_everywhere(&stage, worker, false);
            stage_finish(&stage, write);
            stage_wait(&stage, 0.5);
            EXPECT(&stage, write->outcome == OUTCOME__OK);
        }
        EXPECT(&stage, stage_leader(&stage) == leader->id && leader->core->hard_state.term == term);
        THE_END(&stage);
    }
}

STORY(hung_disk, replicas_whose_checkpoints_all_hang_still_elect_a_leader)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    hang_everywhere(&stage, WORKER_DATABASE, true);
    EXPECT_REPLY(&stage, leader, "raft put k0 a", "ok");
    stage_wait(&stage, 15);
    replica_crash(stage_replica(&stage, leader), ENDING_KILL);
    uint32_t successor = stage_await_leader(&stage, leader);
    EXPECT(&stage, successor != 0 && core_disk_hangs(stage_replica(&stage, successor)->core));
    EXPECT_REPLY(&stage, successor, "raft put k0 b", "ok");
    THE_END(&stage);
}

STORY(hung_disk, replicas_whose_syncs_all_outlast_an_election_still_elect_a_leader)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    replica_crash(stage_replica(&stage, leader), ENDING_KILL);
    /* Each sync takes five timeouts from when it began. */
    unsigned waited[REPLICAS_MAX + 1] = {0};
    for (int step = 0; step < 400 && stage_leader(&stage) == 0; step++) {
        for (uint32_t id = 1; id <= stage.world->replica_count; id++) {
            struct replica *replica = stage_replica(&stage, id);
            if (id == leader) continue;
            waited[id] = replica->wal->is_writing ? waited[id] + 1 : 0;
            replica_hang_worker(replica, WORKER_LOG, waited[id] < 50);
            if (waited[id] == 50) waited[id] = 0;
        }
        stage_wait(&stage, 0.1);
    }
    EXPECT(&stage, stage_leader(&stage) != 0);
    THE_END(&stage);
}
