/* Volumes that are wiped or put back from a copy, and the way back. Raft's invariants do not
 * survive a rollback, so those stories ask only that clients never get two truths. */
#include "server/core/lease_row.h"
#include "tests/sim/suite/story.h"
#include "tests/sim/world/volume.h"

#define ROLLBACK_SEEDS 60

static bool has_exited_with(const struct replica *replica, const char *words)
{
    return replica->node == NULL && strstr(replica->exit_message.message, words) != NULL;
}

static void write_some(struct stage *stage, uint32_t via, const char *value, uint64_t count)
{
    char operation[2 * TEXT_MAX];
    for (uint64_t i = 0; i < count; i++) {
        snprintf(operation, sizeof operation, "raft put k1 %s%d", value, (int)i);
        EXPECT_REPLY(stage, via, operation, "ok");
    }
}

/* Replica 1 and the first life of replica 2 acknowledge a write, which 3 and the copy of 2 lack.
 * The copy was taken while 2 ran, so its next start looks like any other. Returns whether the two
 * histories have a term in common. */
static bool fork_history(struct stage *stage)
{
    struct random *random = &stage->world->random;
    EXPECT(stage, stage_change(stage, ADMIN_ACTION__LEADER_TRANSFER, 3) == OUTCOME__OK);
    EXPECT_REPLY(stage, 3, "raft put k0 old", "ok");
    stage_settle(stage);
    struct volume copy;
    volume_copy(&copy, stage_replica(stage, 2));

    replica_crash(stage_replica(stage, 3), ENDING_KILL);
    if (one_in(random, 3)) story_restart(stage, PARTY(1), ENDING_KILL);
    stage_await_leader(stage, 3);
    if (one_in(random, 3))
        stage_change(stage, ADMIN_ACTION__LEADER_TRANSFER, 3 - stage_leader(stage));
    write_some(stage, 1, "first", random_below(random, 6));
    EXPECT_REPLY(stage, 1, "raft put k0 acked", "ok");
    stage_wait(stage, 3);
    uint64_t first_term = stage_replica(stage, 1)->core->hard_state.term;

    replica_crash(stage_replica(stage, 1), ENDING_KILL);
    replica_crash(stage_replica(stage, 2), ENDING_KILL);
    volume_roll_back(stage_replica(stage, 2), &copy);
    volume_free(&copy);
    story_restart(stage, PARTY(2) | PARTY(3), ENDING_KILL);
    stage_settle(stage);
    write_some(stage, 3, "second", random_below(random, 12));
    EXPECT_REPLY(stage, 3, "raft get k0", "old");
    return stage_replica(stage, 3)->core->hard_state.term == first_term;
}

Test(volumes, of_two_histories_only_one_is_served_and_the_other_says_why)
{
    size_t shared_terms = 0;
    uint64_t snapshots = 0;
    for (uint64_t seed = 1; seed <= ROLLBACK_SEEDS; seed++) {
        struct world_config config = story_config(seed);
        config.skips_invariants = true;
        bool needs_snapshot = seed % 3 == 0;
        if (needs_snapshot) { /* Replica 1's log must still reach back to the fork. */
            config.node.segment_size = KIB;
            config.node.log_size_kept = 4 * KIB;
        }
        struct stage stage = stage_open(&config);
        shared_terms += fork_history(&stage);
        if (needs_snapshot) {
            write_some(&stage, 3, "more", 20);
            story_turn_log_over(&stage, 3);
        }

        /* It is asked at once, before it can have found out. */
        replica_start(stage_replica(&stage, 1));
        struct call *early = stage_start(&stage, 1, "raft get k0");
        stage_wait(&stage, 20);
        bool first_won = strcmp(stage_result(&stage, early), "acked") == 0;
        size_t halted = 0;
        for (uint32_t id = 1; id <= 3; id++) {
            struct replica *replica = stage_replica(&stage, id);
            bool has_halted = has_exited_with(replica, "two histories");
            EXPECT(&stage, has_halted || replica->node != NULL);
            halted += has_halted;
            if (has_halted) {
                replica_start(replica);
                EXPECT(&stage, has_exited_with(replica, "kv-data/halted says"));
            } else if (id != 1 && first_won) {
                EXPECT(&stage, strcmp(stage_ask(&stage, id, "raft get k0"), "old") != 0);
            }
        }
        EXPECT(&stage, halted > 0);
        snapshots += world_stat(stage.world, STAT_SNAPSHOT_SENT);
        if (stage_replica(&stage, 1)->node == NULL) {
            EXPECT(&stage, !first_won);
            EXPECT_REPLY(&stage, 2, "raft put k0 onward", "ok");
        } else {
            EXPECT(&stage, strcmp(stage_ask(&stage, 1, "raft get k0"), "old") != 0);
        }
        stage_close(&stage);
    }
    cr_assert(shared_terms > 0 && shared_terms < ROLLBACK_SEEDS, "%zu", shared_terms);
    cr_assert_gt(snapshots, 0);
}

STORY(volumes, a_copy_from_before_a_restart_is_noticed_though_all_were_down)
{
    config.skips_invariants = true;
    struct stage stage = stage_open(&config);
    struct volume copy;
    volume_copy(&copy, stage_replica(&stage, 2));
    story_restart(&stage, PARTY(2), ENDING_KILL);
    stage_settle(&stage);
    EXPECT_REPLY(&stage, 2, "abd put k0 a", "ok");
    EXPECT_REPLY(&stage, 2, "raft put k0 a", "ok");
    stage_settle(&stage);
    for (uint32_t id = 1; id <= 3; id++) replica_crash(stage_replica(&stage, id), ENDING_KILL);
    volume_roll_back(stage_replica(&stage, 2), &copy);
    volume_free(&copy);

    story_restart(&stage, ALL_REPLICAS, ENDING_KILL);
    stage_settle(&stage);
    EXPECT(&stage, has_exited_with(stage_replica(&stage, 2), "an old copy"));
    EXPECT_REPLY(&stage, 3, "abd get k0", "a");
    EXPECT_REPLY(&stage, 3, "raft get k0", "a");
    stage_close(&stage);
}

static bool has_three_voters(struct world *world, void *unused)
{
    (void)unused;
    const struct membership *members = &world->invariants.members;
    return membership_voter_count(members) == 3 && members->settled;
}

static void grow_to_three(struct stage *stage)
{
    while (stage->world->replica_count < 3) {
        uint32_t id = world_add_joiner(stage->world)->id;
        EXPECT(stage, stage_change(stage, ADMIN_ACTION__MEMBER_ADD, id) == OUTCOME__OK);
    }
    EXPECT(stage,
           world_run_until(stage->world, has_three_voters, NULL, 40 * stage->world->timeout_us));
}

STORY(volumes, a_wiped_founder_stops_when_the_old_members_call)
{
    config.founder_count = 1;
    config.skips_invariants = true;
    struct stage stage = stage_open(&config);
    grow_to_three(&stage);
    EXPECT_REPLY(&stage, 2, "raft put k0 kept", "ok");
    struct replica *founder = stage_replica(&stage, 1);
    replica_crash(founder, ENDING_KILL);
    volume_wipe(founder);
    replica_start(founder);
    EXPECT(&stage, replica_is_serving(founder));

    stage_wait(&stage, 1.5);
    EXPECT(&stage, has_exited_with(founder, "a second cluster"));
    replica_start(founder);
    EXPECT(&stage, founder->node == NULL);
    EXPECT_REPLY(&stage, 2, "raft get k0", "kept");
    stage_close(&stage);
}

static bool is_voter(struct world *world, void *replica)
{
    return membership_is_voter(&world->invariants.members, ((struct replica *)replica)->id) &&
           world->invariants.members.settled;
}

STORY(volumes, a_dead_member_is_replaced_through_crashes_and_again_after_that)
{
    struct stage stage = stage_open(&config);
    struct world *world = stage.world;
    uint32_t dead = config.seed % 2 == 0 ? stage_leader(&stage) : 3;
    for (size_t round = 0; round < 2; round++) {
        EXPECT_REPLY(&stage, dead, "raft incr k0", round == 0 ? "1" : "2");
        EXPECT_REPLY(&stage, dead, "abd put k0 a", "ok");
        stage_settle(&stage);
        replica_crash(stage_replica(&stage, dead), ENDING_KILL);
        struct replica *successor = world_add_replacement(world, dead);
        world_run(world, random_below(&world->random, 5 * world->timeout_us));
        story_restart(&stage, PARTY(successor->id), ENDING_POWER_LOSS);
        EXPECT(&stage, world_run_until(world, is_voter, successor, 40 * world->timeout_us));
        EXPECT(&stage, !(world_members(world) & PARTY(dead)));
        EXPECT(&stage, world->invariants.members.count == 3);

        story_restart(&stage, PARTY(successor->id), ENDING_KILL); /* With the same flags. */
        EXPECT_REPLY(&stage, successor->id, "abd get k0", "a");
        dead = successor->id;
    }
    THE_END(&stage);
}

STORY(volumes, a_member_that_any_other_still_hears_is_not_replaced)
{
    struct stage stage = stage_open(&config);
    uint32_t leader = stage_leader(&stage);
    uint32_t alive = stage_other(&stage, leader, 0);
    network_cut(stage.network, PARTY(alive), PARTY(leader) | PARTY(4));
    network_cut(stage.network, PARTY(leader) | PARTY(4), PARTY(alive));
    struct replica *successor = world_add_replacement(stage.world, alive);
    stage_wait(&stage, 12);
    EXPECT(&stage, has_exited_with(successor, "still answers"));
    EXPECT(&stage, world_members(stage.world) == (PARTY(1) | PARTY(2) | PARTY(3)));
    THE_END(&stage);
}

STORY(volumes, a_founder_that_has_not_formed_does_not_take_a_replacement_for_a_founder)
{
    struct stage stage = {.world = world_create(&config)};
    stage.network = &stage.world->network;
    replica_crash(stage_replica(&stage, 2), ENDING_KILL);
    stage_wait(&stage, 2); /* Replicas 1 and 3 meet. */
    network_cut(stage.network, PARTY(3), PARTY(1) | PARTY(2));
    network_cut(stage.network, PARTY(1) | PARTY(2), PARTY(3));
    replica_start(stage_replica(&stage, 2));
    stage_wait(&stage, 2);
    EXPECT(&stage, replica_is_serving(stage_replica(&stage, 1)));

    replica_crash(stage_replica(&stage, 2), ENDING_KILL);
    world_add_replacement(stage.world, 2);
    stage_wait(&stage, 10);
    EXPECT(&stage, !replica_is_serving(stage_replica(&stage, 3)));
    stage_close(&stage);
}

STORY(volumes, a_replica_whose_state_differs_is_named_by_the_others)
{
    config.skips_invariants = true;
    struct stage stage = stage_open(&config);
    EXPECT_REPLY(&stage, 1, "raft put k0 a", "ok");
    stage_settle(&stage);
    struct keyspace *keyspace = stage_replica(&stage, 2)->core->keyspace;
    /* A stray lease can be taken back, whereas a stray change would stay in the history. */
    struct row_key row;
    struct bytes stray = make_row_key(&row, ROW_LEASE, 1, (struct bytes){0});
    keyspace->put(keyspace, TABLE_LEASES, stray, &(struct cell){.version = 1});

    uint32_t ids[MEMBERS_MAX];
    stage_wait(&stage, 40);
    for (uint32_t id = 1; id <= 3; id++) {
        size_t count =
            verification_list_diverged(stage_replica(&stage, id)->parts.verification, ids);
        EXPECT(&stage, id == 2 ? count == 2 : count == 1 && ids[0] == 2);
    }
    keyspace->erase(keyspace, TABLE_LEASES, stray);
    stage_wait(&stage, 40);
    EXPECT(&stage,
           verification_list_diverged(stage_replica(&stage, 1)->parts.verification, ids) == 0);
    stage_close(&stage);
}
