/* Every operation, through any replica, with any bytes up to the limits. */
#include "proto/support/random.h"
#include "tests/cluster/cluster.h"

CLUSTER_SUITE(operations);

static void exercise_raft(int id)
{
    const char *key = text("via%d/key", id);
    assert_exit(cli(id, "get", key), 1, "");
    assert_exit(cli(id, "put", key, "x", "--if-present"), 1, "");
    assert_exit(cli(id, "put", key, "one", "--if-absent"), 0, "OK\n");
    assert_exit(cli(id, "put", key, "x", "--if-absent"), 1, "");
    assert_exit(cli(id, "cas", key, "wrong", "x"), 1, "");
    assert_exit(cli(id, "cas", key, "one", "two"), 0, "OK\n");
    assert_exit(cli(id, "get", key, "--consistency", "log"), 0, "two\n");

    const char *version = json_member(cli(id, "get", key, "--json").out, "version");
    assert_exit(cli(id, "put", key, "three", "--if-version", version), 0, "OK\n");
    assert_exit(cli(id, "put", key, "x", "--if-version", version), 1, "");
    assert_exit(cli(replica_after(id), "get", key, "--raw"), 0, "three");
    assert_contains(assert_exit(cli(id, "incr", key), 2, "").err, "not a decimal");

    const char *counter = text("via%d/count", id);
    assert_exit(cli(id, "incr", counter), 0, "1\n");
    assert_exit(cli(id, "incr", counter, "-5"), 0, "-4\n");
    assert_contains(assert_exit(cli(id, "incr", counter, "-9223372036854775807"), 2, "").err,
                    "overflow");
    assert_exit(cli(id, "list", text("via%d/", id)), 0, text("%s\n%s\n", counter, key));

    assert_exit(cli(id, "del", key), 0, "OK\n");
    assert_exit(cli(id, "del", key), 1, "");
    assert_exit(cli(id, "get", key), 1, "");
}

Test(operations, raft_through_the_leader_and_a_follower)
{
    int leader = cluster_start(3);
    exercise_raft(leader);
    exercise_raft(replica_after(leader));
    cluster_audit(38);
}

Test(operations, each_register_store_through_each_replica)
{
    cluster_start(3);
    for (int id = 1; id <= 3; id++) {
        for (size_t i = 1; i < STORE_COUNT; i++) {
            assert_exit(cli(id, "--store", stores[i], "get", "k"), 1, "");
            assert_exit(cli(id, "--store", stores[i], "put", "k", text("%s %d", stores[i], id)), 0,
                        "OK\n");
        }
        assert_exit(cli(id, "get", "k"), 1, ""); /* The stores are separate keyspaces. */
        for (size_t i = 1; i < STORE_COUNT; i++) {
            assert_exit(cli(replica_after(id), "--store", stores[i], "get", "k", "--raw"), 0,
                        text("%s %d", stores[i], id));
            assert_exit(cli(id, "--store", stores[i], "del", "k"), 0, "OK\n");
        }
    }
    cluster_finish();
}

Test(operations, weaker_reads_and_smaller_quorums_outlive_the_majority)
{
    int leader = cluster_start(3);
    assert_exit(cli(leader, "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(leader, "get", "k", "--consistency", "lease"), 0, "v\n");
    assert_exit(cli(leader, "--store", "quorum", "put", "k", "all", "--w", "3"), 0, "OK\n");
    for (int id = replica_after(leader); id != leader; id = replica_after(id))
        daemon_kill(&cluster.replicas[id]);
    assert_exit(cli(leader, "get", "k", "--consistency", "stale"), 0, "v\n");
    assert_exit(cli(leader, "--store", "quorum", "get", "k", "--r", "1"), 0, "all\n");
    cr_assert_geq(cli(leader, "--store", "quorum", "get", "k", "--timeout", "200ms").code, 3);
    cr_assert_geq(cli(leader, "get", "k", "--timeout", "200ms").code, 3);
    cluster_finish();
}

static void assert_round_trip(int id, const char *store, const char *key, struct bytes value)
{
    assert_exit(cli_with_input(id, value, WORDS("--store", store, "put", key)), 0, "OK\n");
    struct output got =
        assert_exit(cli(replica_after(id), "--store", store, "get", key, "--raw"), 0, NULL);
    cr_assert(bytes_equal(bytes_of(got.out, got.out_size), value));
}

Test(operations, empty_binary_and_largest_values_and_keys)
{
    static uint8_t noise[VALUE_SIZE_MAX + 1];
    struct random random = {1};
    for (size_t i = 0; i < sizeof noise; i++) noise[i] = (uint8_t)random_next(&random);
    const char *longest_key = text("%0*d", KEY_SIZE_MAX, 7);

    int follower = replica_after(cluster_start(3));
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        assert_round_trip(follower, stores[i], "empty", bytes_of("", 0));
        assert_round_trip(follower, stores[i], "\xff\n\x1b", bytes_of("\0\xfe\n\0", 4));
        assert_round_trip(follower, stores[i], longest_key, bytes_of(noise, VALUE_SIZE_MAX));
    }
    assert_exit(cli(follower, "cas", "empty", "", "full"), 0, "OK\n");
    assert_exit(cli(follower, "cas", "missing", "", "full"), 1, "");
    assert_exit(cli(follower, "list", "\xff"), 0, "\\xff\\x0a\\x1b\n");
    assert_contains(cli(follower, "get", "\xff\n\x1b", "--json").out,
                    "{\"key_base64\":\"/wob\",\"value_base64\":\"AP4KAA==\",\"version\":");

    struct bytes too_long = bytes_of(noise, sizeof noise);
    assert_contains(assert_exit(cli_with_input(follower, too_long, WORDS("put", "k")), 2, "").err,
                    "2 MiB");
    assert_contains(assert_exit(cli(follower, "put", text("%s!", longest_key), "v"), 2, "").err,
                    "4096");
    assert_exit(cli(follower, "get", ""), 2, "");
    cluster_audit(28);
}

Test(operations, many_keys_at_once_and_a_list_in_pages)
{
    enum { BATCH = 700, BATCHES = 3 };
    static struct lightcone_item items[BATCH];
    struct lightcone *client = client_open(replica_after(cluster_start(3)));
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_PUT_MANY);
    request.items = items;
    request.item_count = BATCH;
    const char *listing = "";
    for (int batch = 0; batch < BATCHES; batch++) {
        for (int i = 0; i < BATCH; i++) {
            const char *key = text("p%04d", batch * BATCH + i);
            items[i].key = items[i].value = lightcone_text(key);
            listing = text("%s%s\n", listing, key);
        }
        cr_assert_eq(lightcone_execute(client, &request)->outcome, LIGHTCONE_OK);
    }
    assert_exit(cli(EVERY_REPLICA, "put", "q", "beyond the prefix"), 0, NULL);
    assert_exit(cli(EVERY_REPLICA, "list", "p"), 0, listing);
    assert_exit(cli(EVERY_REPLICA, "list", "--after", "p2098", "--limit", "2"), 0, "p2099\nq\n");
    assert_exit(cli(EVERY_REPLICA, "list", "r", "--json"), 0,
                "{\"items\":[],\"more\":false,\"outcome\":\"ok\"}\n");

    items[1].key = lightcone_text("missing");
    request.item_count = 3;
    request.action = LIGHTCONE_GET_MANY;
    const struct lightcone_result *result = lightcone_execute(client, &request);
    cr_assert(result->item_count == 3 && result->items[1].version == 0);
    cr_assert_str_eq(result->items[2].value.data, "p1402");
    request.action = LIGHTCONE_DEL_MANY;
    cr_assert_eq(lightcone_execute(client, &request)->number, 2);

    request = lightcone_request_for(LIGHTCONE_PUT);
    request.key = (struct lightcone_bytes){"p0001", 5};
    request.return_previous = true;
    cr_assert_str_eq(lightcone_execute(client, &request)->value.data, "p0001");
    request.key.size = 6; /* With its zero byte it is another key. */
    result = lightcone_execute(client, &request);
    cr_assert(result->outcome == LIGHTCONE_OK && !result->has_value);
    cluster_audit(12);
}

Test(operations, kv_bench_checks_concurrent_load_on_each_store)
{
    cluster_start(3);
    for (size_t i = 0; i < STORE_COUNT - 1; i++) { /* The quorum store promises less than R3. */
        struct output run = process_run(
            "kv-bench",
            WORDS("--endpoints", cluster.endpoints, "--store", stores[i], "--keys", "50", "--count",
                  "3000", "--connections", "6", "--timeout", PATIENCE_TEXT, "--preload", "--json"),
            WORDS("--mix", i == 0 ? "get=5,put=3,del=1,incr=1" : "get=5,put=3,del=1"),
            (struct bytes){0});
        assert_exit(run, 0, NULL);
        cr_assert_eq(json_number(run.out, "operations") + json_number(run.out, "unknown"), 3000);
        cr_assert_eq(json_number(run.out, "wrong"), 0);
    }
    assert_exit(cli(1, "put", "bench/00000000", "not what kv-bench would write"), 0, NULL);
    assert_exit(process_run("kv-bench", WORDS("--endpoints", cluster.endpoints, "--keys", "1"),
                            WORDS("--mix", "get", "--count", "1", "--timeout", PATIENCE_TEXT),
                            (struct bytes){0}),
                1, NULL);
    cluster_audit(9000);
}

Test(operations, each_of_the_librarys_shorthands_does_what_it_names)
{
    struct lightcone *client = client_open(cluster_start(1));
    struct lightcone_bytes key = lightcone_text("k");
    struct lightcone_bytes five = lightcone_text("5");
    struct lightcone_bytes seven = lightcone_text("7");
    cr_assert_eq(lightcone_put(client, LIGHTCONE_ABD, key, seven)->outcome, LIGHTCONE_OK);
    cr_assert_eq(lightcone_incr(client, key, 5)->number, 5);
    cr_assert_eq(lightcone_cas(client, key, seven, five)->outcome, LIGHTCONE_MISMATCH);
    cr_assert_eq(lightcone_cas(client, key, five, seven)->outcome, LIGHTCONE_OK);
    cr_assert_eq(lightcone_del(client, LIGHTCONE_ABD, key)->outcome, LIGHTCONE_OK);
    cr_assert_eq(lightcone_get(client, LIGHTCONE_ABD, key)->outcome, LIGHTCONE_NOT_FOUND);
    cr_assert_str_eq(lightcone_get(client, LIGHTCONE_RAFT, key)->value.data, "7");
    cluster_audit(7);
}

Test(operations, the_example_in_the_library_manual_runs)
{
    cluster_start(1);
    assert_exit(process_run(LIBRARY_EXAMPLE, WORDS(cluster.endpoints), NULL, (struct bytes){0}), 0,
                "greeting is hello\n1000 increments succeeded\n");
    assert_exit(cli(1, "get", "visits"), 0, "1000\n");
    cluster_audit(1003);
}
