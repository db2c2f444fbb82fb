/* Taking a backup, and starting a new cluster from it. */
#include "tests/cluster/traffic.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

CLUSTER_SUITE(backup);

static struct output restore(const char *file, const char *directory)
{
    return process_run("kv-server", WORDS("restore", file, "--data-dir", directory), NULL,
                       (struct bytes){0});
}

Test(backup, all_stores_come_back_in_a_cluster_with_a_new_identity)
{
    static uint8_t large[VALUE_SIZE_MAX];
    cluster_start(3);
    const char *old_id = status_of(1, "cluster_id");

    /* The replica that serves the backup has missed every write. */
    daemon_kill(&cluster.replicas[3]);
    for (size_t i = 0; i < STORE_COUNT; i++) {
        assert_exit(cli(1, "--store", stores[i], "put", "k", stores[i]), 0, "OK\n");
        assert_exit(cli(1, "--store", stores[i], "put", "gone", "v"), 0, "OK\n");
        assert_exit(cli(2, "--store", stores[i], "del", "gone"), 0, "OK\n");
    }
    assert_exit(cli_with_input(1, bytes_of(large, sizeof large), WORDS("put", "large")), 0, "OK\n");
    struct traffic traffic;
    traffic_start(&traffic, 1, LIGHTCONE_RAFT, 16);
    traffic_run(&traffic, 200);
    uint64_t acknowledged = traffic.succeeded;
    replica_start(3);
    struct output taken = assert_exit(cli(3, "backup", "file", "--json"), 0, NULL);
    traffic_stop(&traffic);
    struct stat status;
    cr_assert(stat("file", &status) == 0 && (status.st_mode & 0777) == 0600);
    cr_assert_eq(json_number(taken.out, "size"), (uint64_t)status.st_size);
    assert_exit(cli(1, "put", "k", "after the backup"), 0, "OK\n");

    cluster_stop();
    cr_assert_eq(rename("traces", "old-traces"), 0);
    for (int id = 1; id <= 3; id++) {
        cr_assert_eq(rename(text("data%d", id), text("old%d", id)), 0);
        assert_exit(restore("file", text("data%d", id)), 0, NULL);
    }
    cluster_start_all();
    cr_assert_str_neq(status_of(1, "cluster_id"), old_id);
    for (size_t i = 0; i < STORE_COUNT; i++) {
        assert_exit(cli(2, "--store", stores[i], "get", "k", "--raw"), 0, stores[i]);
        assert_exit(cli(2, "--store", stores[i], "get", "gone"), 1, "");
        assert_exit(cli(3, "--store", stores[i], "put", "k", "new"), 0, "OK\n");
        assert_exit(cli(1, "--store", stores[i], "get", "k"), 0, "new\n");
    }
    cr_assert_eq(cli(1, "get", "large", "--raw").out_size, sizeof large);
    cr_assert_geq(strtoull(cli(1, "get", "counter").out, NULL, 10), acknowledged);
    assert_exit(cli(1, "status", "--verify"), 0, NULL);
    cluster_audit(18);
}

Test(backup, a_damaged_or_cut_backup_is_refused_by_name)
{
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "a value to protect"), 0, "OK\n");
    struct output piped = assert_exit(cli(1, "backup", "-"), 0, NULL);
    uint8_t *bytes = (uint8_t *)piped.out;
    for (size_t at = 0; at < piped.out_size; at += 7) {
        file_write("cut", bytes_of(bytes, at));
        assert_contains(server_fails(WORDS("restore", "cut", "--data-dir", "new")).err,
                        "restore cut");
        bytes[at] ^= 4;
        file_write("bad", bytes_of(bytes, piped.out_size));
        bytes[at] ^= 4;
        assert_contains(server_fails(WORDS("restore", "bad", "--data-dir", "new")).err,
                        "restore bad");
    }
    file_write("whole", bytes_of(bytes, piped.out_size));
    assert_contains(server_fails(WORDS("restore", "whole", "--data-dir", "data1")).err,
                    "not empty");
    assert_exit(restore("whole", "new"), 0, NULL);
    const char *seed = text("127.0.0.1:%d", port_reserve(0));
    struct output joined = server_fails(WORDS("--id", "2", "--join", seed, "--data-dir", "new"));
    assert_contains(assert_exit(joined, 2, "").err, "it can only found a cluster");
    cluster_finish();
}

Test(backup, a_failed_backup_leaves_the_last_one_alone)
{
    cluster_start(3);
    file_write("file", bytes_of_string("yesterday's"));
    daemon_kill(&cluster.replicas[2]);
    daemon_kill(&cluster.replicas[3]);
    assert_exit(cli(1, "backup", "file", "--timeout", "500ms"), 3, "");
    cr_assert_str_eq((const char *)file_contents("file").data, "yesterday's");
    glob_t found;
    cr_assert_eq(glob("file?*", 0, NULL, &found), GLOB_NOMATCH);
    assert_contains(assert_exit(cli(1, "backup", "nowhere/file"), 2, "").err, "nowhere/file");
    cluster_finish();
}
