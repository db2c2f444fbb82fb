/* kv-cli's exit codes, environment and status table. */
#include "tests/cluster/cluster.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

CLUSTER_SUITE(cli);

Test(cli, bad_usage_exits_2_and_names_the_cause)
{
    cluster_plan(1, "127.0.0.1");
    assert_contains(assert_exit(cli(1, "fetch", "k"), 2, "").err, "unknown command 'fetch'");
    assert_contains(assert_exit(cli(1, "cas", "k", "v"), 2, "").err, "cas KEY OLD NEW");
    assert_contains(assert_exit(cli(1, "incr", "k", "1.5"), 2, "").err, "'1.5'");
    assert_contains(assert_exit(cli(1, "get", "k", "--timeout", "5"), 2, "").err, "duration");
    assert_contains(assert_exit(cli(1, "get", "k", "--endpoints", "x"), 2, "").err, "HOST:PORT");
    assert_contains(assert_exit(cli(1, "get", "k", "--if-version", "3"), 2, "").err, "only put");
    assert_contains(assert_exit(cli(1, "--store", "abd", "incr", "k"), 2, "").err, "raft store");
    assert_contains(assert_exit(cli(1, "get", "k", "--r", "2"), 2, "").err, "quorum store");
    assert_contains(assert_exit(cli(1, "member"), 2, "").err, "member add");
    assert_contains(assert_exit(cli(1, "member", "add", "0", "a:1"), 2, "").err, "1 to 999");
    assert_contains(assert_exit(cli(1, "member", "add", "4", "a"), 2, "").err, "HOST:PORT");
    assert_contains(assert_exit(cli(1, "backup", "."), 2, "").err, "not a regular file");
    assert_contains(assert_exit(cli(1, "--help"), 0, NULL).out, "Examples:");
    cluster_finish();
}

Test(cli, a_flag_for_reads_is_refused_on_a_write_and_its_twin_is_not)
{
    cluster_start(1);
    const char *const *const writes[] = {
        WORDS("put", "k", "v", "--consistency", "stale"),
        WORDS("del", "k", "--consistency", "lease"),
        WORDS("cas", "k", "v", "w", "--consistency", "log"),
        WORDS("incr", "k", "--consistency", "linearizable"),
        WORDS("backup", "file", "--consistency", "stale"),
    };
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        assert_contains(assert_exit(cli_with_input(1, (struct bytes){0}, writes[i]), 2, "").err,
                        "only get and list take --consistency");
    assert_exit(cli(1, "list", "--consistency", "log"), 0, "");
    setenv("KV_CONSISTENCY", "log", 1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(1, "put", "k", "v", "--consistency", "log"), 2, "");
    unsetenv("KV_CONSISTENCY");

    setenv("KV_STORE", "quorum", 1);
    assert_contains(assert_exit(cli(1, "put", "k", "v", "--r", "1"), 2, "").err, "takes --w");
    assert_contains(assert_exit(cli(1, "get", "k", "--w", "1"), 2, "").err, "takes --r");
    assert_exit(cli(1, "put", "k", "v", "--r", "1", "--w", "1"), 0, "OK\n");
    cluster_audit(3);
}

Test(cli, endpoints_of_two_clusters_exit_2)
{
    cluster_start(1);
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    struct daemon other = {.log = "other.log"};
    other.pid = process_start("kv-server", WORDS("--listen", address), NULL, other.log);
    assert_exit(cli(1, "put", "k", "v", "--endpoints", address), 0, "OK\n");

    const char *both = text("%s,%s", cluster.endpoints, address);
    struct output status = assert_exit(cli(1, "status", "--endpoints", both), 2, NULL);
    assert_contains(status.out, text("%s  leader", cluster.endpoints));
    assert_contains(status.err, text("different clusters; %s: it belongs to cluster", address));
    assert_exit(cli(1, "member", "list", "--endpoints", both), 2, NULL);
    status = assert_exit(cli(1, "status", "--verify", "--json", "--endpoints", both), 2, NULL);
    cr_assert_str_eq(json_member(status.out, "outcome"), "invalid");
    daemon_stop(&other);
    assert_exit(cli(1, "status", "--endpoints", both), 0, NULL);
    cluster_finish();
}

/* glibc reads that file before it looks up a name, and nobody ever writes to this one. */
Test(cli, a_name_lookup_that_never_ends_does_not_outlast_the_timeout)
{
    cluster_plan(1, "localhost");
    cr_assert_eq(mkfifo("host.conf", 0600), 0);
    setenv("RESOLV_HOST_CONF", "host.conf", 1);
    struct output get = assert_exit(cli(1, "get", "k", "--timeout", "200ms"), 3, "");
    cr_assert_null(strstr(get.err, "refused"), "the lookup ended: %s", get.err);
    assert_contains(assert_exit(cli(1, "status", "--timeout", "200ms"), 3, NULL).err, "no answer");
    cluster_finish();
}

Test(cli, an_unreachable_cluster_exits_3)
{
    cluster_plan(2, "127.0.0.1");
    struct output put = cli(EVERY_REPLICA, "put", "k", "v", "--timeout", "300ms", "--json");
    assert_contains(assert_exit(put, 3, NULL).err, "not applied");
    assert_contains(put.err, "127.0.0.1:");
    cr_assert_str_eq(json_member(put.out, "outcome"), "unavailable");
    assert_contains(assert_exit(cli(1, "status"), 3, NULL).out, "connection refused");
    assert_exit(cli(1, "member", "remove", "2", "--timeout", "100ms"), 3, "");
    assert_exit(process_run("kv-bench", WORDS("--endpoints", cluster.endpoints),
                            WORDS("--timeout", "100ms"), (struct bytes){0}),
                3, NULL);
    cluster_finish();
}

Test(cli, a_write_that_gets_no_answer_exits_4)
{
    cluster_plan(1, "127.0.0.1");
    int listener = socket_listen(cluster.replicas[1].port);
    pid_t put = process_start(
        "kv-cli", WORDS("--endpoints", cluster.endpoints, "--store", "abd", "put", "k", "v"),
        WORDS("--timeout", PATIENCE_TEXT, "--silence-timeout", PATIENCE_TEXT), "put.log");
    int fd = socket_accept(listener);
    cr_assert_not_null(socket_receive_frame(fd));
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__REPLICA;
    hello.id = 1;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    socket_send_frame(fd, &frame);
    cr_assert_eq(socket_receive_frame(fd)->n_requests, 1);
    close(fd);
    cr_assert_eq(process_wait(put), 4);
    assert_contains((const char *)file_contents("put.log").data, "may have been applied");
    cluster_finish();
}

Test(cli, a_flag_wins_over_its_twin)
{
    cluster_start(1);
    setenv("KV_ENDPOINTS", cluster.endpoints, 1);
    setenv("KV_STORE", "abd", 1);
    setenv("KV_TIMEOUT", PATIENCE_TEXT, 1);
    assert_exit(process_run("kv-cli", WORDS("put", "k", "v"), NULL, (struct bytes){0}), 0, "OK\n");
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    assert_exit(cli(1, "get", "k", "--store", "raft"), 1, "");
    cluster_audit(3);
}

Test(cli, status_shows_every_member_from_one_endpoint)
{
    cluster_start(3);
    daemon_kill(&cluster.replicas[3]);
    cluster_await_leader();
    const char *table = assert_exit(cli(1, "status"), 0, NULL).out;
    assert_contains(table, text("\n2    %s  ", cluster.replicas[2].address));
    assert_contains(table, text("\n3    %s  unreachable", cluster.replicas[3].address));

    const char *json;
    AWAIT (strstr(json = cli(2, "status", "--json").out, "\"role\":\"leader\"") != NULL)
        ;
    uint64_t leader = json_number(json, "leader");
    cr_assert(leader == 1 || leader == 2);
    assert_contains(json, text("{\"id\":3,\"address\":\"%s\",\"reachable\":false",
                               cluster.replicas[3].address));
    assert_contains(assert_exit(cli(1, "status", "--verify"), 4, NULL).err,
                    "replica 3 gave no hash");
    cluster_finish();
}
