/* What the Redis port promises beyond Redis's replies: order, failover, outcomes and limits. */
#include "tests/cluster/fronts.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>

CLUSTER_SUITE(redis);

#define assert_reply(redis, command, start)                                                        \
    do {                                                                                           \
        const char *got = redis_ask(redis, command);                                               \
        cr_assert(strncmp(got, start, strlen(start)) == 0, "%.80s: '%.200s'", command, got);       \
    } while (0)

static const char *bulk(const char *value)
{
    return text("$%zu\r\n%s\r\n", strlen(value), value);
}

static const char *repeated(const char *part, int count)
{
    struct buffer all = {0};
    for (int i = 0; i < count; i++) buffer_put_string(&all, part);
    const char *kept = text("%s", buffer_string(&all));
    buffer_free(&all);
    return kept;
}

static const char *set_of_size(const char *key, size_t size)
{
    return text("*3\r\n$3\r\nSET\r\n%s%s", bulk(key), bulk(repeated("x", (int)size)));
}

Test(redis, what_it_lacks_is_an_error_that_changes_nothing)
{
    static const char *const exchanges[][2] = {
        {"SET k 1 IFEQ 0", "$-1"},
        {"SET k 1", "+OK"},
        {"SET k 2 IFEQ 0 GET", "$1\r\n1"},
        {"SET k 2 IFEQ 1", "+OK"},
        {"SET k 3 IFEQ 2 NX", "-ERR syntax error"},
        {"SET k 3 IFEQ", "-ERR syntax error"},
        {"SET k 3 IFEQ 0 EX 10", "$-1"},
        {"SET k 2 IFEQ 2 KEEPTTL", "+OK"},
        {"HSET k f 1", "-ERR unknown command 'HSET': Lightcone has no hashes"},
        {"lpush k 1", "-ERR unknown command 'lpush': Lightcone has no lists"},
        {"SADD k 1", "-ERR unknown command 'SADD': Lightcone has no sets"},
        {"SUBSCRIBE k", "-ERR unknown command 'SUBSCRIBE': Lightcone has no pub/sub"},
        {"APPEND \"\" x", "-ERR a key must be 1 to 4096 bytes"},
        {"\"a\\r\\n+OK\"", "-ERR unknown command 'a\\x0d\\x0a+OK'"},
        {"CONFIG SET save 1", "-ERR unknown subcommand"},
        {"CLIENT TRACKING on", "-ERR unknown subcommand"},
        {"AUTH secret", "-ERR AUTH called"},
        {"GET \"\"", "-ERR a key must be 1 to 4096 bytes"},
        {"MULTI", "+OK"},
        {"SET k 3", "+QUEUED"},
        {"SELECT 1", "-ERR Command not allowed inside a transaction"},
        {"EXEC", "-EXECABORT"},
        {"SELECT abd-single", "+OK"},
        {"MSET k 3 l 3", "-ERR the abd-single store takes one key"},
        {"DEL k l", "-ERR the abd-single store takes one key"},
        {"SET k 3 NX", "-ERR the abd-single store has no conditional put"},
        {"INCR k", "-ERR the abd-single store has no incr"},
        {"SCAN 0", "-ERR the abd-single store has no list"},
        {"SET k 3 EX 10", "-ERR the abd-single store has no expiry"},
        {"EVAL return 0", "-ERR the abd-single store has no eval"},
        {"MULTI", "-ERR the abd-single store has no MULTI"},
        {"SET k 3", "+QUEUED"},
        {"EXEC", "-EXECABORT"},
        {"GET k", "$-1"},
        {"SELECT raft", "+OK"},
        {"CLIENT SETINFO lib-name test", "+OK"},
        {"COMMAND DOCS get nothing", "*2\r\n$3\r\nget"},
    };
    fronts_start(1, NULL);
    FILE *redis = redis_connect(redis_ports[1]);
    for (size_t i = 0; i < COUNT_OF(exchanges); i++)
        assert_reply(redis, exchanges[i][0], exchanges[i][1]);
    assert_reply(redis, text("DEL%s", repeated(" k", ITEMS_MAX + 1)), "-ERR one operation takes");
    redis_send(redis, set_of_size("k", VALUE_SIZE_MAX + 1));
    assert_contains(redis_receive(redis), "-ERR a value may be at most");
    assert_reply(redis, "GET k", "$1\r\n2");
    fclose(redis);
    cluster_audit(6);
}

Test(redis, earlier_commands_are_answered_before_a_connection_ends)
{
    static const char *const endings[][2] = {
        {"QUIT\r\nINCR n\r\n", "+OK"},
        {"*1\r\n:5\r\nINCR n\r\n", "-ERR Protocol error: expected '$'"},
        {"*1\r\n$999999999\r\n", "-ERR Protocol error: the command is too large"},
        {"POST / HTTP/1.1\r\n\r\nINCR n\r\n", "-ERR this port speaks the Redis protocol"},
        {"INCR n", ""}, /* Its line never ends. */
    };
    fronts_start(1, NULL);
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        FILE *redis = redis_connect(redis_ports[1]);
        redis_send(redis, text("GET n\r\nINCR n\r\n%s", endings[i][0]));
        if (*endings[i][1] == '\0') shutdown(fileno(redis), SHUT_WR);
        cr_assert_eq(redis_receive(redis)[0], '$');
        cr_assert_str_eq(redis_receive(redis), text(":%zu\r\n", i + 1));
        const char *last = redis_receive(redis);
        assert_contains(last, endings[i][1]);
        cr_assert_str_empty(redis_receive(redis));
        fclose(redis);
    }
    assert_exit(cli(1, "get", "n"), 0, "5\n");
    cluster_audit(10);
}

/* Each pair is an increment, and a read that must see it and not the next. */
static void expect_pairs(FILE *redis, int first, int last)
{
    for (int i = first; i <= last; i++) {
        const char *sum = redis_receive(redis);
        const char *value = redis_receive(redis);
        cr_assert_str_eq(sum, text(":%d\r\n", i));
        cr_assert_str_eq(value, bulk(text("%d", i)));
    }
}

Test(redis, a_pipeline_that_mixes_reads_and_writes_shares_syncs)
{
    fronts_start(1, NULL);
    FILE *redis = redis_connect(redis_ports[1]);
    uint64_t syncs = metric_of(1, "sync_duration_seconds_count");
    redis_send(redis, repeated("INCR n\r\nGET n\r\n", 2000));
    expect_pairs(redis, 1, 2000);
    syncs = metric_of(1, "sync_duration_seconds_count") - syncs;
    cr_assert(syncs >= 1 && syncs < 100, "%d syncs", (int)syncs);
    fclose(redis);
    cluster_audit(4000);
}

Test(redis, a_pipeline_through_a_follower_keeps_its_order_when_the_leader_dies)
{
    int leader = fronts_start(3, NULL);
    FILE *redis = redis_connect(redis_ports[replica_after(leader)]);
    const char *pairs = repeated("INCR n\r\nGET n\r\n", 2000);
    redis_send(redis, pairs);
    expect_pairs(redis, 1, 1000);
    daemon_signal(&cluster.replicas[leader], SIGSTOP); /* What goes to it now is lost. */
    redis_send(redis, pairs);
    AWAIT (metric_of(replica_after(leader), "pending_requests") > 0)
        ;
    daemon_kill(&cluster.replicas[leader]);
    expect_pairs(redis, 1001, 4000);
    fclose(redis);
    cluster_audit(8000);
}

static void signal_others(int id, int number)
{
    for (int other = replica_after(id); other != id; other = replica_after(other))
        daemon_signal(&cluster.replicas[other], number);
}

Test(redis, an_unknown_outcome_has_its_own_error_and_the_connection_recovers)
{
    int leader = fronts_start(3, WORDS("--election-timeout", "200ms"));
    FILE *redis = NULL;
    const char *reply = "";
    /* On a busy machine the leader may step down first, and then it is certain. */
    for (int tries = 0; strncmp(reply, "-UNKNOWN may or may not be applied", 34) != 0; tries++) {
        cr_assert_lt(tries, 10, "%s", reply);
        if (redis != NULL) fclose(redis);
        signal_others(leader, SIGCONT);
        leader = cluster_await_leader();
        redis = redis_connect(redis_ports[leader]);
        signal_others(leader, SIGSTOP);
        redis_send(redis, "SET k doubtful\r\nGET k\r\n");
        reply = redis_receive(redis);
    }
    assert_contains(redis_receive(redis), "-TRYAGAIN not applied");
    assert_reply(redis, "SET never 1", "-TRYAGAIN not applied: no leader");
    signal_others(leader, SIGCONT);
    AWAIT (redis_ask(redis, "SET k certain")[0] == '+')
        ;
    assert_exit(cli(EVERY_REPLICA, "get", "k"), 0, "certain\n");
    assert_exit(cli(EVERY_REPLICA, "get", "never"), 1, "");
    fclose(redis);
    cluster_audit(3);
}

Test(redis, a_write_that_is_refused_does_not_hold_up_those_behind_it)
{
    fronts_start(1, WORDS("--max-data-size", "1MiB"));
    FILE *redis = redis_connect(redis_ports[1]);
    redis_send(redis, set_of_size("big", VALUE_SIZE_MAX));
    cr_assert_str_eq(redis_receive(redis), "+OK\r\n");
    AWAIT (strncmp(redis_ask(redis, "SET k 1"), "-OOM", 4) == 0)
        ;
    redis_send(redis, "DEL none\r\nSET refused 1\r\nGET refused\r\nDEL big\r\nEXISTS big\r\n");
    const char *const replies[] = {":0", "-OOM", "$-1", ":1", ":0"};
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        const char *reply = redis_receive(redis);
        assert_contains(reply, replies[i]);
    }
    fclose(redis);
    cluster_audit(5);
}

Test(redis, a_cursor_works_on_any_connection_to_its_replica_and_nowhere_else)
{
    fronts_start(2, NULL);
    FILE *ends[] = {redis_connect(redis_ports[1]), redis_connect(redis_ports[1]),
                    redis_connect(redis_ports[2])};
    assert_reply(ends[0], "MSET a 1 b 1 c 1 d 1", "+OK");
    const char *page = redis_ask(ends[0], "SCAN 0 COUNT 2");
    assert_contains(page, "*2\r\n$1\r\na\r\n$1\r\nb\r\n");
    const char *next = text("SCAN %llu", strtoull(strchr(page + 4, '\n') + 1, NULL, 10));
    assert_reply(ends[0], "DEL a b", ":2");
    for (int again = 0; again < 2; again++)
        assert_reply(ends[1], next, "*2\r\n$1\r\n0\r\n*2\r\n$1\r\nc\r\n$1\r\nd\r\n");
    assert_reply(ends[2], "SCAN 0 COUNT 1", "*2\r\n$16");
    assert_reply(ends[2], next, "-ERR invalid cursor");
    for (size_t i = 0; i < COUNT_OF(ends); i++) fclose(ends[i]);
    cluster_audit(5);
}

Test(redis, large_replies_wait_for_a_slow_reader_and_are_not_held_all_at_once)
{
    fronts_start(1, NULL);
    FILE *redis = redis_connect(redis_ports[1]);
    redis_send(redis, text("%s%s", set_of_size("big", MIB / 2), repeated("GET big\r\n", 160)));
    AWAIT (metric_of(1, "client_buffered_bytes") > 4 * MIB)
        ;
    cr_assert_str_eq(redis_receive(redis), "+OK\r\n");
    for (int i = 0; i < 160; i++) {
        if (i % 16 == 0) cr_assert_lt(metric_of(1, "client_buffered_bytes"), 40 * MIB);
        cr_assert_eq(strlen(redis_receive(redis)), MIB / 2 + strlen("$524288\r\n\r\n"));
    }
    fclose(redis);
    cluster_audit(161);
}

Test(redis, writes_that_return_large_values_wait_for_the_reader_too)
{
    fronts_start(1, NULL);
    FILE *redis = redis_connect(redis_ports[1]);
    redis_send(redis, text("%s%s", set_of_size("big", MIB), repeated("SET big v NX GET\r\n", 100)));
    AWAIT (metric_of(1, "client_buffered_bytes") > 4 * MIB)
        ;
    cr_assert_lt(metric_of(1, "client_buffered_bytes"), 40 * MIB);
    cr_assert_str_eq(redis_receive(redis), "+OK\r\n");
    for (int i = 0; i < 100; i++)
        cr_assert_eq(strlen(redis_receive(redis)), MIB + strlen("$1048576\r\n\r\n"));
    fclose(redis);
    cluster_audit(101);
}
