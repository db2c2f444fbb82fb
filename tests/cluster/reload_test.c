/* SIGHUP: new certificates and tokens, without a restart. */
#include "tests/cluster/fronts.h"

#include <signal.h>

#define OPERATOR "the-token-of-the-operator"
#define LEAVER "the-token-of-one-who-leaves"
#define DEMOTED "the-token-of-one-who-is-demoted"
#define NEWCOMER "the-token-of-a-newcomer"

#define RELOADED " reloaded "
#define REFUSED "old certificates and tokens stay in use"

CLUSTER_SUITE(reload);

static size_t count_in_log(const struct daemon *daemon, const char *part)
{
    size_t count = 0;
    for (const char *at = daemon_log(daemon); (at = strstr(at, part)) != NULL; at++) count++;
    return count;
}

static void reload(const struct daemon *daemon, const char *expected)
{
    size_t before = count_in_log(daemon, expected);
    daemon_signal(daemon, SIGHUP);
    AWAIT (count_in_log(daemon, expected) > before)
        ;
}

static void write_tokens(const char *lines)
{
    file_write("tokens", bytes_of_string(lines));
}

static FILE *sign_in(const char *token)
{
    FILE *redis = redis_connect(redis_ports[1]);
    AWAIT (strcmp(redis_ask(redis, text("AUTH %s", token)), "+OK\r\n") == 0)
        ;
    return redis;
}

static const char *scrape(int id, const char *token)
{
    return http_ask(id, text("GET /metrics HTTP/1.1\r\nAuthorization: Bearer %s\r\n\r\n", token));
}

static struct output cli_as(const char *token, const char *timeout)
{
    file_write("token", bytes_of_string(token));
    return cli(1, "--token-file", "token", "--timeout", timeout, "put", "k", "v");
}

static void start_with_tokens(void)
{
    write_tokens("admin " OPERATOR "\nread-write " LEAVER "\nread-write " DEMOTED "\n");
    fronts_plan(1);
    fronts_start_collector(WORDS("--token-file", "tokens"));
    fronts_start_replica(1, WORDS("--token-file", "tokens"));
    assert_exit(cli_as(LEAVER, PATIENCE_TEXT), 0, "OK\n");
}

Test(reload, open_connections_follow_their_tokens_and_new_ones_meet_the_new_list)
{
    start_with_tokens();
    FILE *stayer = sign_in(OPERATOR);
    FILE *leaver = sign_in(LEAVER);
    FILE *demoted = sign_in(DEMOTED);
    cr_assert_eq(redis_ask(leaver, "AUTH a-token-that-is-wrong")[0], '-');
    write_tokens("admin " OPERATOR "\nread-write " NEWCOMER "\nread-only " DEMOTED "\n");
    reload(&cluster.replicas[1], "closed 1 connection whose token was revoked");
    reload(&cluster.collector, RELOADED);

    cr_assert_str_eq(redis_ask(stayer, "SET k new"), "+OK\r\n");
    cr_assert_str_empty(redis_receive(leaver));
    cr_assert_str_eq(redis_ask(demoted, "GET k"), "$3\r\nnew\r\n");
    assert_contains(redis_ask(demoted, "SET k v"), "-NOPERM");
    assert_exit(cli_as(NEWCOMER, PATIENCE_TEXT), 0, "OK\n");
    assert_contains(cli_as(LEAVER, PATIENCE_TEXT).err, "the token is not valid");
    for (int id = 0; id <= 1; id++) {
        cr_assert_eq(http_status(scrape(id, LEAVER)), 401);
        cr_assert_eq(metric_in(scrape(id, NEWCOMER), "reloads_total"), 1);
    }
    fclose(stayer);
    fclose(leaver);
    fclose(demoted);
    cluster_finish();
}

Test(reload, a_bad_token_file_changes_nothing_and_shows_until_it_is_mended)
{
    start_with_tokens();
    const char *const bad[] = {"", "admin " NEWCOMER "\nnonsense\n", "read-only " NEWCOMER "\n"};
    for (int id = 0; id <= 1; id++) {
        const struct daemon *daemon = id == 0 ? &cluster.collector : &cluster.replicas[id];
        for (size_t i = 0; i < COUNT_OF(bad); i++) {
            write_tokens(bad[i]);
            reload(daemon, REFUSED);
            cr_assert_eq(http_status(scrape(id, NEWCOMER)), 401);
            cr_assert_eq(metric_in(scrape(id, LEAVER), "reload_failures_total"), i + 1);
            cr_assert_eq(metric_in(scrape(id, LEAVER), "last_reload_failed"), 1);
        }
        write_tokens("admin " NEWCOMER "\n");
        reload(daemon, RELOADED);
        cr_assert_eq(metric_in(scrape(id, NEWCOMER), "last_reload_failed"), 0);
    }
    cluster_finish();
}

Test(reload, a_daemon_without_credentials_lives_on)
{
    cluster_start(1);
    reload(&cluster.collector, "no certificates or tokens to reload");
    reload(&cluster.replicas[1], "no certificates or tokens to reload");
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cluster_finish();
}

static void make_certs(const char *directory)
{
    tool_path("openssl");
    assert_exit(process_run(TESTS_DIR "/../../deploy/make-certs",
                            WORDS(directory, "replica-1=127.0.0.1", "replica-2=127.0.0.1",
                                  "collector=127.0.0.1", "alice"),
                            NULL, (struct bytes){0}),
                0, NULL);
}

#define AS(directory, name)                                                                        \
    "--tls-ca", text("%s/ca.crt", directory), "--tls-cert", text("%s/%s.crt", directory, name),    \
        "--tls-key", text("%s/%s.key", directory, name)

static void start_replica(int id)
{
    fronts_start_replica(id, WORDS(QUICK, AS("live", text("replica-%d", id))));
}

static void start_with_tls(void)
{
    make_certs("old");
    make_certs("new");
    directory_copy("old", "live");
    fronts_plan(2);
    fronts_start_collector(WORDS(AS("live", "collector")));
    start_replica(1);
    start_replica(2);
    assert_exit(cli(1, AS("old", "alice"), "put", "k", "v"), 0, "OK\n");
}

static bool shows_new_certificate(int port)
{
    return tool("openssl", "s_client", "-connect", text("127.0.0.1:%d", port), "-CAfile",
                "new/ca.crt", "-verify_return_error", "-cert", "new/alice.crt", "-key",
                "new/alice.key")
               .code == 0;
}

Test(reload, a_new_authority_serves_every_port_and_every_call_and_no_link_is_lost)
{
    start_with_tls();
    struct daemon *first = &cluster.replicas[1];
    cr_assert_not(shows_new_certificate(http_ports[1]));
    cr_assert(rename("live", "retired") == 0);
    directory_copy("new", "live");

    /* Replica 2 knows only the old authority, so this write needs the link from before. */
    reload(first, RELOADED);
    assert_exit(cli(1, AS("new", "alice"), "put", "k", "over the old link"), 0, "OK\n");
    assert_exit(cli(1, AS("old", "alice"), "get", "k"), 3, "");
    reload(&cluster.collector, RELOADED);
    const int ports[] = {first->port, redis_ports[1], http_ports[1], cluster.collector.port,
                         http_ports[0]};
    for (size_t i = 0; i < COUNT_OF(ports); i++) cr_assert(shows_new_certificate(ports[i]));

    /* Its own calls: a collector that starts now gets its trace only with the new certificate. */
    daemon_kill(&cluster.replicas[2]);
    daemon_kill(&cluster.collector);
    size_t before = count_in_log(&cluster.collector, "replica 1");
    fronts_start_collector(WORDS(AS("live", "collector")));
    start_replica(2);
    assert_exit(cli(1, AS("new", "alice"), "put", "k", "over a new link"), 0, "OK\n");
    AWAIT (count_in_log(&cluster.collector, "replica 1") > before)
        ;
    cluster_finish();
}

static void install(const char *name, const char *certificate, const char *key)
{
    cr_assert(remove(text("live/%s.crt", name)) == 0 && remove(text("live/%s.key", name)) == 0);
    file_write(text("live/%s.crt", name), file_contents(text("%s.crt", certificate)));
    file_write(text("live/%s.key", name), file_contents(text("%s.key", key)));
}

Test(reload, a_wrong_certificate_leaves_the_old_one_in_use)
{
    start_with_tls();
    const struct daemon *first = &cluster.replicas[1];
    install("replica-1", "old/replica-2", "old/replica-2");
    reload(first, "is not the certificate of replica 1");
    install("replica-1", "old/replica-1", "new/replica-1");
    reload(first, "as the unencrypted key of");
    install("replica-1", "new/replica-1", "new/replica-1");
    reload(first, "is not valid under live/ca.crt");
    install("replica-1", "absent", "absent");
    reload(first, "load the certificate");
    cr_assert_eq(count_in_log(first, REFUSED), 4);
    install("collector", "old/replica-1", "old/replica-1");
    reload(&cluster.collector, "is not a collector's certificate");
    assert_exit(cli(1, AS("old", "alice"), "get", "k"), 0, "v\n");
    cluster_finish();
}
