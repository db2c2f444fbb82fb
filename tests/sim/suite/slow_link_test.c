/* Values that take several election timeouts to cross a link. */
#include "tests/sim/suite/story.h"

#define VALUE_SIZE (64 * KIB)
#define CROSSING_TIMEOUTS 8
#define PIECE_SIZE KIB

static void slow_links_down(struct stage *stage, uint64_t crossing_timeouts)
{
    network_throttle(stage->network, ALL_REPLICAS, ALL_REPLICAS, PIECE_SIZE,
                     crossing_timeouts * stage->world->timeout_us * PIECE_SIZE / VALUE_SIZE);
    stage->operation_timeout_us = 100 * stage->world->timeout_us;
}

static struct call *start_large_put(struct stage *stage, uint32_t via, Store store, unsigned key)
{
    struct call put = {.store = store,
                       .action = ACTION__PUT,
                       .keys = 1U << key,
                       .value = {"large"},
                       .padding = VALUE_SIZE,
                       .timeout_us = stage->operation_timeout_us};
    return sim_client_submit(stage_client(stage, via), &put);
}

/* The most copies of the value that any one path between replicas has been given. */
static uint64_t most_copies(const struct stage *stage)
{
    uint64_t most = 0;
    for (uint32_t from = 1; from <= stage->world->replica_count; from++) {
        for (uint32_t to = 1; to <= stage->world->replica_count; to++)
            most = max_u64(most, stage->network->paths[from][to].sent_size / VALUE_SIZE);
    }
    return most;
}

static uint64_t disruptions(const struct stage *stage)
{
    return world_stat(stage->world, STAT_ELECTION) + world_stat(stage->world, STAT_QUORUM_LOST);
}

STORY(slow_link, a_large_write_crosses_each_link_once_and_causes_no_election)
{
    for (unsigned variant = 0; variant < 3 * STORE_COUNT; variant++) {
        struct stage stage = stage_open(&config);
        Store store = (Store)(variant % STORE_COUNT);
        uint32_t leader = stage_leader(&stage);
        uint32_t ways_in[] = {leader, stage_other(&stage, leader, 1), ANY_REPLICA};
        uint64_t before = disruptions(&stage);
        slow_links_down(&stage, CROSSING_TIMEOUTS);
        struct call *put = start_large_put(&stage, ways_in[variant / STORE_COUNT], store, 0);
        EXPECT_TEXT(&stage, stage_finish(&stage, put), "ok");
        stage_wait(&stage, 2 * CROSSING_TIMEOUTS);
        EXPECT(&stage, disruptions(&stage) == before);
        cr_assert_eq(most_copies(&stage), 1, "seed %d, variant %u", (int)config.seed, variant);
        EXPECT(&stage, stage_replica(&stage, leader)->core->transit_ms > 0);
        THE_END(&stage);
    }
}

STORY(slow_link, a_follower_does_not_forward_again_what_the_others_are_still_receiving)
{
    config.founder_count = 5;
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    uint32_t near = stage_other(&stage, leader, 0);
    slow_links_down(&stage, CROSSING_TIMEOUTS);
    network_throttle(stage.network, PARTY(leader) | PARTY(near), PARTY(leader) | PARTY(near), 0, 0);
    EXPECT_TEXT(&stage, stage_finish(&stage, start_large_put(&stage, near, STORE__RAFT, 0)), "ok");
    EXPECT(&stage, most_copies(&stage) == 1);
    THE_END(&stage);
}

STORY(slow_link, a_replica_that_was_away_is_sent_a_large_value_once_for_each_request)
{
    config.attempt_elections = 4 * CROSSING_TIMEOUTS;
    for (unsigned reads = 0; reads <= 1; reads++) {
        struct stage stage = stage_open(&config);
        uint32_t leader = stage_leader(&stage);
        struct replica *away = stage_replica(&stage, stage_other(&stage, leader, 0));
        replica_crash(away, ENDING_KILL);
        stage_wait(&stage, 0.1);
        EXPECT_TEXT(&stage, stage_finish(&stage, start_large_put(&stage, leader, STORE__ABD, 0)),
                    "ok");
        uint64_t before = disruptions(&stage);
        slow_links_down(&stage, CROSSING_TIMEOUTS);
        replica_start(away);
        stage_wait(&stage, 2);
        struct call *get = reads ? stage_start(&stage, away->id, "abd get k0") : NULL;
        stage_wait(&stage, 4 * CROSSING_TIMEOUTS);
        if (reads) EXPECT_TEXT(&stage, stage_finish(&stage, get), "large");
        EXPECT(&stage, away->core->stats[STAT_ANTI_ENTROPY_FETCH] > 0);
        EXPECT(&stage, disruptions(&stage) == before);
        EXPECT(&stage, most_copies(&stage) <= 1 + reads);
        THE_END(&stage);
    }
}

STORY(slow_link, a_chunk_of_a_snapshot_may_take_longer_than_its_timeout)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    struct replica *away = stage_replica(&stage, stage_other(&stage, leader, 0));
    replica_crash(away, ENDING_KILL);
    stage_wait(&stage, 0.1);
    EXPECT_TEXT(&stage, stage_finish(&stage, start_large_put(&stage, leader, STORE__RAFT, 0)),
                "ok");
    story_turn_log_over(&stage, leader);
    network_throttle(stage.network, PARTY(leader), PARTY(away->id), VALUE_SIZE / 256,
                     stage.world->timeout_us / 3);
    replica_start(away);
    for (int i = 0; i < 300 && away->core->stats[STAT_SNAPSHOT_INSTALLED] == 0; i++)
        stage_wait(&stage, 1);
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_INSTALLED) == 1);
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_SENT) == 1);
    THE_END(&stage);
}

STORY(slow_link, moving_bytes_confirm_no_read_and_no_lease)
{
    struct stage stage = stage_open(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    EXPECT_REPLY(&stage, leader->id, "raft put k1 a", "ok");
    EXPECT(&stage, raft_holds_lease(leader->raft));
    slow_links_down(&stage, CROSSING_TIMEOUTS);
    start_large_put(&stage, leader->id, STORE__QUORUM, 0);
    stage_wait(&stage, 1);
    struct call *read = stage_start(&stage, leader->id, "raft get k1 lease");
    stage_wait(&stage, CROSSING_TIMEOUTS / 2.0);
    EXPECT(&stage, leader->raft->role == RAFT_LEADER && !raft_holds_lease(leader->raft));
    EXPECT_TEXT(&stage, stage_result(&stage, read), "pending");
    EXPECT_TEXT(&stage, stage_finish(&stage, read), "a");
    THE_END(&stage);
}

STORY(slow_link, a_link_that_stalls_inside_a_frame_is_noticed_as_soon_as_any)
{
    struct stage stage = stage_open(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    slow_links_down(&stage, CROSSING_TIMEOUTS);
    start_large_put(&stage, leader->id, STORE__RAFT, 0);
    stage_wait(&stage, 3);
    stage_isolate(&stage, leader->id);
    stage_wait(&stage, 2.1);
    EXPECT(&stage, leader->raft->role != RAFT_LEADER);
    for (unsigned i = 0; i < 2; i++)
        EXPECT(&stage, stage_replica(&stage, stage_other(&stage, leader->id, i))->raft->leader !=
                           leader->id);
    THE_END(&stage);
}

STORY(slow_link, the_values_that_a_former_leader_sends_do_not_put_off_the_election)
{
    struct stage stage = stage_open(&config);
    struct replica *former = stage_replica(&stage, stage_leader(&stage));
    slow_links_down(&stage, 5 * CROSSING_TIMEOUTS);
    network_hold(stage.network, ALL_REPLICAS, PARTY(former->id), 0);
    while (former->raft->role == RAFT_LEADER) stage_wait(&stage, 0.05);
    stage_wait(&stage, 0.3);
    start_large_put(&stage, former->id, STORE__QUORUM, 0);
    stage_wait(&stage, 1.9);
    for (unsigned i = 0; i < 2; i++)
        EXPECT(&stage, stage_replica(&stage, stage_other(&stage, former->id, i))->raft->leader !=
                           former->id);
    THE_END(&stage);
}

STORY(slow_link, a_leader_is_elected_while_large_values_fill_the_links)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    slow_links_down(&stage, CROSSING_TIMEOUTS);
    for (unsigned i = 0; i < 2; i++)
        start_large_put(&stage, stage_other(&stage, leader, i), STORE__QUORUM, i);
    stage_wait(&stage, 1);
    replica_crash(stage_replica(&stage, leader), ENDING_KILL);
    EXPECT(&stage, stage_await_leader(&stage, leader) != 0);
    THE_END(&stage);
}
