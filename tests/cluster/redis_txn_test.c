/* Expiry, transactions and scripts on the Redis port, where Redis itself cannot be the judge. */
#include "tests/cluster/fronts.h"

#include <signal.h>
#include <stdlib.h>

CLUSTER_SUITE(redis_txn);

static void run_job(const char *job, int leader)
{
    if (tool("python3", "-c", "import redis").code != 0) tool_path("python3-redis");
    int follower = replica_after(leader);
    assert_exit(tool("python3", text("%s/redis_jobs.py", TESTS_DIR), job,
                     text("%d", cluster.replicas[leader].pid), text("%d", redis_ports[leader]),
                     text("%d", redis_ports[follower]),
                     text("%d", redis_ports[replica_after(follower)])),
                0, "done\n");
}

Test(redis_txn, pythons_pipeline_transaction_and_lock_work_through_a_kill_of_the_leader)
{
    int leader = fronts_start(3, WORDS(QUICK));
    run_job("failover", leader);
    cr_assert_eq(daemon_wait(&cluster.replicas[leader]), 128 + SIGKILL);
    cluster_audit(200);
}

Test(redis_txn, redsync_works_through_a_kill_of_the_leader)
{
    const char *program = getenv("LIGHTCONE_REDSYNC");
    if (program == NULL) {
        cluster_finish();
        cr_skip_test("LIGHTCONE_REDSYNC does not name a build of tests/cluster/redsync");
    }
    int leader = fronts_start(3, WORDS(QUICK));
    assert_exit(process_run(program,
                            WORDS(text("%d", redis_ports[replica_after(leader)]),
                                  text("%d", cluster.replicas[leader].pid)),
                            NULL, (struct bytes){0}),
                0, "30\n");
    cr_assert_eq(daemon_wait(&cluster.replicas[leader]), 128 + SIGKILL);
    cluster_audit(200);
}

Test(redis_txn, a_script_does_not_starve_in_a_storm_of_writes_to_its_key)
{
    run_job("storm", fronts_start(3, NULL));
    cluster_audit(100);
}

Test(redis_txn, a_listing_conflicts_with_keys_that_come_or_go)
{
    run_job("phantoms", fronts_start(3, NULL));
    cluster_audit(24);
}

Test(redis_txn, large_transactions_and_listings_come_whole)
{
    run_job("bulk", fronts_start(3, NULL));
    cluster_audit(15);
}

Test(redis_txn, no_replica_shows_a_key_after_its_time)
{
    run_job("expiry", fronts_start(3, NULL));
    cluster_audit(27);
}

static const char *eval(FILE *redis, const char *script)
{
    return redis_ask(redis, text("EVAL \"%s\" 0", script));
}

Test(redis_txn, a_script_cannot_reach_the_machine_or_the_next_script)
{
    static const char *const names[] = {"io",     "os",       "package", "require",  "debug",
                                        "dofile", "loadfile", "load",    "newproxy", "print"};
    fronts_start(1, NULL);
    FILE *redis = redis_connect(redis_ports[1]);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *reply = eval(redis, text("return %s", names[i]));
        assert_contains(reply, "nonexistent global variable");
    }
    assert_contains(eval(redis, "return select(2, loadstring(string.dump(function() end)))"),
                    "bytecode is not accepted");
    assert_contains(eval(redis, "\\x1bLua"), "bytecode is not accepted");
    cr_assert_str_eq(eval(redis, "string.rep = nil rawset(_G, 'left', 1) return 1"), ":1\r\n");
    cr_assert_str_eq(eval(redis, "return rawget(_G, 'left') or #string.rep('x', 3)"), ":3\r\n");
    fclose(redis);
    cluster_finish();
}

Test(redis_txn, a_script_that_passes_a_limit_writes_nothing_and_holds_up_no_other_client)
{
    static const char *const scripts[][2] = {
        {"while true do pcall(string.find, ('a'):rep(99), ('a*'):rep(30) .. 'b') end", "1 second"},
        {"pcall(function() local s = 'x' while s do s = s..s..s..s..s..s..s..s..s..s end end)",
         "64 MiB of memory"},
        {"string.find(('a'):rep(1e6), ('a?'):rep(1e6))", "memory or stack"},
        {"local t = {('x'):rep(1e6)} for i = 1, 40 do t = {t, t} end return t", "17 MiB"},
        {"for i = 1, 99 do redis.call('setrange', i, 2e6, 'x') end", "64 MiB of keys"},
        {"for i = 1, 3 do redis.call('setrange', i, 2e6, 'x') end", "a transaction may hold"},
    };
    fronts_start(1, NULL);
    FILE *redis = redis_connect(redis_ports[1]);
    FILE *other = redis_connect(redis_ports[1]);
    for (size_t i = 0; i < COUNT_OF(scripts); i++) {
        redis_send(redis, text("EVAL \"redis.call('set', 'k', 1) %s\" 0\r\n", scripts[i][0]));
        cr_assert_str_eq(redis_ask(other, "INCR n"), text(":%zu\r\n", i + 1));
        const char *reply = redis_receive(redis);
        assert_contains(reply, "-ERR not applied: ");
        assert_contains(reply, scripts[i][1]);
        cr_assert_str_eq(eval(redis, "return redis.call('exists', 'k')"), ":0\r\n");
    }
    fclose(redis);
    fclose(other);
    cluster_audit(12);
}
