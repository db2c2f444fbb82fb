/* Replicas that differ, clusters that share an address, and --replace under TLS. The recipes' test
 * has the accidents themselves. */
#include "server/storage/lmdb/lmdb_database.h"
#include "server/storage/state.h"
#include "tests/cluster/fronts.h"

#include <stdio.h>

CLUSTER_SUITE(one_truth);

/* A sound cell that no log entry wrote, as a bug or a bad memory module could leave. */
static void plant_cell(const char *directory)
{
    struct error error;
    struct database *database = lmdb_database_open(directory, &error);
    cr_assert_not_null(database, "%s", error.message);
    struct state state;
    cr_assert(state_open(&state, database, 1, STATE_WRITABLE, &error), "%s", error.message);
    uint64_t revision = state.revisions.current + (state.revisions.current != 0);
    state.keyspace.put(&state.keyspace, TABLE_RAFT, bytes_of_string("stray"),
                       &(struct cell){.version = 1,
                                      .create_revision = revision,
                                      .mod_revision = revision,
                                      .change_count = revision != 0});
    state.revisions.commit(&state.revisions);
    state_freeze(&state, &state.checkpoint);
    cr_assert(state_commit(&state, &error), "%s", error.message);
    state_close(&state);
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
    "--tls-ca", "certs/ca.crt", "--tls-cert", text("certs/%s.crt", name), "--tls-key",             \
        text("certs/%s.key", name)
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

static size_t count_voters(int id)
{
    size_t count = 0;
    const char *json = cli(id, "member", "list", "--json").out;
    for (const char *at = json; (at = strstr(at, "\"voter\":true")) != NULL; at++) count++;
    return strstr(json, "\"settled\":true") != NULL ? count : 0;
}

Test(one_truth, a_founder_that_was_replaced_and_is_wiped_again_stops_too)
{
    cluster_start(1);
    for (int id = 2; id <= 3; id++) {
        cluster_plan_joiner();
        assert_exit(cli(1, "member", "add", text("%d", id), cluster.replicas[id].address), 0, NULL);
        replica_start(id);
        AWAIT (count_voters(id) == (size_t)id)
            ;
    }
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    struct daemon *founder = &cluster.replicas[1];
    daemon_kill(founder);
    const char *const *usual = WORDS("--listen", founder->address, "--data-dir");
    founder->pid = process_start("kv-server", usual, WORDS("second", "--replace"), founder->log);
    AWAIT (strstr(daemon_log(founder), "as replica 4") != NULL && count_voters(2) == 3)
        ;
    daemon_kill(founder);

    founder->pid = process_start("kv-server", usual, WORDS("third"), founder->log);
    cr_assert_eq(daemon_wait(founder), 1);
    assert_contains(daemon_log(founder), "as its replica 4, but third holds a second cluster");
    assert_exit(cli(2, "get", "k"), 0, "v\n");
    cluster_finish();
}

Test(one_truth, replace_does_not_excuse_another_founders_directory)
{
    cluster_start(3);
    daemon_stop(&cluster.replicas[3]);
    struct output refused = server_fails(
        WORDS("--id", "1", "--cluster", cluster.members, "--data-dir", "data3", "--replace"));
    assert_contains(assert_exit(refused, 2, "").err, "belongs to replica 3");
    cluster_finish();
}

Test(one_truth, a_survivor_that_calls_does_not_stop_a_restored_cluster_from_forming)
{
    cluster_start(3);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(1, "backup", "file"), 0, NULL);
    const char *first = cluster.replicas[1].address;
    for (int id = 1; id <= 2; id++) {
        daemon_kill(&cluster.replicas[id]);
        assert_exit(process_run("kv-server", WORDS("restore", "file", "--data-dir"),
                                WORDS(text("new%d", id)), (struct bytes){0}),
                    0, NULL);
    }
    struct output refused =
        server_fails(WORDS("--id", "1", "--cluster", cluster.members, "--data-dir", "new1"));
    assert_contains(assert_exit(refused, 1, "").err, "Stop the old replicas first");

    const char *members = text("1=%s,2=%s", first, cluster.replicas[2].address);
    for (int id = 1; id <= 2; id++) {
        struct daemon *replica = &cluster.replicas[id];
        replica->pid = process_start(
            "kv-server",
            WORDS("--id", text("%d", id), "--cluster", members, "--data-dir", text("new%d", id)),
            NULL, replica->log);
        AWAIT (id == 2 || strstr(daemon_log(replica), "stop replica 3") != NULL)
            ;
    }
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    cluster_finish();
}
