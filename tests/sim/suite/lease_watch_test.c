/* The history, leases and watches through snapshots, restarts and changes of members. The simulator
 * checks each event, each lease's time and each result, so a story need only bring them about. */
#include "tests/sim/suite/story.h"

static uint64_t elections_ms(const struct stage *stage, uint64_t count)
{
    return count * stage->world->timeout_us / 1000;
}

static const Reply *expect_ok(struct stage *stage, uint32_t via, Request *request)
{
    const Reply *reply = stage_request(stage, via, request);
    EXPECT_TEXT(stage, outcome_name(reply->outcome), outcome_name(OUTCOME__OK));
    return reply;
}

/* Returns its revision. */
static uint64_t put(struct stage *stage, uint32_t via, const char *key, const char *value,
                    int64_t lease)
{
    Request *request = new_request(&stage->world->arena, ACTION__TXN);
    add_put(&stage->world->arena, request, key, value)->lease = lease;
    return expect_ok(stage, via, request)->revision;
}

static const Reply *read_at(struct stage *stage, uint32_t via, const char *key, uint64_t revision)
{
    Request *request = new_request(&stage->world->arena, ACTION__READ_TXN);
    add_range(&stage->world->arena, request, key, "")->revision = revision;
    return stage_request(stage, via, request);
}

static bool has_value(const Reply *reply, const char *value)
{
    return reply->outcome == OUTCOME__OK && reply->results[0]->n_keys == 1 &&
           bytes_equal(bytes_of_field(reply->results[0]->keys[0]->value), bytes_of_string(value));
}

static Request *lease_request(struct stage *stage, Action action, int64_t id, uint64_t elections)
{
    return new_lease_request(&stage->world->arena, action, id, elections_ms(stage, elections));
}

static struct stream *watch_from(struct stage *stage, uint32_t via, uint64_t revision)
{
    Request *request = new_watch_request(&stage->world->arena, "m", "n", revision);
    request->watch->with_previous = true;
    return stage_stream(stage, via, request);
}

static void compact(struct stage *stage, uint32_t via, uint64_t revision)
{
    Request *request = new_request(&stage->world->arena, ACTION__COMPACT);
    request->revision = revision;
    expect_ok(stage, via, request);
}

STORY(history, a_joiner_gets_it_and_the_leases_in_a_snapshot_and_keeps_them_through_a_restart)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    expect_ok(&stage, leader, lease_request(&stage, ACTION__LEASE_GRANT, 7, LASTING_TTL_ELECTIONS));
    uint64_t dropped = put(&stage, leader, "m0", "dropped", 0);
    uint64_t kept = put(&stage, leader, "m0", "kept", 0);
    put(&stage, leader, "m0", "last", 7);
    put(&stage, leader, "m1", "other", 7);
    compact(&stage, leader, kept);
    story_turn_log_over(&stage, leader);

    uint32_t joiner = world_add_joiner(stage.world)->id;
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, joiner) == OUTCOME__OK);
    stage_wait(&stage, 3);
    EXPECT(&stage, world_stat(stage.world, STAT_SNAPSHOT_INSTALLED) > 0);
    story_restart(&stage, PARTY(joiner), ENDING_POWER_LOSS);
    stage_settle(&stage);
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__LEADER_TRANSFER, joiner) == OUTCOME__OK);
    stage_settle(&stage);

    EXPECT(&stage, has_value(read_at(&stage, joiner, "m0", kept), "kept"));
    EXPECT(&stage, read_at(&stage, joiner, "m0", dropped)->outcome == OUTCOME__COMPACTED);
    const struct stream *watch = watch_from(&stage, joiner, kept);
    EXPECT(&stage,
           expect_ok(&stage, joiner, lease_request(&stage, ACTION__LEASE_REVOKE, 7, 0))->number ==
               2);
    stage_wait(&stage, 1);
    EXPECT(&stage, watch->event_count == 5);
    THE_END(&stage);
}

STORY(watch, it_goes_on_through_a_blackout_and_the_removal_of_its_replica)
{
    struct stage stage = stage_open(&config);
    const struct stream *watch = watch_from(&stage, ANY_REPLICA, 0);
    put(&stage, 1, "m0", "a", 0);
    story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
    put(&stage, 2, "m0", "b", 0);
    stage_settle(&stage);

    uint32_t removed = watch->client->replica, other = stage_other(&stage, removed, 0);
    network_cut(stage.network, PARTY(removed), ALL_CLIENTS);
    put(&stage, other, "m1", "c", 0);
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__MEMBER_REMOVE, removed) == OUTCOME__OK);
    put(&stage, other, "m0", "d", 0);
    stage_wait(&stage, 12);
    EXPECT(&stage, stream_is_open(watch) && watch->event_count == 4);
    THE_END(&stage);
}

/* Returns a watch on a follower that then gets the next two changes in a snapshot. */
static struct stream *watch_across_snapshot(struct stage *stage, bool compacts)
{
    uint32_t leader = stage_leader(stage), laggard = stage_other(stage, leader, 0);
    struct stream *watch = watch_from(stage, laggard, 0);
    stage_isolate(stage, laggard);
    put(stage, leader, "m0", "a", 0);
    uint64_t revision = put(stage, leader, "m0", "b", 0);
    if (compacts) compact(stage, leader, revision);
    story_turn_log_over(stage, leader);
    network_reset(stage->network, PARTY(laggard), ALL_REPLICAS);
    network_heal(stage->network);
    stage_settle(stage);
    stage_wait(stage, 4);
    EXPECT(stage, world_stat(stage->world, STAT_SNAPSHOT_INSTALLED) > 0);
    return watch;
}

STORY(watch, it_gets_the_changes_that_came_in_a_snapshot)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    const struct stream *watch = watch_across_snapshot(&stage, false);
    EXPECT(&stage, stream_is_open(watch) && watch->event_count == 2);
    THE_END(&stage);
}

STORY(watch, it_ends_as_compacted_if_the_snapshot_lacks_them)
{
    story_shrink_log(&config);
    struct stage stage = stage_open(&config);
    const struct stream *watch = watch_across_snapshot(&stage, true);
    EXPECT(&stage, watch->outcome == OUTCOME__COMPACTED && watch->event_count == 0);
    THE_END(&stage);
}

STORY(lease, a_kept_one_outlives_its_leader_and_goes_with_its_holder)
{
    struct stage stage = stage_open(&config);
    struct stream *kept =
        stage_stream(&stage, ANY_REPLICA, lease_request(&stage, ACTION__LEASE_GRANT, 0, 10));
    uint32_t leader = stage_leader(&stage), other = stage_other(&stage, leader, 0);
    put(&stage, other, "m0", "held", kept->lease);
    replica_crash(stage_replica(&stage, leader), ENDING_KILL);
    stage_wait(&stage, 25);
    EXPECT(&stage, stream_is_open(kept) && has_value(read_at(&stage, other, "m0", 0), "held"));

    sim_client_kill(kept->client);
    stage_wait(&stage, 10.5);
    EXPECT(&stage, read_at(&stage, other, "m0", 0)->results[0]->count == 0);
    THE_END(&stage);
}

/* A new leader starts every lease afresh, so they all fall due in one moment. */
Test(lease, many_expire_at_once_with_no_election)
{
    enum { COUNT = 300, TTL_ELECTIONS = 4 };
    struct world_config config = story_config(1);
    config.node.core.slice_work_max = 16 * KEY_WORK;
    struct stage stage = stage_open(&config);
    struct arena *arena = &stage.world->arena;
    const struct stream *watch = watch_from(&stage, 1, 0);
    for (int id = 1; id <= COUNT; id++) {
        char key[TEXT_MAX];
        snprintf(key, sizeof key, "m%d", id);
        expect_ok(&stage, 2, lease_request(&stage, ACTION__LEASE_GRANT, id, TTL_ELECTIONS));
        put(&stage, 2, key, "v", id);
    }
    uint32_t next = stage_other(&stage, stage_leader(&stage), 0);
    EXPECT(&stage, stage_change(&stage, ADMIN_ACTION__LEADER_TRANSFER, next) == OUTCOME__OK);
    stage_settle(&stage);
    uint64_t elections = world_stat(stage.world, STAT_ELECTION);
    EXPECT(&stage, watch->event_count == COUNT);

    stage_wait(&stage, TTL_ELECTIONS + 1);
    Request *count = new_request(arena, ACTION__READ_TXN);
    add_range(arena, count, "m", "n")->count_only = true;
    EXPECT(&stage, expect_ok(&stage, 3, count)->results[0]->count == 0);
    EXPECT(&stage, watch->event_count == (uint64_t)2 * COUNT);
    EXPECT(&stage, world_stat(stage.world, STAT_ELECTION) == elections);
    THE_END(&stage);
}
