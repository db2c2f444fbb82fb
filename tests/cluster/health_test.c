/* What kv-cli status and kv-cli health say of a cluster in trouble. */
#include "tests/cluster/cluster.h"

#include <signal.h>

CLUSTER_SUITE(health);

static struct output await_health(int id, int code, const char *part)
{
    struct output health;
    AWAIT ((health = cli(id, "health", "--timeout", "2s")).code == code &&
           strstr(health.out, part) != NULL)
        ;
    return health;
}

Test(health, missing_members_and_a_lost_quorum_are_named)
{
    cluster_start(3);
    await_health(EVERY_REPLICA, 0, "agreement  ok");
    AWAIT (strstr(cli(1, "status", "--json").out, "\"quorum\":true,\"missing\":[]") != NULL)
        ;
    assert_exit(cli(1, "list"), 0, "");

    daemon_stop(&cluster.replicas[3]);
    struct output health = await_health(1, 1, "agreement  failing    Missing: replica 3.");
    assert_contains(health.out, "disks      unchecked  Not checked on replica 3");

    daemon_stop(&cluster.replicas[2]);
    const char *sentence = "There is no quorum: 1 of 3 voters answers, and it takes 2.";
    await_health(1, 3, sentence);
    assert_contains(assert_exit(cli(1, "status"), 0, NULL).out,
                    text("%s Missing: replicas 2 and 3.", sentence));
    assert_contains(assert_exit(cli(1, "status", "--json"), 0, NULL).out,
                    "\"quorum\":false,\"missing\":[2,3]");
    health = assert_exit(cli(1, "health", "--json", "--timeout", "400ms"), 3, NULL);
    assert_contains(health.out, "{\"health\":\"failing\",\"read\":{\"health\":\"failing\"");
    cluster_finish();
}

Test(health, followers_that_hang_are_no_quorum)
{
    int leader = cluster_start(3);
    const struct daemon *followers[] = {&cluster.replicas[replica_after(leader)],
                                        &cluster.replicas[replica_after(replica_after(leader))]};
    for (size_t i = 0; i < COUNT_OF(followers); i++) daemon_signal(followers[i], SIGSTOP);
    struct output status;
    AWAIT ((status = cli(leader, "status", "--timeout", "2s")).code == 0)
        ;
    assert_contains(status.out, "no quorum: 1 of 3 voters answers");
    for (size_t i = 0; i < COUNT_OF(followers); i++) daemon_signal(followers[i], SIGCONT);
    cluster_finish();
}

Test(health, a_dead_collector_lost_blocks_and_a_full_store_are_named)
{
    cluster_set_flags(WORDS("--spool-size", "1MiB", "--max-data-size", "1MiB"));
    cluster_start(1);
    await_health(1, 0, "trace      ok");
    daemon_stop(&cluster.collector);
    await_health(1, 1, text("takes nothing from replica 1 (%s: ", cluster.collector.address));
    collector_start();
    await_health(1, 0, "trace      ok");

    daemon_stop(&cluster.collector);
    assert_exit(process_run("kv-bench", WORDS("--endpoints", cluster.endpoints, "--quiet"),
                            WORDS("--mix", "get", "--count", "100000", "--timeout", PATIENCE_TEXT),
                            (struct bytes){0}),
                0, NULL);
    await_health(1, 1, "Blocks were lost lately on replica 1");
    static const char large[LIGHTCONE_VALUE_SIZE_MAX];
    assert_exit(cli_with_input(1, bytes_of(large, sizeof large), WORDS("put", "k")), 0, "OK\n");
    await_health(1, 1, "disks      failing    The data has reached --max-data-size on replica 1");
    cluster_finish();
}

Test(health, it_writes_nothing_and_takes_a_read_only_token)
{
    file_write("tokens", bytes_of_string("read-only 0123456789abcdef0123456789abcdef\n"
                                         "admin fedcba9876543210fedcba9876543210\n"));
    file_write("token", bytes_of_string("0123456789abcdef0123456789abcdef\n"));
    cluster_plan(1, "127.0.0.1");
    cluster_set_flags(WORDS("--token-file", "tokens"));
    collector_start();
    replica_start(1);
    AWAIT (cli(1, "health", "--token-file", "token").code == 0)
        ;
    const char *const *status = WORDS("status", "--json", "--token-file", "token");
    uint64_t before = json_number(cli_with_input(1, (struct bytes){0}, status).out, "committed");
    assert_exit(cli(1, "health", "--token-file", "token"), 0, NULL);
    cr_assert_eq(json_number(cli_with_input(1, (struct bytes){0}, status).out, "committed"),
                 before);
    assert_contains(assert_exit(cli(1, "health"), 3, NULL).out, "give --token-file");
    cluster_finish();
}
