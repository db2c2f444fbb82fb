/* Faults of leadership, retries, snapshots and membership that real stores have got wrong. */
#include "tests/sim/suite/story.h"

STORY(raft, a_read_from_a_new_leader_or_after_a_restart_is_the_latest)
{
    config.disk_delay_us = 20000;
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    EXPECT_REPLY(&stage, leader, "raft put k0 old", "ok");
    EXPECT_REPLY(&stage, leader, "raft put k0 new", "ok");
    replica_crash(stage_replica(&stage, leader), ENDING_POWER_LOSS);
    struct call *first = stage_start(&stage, stage_other(&stage, leader, 0), "raft get k0");
    struct call *second = stage_start(&stage, stage_other(&stage, leader, 1), "raft get k0");
    EXPECT_TEXT(&stage, stage_finish(&stage, first), "new");
    EXPECT_TEXT(&stage, stage_finish(&stage, second), "new");

    EXPECT_REPLY(&stage, ANY_REPLICA, "raft put k0 newer", "ok");
    story_restart(&stage, ALL_REPLICAS, ENDING_KILL);
    EXPECT_REPLY(&stage, leader, "raft get k0", "newer");
    THE_END(&stage);
}

STORY(raft, a_paused_leader_with_old_replies_queued_serves_no_stale_read)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    EXPECT_REPLY(&stage, leader, "raft put k0 old", "ok");
    network_hold(stage.network, ALL_REPLICAS, PARTY(leader), 0);
    stage_wait(&stage, 0.5);
    uint64_t paused_at_us = stage.world->timeline.now_us;
    replica_pause(stage_replica(&stage, leader), true);
    EXPECT_REPLY(&stage, stage_await_leader(&stage, leader), "raft put k0 new", "ok");

    /* The reads come first, then the replies from before the pause, and no word of the new term. */
    struct call *read = stage_start(&stage, leader, "raft get k0");
    struct call *leased = stage_start(&stage, leader, "raft get k0 lease");
    stage_wait(&stage, 0.01);
    replica_pause(stage_replica(&stage, leader), false);
    stage_wait(&stage, 0.002);
    network_hold(stage.network, ALL_REPLICAS, PARTY(leader), paused_at_us);
    stage_wait(&stage, 1);
    EXPECT_TEXT(&stage, stage_result(&stage, read), "pending");
    EXPECT_TEXT(&stage, stage_result(&stage, leased), "pending");
    network_heal(stage.network);
    EXPECT_TEXT(&stage, stage_finish(&stage, read), "new");
    EXPECT_TEXT(&stage, stage_finish(&stage, leased), "new");
    THE_END(&stage);
}

enum interlude { NOTHING, FAILOVER, SNAPSHOT, RESTART, INTERLUDE_COUNT };

static void retry_after(struct world_config config, enum interlude interlude)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    stage.operation_timeout_us *= 10;
    uint32_t leader = stage_leader(&stage);
    uint32_t laggard = stage_other(&stage, leader, 0);
    party_set client = PARTY(stage_client(&stage, ANY_REPLICA)->party);
    network_cut(stage.network, client, ALL_REPLICAS & ~PARTY(leader));
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft put k0 10", "ok");
    if (interlude == SNAPSHOT) replica_crash(stage_replica(&stage, laggard), ENDING_KILL);

    network_hold(stage.network, ALL_REPLICAS, client, 0);
    struct call *incr = stage_start(&stage, ANY_REPLICA, "raft incr k0");
    stage_wait(&stage, 0.1);
    EXPECT_REPLY(&stage, leader, "raft get k0", "11");
    EXPECT_REPLY(&stage, leader, "raft put k0 50", "ok");

    if (interlude == FAILOVER) replica_crash(stage_replica(&stage, leader), ENDING_KILL);
    if (interlude == SNAPSHOT || interlude == RESTART) story_turn_log_over(&stage, leader);
    if (interlude == RESTART) story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
    if (interlude == SNAPSHOT) replica_start(stage_replica(&stage, laggard));
    stage_settle(&stage);
    EXPECT(&stage, interlude != SNAPSHOT || world_stat(stage.world, STAT_SNAPSHOT_INSTALLED) > 0);

    network_reset(stage.network, client, ALL_REPLICAS);
    network_heal(stage.network);
    network_cut(stage.network, client, ALL_REPLICAS & ~PARTY(laggard));
    EXPECT_TEXT(&stage, stage_finish(&stage, incr), "11");
    EXPECT_REPLY(&stage, laggard, "raft get k0", "50");
    EXPECT(&stage, world_stat(stage.world, STAT_RETRY_DEDUPLICATED) > 0);
    THE_END(&stage);
}

STORY(raft, a_retry_after_a_dropped_reply_applies_once_and_gets_the_first_result)
{
    for (enum interlude interlude = 0; interlude < INTERLUDE_COUNT; interlude++)
        retry_after(config, interlude);
}

STORY(raft, a_write_that_reached_a_follower_is_unknown_and_never_failed)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    network_hold(stage.network, ALL_REPLICAS, PARTY(leader), 0);
    struct call *write = stage_start(&stage, leader, "raft put k0 a");
    stage_wait(&stage, 0.1);
    stage_isolate(&stage, leader);
    EXPECT_TEXT(&stage, stage_finish(&stage, write), outcome_name(OUTCOME__UNKNOWN));
    EXPECT_REPLY(&stage, stage_other(&stage, leader, 0), "raft get k0", "a");
    THE_END(&stage);
}

STORY(raft, requests_pipelined_through_a_follower_each_get_their_own_reply_once)
{
    enum { ROUNDS = 6, DEPTH = 5, COUNT = ROUNDS * DEPTH };
    struct stage stage = stage_open(&config);
    stage.operation_timeout_us *= 10;
    uint32_t via = stage_other(&stage, stage_leader(&stage), 0);
    struct call *calls[COUNT];
    for (size_t round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < DEPTH; i++)
            calls[round * DEPTH + i] = stage_start(&stage, via, "raft incr k0");
        world_run(stage.world, random_below(&stage.world->random, 2500));
        stage_isolate(&stage, round % 3 == 0 ? via : stage_other(&stage, via, round % 2));
        stage_wait(&stage, 3);
        if (round % 2 == 0) network_reset(stage.network, ALL_REPLICAS, ALL_REPLICAS);
        network_heal(stage.network);
        stage_wait(&stage, 2);
    }
    bool is_taken[COUNT + 1] = {true};
    for (size_t i = 0; i < COUNT; i++) {
        stage_finish(&stage, calls[i]);
        EXPECT(&stage, calls[i]->outcome == OUTCOME__OK && calls[i]->number <= COUNT);
        EXPECT(&stage, !is_taken[calls[i]->number]);
        is_taken[calls[i]->number] = true;
    }
    EXPECT_REPLY(&stage, via, "raft get k0", "30");
    THE_END(&stage);
}

STORY(raft, a_deposed_leader_with_an_uncommitted_tail_catches_up_after_one_snapshot)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    uint32_t deposed = stage_leader(&stage);
    stage_isolate(&stage, deposed);
    stage.operation_timeout_us = stage.world->timeout_us;
    for (size_t i = 0; i < 60; i++) stage_start(&stage, deposed, "raft incr k0");
    stage.operation_timeout_us *= 12;
    uint32_t leader = stage_await_leader(&stage, deposed);
    stage_wait(&stage, 1);
    story_turn_log_over(&stage, leader);
    EXPECT(&stage, stage_replica(&stage, deposed)->raft->log.last >
                       stage_replica(&stage, leader)->raft->log.last);

    network_reset(stage.network, PARTY(deposed), ALL_REPLICAS);
    network_heal(stage.network);
    stage_settle(&stage);
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_SENT) == 1);
    EXPECT_REPLY(&stage, deposed, "raft get k0", "absent");
    THE_END(&stage);
}

static bool is_receiving_snapshot(struct world *world, void *replica)
{
    unsigned wanted = world->config.seed % 2 == 0 ? SNAPSHOT_INSTALLING : SNAPSHOT_STAGING;
    return snapshot_receiver_stage(((const struct replica *)replica)->parts.snapshot_receiver) ==
           wanted;
}

STORY(raft, snapshots_restarts_and_a_kill_during_an_install_leave_equal_replicas)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *laggard = stage_replica(&stage, stage_other(&stage, leader, 0));
    for (size_t round = 0; round < 3; round++) {
        replica_crash(laggard, ENDING_KILL);
        uint32_t added = world_add_joiner(stage.world)->id;
        EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, added) == OUTCOME__OK);
        stage_wait(&stage, 3);
        story_turn_log_over(&stage, leader);

        replica_start(laggard);
        EXPECT(&stage, world_run_until(stage.world, is_receiving_snapshot, laggard,
                                       10 * stage.world->timeout_us));
        world_run(stage.world, random_below(&stage.world->random, 2 * config.disk_delay_us));
        story_restart(&stage, PARTY(laggard->id), round % 2 == 0 ? ENDING_POWER_LOSS : ENDING_KILL);
        stage_settle(&stage);
        story_restart(&stage, PARTY(laggard->id), ENDING_KILL);
        EXPECT(&stage, laggard->raft->members.count == added);
        stage_settle(&stage);
        EXPECT(&stage, hash_store(laggard, STORE__RAFT) ==
                           hash_store(stage_replica(&stage, leader), STORE__RAFT));
    }
    THE_END(&stage);
}

STORY(raft, a_follower_without_room_for_a_snapshot_serves_registers_and_catches_up_later)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *laggard = stage_replica(&stage, stage_other(&stage, leader, 0));
    replica_crash(laggard, ENDING_KILL);
    stage_wait(&stage, 2);
    story_turn_log_over(&stage, leader);
    EXPECT_REPLY(&stage, leader, "raft put k0 missed", "ok");

    replica_start(laggard);
    persistence_set_room(laggard->parts.persistence, 1, true);
    stage_wait(&stage, 30);
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_SENT) == 2);
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_INSTALLED) == 0);
    EXPECT_REPLY(&stage, laggard->id, "abd put k0 served", "ok");

    persistence_set_room(laggard->parts.persistence, UINT64_MAX, false);
    stage_wait(&stage, 25);
    EXPECT_REPLY(&stage, laggard->id, "raft get k0", "missed");
    THE_END(&stage);
}

static bool has_staged_snapshot(struct world *world, void *replica)
{
    (void)world;
    return snapshot_receiver_stage(((const struct replica *)replica)->parts.snapshot_receiver) !=
           SNAPSHOT_NONE;
}

STORY(raft, a_snapshot_that_the_log_overtook_while_it_was_staged_is_not_installed)
{
    story_shrink_log(&config);
    config.node.core.message_size_max = MIB; /* The snapshot is one chunk. */
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *laggard = stage_replica(&stage, stage_other(&stage, leader, 0));
    struct replica *keeper = stage_replica(&stage, stage_other(&stage, leader, 1));
    keeper->config.log_size_kept = MIB;
    story_restart(&stage, PARTY(keeper->id), ENDING_KILL);
    stage_settle(&stage);
    replica_crash(laggard, ENDING_KILL);
    stage_wait(&stage, 2);
    story_turn_log_over(&stage, leader);

    replica_start(laggard);
    replica_hang_worker(laggard, WORKER_DATABASE, true);
    EXPECT(&stage, world_run_until(stage.world, has_staged_snapshot, laggard,
                                   10 * stage.world->timeout_us));

    /* The next leader still has the entries, and one more commits only with the laggard's help. */
    replica_crash(stage_replica(&stage, leader), ENDING_KILL);
    EXPECT(&stage, stage_await_leader(&stage, leader) == keeper->id);
    EXPECT_REPLY(&stage, keeper->id, "raft put k0 late", "ok");
    uint64_t acknowledged = laggard->raft->synced_index;
    EXPECT(&stage, acknowledged > snapshot_receiver_index(laggard->parts.snapshot_receiver));

    replica_hang_worker(laggard, WORKER_DATABASE, false);
    stage_wait(&stage, 2);
    EXPECT(&stage, !has_staged_snapshot(stage.world, laggard));
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_INSTALLED) == 0);
    EXPECT(&stage, laggard->raft->synced_index >= acknowledged);
    THE_END(&stage);
}

STORY(raft, a_change_of_members_waits_for_the_last_one_and_for_the_first_commit)
{
    config.founder_count = 5;
    struct stage stage = stage_open(&config);
    struct world *world = stage.world;
    uint32_t leader = stage_leader(&stage);
    uint32_t first = stage_other(&stage, leader, 2);
    uint32_t second = stage_other(&stage, leader, 3);
    uint32_t joiner = world_add_joiner(world)->id;
    EXPECT(&stage, operator_ask(world, ADMIN_ACTION__MEMBER_REMOVE, first) == OUTCOME__BUSY);
    stage_isolate(&stage, leader);
    EXPECT(&stage,
           operator_ask(world, ADMIN_ACTION__MEMBER_REMOVE, second) == OUTCOME__UNAVAILABLE);
    EXPECT(&stage, operator_ask(world, ADMIN_ACTION__MEMBER_ADD, joiner) == OUTCOME__UNAVAILABLE);

    /* The new leader knows nothing of that change, which could still win an election. */
    const struct raft *raft = stage_replica(&stage, stage_await_leader(&stage, leader))->raft;
    EXPECT(&stage, raft->members.count == 5 && raft->commit_index < raft->leading.first_index);
    EXPECT(&stage, operator_ask(world, ADMIN_ACTION__MEMBER_ADD, joiner) == OUTCOME__UNAVAILABLE);
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, joiner) == OUTCOME__OK);
    network_heal(stage.network);
    stage_settle(&stage);
    EXPECT(&stage, stage_replica(&stage, leader)->raft->members.count == 6);
    THE_END(&stage);
}

STORY(raft, a_founder_that_has_gained_voters_since_its_checkpoint_waits_out_the_lease)
{
    config.founder_count = 1;
    config.node.checkpoint_interval_ms = 1000 * config.node.core.election_timeout_ms;
    struct stage stage = stage_open(&config);
    uint32_t joiner = world_add_joiner(stage.world)->id;
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, joiner) == OUTCOME__OK);
    stage_wait(&stage, 5);
    EXPECT_REPLY(&stage, 1, "raft put k0 a", "ok");
    story_restart(&stage, PARTY(1), ENDING_KILL);

    const struct replica *replica = stage_replica(&stage, 1);
    EXPECT(&stage, replica->state->checkpoint.members.count <= 1);
    EXPECT(&stage, membership_voter_count(&replica->raft->members) == 2);
    EXPECT(&stage, replica->raft->election_at_ms >=
                       replica->core->now_ms + config.node.core.election_timeout_ms / 2);
    THE_END(&stage);
}

STORY(raft, a_follower_that_was_isolated_for_long_changes_neither_leader_nor_term)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    uint64_t term = stage_replica(&stage, leader)->core->hard_state.term;
    stage_isolate(&stage, stage_other(&stage, leader, 0));
    stage_wait(&stage, 50);
    network_heal(stage.network);
    stage_settle(&stage);
    EXPECT(&stage, stage_leader(&stage) == leader);
    for (uint32_t id = 1; id <= 3; id++)
        EXPECT(&stage, stage_replica(&stage, id)->core->hard_state.term == term);
    THE_END(&stage);
}
