/* Rules that random faults seldom put to the test. Each story must end well, and must not with the
 * rule taken out. */
#include "server/core/planted.h"
#include "tests/sim/suite/story.h"

enum planted_bug planted_bug;

static void try_both_ways(struct world_config config, void (*tell)(struct stage *stage),
                          enum planted_bug bug)
{
    planted_bug = BUG_NONE;
    struct stage stage = stage_open(&config);
    tell(&stage);
    THE_END(&stage);

    planted_bug = bug;
    config.skips_invariants = true;
    stage = stage_open(&config);
    tell(&stage);
    struct run_audit audit = stage_audit(&stage, NULL);
    bool is_caught = false;
    for (Store store = 0; store < STORE_COUNT; store++)
        is_caught |= audit.stores[store].findings[AUDIT_R2] == FINDING_VIOLATED;
    EXPECT(&stage, is_caught);
    stage_close(&stage);
}

static void make_leader(struct stage *stage, uint32_t id)
{
    EXPECT(stage, stage_change(stage, ADMIN_ACTION__LEADER_TRANSFER, id) == OUTCOME__OK);
    stage_settle(stage);
}

static void read_two_changes_behind(struct stage *stage)
{
    make_leader(stage, 3);
    EXPECT_REPLY(stage, 3, "abd put k0 old", "ok");
    network_cut(stage->network, PARTY(1), ALL_REPLICAS & ~PARTY(2));
    for (size_t i = 0; i < 2; i++) {
        uint32_t id = world_add_joiner(stage->world)->id;
        EXPECT(stage, stage_change(stage, ADMIN_ACTION__MEMBER_ADD, id) == OUTCOME__OK);
        stage_wait(stage, 4);
    }
    EXPECT(stage, membership_voter_count(&stage->world->invariants.members) == 5);
    network_cut(stage->network, PARTY(2), ALL_REPLICAS & ~PARTY(1));
    EXPECT_REPLY(stage, 3, "abd put k0 new", "ok");
    stage_ask(stage, 1, "abd get k0");
}

STORY(guards, a_majority_of_an_old_membership_counts_for_nothing)
{
    try_both_ways(config, read_two_changes_behind, BUG_EPOCH_IGNORED);
}

static bool is_linked_to_both(struct world *world, void *unused)
{
    const bool *linked = world->replicas[3]->core->linked;
    (void)unused;
    return linked[1] && linked[2];
}

/* Replica 3 misses the write. Its time then stands still: it follows the log,
 * and runs no anti-entropy. */
static void write_past_replica_3(struct stage *stage, const char *write)
{
    replica_crash(stage_replica(stage, 3), ENDING_KILL);
    EXPECT_REPLY(stage, 2, write, "ok");
    stage_wait(stage, 0.1);
    replica_start(stage_replica(stage, 3));
    EXPECT(stage, world_run_until(stage->world, is_linked_to_both, NULL, stage->world->timeout_us));
    replica_set_rate(stage_replica(stage, 3), 1);
    stage_wait(stage, 1);
}

static void remove_both_holders(struct stage *stage)
{
    make_leader(stage, 2);
    write_past_replica_3(stage, "abd put k0 a");
    EXPECT(stage, stage_change(stage, ADMIN_ACTION__MEMBER_REMOVE, 1) == OUTCOME__OK);
    stage_wait(stage, 1);
    operator_ask(stage->world, ADMIN_ACTION__MEMBER_REMOVE, 2);
    stage_wait(stage, 2);
    stage_start(stage, 3, "abd get k0");
    stage_wait(stage, 1);
}

STORY(guards, the_voters_change_again_only_after_a_majority_has_swept)
{
    try_both_ways(config, remove_both_holders, BUG_SETTLED_TOO_EARLY);
}

static void delete_past_a_replica(struct stage *stage)
{
    make_leader(stage, 2);
    EXPECT_REPLY(stage, 3, "abd put k0 a", "ok");
    write_past_replica_3(stage, "abd del k0");
    stage_wait(stage, 5);
    stage_ask(stage, 3, "abd get k0");
}

STORY(guards, a_tombstone_is_purged_only_after_every_voter_has_swept)
{
    config.node.core.purge_interval_ms = config.node.core.election_timeout_ms;
    try_both_ways(config, delete_past_a_replica, BUG_PURGE_TOO_EARLY);
}

/* Of six replicas, only replica 5 gets the writer's last write. It tells nobody, and the writer is
 * replaced by replica 2. */
static void replace_the_writer(struct stage *stage)
{
    make_leader(stage, 2);
    EXPECT_REPLY(stage, 1, "abd-single put k0 first", "ok");
    stage_wait(stage, 0.1);
    network_hold(stage->network, PARTY(5), ALL_REPLICAS, 0);
    network_hold(stage->network, PARTY(1), ALL_REPLICAS & ~PARTY(5), 0);
    stage_start(stage, 1, "abd-single put k0 old");
    stage_wait(stage, 0.1);
    replica_crash(stage_replica(stage, 1), ENDING_KILL);
    EXPECT(stage, stage_change(stage, ADMIN_ACTION__MEMBER_REMOVE, 1) == OUTCOME__OK);
    stage_wait(stage, 0.5);
}

static void read_across_two_writers(struct stage *stage)
{
    replace_the_writer(stage);
    network_hold(stage->network, PARTY(2) | PARTY(6), PARTY(3), 0);
    network_hold(stage->network, PARTY(2), PARTY(5), 0);
    struct call *read = stage_start(stage, 3, "abd-single get k0");
    stage_wait(stage, 0.1);
    EXPECT_REPLY(stage, 2, "abd-single put k0 new", "ok");
    network_hold(stage->network, PARTY(5), PARTY(3), NEVER);
    stage_finish(stage, read);
    EXPECT_REPLY(stage, 4, "abd-single get k0", "new");
}

STORY(guards, a_read_of_a_replaced_writers_last_write_starts_again_on_meeting_a_newer)
{
    config.founder_count = 6;
    try_both_ways(config, read_across_two_writers, BUG_OLD_WRITER_READ_BACK);
}
