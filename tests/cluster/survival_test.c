/* History, leases and watches, through snapshots, changes of members, backups and restores. */
#include "tests/cluster/cluster.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

CLUSTER_SUITE(survival);

static pid_t keeper;

static void bench(const char *const *words)
{
    assert_exit(process_run("kv-bench",
                            WORDS("--endpoints", cluster.endpoints, "--timeout", PATIENCE_TEXT,
                                  "--quiet", "--keys", "16"),
                            words, (struct bytes){0}),
                0, NULL);
}

/* Revisions 2 to 7. The lease b is short, and lives until `stop_keeper`. */
static void make_history_and_leases(void)
{
    assert_exit(cli(1, "put", "k", "one"), 0, "OK\n");
    assert_exit(cli(1, "put", "k", "two"), 0, "OK\n");
    assert_exit(cli(1, "del", "k"), 0, "OK\n");
    assert_exit(cli(1, "put", "k", "three"), 0, "OK\n");
    assert_exit(cli(1, "compact", "3"), 0, "OK\n");
    assert_exit(cli(1, "lease", "grant", "1h", "--lease", "a"), 0, NULL);
    assert_exit(cli(1, "put", "long", "v", "--lease", "a"), 0, "OK\n");
    AWAIT (cli(1, "lease", "grant", "2s", "--lease", "b").code == 0 &&
           cli(1, "put", "short", "v", "--lease", "b").code == 0)
        ;
    keeper = process_start("kv-cli", WORDS("lease", "keep-alive", "b"),
                           WORDS("--endpoints", cluster.endpoints), "keeper.log");
}

static void stop_keeper(void)
{
    kill(keeper, SIGTERM);
    process_wait(keeper);
}

static void expect_history_and_leases(int id)
{
    assert_exit(cli(id, "get", "k", "--revision", "3"), 0, "two\n");
    assert_exit(cli(id, "get", "k", "--revision", "4"), 1, "");
    assert_contains(assert_exit(cli(id, "get", "k", "--revision", "2"), 5, "").err, "revision 3");
    assert_exit(cli(id, "watch", "k", "--revision", "3", "--events", "3"), 0,
                "3\tput\tk\ttwo\n4\tdel\tk\n5\tput\tk\tthree\n");
    const char *now = cli(id, "get", "k", "--revision", "0", "--json").out;
    cr_assert(json_number(now, "create_revision") == 5 && json_number(now, "change_count") == 1);

    assert_contains(
        assert_exit(cli(id, "watch", "short", "--revision", "7", "--events", "2"), 0, NULL).out,
        "\tdel\tshort\n");
    assert_contains(assert_exit(cli(id, "lease", "ttl", "a", "--keys"), 0, NULL).out,
                    "left of 3600000ms\nlong\n");
    assert_exit(cli(id, "lease", "revoke", "a"), 0, "OK\n");
    assert_exit(cli(id, "get", "long"), 1, "");
    assert_exit(cli(id, "status", "--verify"), 0, NULL);
}

Test(survival, the_only_member_left_got_everything_in_a_snapshot)
{
    cluster_set_flags(WORDS("--log-size", "64KiB"));
    cluster_start(1);
    int heir = cluster_plan_joiner();
    make_history_and_leases();
    pid_t watcher =
        process_start("kv-cli", WORDS("watch", "long", "--revision", "3", "--events", "2"),
                      WORDS("--endpoints", cluster.endpoints), "watch.log");
    AWAIT (file_contents("watch.log").size > 0)
        ;
    AWAIT ((bench(WORDS("--mix", "put", "--value-size", "16KiB", "--count", "32")),
            access("data1/log-0000000000000001", F_OK) != 0))
        ;

    assert_exit(cli(1, "member", "add", "2", cluster.replicas[heir].address), 0, NULL);
    replica_start(heir);
    AWAIT (strstr(cli(1, "member", "list").out, "learner") == NULL)
        ;
    assert_contains(daemon_log(&cluster.replicas[heir]), "installed a snapshot");
    assert_exit(cli(heir, "member", "remove", "1"), 0, NULL);
    cr_assert_eq(daemon_wait(&cluster.replicas[1]), 0);
    cluster.replicas[1].retired = true;
    stop_keeper();
    expect_history_and_leases(heir);

    cr_assert_eq(process_wait(watcher), 0);
    uint64_t last = json_number(cli(heir, "get", "k", "--revision", "0", "--json").out, "revision");
    cr_assert_str_eq((const char *)file_contents("watch.log").data,
                     text("6\tput\tlong\tv\n%d\tdel\tlong\n", (int)last));
    cluster_audit(50);
}

static void restore_and_expect(void)
{
    cr_assert_eq(rename("traces", "old-traces"), 0);
    for (int id = 1; id <= cluster.size; id++) {
        const char *directory = text("data%d", id);
        cr_assert_eq(rename(directory, text("old%d", id)), 0);
        assert_exit(process_run("kv-server", WORDS("restore", "file", "--data-dir", directory),
                                NULL, (struct bytes){0}),
                    0, NULL);
    }
    expect_history_and_leases(replica_after(cluster_start_all()));
    cluster_audit(7); /* And the expiry, unless a slow machine had it before the backup. */
}

Test(survival, a_backup_has_it_all)
{
    cluster_start(3);
    make_history_and_leases();
    assert_exit(cli(2, "backup", "file"), 0, NULL);
    stop_keeper();
    cluster_stop();
    restore_and_expect();
}

Test(survival, so_has_the_directory_of_a_killed_replica)
{
    cluster_start(1);
    make_history_and_leases();
    daemon_kill(&cluster.replicas[1]);
    stop_keeper();
    cluster_stop();
    assert_exit(process_run("kv-server", WORDS("backup", "file", "--data-dir", "data1"), NULL,
                            (struct bytes){0}),
                0, NULL);
    restore_and_expect();
}

Test(survival, kv_bench_checks_every_kind_of_operation_beside_watchers_and_leases)
{
    cluster_start(3);
    bench(WORDS("--mix", "get,put,del,incr,txn,range,past,expiring,lease,compact,clear,lock",
                "--count", "2000", "--watchers", "50"));
    cluster_audit(2000);
}
