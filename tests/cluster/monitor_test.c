/* /metrics, /livez and /readyz, and the log. */
#include "tests/cluster/fronts.h"

#include <signal.h>
#include <unistd.h>

CLUSTER_SUITE(monitor);

static void await_readiness(int id, int status, const char *reason)
{
    const char *response;
    AWAIT (http_status(response = http_get(id, "/readyz")) == status && strstr(response, reason))
        ;
    cr_assert_eq(http_status(http_get(id, "/livez")), 200);
}

static void assert_documented(const char *page)
{
    const char *manual =
        (const char *)file_contents(TESTS_DIR "/../../docs/reference/metrics.md").data;
    for (const char *at = page; (at = strstr(at, "# TYPE lightcone_")) != NULL;) {
        at += strlen("# TYPE lightcone_");
        const char *name = text("`%.*s`", (int)strcspn(at, " "), at);
        cr_assert_not_null(strstr(manual, name), "docs/reference/metrics.md lacks %s", name);
    }
}

Test(monitor, every_page_passes_promtool_and_every_metric_is_in_the_manual)
{
    const char *promtool = tool_path("promtool");
    fronts_plan(2);
    fronts_start_collector(NULL);
    fronts_start_replica(1, NULL);
    const char *pages[4] = {http_body(http_get(1, "/metrics"))}; /* Before the cluster forms. */
    fronts_start_replica(2, NULL);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    for (int id = 0; id <= 2; id++) pages[id + 1] = http_body(http_get(id, "/metrics"));
    for (size_t i = 0; i < COUNT_OF(pages); i++) {
        cr_assert_gt(metric_in(pages[i], "start_time_seconds"), 0);
        assert_exit(
            process_run(promtool, WORDS("check", "metrics"), NULL, bytes_of_string(pages[i])), 0,
            "");
        assert_documented(pages[i]);
    }
    cluster_finish();
}

Test(monitor, metrics_follow_roles_requests_lag_and_the_spool)
{
    int leader = fronts_start(3, NULL);
    int follower = replica_after(leader);
    cr_assert_eq(metric_of(leader, "role{role=\"leader\"}"), 1);
    cr_assert_eq(metric_of(follower, "role{role=\"leader\"}"), 0);
    cr_assert_eq(metric_of(follower, "leader_id"), leader);
    cr_assert_str_eq(text("%d", (int)metric_of(follower, "term")), status_of(follower, "term"));

    FILE *redis = redis_connect(redis_ports[leader]);
    const char *const commands[] = {"SET k 1", "GET k", "GET none", "SELECT 1", "GET k"};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        cr_assert_neq(*redis_ask(redis, commands[i]), '-');
    const char *page = http_get(leader, "/metrics");
    cr_assert_eq(metric_in(page, "requests_total{store=\"raft\",outcome=\"ok\"}"), 2);
    cr_assert_eq(metric_in(page, "requests_total{store=\"raft\",outcome=\"not-found\"}"), 1);
    cr_assert_eq(metric_in(page, "request_duration_seconds_count{store=\"raft\",kind=\"read\"}"),
                 2);
    cr_assert_eq(metric_in(page, "abd_one_round_reads_total"), 1);
    AWAIT (metric_of(0, "collector_events_total") > 0 &&
           metric_of(0, "collector_sync_duration_seconds_count") > 0)
        ;
    cr_assert_eq(metric_of(0, text("collector_replica_connected{replica=\"%d\"}", leader)), 1);

    daemon_kill(&cluster.replicas[follower]);
    daemon_stop(&cluster.collector);
    uint64_t backlog = metric_of(leader, "spool_backlog_bytes");
    redis_ask(redis, "SELECT 0");
    for (int i = 0; i < 20; i++) redis_ask(redis, "INCR k");
    cr_assert_geq(metric_of(leader, text("peer_lag_entries{peer=\"%d\"}", follower)), 20);
    cr_assert_eq(metric_of(leader, text("peer_linked{peer=\"%d\"}", follower)), 0);
    cr_assert_gt(metric_of(leader, "spool_backlog_bytes"), backlog);
    fclose(redis);
    cluster_finish();
}

Test(monitor, both_ends_count_the_blocks_that_a_full_spool_drops)
{
    fronts_plan(1);
    fronts_start_replica(1, WORDS("--spool-size", "64KiB"));
    struct output load = process_run("kv-bench",
                                     WORDS("--endpoints", cluster.endpoints, "--count", "10000",
                                           "--quiet", "--timeout", PATIENCE_TEXT),
                                     NULL, (struct bytes){0});
    assert_exit(load, 0, NULL);
    cr_assert_gt(metric_of(1, "trace_dropped_blocks_total"), 0);
    fronts_start_collector(NULL);
    AWAIT (metric_of(0, "collector_dropped_blocks_total") > 0)
        ;
    cluster_finish();
}

Test(monitor, a_replica_is_ready_only_while_it_can_serve)
{
    fronts_plan(2);
    fronts_start_collector(NULL);
    await_readiness(0, 200, "ok");
    fronts_start_replica(1, WORDS(QUICK));
    await_readiness(1, 503, "waiting for 2");
    FILE *redis = redis_connect(redis_ports[1]);
    assert_contains(redis_ask(redis, "GET k"), "-TRYAGAIN");
    fclose(redis);

    fronts_start_replica(2, WORDS(QUICK));
    for (int id = 1; id <= 2; id++) await_readiness(id, 200, "ok");
    daemon_signal(&cluster.replicas[2], SIGSTOP);
    await_readiness(1, 503, "no leader");
    daemon_signal(&cluster.replicas[2], SIGCONT);
    await_readiness(1, 200, "ok");
    cluster_finish();
}

Test(monitor, odd_requests_get_their_statuses_and_idle_ones_keep_nobody_out)
{
    fronts_start(1, NULL);
    cr_assert_eq(http_status(http_get(1, "/livez?verbose")), 200);
    cr_assert_eq(http_status(http_get(1, "/<script>")), 404);
    cr_assert_eq(http_status(http_ask(1, "POST /livez HTTP/1.1\r\n\r\n")), 405);
    cr_assert_eq(http_status(http_ask(1, "PING\r\n")), 400);
    cr_assert_str_empty(http_body(http_ask(1, "HEAD /metrics HTTP/1.0\r\n\r\n")));

    int idle[100];
    for (size_t i = 0; i < COUNT_OF(idle); i++) idle[i] = socket_connect(http_ports[1]);
    cr_assert_eq(http_status(http_get(1, "/livez")), 200);
    cr_assert_eq(read(idle[0], &(char){0}, 1), 0);
    for (size_t i = 0; i < COUNT_OF(idle); i++) close(idle[i]);
    cluster_finish();
}

Test(monitor, the_log_can_be_json_and_says_nothing_of_requests_that_go_well)
{
    fronts_start(1, WORDS("--log-format", "json"));
    const char *before = daemon_log(&cluster.replicas[1]);
    for (const char *line = before; *line != '\0'; line = strchr(line, '\n') + 1) {
        cr_assert(strncmp(line, "{\"time\":\"", 9) == 0 && strchr(line, '\n')[-1] == '}', "%s",
                  line);
        cr_assert_str_eq(json_member(line, "level"), "info");
    }
    assert_contains(before, "\"message\":\"leading in term 1\"");
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    FILE *redis = redis_connect(redis_ports[1]);
    cr_assert_str_eq(redis_ask(redis, "GET k"), "$1\r\nv\r\n");
    fclose(redis);
    await_readiness(1, 200, "ok");
    cr_assert_str_eq(daemon_log(&cluster.replicas[1]), before);
    cluster_finish();
}
