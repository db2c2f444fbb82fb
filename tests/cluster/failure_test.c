/* Replicas that die, pause and come back under load. */
#include "tests/cluster/traffic.h"

#include <signal.h>

CLUSTER_SUITE(failure);

static void kill_every_replica(void)
{
    for (int id = 1; id <= cluster.size; id++) daemon_signal(&cluster.replicas[id], SIGKILL);
    for (int id = 1; id <= cluster.size; id++) daemon_kill(&cluster.replicas[id]);
}

Test(failure, increments_apply_exactly_once_while_leaders_are_killed)
{
    cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 32);
    for (int round = 0; round < 3; round++) {
        int leader = cluster_start_all();
        traffic_run(&traffic, 500);
        daemon_kill(&cluster.replicas[leader]);
        traffic_run(&traffic, 500);
    }
    traffic_stop(&traffic);
    cluster_audit(traffic.submitted);
}

Test(failure, increments_through_a_follower_apply_exactly_once_when_the_leader_is_killed)
{
    int leader = cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, replica_after(leader), LIGHTCONE_RAFT, 32);
    traffic_run(&traffic, 500);
    daemon_kill(&cluster.replicas[leader]);
    traffic_run(&traffic, 500);
    traffic_stop(&traffic);
    cr_assert_eq(traffic.failed, 0);
    cluster_audit(traffic.submitted);
}

Test(failure, nothing_is_lost_or_repeated_when_every_replica_is_killed)
{
    cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 32);
    for (int round = 1; round <= 2; round++) {
        const char *value = text("round %d", round);
        assert_exit(cli(round, "--store", "abd", "put", "kept", value), 0, "OK\n");
        assert_exit(cli(round, "--store", "abd", "put", "gone", value), 0, "OK\n");
        assert_exit(cli(round, "--store", "abd", "del", "gone"), 0, "OK\n");
        traffic_run(&traffic, 500);
        kill_every_replica();
        cluster_start_all();
        assert_exit(cli(3, "--store", "abd", "get", "kept", "--raw"), 0, value);
        assert_exit(cli(3, "--store", "abd", "get", "gone"), 1, "");
    }
    traffic_stop(&traffic);
    cluster_audit(traffic.submitted + 10);
}

Test(failure, a_lone_replicas_sessions_survive_its_restarts)
{
    cluster_start(1);
    struct traffic traffic;
    traffic_start(&traffic, 1, LIGHTCONE_RAFT, 64);
    for (int round = 0; round < 3; round++) {
        traffic_run(&traffic, 200);
        daemon_kill(&cluster.replicas[1]);
        replica_start(1);
    }
    traffic_stop(&traffic);
    cluster_audit(traffic.submitted);
}

Test(failure, a_paused_leader_is_left_and_serves_nothing_stale_when_it_resumes)
{
    int leader = cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 16);
    traffic_run(&traffic, 500);
    daemon_signal(&cluster.replicas[leader], SIGSTOP);
    traffic_run(&traffic, 500);
    assert_exit(cli(replica_after(leader), "put", "k", "new"), 0, "OK\n");
    daemon_signal(&cluster.replicas[leader], SIGCONT);
    assert_exit(cli(leader, "get", "k"), 0, "new\n");
    traffic_stop(&traffic);
    cluster_audit(traffic.submitted);
}

/* The survivors restart with an election timeout that outlasts the test, so raft stays leaderless
 * and no stopwatch is needed to see that abd does not wait for it. */
Test(failure, abd_serves_while_raft_has_no_leader)
{
    int leader = cluster_start(3);
    int survivor = replica_after(leader);
    struct traffic traffic;
    traffic_start(&traffic, survivor, LIGHTCONE_ABD, 16);
    traffic_run(&traffic, 300);
    daemon_kill(&cluster.replicas[leader]);
    traffic_run(&traffic, 300);
    traffic_stop(&traffic);
    cr_assert_eq(traffic.failed, 0);

    cluster_set_flags(WORDS("--election-timeout", "10m", "--heartbeat", "20ms"));
    for (int id = survivor; id != leader; id = replica_after(id))
        daemon_kill(&cluster.replicas[id]);
    for (int id = survivor; id != leader; id = replica_after(id)) replica_start(id);
    assert_exit(cli(survivor, "--store", "abd", "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(replica_after(survivor), "--store", "abd", "get", "k"), 0, "v\n");
    cr_assert_str_eq(status_of(survivor, "leader"), "null");

    cluster_set_flags(WORDS(NULL));
    for (int id = survivor; id != leader; id = replica_after(id))
        daemon_stop(&cluster.replicas[id]);
    cluster_audit(traffic.submitted);
}

Test(failure, abd_stays_linearizable_when_coordinators_are_killed)
{
    cluster_start(3);
    struct traffic traffics[3];
    for (int i = 0; i < 3; i++) traffic_start(&traffics[i], EVERY_REPLICA, LIGHTCONE_ABD, 8);
    for (int id = 1; id <= 3; id++) {
        for (int i = 0; i < 30; i++) {
            traffic_run(&traffics[i % 3], 20);
            if (i == 15) daemon_kill(&cluster.replicas[id]);
        }
        cluster_start_all();
    }
    for (int i = 0; i < 3; i++) traffic_stop(&traffics[i]);
    cluster_audit(1800);
}

Test(failure, a_minority_refuses_and_what_it_refused_never_appears)
{
    int survivor = replica_after(cluster_start(3));
    for (int id = replica_after(survivor); id != survivor; id = replica_after(id))
        daemon_kill(&cluster.replicas[id]);
    AWAIT (strcmp(status_of(survivor, "follows"), "null") == 0)
        ;

    /* A busy machine may delay a refusal until the client has given up, so each try has its key. */
    const char *keys[2];
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        int code = 4;
        for (int tries = 1; code == 4 && tries <= 5; tries++) {
            keys[i] = text("key%d", tries);
            code = cli(survivor, "--store", stores[i], "put", keys[i], "v", "--timeout",
                       text("%dms", 400 * tries))
                       .code;
        }
        cr_assert_eq(code, 3, "%s: exit %d", stores[i], code);
    }
    cluster_start_all();
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_exit(cli(survivor, "--store", stores[i], "get", keys[i]), 1, "");
    cluster_audit(2);
}
