/* Replicas that differ, clusters that share an address, and --replace under TLS. The recipes' test
 * has the accidents themselves. */
#include "server/storage/lmdb/lmdb_database.h"
#include "server/storage/stored.h"
#include "tests/cluster/fronts.h"

#include <stdio.h>

CLUSTER_SUITE(one_truth);

/* A sound cell that no log entry wrote, as a bug or a bad memory module could leave. */
static void plant_cell(const char *directory)
{
    struct error error;
    struct database *database = lmdb_database_open(directory, &error);
    cr_assert_not_null(database, "%s", error.message);
    uint8_t stored[STORED_HEADER_SIZE];
    struct database_change put = {CHANGE_PUT, stored_space(TABLE_RAFT, 0), bytes_of_string("stray"),
                                  bytes_of(stored, sizeof stored)};
    stored_encode(stored, &(struct cell){.version = 1});
    stored_seal(stored, sizeof stored, put.key);
    cr_assert(database->operations->commit(database, &put, 1, &error), "%s", error.message);
    lmdb_database_close(database);
}

Test(one_truth, a_difference_shows_in_the_metrics_in_status_and_in_health)
{
    const char *const *flags = WORDS(QUICK, "--compare-interval", "200ms");
    fronts_start(3, flags);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    AWAIT (metric_of(1, "state_comparisons_total") >= 2)
        ;
    cr_assert_eq(metric_of(1, "diverged_peers"), 0);

    daemon_stop(&cluster.replicas[2]);
    plant_cell("data2");
    fronts_start_replica(2, flags);
    cluster_await_leader();
    AWAIT (metric_of(2, "diverged_peers") == 2 && metric_of(1, "diverged_peers") == 1)
        ;
    assert_contains(cli(EVERY_REPLICA, "status").out, "The raft store differs");
    assert_contains(assert_exit(cli(EVERY_REPLICA, "health"), 1, NULL).out,
                    "The raft store differs");
    cluster_finish();
}

/* As when a container's address goes to another cluster's container. */
Test(one_truth, a_cluster_that_calls_another_by_mistake_does_not_stop_it)
{
    cluster_start(3);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    const char *own = text("127.0.0.1:%d", port_reserve(0));
    struct daemon other = {.log = "other.log"};
    other.pid = process_start(
        "kv-server", WORDS("--cluster", text("7=%s", own), "--data-dir", "other"), NULL, other.log);
    assert_exit(cli(1, "member", "add", "8", cluster.replicas[1].address, "--endpoints", own), 0,
                NULL);
    AWAIT (strstr(daemon_log(&cluster.replicas[1]), "refused a replica") != NULL)
        ;
    daemon_stop(&other);
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    cluster_audit(2);
}

Test(one_truth, a_replacement_under_tls_needs_a_certificate_for_any_id)
{
    assert_exit(process_run(TESTS_DIR "/../../deploy/make-certs",
                            WORDS("certs", "replica-3=127.0.0.1", "replica-any=127.0.0.1",
                                  "collector=127.0.0.1", "alice"),
                            NULL, (struct bytes){0}),
                0, NULL);
#define TLS(name)                                                                                  \
    "--tls-ca", "certs/ca.crt", "--tls-cert", "certs/" name ".crt", "--tls-key",                   \
        "certs/" name ".key"
    cluster_plan(3, "127.0.0.1");
    collector_start_with(WORDS(TLS("collector")));
    cluster_set_flags(WORDS("--replace", TLS("replica-any")));
    for (int id = 1; id <= 3; id++) replica_start(id);
    assert_exit(cli(3, "put", "k", "v", TLS("alice")), 0, "OK\n");
    daemon_kill(&cluster.replicas[3]);
    cr_assert_eq(rename("data3", "lost"), 0);

    struct output refused =
        server_fails(WORDS("--id", "3", "--cluster", cluster.members, "--data-dir", "data3",
                           "--replace", TLS("replica-3")));
    assert_contains(assert_exit(refused, 2, "").err, "urn:lightcone:replica:any");
    replica_start(3);
    AWAIT (strstr(daemon_log(&cluster.replicas[3]), "as replica 4") != NULL)
        ;
    assert_exit(cli(3, "get", "k", TLS("alice")), 0, "v\n");
    AWAIT (strstr(daemon_log(&cluster.collector), "replica 4") != NULL)
        ;
    cluster_finish();
}
