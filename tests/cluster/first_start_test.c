/* A first start that fails leaves nothing behind. */
#include "tests/cluster/fronts.h"

#include <sys/stat.h>
#include <unistd.h>

CLUSTER_SUITE(first_start);

static const char *taken_address(void)
{
    int port = port_reserve(0);
    socket_listen(port);
    return text("127.0.0.1:%d", port);
}

static void assert_fails(int code, const char *why, const char *const *flags)
{
    struct output run =
        process_run("kv-server", WORDS("--data-dir", "data1"), flags, (struct bytes){0});
    assert_contains(assert_exit(run, code, "").err, why);
}

static void fail_in_every_way(void)
{
    const char *taken = taken_address();
    const char *unused = text("127.0.0.1:%d", port_reserve(0));
    assert_fails(1, "already in use", WORDS("--listen", taken));
    assert_fails(1, "already in use", WORDS("--cluster", text("1=%s", taken)));
    assert_fails(1, "already in use", WORDS("--listen", unused, "--resp-listen", taken));
    assert_fails(1, "already in use", WORDS("--listen", unused, "--http-listen", taken));
    assert_fails(1, "already in use", WORDS("--listen", unused, "--http-listen", unused));
    assert_fails(2, "--insecure", WORDS("--listen", text("0.0.0.0:%d", port_reserve(0))));
    assert_fails(2, "absent", WORDS("--tls-ca", "absent", "--tls-cert", "a", "--tls-key", "b"));
}

Test(first_start, failures_create_nothing_and_a_cluster_of_three_follows)
{
    fail_in_every_way();
    cr_assert_neq(access("data1", F_OK), 0);
    cluster_start(3);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cluster_finish();
}

Test(first_start, failures_leave_a_restored_directory_free_to_found_any_cluster)
{
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(1, "backup", "file"), 0, NULL);
    cluster_stop();
    cr_assert(rename("data1", "old") == 0 && rename("traces", "old-traces") == 0);
    for (int id = 1; id <= 2; id++)
        assert_exit(process_run("kv-server", WORDS("restore", "file", "--data-dir"),
                                WORDS(text("data%d", id)), (struct bytes){0}),
                    0, NULL);
    fail_in_every_way();
    cluster_start(2);
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    cluster_finish();
}

Test(first_start, an_earlier_replicas_spool_is_refused_before_a_cluster_forms_and_is_kept)
{
    cluster_plan(1, "127.0.0.1");
    replica_start(1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    daemon_kill(&cluster.replicas[1]);
    cr_assert(rename("data1", "old") == 0 && mkdir("data1", 0700) == 0 &&
              rename("old/spool", "data1/spool") == 0);
    for (int attempt = 0; attempt < 2; attempt++)
        assert_fails(1, "move it away", WORDS("--cluster", cluster.members));
    cr_assert_neq(access("data1/identity", F_OK), 0);
    cluster_finish();
}
