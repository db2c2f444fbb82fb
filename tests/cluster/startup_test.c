/* Clusters of each shape, and the mistakes that an operator can make in starting one. */
#include "tests/cluster/cluster.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <unistd.h>

#define DEFAULT_PORT 7400

CLUSTER_SUITE(startup);

/* Writes with every replica up, and reads with as many down as a majority can spare. */
static void serve_and_audit(int size, const char *host)
{
    cluster_plan(size, host);
    int victim = cluster_start_all();
    assert_exit(cli(size, "put", "k", "raft"), 0, "OK\n");
    assert_exit(cli(size, "--store", "abd", "put", "k", "abd"), 0, "OK\n");
    for (int down = 0; down < (size - 1) / 2; down++, victim = replica_after(victim))
        daemon_kill(&cluster.replicas[victim]);
    assert_exit(cli(EVERY_REPLICA, "get", "k"), 0, "raft\n");
    assert_exit(cli(EVERY_REPLICA, "--store", "abd", "get", "k"), 0, "abd\n");
    cluster_audit(4);
}

#define SIZE_TEST(size)                                                                            \
    Test(startup, a_cluster_of_##size)                                                             \
    {                                                                                              \
        serve_and_audit(size, "127.0.0.1");                                                        \
    }

/* clang-format off */
SIZE_TEST(1) SIZE_TEST(2) SIZE_TEST(3) SIZE_TEST(4) SIZE_TEST(5)
SIZE_TEST(6) SIZE_TEST(7) SIZE_TEST(8) SIZE_TEST(9)

Test(startup, members_named_by_host_name)
/* clang-format on */
{
    serve_and_audit(3, "localhost");
}

Test(startup, members_named_by_ipv6_address)
{
    cluster.finished = !loopback_has_ipv6();
    if (cluster.finished) cr_skip_test("this machine's loopback has no IPv6");
    serve_and_audit(3, "[::1]");
}

static struct output bare_cli(const char *const *words)
{
    return process_run("kv-cli", words, WORDS("--timeout", PATIENCE_TEXT), (struct bytes){0});
}

Test(startup, with_no_flags_it_is_one_replica_that_can_be_audited)
{
    enter_private_network(); /* Where that is allowed, the default port is the test's own. */
    cluster.finished = port_reserve(DEFAULT_PORT) == 0;
    if (cluster.finished) cr_skip_test("another program has port %d", DEFAULT_PORT);
    cluster.size = 1;
    struct daemon *replica = &cluster.replicas[1];
    replica->log = "replica1.log";

    replica->pid = process_start("kv-server", WORDS(NULL), NULL, replica->log);
    assert_exit(bare_cli(WORDS("put", "greeting", "hello")), 0, "OK\n");
    daemon_stop(replica);
    replica->pid = process_start("kv-server", WORDS(NULL), NULL, replica->log);
    assert_exit(bare_cli(WORDS("get", "greeting")), 0, "hello\n");
    cr_assert_eq(json_number(assert_exit(audit_of("kv-data"), 0, NULL).out, "operations"), 2);
    cluster_finish();
}

Test(startup, a_data_directory_serves_one_process_and_one_replica)
{
    cluster_start(3);
    const char *spare = text("127.0.0.1:%d", port_reserve(0));
    struct output second = server_fails(
        WORDS("--id", "1", "--cluster", cluster.members, "--data-dir", "data1", "--listen", spare));
    assert_contains(second.err, "data1");
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");

    daemon_stop(&cluster.replicas[1]);
    struct output renamed = server_fails(
        WORDS("--id", "2", "--cluster", cluster.members, "--data-dir", "data1", "--listen", spare));
    cr_assert_eq(second.code, 1); /* The other process may yet end. */
    assert_contains(assert_exit(renamed, 2, "").err, "belongs to replica 1");
    cluster_audit(1);
}

Test(startup, bad_flags_and_a_taken_port_are_explained)
{
    cluster_plan(3, "127.0.0.1");
    assert_contains(server_fails(WORDS("--id", "4", "--cluster", cluster.members)).err, "4");
    const char *ten = cluster.members;
    for (int id = 4; id <= 10; id++) ten = text("%s,%d=127.0.0.1:%d", ten, id, port_reserve(0));
    assert_contains(server_fails(WORDS("--id", "1", "--cluster", ten)).err, "9");

    socket_listen(cluster.replicas[1].port);
    struct output taken = server_fails(WORDS("--id", "1", "--cluster", cluster.members));
    assert_contains(assert_exit(taken, 1, "").err, "in use");
    assert_contains(assert_exit(server_fails(WORDS("--data-dir=")), 2, "").err, "is empty");
    cluster_finish();
}

Test(startup, a_new_cluster_waits_for_all_its_members_and_says_so)
{
    cluster_plan(3, "127.0.0.1");
    collector_start();
    replica_start(1);
    replica_start(2);
    AWAIT (strstr(assert_exit(cli(1, "put", "k", "v", "--timeout", "200ms"), 3, "").err,
                  "waiting for") != NULL)
        ;
    replica_start(3);
    assert_exit(cli(1, "get", "k"), 1, "");
    cluster_audit(1);
}

/* Whether it exits or stays up, it says why it is refused, and it gives replica 1 no quorum. */
static void assert_impostor_is_shut_out(const char *words)
{
    struct daemon *impostor = &cluster.replicas[3];
    daemon_kill(&cluster.replicas[2]);
    replica_start(3);
    AWAIT (strstr(daemon_log(impostor), words) != NULL)
        ;
    cr_assert_geq(cli(1, "put", "other", "v", "--timeout", "1s").code, 3);
    cr_assert_geq(cli(1, "--store", "abd", "get", "k", "--timeout", "300ms").code, 3);

    replica_start(2);
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    daemon_signal(impostor, SIGKILL);
    daemon_wait(impostor);
    cluster_finish();
}

Test(startup, a_wiped_replica_does_not_count)
{
    cluster_start(3);
    assert_exit(cli(3, "put", "k", "v"), 0, "OK\n");
    daemon_stop(&cluster.replicas[3]);
    cr_assert_eq(rename("data3", "lost"), 0);
    assert_impostor_is_shut_out("wiped");
}

Test(startup, a_replica_of_another_cluster_is_refused_with_both_ids)
{
    cluster_start(3);
    const char *old_id = status_of(1, "cluster_id");
    for (int id = 1; id <= 3; id++) daemon_stop(&cluster.replicas[id]);
    for (int id = 1; id <= 3; id++) cr_assert_eq(rename(text("data%d", id), text("old%d", id)), 0);
    cluster_start_all();
    assert_exit(cli(3, "put", "k", "v"), 0, "OK\n");
    const char *new_id = status_of(1, "cluster_id");
    cr_assert_str_neq(old_id, new_id);

    daemon_stop(&cluster.replicas[3]);
    cr_assert(rename("data3", "new3") == 0 && rename("old3", "data3") == 0);
    cr_assert_eq(unlink(cluster.replicas[3].log), 0);
    assert_impostor_is_shut_out(new_id);
    assert_contains(daemon_log(&cluster.replicas[3]), old_id);
}

Test(startup, a_cloned_data_directory_does_not_count_twice)
{
    cluster_start(3);
    daemon_stop(&cluster.replicas[3]);
    directory_copy("data3", "clone");
    cluster_start_all();
    assert_exit(cli(3, "put", "k", "v"), 0, "OK\n");

    const char *address = text("127.0.0.1:%d", port_reserve(0));
    struct daemon clone = {.log = "clone.log"};
    clone.pid = process_start("kv-server",
                              WORDS("--id", "3", "--cluster", cluster.members, "--data-dir",
                                    "clone", "--listen", address),
                              NULL, clone.log);
    AWAIT (strstr(daemon_log(&clone), "a copy") != NULL)
        ;
    cr_assert_geq(cli(1, "get", "k", "--endpoints", address, "--timeout", "300ms").code, 3);
    daemon_signal(&clone, SIGKILL);
    daemon_wait(&clone);
    assert_exit(cli(3, "get", "k"), 0, "v\n");
    cluster_audit(2);
}

Test(startup, an_old_copy_of_a_data_directory_stops_and_stays_stopped)
{
    cluster_start(3);
    daemon_stop(&cluster.replicas[3]);
    directory_copy("data3", "old");
    cluster_start_all();
    assert_exit(cli(3, "put", "k", "v"), 0, "OK\n");
    daemon_stop(&cluster.replicas[3]);
    for (int start = 0; start < 2; start++)
        assert_contains(
            server_fails(WORDS("--id", "3", "--cluster", cluster.members, "--data-dir", "old")).err,
            "an old copy");
    cluster_audit(1);
}

Test(startup, a_forgotten_cluster_flag_founds_no_second_cluster)
{
    struct output lost = server_fails(WORDS("--id", "3", "--data-dir", "typo"));
    assert_contains(assert_exit(lost, 2, "").err, "needs --cluster");
    cr_assert_neq(access("typo", F_OK), 0);
    cluster_finish();
}

Test(startup, every_replica_can_restart_on_a_new_port_and_be_joined_there)
{
    cluster_start(3);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cluster_stop();
    cluster_plan(3, "127.0.0.1");
    cluster_start_all();
    assert_exit(cli(2, "get", "k"), 0, "v\n");
    assert_contains(cli(1, "member", "list").out, cluster.replicas[3].address);

    int id = cluster_plan_joiner();
    assert_exit(cli(1, "member", "add", "4", cluster.replicas[id].address), 0, NULL);
    cluster_start_all();
    assert_exit(cli(id, "get", "k"), 0, "v\n");
    cluster_audit(2);
}

static void set_hosts(const char *lines)
{
    file_write("hosts", bytes_of_string(lines));
}

Test(startup, all_restart_on_new_addresses_with_one_name_unresolvable_at_first)
{
    set_hosts("127.0.0.1 one.test two.test three.test\n");
    cluster.finished = !enter_private_network() || unshare(CLONE_NEWNS) != 0 ||
                       mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
                       mount("hosts", "/etc/hosts", NULL, MS_BIND, NULL) != 0;
    if (cluster.finished) cr_skip_test("host names of the test's own need a mount namespace");
    cluster_plan(3, "127.0.0.1");
    static const char *const names[] = {NULL, "one.test", "two.test", "three.test"};
    for (int id = 1; id <= 3; id++)
        cluster.replicas[id].address = text("%s:%d", names[id], cluster.replicas[id].port);
    cluster.endpoints = cluster.members =
        text("1=%s,2=%s,3=%s", cluster.replicas[1].address, cluster.replicas[2].address,
             cluster.replicas[3].address);
    cluster_start_all();
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cluster_stop();

    set_hosts("127.0.1.1 one.test\n127.0.1.2 two.test\n");
    replica_start(1);
    replica_start(2);
    assert_exit(cli(EVERY_REPLICA, "get", "k"), 0, "v\n");
    set_hosts("127.0.1.1 one.test\n127.0.1.2 two.test\n127.0.1.3 three.test\n");
    cluster_start_all();
    assert_exit(cli(3, "get", "k"), 0, "v\n");
    cluster_audit(3);
}
