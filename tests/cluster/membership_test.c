/* Changes of members and of the leader. */
#include "tests/cluster/traffic.h"

CLUSTER_SUITE(membership);

/* Elections then happen only if somebody asks for one. */
#define NO_TIMEOUTS WORDS("--election-timeout", "10m", "--heartbeat", "20ms")

static const char *id_text(int id)
{
    return text("%d", id);
}

static int add_member(void)
{
    int id = cluster_plan_joiner();
    struct output added =
        cli(EVERY_REPLICA, "member", "add", id_text(id), cluster.replicas[id].address);
    assert_contains(assert_exit(added, 0, NULL).out, text("kv-server --id %d --join ", id));
    return id;
}

static void remove_member(int through, int id)
{
    assert_exit(cli(through, "member", "remove", id_text(id)), 0, NULL);
    cluster.replicas[id].retired = true;
    if (cluster.replicas[id].pid != 0) cr_assert_eq(daemon_wait(&cluster.replicas[id]), 0);
}

static bool is_listed_as(int id, const char *part)
{
    return strstr(cli(EVERY_REPLICA, "member", "list").out,
                  text("%s  %s", cluster.replicas[id].address, part)) != NULL;
}

static bool is_settled(void)
{
    return strcmp(status_of(EVERY_REPLICA, "settled"), "true") == 0;
}

Test(membership, one_replica_grows_to_three_and_then_leaves)
{
    cluster_start(1);
    for (size_t i = 0; i < STORE_COUNT; i++)
        assert_exit(cli(1, "--store", stores[i], "put", "k", stores[i]), 0, "OK\n");
    for (int round = 0; round < 2; round++) {
        int id = add_member();
        cr_assert(is_listed_as(id, "learner"));
        assert_contains(assert_exit(cli(1, "leader", "transfer", id_text(id)), 2, "").err,
                        "learner");
        replica_start(id);
        AWAIT (is_listed_as(id, "voter"))
            ;
    }
    remove_member(EVERY_REPLICA, 1);
    for (size_t i = 0; i < STORE_COUNT; i++)
        assert_exit(cli(3, "--store", stores[i], "get", "k", "--raw"), 0, stores[i]);
    assert_exit(cli(2, "status", "--verify"), 0, NULL);
    assert_contains(
        assert_exit(cli(2, "member", "add", "1", cluster.replicas[1].address), 2, "").err,
        "no id is used twice");
    cluster_audit(8);
}

static void run_each(struct traffic traffics[3])
{
    for (int i = 0; i < 3; i++) traffic_run(&traffics[i], 100);
}

Test(membership, a_dead_replica_that_wrote_abd_single_is_replaced_under_load)
{
    cluster_start(3);
    int writer = (int)json_number(cli(1, "status", "--json").out, "writer");
    struct traffic traffics[3];
    for (int i = 0; i < 3; i++) {
        assert_exit(cli(writer, "--store", stores[i], "put", "early", "kept"), 0, "OK\n");
        traffic_start(&traffics[i], EVERY_REPLICA, (enum lightcone_store)i, 8);
    }
    run_each(traffics);
    daemon_kill(&cluster.replicas[writer]);
    remove_member(EVERY_REPLICA, writer);
    run_each(traffics);
    int id = add_member();
    replica_start(id);
    for (run_each(traffics); !is_listed_as(id, "voter") || !is_settled();) run_each(traffics);
    for (int i = 0; i < 3; i++) traffic_stop(&traffics[i]);

    /* From here on every majority needs the new replica. */
    cr_assert_str_neq(status_of(id, "writer"), id_text(writer));
    int victim = 1;
    while (victim == writer || strcmp(status_of(id, "writer"), id_text(victim)) == 0) victim++;
    daemon_kill(&cluster.replicas[victim]);
    for (int i = 0; i < 3; i++) {
        assert_exit(cli(id, "--store", stores[i], "get", "early"), 0, "kept\n");
        assert_exit(cli(id, "--store", stores[i], "put", "late", "v"), 0, "OK\n");
    }
    cluster_audit(900);
}

Test(membership, the_leader_can_be_removed_through_itself)
{
    int leader = cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 16);
    traffic_run(&traffic, 300);
    remove_member(leader, leader);
    traffic_run(&traffic, 300);
    traffic_stop(&traffic);
    cr_assert(!is_listed_as(leader, ""));
    cluster_audit(traffic.submitted);
}

Test(membership, a_transfer_to_a_dead_replica_and_a_removal_that_loses_the_quorum_fail_cleanly)
{
    int dead = replica_after(cluster_start(3));
    daemon_kill(&cluster.replicas[dead]);
    int code;
    AWAIT ((code = cli(EVERY_REPLICA, "leader", "transfer", id_text(dead)).code) != 4)
        ;
    cr_assert_eq(code, 3);

    struct output removal = cli(EVERY_REPLICA, "member", "remove", id_text(replica_after(dead)));
    assert_contains(assert_exit(removal, 3, "").err, "quorum would be lost");
    assert_contains(assert_exit(cli(EVERY_REPLICA, "member", "remove", "9"), 2, "").err,
                    "no replica 9");
    assert_exit(cli(EVERY_REPLICA, "put", "k", "v"), 0, "OK\n");
    cluster_audit(1);
}

Test(membership, overlapping_changes_are_made_to_wait)
{
    cluster_start(5);
    assert_exit(cli(5, "--store", "abd", "put", "k", "v"), 0, "OK\n");
    pid_t removals[3];
    for (int i = 0; i < 3; i++)
        removals[i] = process_start(
            "kv-cli", WORDS("member", "remove", id_text(3 + i)),
            WORDS("--endpoints", cluster.endpoints, "--timeout", PATIENCE_TEXT), "removals.log");
    for (int i = 0; i < 3; i++) {
        cr_assert_eq(process_wait(removals[i]), 0, "%s", file_contents("removals.log").data);
        remove_member(1, 3 + i);
    }
    assert_exit(cli(2, "--store", "abd", "get", "k"), 0, "v\n");
    assert_exit(cli(1, "status", "--verify"), 0, NULL);
    cluster_audit(2);
}

Test(membership, leadership_is_transferred_under_load)
{
    int leader = cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 32);
    for (int round = 0; round < 4; round++) {
        traffic_run(&traffic, 300);
        leader = replica_after(leader);
        assert_exit(cli(1, "leader", "transfer", id_text(leader)), 0,
                    text("Replica %d leads\n", leader));
    }
    traffic_stop(&traffic);
    cluster_audit(traffic.submitted);
}

Test(membership, a_leader_hands_over_when_asked_and_on_sigterm)
{
    cluster_set_flags(NO_TIMEOUTS);
    int first = cluster_start(3);
    struct output transfer = assert_exit(cli(first, "leader", "transfer", "--json"), 0, NULL);
    int second = cluster_await_leader();
    cr_assert(second != first && json_number(transfer.out, "id") == (uint64_t)second);

    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 16);
    traffic_run(&traffic, 300);
    daemon_stop(&cluster.replicas[second]);
    traffic_run(&traffic, 300);
    traffic_stop(&traffic);
    cluster_audit(traffic.submitted);
}
