/* A client never mixes two clusters, as after a replica lost its data and founded another. */
#include "tests/cluster/cluster.h"

#include <unistd.h>

CLUSTER_SUITE(two_clusters);

static struct daemon other = {.log = "other.log"};

static void found_other(const char *address)
{
    other.pid = process_start("kv-server", WORDS("--listen", address), NULL, other.log);
    assert_exit(cli(1, "put", "k", "other", "--endpoints", address), 0, "OK\n");
}

static struct lightcone *open_with(const char *endpoints)
{
    struct lightcone_options options = lightcone_options_for(endpoints);
    options.timeout_ms = options.silence_timeout_ms = PATIENCE_MS;
    return lightcone_open(&options, NULL, 0);
}

static const struct lightcone_result *get(struct lightcone *client)
{
    return lightcone_get(client, LIGHTCONE_RAFT, lightcone_text("k"));
}

Test(two_clusters, a_new_client_refuses_endpoints_of_both)
{
    cluster_start(1);
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    found_other(address);
    const char *both = text("%s,%s", cluster.endpoints, address);
    const char *const *const commands[] = {WORDS("put", "k", "v"), WORDS("backup", "file"),
                                           WORDS("member", "add", "2", "a:1"), WORDS("health")};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        struct output result = process_run(
            "kv-cli", WORDS("--endpoints", both, "--timeout", "40s", "--silence-timeout", "20s"),
            commands[i], (struct bytes){0});
        assert_exit(result, 3, NULL);
        assert_contains(text("%s%s", result.out, result.err), "are of different clusters");
    }
    const char *sentence = text("Another cluster answers at %s", address);
    assert_contains(assert_exit(cli(1, "status", "--endpoints", both), 2, NULL).out, sentence);
    assert_contains(cli(1, "health", "--endpoints", both).out, "Another cluster answers at");
    assert_exit(cli(1, "get", "k"), 1, "");

    struct lightcone *client = open_with(both);
    cr_assert_eq(get(client)->outcome, LIGHTCONE_DENIED);
    daemon_stop(&other);
    cr_assert_eq(get(client)->outcome, LIGHTCONE_NOT_FOUND);
    lightcone_close(client);
    cluster_finish();
}

Test(two_clusters, a_silent_endpoint_does_not_stop_the_comparison)
{
    cluster_start(1);
    int port = port_reserve(0);
    int silent = socket_listen(port);
    const char *both = text("%s,127.0.0.1:%d", cluster.endpoints, port);
    assert_exit(cli(1, "put", "k", "v", "--endpoints", both), 0, "OK\n");
    assert_exit(cli(1, "leader", "transfer", "1", "--endpoints", both), 0, NULL);
    close(silent);
    cluster_finish();
}

Test(two_clusters, a_client_keeps_to_the_one_that_it_met)
{
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "first"), 0, "OK\n");
    uint64_t first_id = lightcone_status(client_open(1))->id;
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    struct lightcone *client = open_with(text("%s,%s", address, cluster.endpoints));
    cr_assert_str_eq(get(client)->value.data, "first");
    found_other(address);

    /* The other cluster is the first endpoint, and the next after the connection breaks. */
    daemon_stop(&cluster.replicas[1]);
    cluster_start_all();
    cr_assert_str_eq(get(client)->value.data, "first");
    const struct lightcone_cluster *status = lightcone_status(client);
    cr_assert_eq(status->id, first_id);
    assert_contains(status->conflict, address);
    cr_assert_eq(lightcone_member_add(client, 7, "127.0.0.1:1")->outcome, LIGHTCONE_OK);
    assert_contains(cli(1, "member", "list").out, "127.0.0.1:1 ");
    lightcone_close(client);

    /* Now it is all that is left. */
    client = open_with(address);
    cr_assert_str_eq(get(client)->value.data, "other");
    daemon_stop(&other);
    assert_exit(process_run("/bin/rm", WORDS("-r", "kv-data"), NULL, (struct bytes){0}), 0, "");
    found_other(address);
    const struct lightcone_result *result = get(client);
    cr_assert_eq(result->outcome, LIGHTCONE_DENIED);
    assert_contains(result->message, "keeps to the first cluster");
    cr_assert_eq(lightcone_leader_transfer(client, 1)->outcome, LIGHTCONE_DENIED);
    cr_assert_eq(lightcone_status(client)->id, 0);
    lightcone_close(client);
    daemon_stop(&other);
    cluster_finish();
}
