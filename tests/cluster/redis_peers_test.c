/* The Redis port against the real Redis, and under the clients that people use. */
#include "tests/cluster/fronts.h"

#include <signal.h>
#include <stdlib.h>

#define RANDOM_COMMANDS 3000

CLUSTER_SUITE(redis_peers);

static pid_t real_pid;

static int start_real_redis(void)
{
    int port = port_reserve(0);
    real_pid = process_start(
        tool_path("redis-server"),
        WORDS("--bind", "127.0.0.1", "--port", text("%d", port), "--save", "", "--databases", "4"),
        NULL, "redis.log");
    return port;
}

static void stop_real_redis(void)
{
    cr_assert_eq(kill(real_pid, SIGTERM), 0);
    process_wait(real_pid);
}

/* Sends each the whole script at once. Returns how many replies it compared. */
static size_t compare(int real_port, int port, const char *greeting, const char *script)
{
    FILE *ends[] = {redis_connect(real_port), redis_connect(port)};
    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        cr_assert_neq(redis_ask(ends[i], greeting)[0], '-');
        redis_send(ends[i], script);
    }
    size_t count = 0;
    for (const char *line = script; *line != '\0'; line = strchr(line, '\n') + 1, count++) {
        const char *expected = redis_receive(ends[0]);
        const char *got = redis_receive(ends[1]);
        cr_assert(*got != '\0' && strcmp(got, expected) == 0,
                  "after %s, command %zu, %.*s: Redis says '%s' and Lightcone '%s'", greeting,
                  count, (int)strcspn(line, "\n"), line, expected, got);
    }
    for (size_t i = 0; i < COUNT_OF(ends); i++) fclose(ends[i]);
    return count;
}

Test(redis_peers, a_script_gets_the_same_bytes_as_from_redis_in_both_protocol_versions)
{
    int real_port = start_real_redis();
    int follower = replica_after(fronts_start(3, NULL));
    const char *script =
        strchr((const char *)file_contents(TESTS_DIR "/redis_script.txt").data, '\n');
    cr_assert_gt(compare(real_port, redis_ports[follower], "HELLO 2", script + 1), 100);
    compare(real_port, redis_ports[follower], "PING", "DEL k new n zero c empty\n");
    compare(real_port, redis_ports[follower], "HELLO 3", script + 1);
    stop_real_redis();
    cluster_audit(120);
}

static const char *random_script(struct random *random, bool is_raft)
{
    /* K is a key and V a value. A register store takes the first five. */
    static const char *const forms[] = {"GET K",       "SET K V",      "DEL K",      "EXISTS K",
                                        "ECHO V",      "SET K V NX",   "SET K V XX", "INCR K",
                                        "SET K V GET", "DECRBY K V",   "MGET K K K", "MSET K V K V",
                                        "DEL K K",     "EXISTS K K K", "SETNX K V"};
    struct buffer script = {0};
    for (int i = 0; i < RANDOM_COMMANDS; i++) {
        const char *form = forms[random_below(random, is_raft ? COUNT_OF(forms) : 5)];
        for (const char *at = form; *at != '\0'; at++) {
            bool is_blank = at > form && at[-1] == ' ' && (*at == 'K' || *at == 'V');
            if (!is_blank) {
                buffer_put_u8(&script, (uint8_t)*at);
            } else if (*at == 'K') {
                buffer_printf(&script, "k%d", (int)random_below(random, is_raft ? 5 : 40));
            } else {
                buffer_printf(&script, random_below(random, 8) ? "%d" : "text%d", i);
            }
        }
        buffer_put_u8(&script, '\n');
        if (!is_raft && i == RANDOM_COMMANDS / 6) break; /* Each wait for a key costs a sync. */
    }
    const char *kept = text("%s", buffer_string(&script));
    buffer_free(&script);
    return kept;
}

Test(redis_peers, random_pipelines_get_the_same_replies_as_from_redis_on_every_store)
{
    struct random random = fixture_random();
    int real_port = start_real_redis();
    fronts_start(3, NULL);
    for (int store = 0; store < STORE_COUNT; store++) {
        for (int id = 1; id <= (store == 0 ? 3 : 1); id++)
            compare(real_port, redis_ports[(id + store) % 3 + 1], text("SELECT %d", store),
                    random_script(&random, store == 0));
    }
    stop_real_redis();
    cluster_audit(2 * RANDOM_COMMANDS);
}

Test(redis_peers, random_expiries_transactions_and_scripts_get_the_same_bytes_as_from_redis)
{
    struct random random = fixture_random();
    int real_port = start_real_redis();
    fclose(redis_connect(real_port));
    int leader = fronts_start(3, NULL);
    struct output run =
        tool("python3", text("%s/redis_differential.py", TESTS_DIR),
             text("%d", (int)random_below(&random, INT32_MAX)), "60", text("%d", real_port),
             text("%d", redis_ports[replica_after(leader)]), text("%d", redis_ports[leader]));
    assert_contains(assert_exit(run, 0, NULL).out, "replies are the same");
    stop_real_redis();
    cluster_audit(800);
}

Test(redis_peers, redis_cli_works_and_shares_its_keys_with_kv_cli)
{
    fronts_start(3, NULL);
    const char *port = text("%d", redis_ports[2]);
    assert_exit(tool("redis-cli", "-p", port, "SET", "colour", "red"), 0, "OK\n");
    assert_exit(cli(3, "cas", "colour", "red", "blue"), 0, "OK\n");
    assert_exit(tool("redis-cli", "-p", port, "-3", "GET", "colour"), 0, "blue\n");
    assert_exit(tool("redis-cli", "-p", port, "-n", "1", "SET", "colour", "green"), 0, "OK\n");
    assert_exit(cli(1, "--store", "abd", "get", "colour"), 0, "green\n");

    struct buffer commands = {0};
    struct buffer keys = {0};
    for (int i = 100; i < 600; i++) {
        buffer_printf(&commands, "SET key%d %d\r\n", i, i);
        buffer_printf(&keys, "key%d\n", i);
    }
    struct output piped = process_run(tool_path("redis-cli"), WORDS("-p", port, "--pipe"), NULL,
                                      buffer_bytes(&commands));
    assert_contains(piped.out, "errors: 0, replies: 500");
    assert_exit(tool("redis-cli", "-p", port, "--scan", "--pattern", "key*"), 0,
                buffer_string(&keys));
    buffer_free(&commands);
    buffer_free(&keys);
    cluster_audit(550);
}

Test(redis_peers, redis_benchmark_runs_without_a_warning_and_loses_no_increment)
{
    int follower = replica_after(fronts_start(3, NULL));
    struct output run = tool("redis-benchmark", "-p", text("%d", redis_ports[follower]), "-q", "-n",
                             "1600", "-c", "10", "-P", "16", "-t", "ping,set,get,incr,mset");
    assert_exit(run, 0, NULL);
    cr_assert_str_empty(run.err);
    assert_contains(run.out, "MSET (10 keys): ");
    assert_exit(cli(EVERY_REPLICA, "get", "counter:__rand_int__"), 0, "1600\n");
    cluster_audit(4 * 1600);
}

Test(redis_peers, the_python_client_works)
{
    if (tool("python3", "-c", "import redis").code != 0) tool_path("python3-redis");
    fronts_start(3, NULL);
    assert_exit(tool("python3", TESTS_DIR "/redis_client.py", text("%d", redis_ports[3])), 0,
                "done\n");
    cluster_audit(250);
}
