/* Traces on their way from real replicas to a verdict. */
#include "tests/cluster/traffic.h"

#include <ftw.h>
#include <signal.h>
#include <stdio.h>

CLUSTER_SUITE(trace);

Test(trace, each_operation_is_audited_once_across_the_collectors_restarts)
{
    cluster_start(3);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 32);
    for (int round = 0; round < 3; round++) {
        traffic_run(&traffic, 1000);
        (round == 1 ? daemon_stop : daemon_kill)(&cluster.collector);
        traffic_run(&traffic, 1000);
        if (round == 2) daemon_kill(&cluster.replicas[1]);
        cluster_start_all();
    }
    traffic_stop(&traffic);
    cr_assert_eq(json_number(cluster_audit(0), "operations"), traffic.submitted + 1);
}

Test(trace, a_lone_replica_that_is_rolled_back_is_never_said_to_hold)
{
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "old"), 0, "OK\n");
    daemon_signal(&cluster.replicas[1], SIGSTOP); /* As a snapshot of its volume would. */
    assert_exit(process_run("/bin/cp", WORDS("-r", "data1", "copy"), NULL, (struct bytes){0}), 0,
                NULL);
    daemon_signal(&cluster.replicas[1], SIGCONT);
    assert_exit(cli(1, "put", "k", "acknowledged"), 0, "OK\n");
    daemon_stop(&cluster.replicas[1]);
    cr_assert(rename("data1", "lost") == 0 && rename("copy", "data1") == 0);
    cluster_start_all();
    cluster_stop();
    cr_assert_not_null(strstr(daemon_log(&cluster.collector), "without what it had synced"));
    assert_exit(audit_of("traces"), 3, NULL);
    cluster_finish();
}

static int files_removed;

static int remove_if_of_replica_2(const char *path, const struct stat *status, int kind,
                                  struct FTW *walk)
{
    (void)status;
    if (kind == FTW_F && strncmp(path + walk->base, "002-", 4) == 0 && remove(path) == 0)
        files_removed++;
    return 0;
}

Test(trace, without_one_replicas_stream_the_verdict_is_unknown)
{
    cluster_start(3);
    for (int id = 1; id <= 3; id++) assert_exit(cli(id, "incr", "n"), 0, text("%d\n", id));
    cluster_audit(3);

    nftw("traces", remove_if_of_replica_2, 16, FTW_PHYS);
    cr_assert_gt(files_removed, 0);
    cr_assert_str_eq(json_member(assert_exit(audit_of("traces"), 3, NULL).out, "r3"), "unknown");
}

Test(trace, with_no_collector_the_data_directories_can_be_audited)
{
    cluster_plan(3, "127.0.0.1");
    for (int id = 1; id <= 3; id++) replica_start(id);
    struct traffic traffic;
    traffic_start(&traffic, EVERY_REPLICA, LIGHTCONE_RAFT, 8);
    traffic_run(&traffic, 500);
    traffic_stop(&traffic);
    clients_close();
    for (int id = 1; id <= 3; id++) daemon_kill(&cluster.replicas[id]);
    struct output audit = process_run("kv-audit", WORDS("--json", "data1", "data2", "data3"), NULL,
                                      (struct bytes){0});
    cr_assert_eq(json_number(assert_exit(audit, 0, NULL).out, "operations"), traffic.submitted + 1);
    cluster_finish();
}

Test(trace, a_run_with_tracing_off_works_and_proves_nothing)
{
    cluster_set_flags(WORDS("--trace", "off"));
    cluster_start(3);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(2, "get", "k"), 0, "v\n");
    int code = audit_of("data1").code;
    cr_assert(code == 2 || code == 3, "exit %d", code);
    cluster_finish();
}
