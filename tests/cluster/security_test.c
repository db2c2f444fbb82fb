/* TLS and tokens: what works with them, and each refusal. */
#include "proto/schema/operation.h"
#include "proto/wire/connection.h"
#include "tests/cluster/fronts.h"

#include <stdlib.h>
#include <unistd.h>

#define MAKE_CERTS TESTS_DIR "/../../deploy/make-certs"
#define TRUST "--tls-ca", "certs/ca.crt"
#define AS(name) "--tls-cert", text("%s.crt", name), "--tls-key", text("%s.key", name)
#define WITH_ROLE(role) "--token-file", text("certs/%s.token", role)

CLUSTER_SUITE(security);

static void make_certs(const char *const *words)
{
    tool_path("openssl");
    assert_exit(process_run(MAKE_CERTS, words, NULL, (struct bytes){0}), 0, NULL);
}

static void plan(int size)
{
    make_certs(WORDS("certs", "replica-1=127.0.0.1", "replica-2=127.0.0.1", "replica-3=127.0.0.1",
                     "collector=127.0.0.1", "alice"));
    fronts_plan(size);
}

static void start_replica(int id, const char *name, bool with_tokens)
{
    fronts_start_replica(
        id, WORDS(TRUST, AS(name), with_tokens ? "--token-file" : NULL, "certs/tokens"));
    AWAIT (port_is_listening(cluster.replicas[id].port))
        ;
}

static void start(int size, bool with_tokens)
{
    plan(size);
    fronts_start_collector(WORDS(TRUST, AS("certs/collector")));
    for (int id = 1; id <= size; id++) start_replica(id, text("certs/replica-%d", id), with_tokens);
}

static const char *token_of(const char *role)
{
    const char *line = (const char *)file_contents(text("certs/%s.token", role)).data;
    return text("%.*s", (int)strcspn(line, "\n"), line);
}

/* The same certificate and key, signed again so that it ended yesterday. */
static void make_expired(const char *name, const char *copy)
{
    assert_exit(tool("openssl", "x509", "-x509toreq", "-copy_extensions", "copy", "-in",
                     text("%s.crt", name), "-key", text("%s.key", name), "-out", "request"),
                0, NULL);
    assert_exit(tool("openssl", "x509", "-req", "-copy_extensions", "copy", "-in", "request", "-CA",
                     "certs/ca.crt", "-CAkey", "certs/ca.key", "-days", "-1", "-out",
                     text("%s.crt", copy)),
                0, NULL);
    file_write(text("%s.key", copy), file_contents(text("%s.key", name)));
}

#define assert_refused(result, reason)                                                             \
    do {                                                                                           \
        const char *complaint = assert_exit(result, 3, "").err;                                    \
        assert_contains(complaint, reason);                                                        \
    } while (0)

static void await_log(const struct daemon *daemon, const char *part)
{
    AWAIT (strstr(daemon_log(daemon), part) != NULL)
        ;
}

struct greeting {
    struct connection *connection;
    Hello *hello;
    const char *answer;
};

static void send_hello(void *owner)
{
    struct greeting *greeting = owner;
    struct frame_builder builder = {0};
    Frame frame = FRAME__INIT;
    frame.hello = greeting->hello;
    connection_send(greeting->connection, frame_seal(&builder, &frame));
    frame_builder_free(&builder);
}

/* An answer is one small TLS record, so it comes whole. */
static void take_answer(void *owner, struct bytes bytes)
{
    struct greeting *greeting = owner;
    struct arena arena = {0};
    const Frame *frame = frame_decode(
        bytes_of(bytes.data + FRAME_HEADER_SIZE, bytes.size - FRAME_HEADER_SIZE), &arena);
    cr_assert(frame != NULL && frame->hello != NULL);
    greeting->answer = text("%s: %s", outcome_name(frame->hello->outcome), frame->hello->message);
    arena_free(&arena);
    connection_close(greeting->connection);
}

static void take_reason(void *owner, const char *reason)
{
    ((struct greeting *)owner)->answer = text("closed: %s", reason);
}

/* Says `hello` over TLS, with the named certificate or with none. */
static const char *greet(const struct daemon *daemon, const char *name, Hello hello)
{
    static const struct connection_events events = {
        .connected = send_hello, .received = take_answer, .closed = take_reason};
    struct error error;
    struct address address;
    struct tls_files files = {name ? text("%s.crt", name) : NULL,
                              name ? text("%s.key", name) : NULL, "certs/ca.crt"};
    struct tls *tls = tls_open(&files, &error);
    cr_assert(tls != NULL && address_parse(bytes_of_string(daemon->address), &address, &error));
    hello.wire_version = WIRE_VERSION;
    struct greeting greeting = {.hello = &hello};
    uv_loop_t loop;
    uv_loop_init(&loop);
    greeting.connection = connection_dial(&loop, &address, &events, &greeting);
    connection_use_tls(greeting.connection, tls,
                       daemon == &cluster.collector ? TLS_COLLECTOR : TLS_REPLICA, address.host);
    uv_run(&loop, UV_RUN_DEFAULT);
    uv_loop_close(&loop);
    tls_close(tls);
    return greeting.answer;
}

static void assert_audited(uint64_t operations_min)
{
    cluster_stop();
    const char *verdict = assert_exit(audit_of("traces"), 0, NULL).out;
    cr_assert_geq(json_number(verdict, "operations"), operations_min);
}

Test(security, every_program_and_port_works_with_tls_and_no_token_is_logged_or_traced)
{
    start(3, true);
    const char *value = text("%*s", (int)MIB, "end");
    assert_exit(cli_with_input(1, bytes_of_string(value),
                               WORDS(TRUST, WITH_ROLE("read-write"), "put", "big")),
                0, "OK\n");
    assert_exit(cli(2, TRUST, WITH_ROLE("read-only"), "get", "big", "--raw"), 0, value);
    assert_exit(cli(3, TRUST, WITH_ROLE("admin"), "backup", "backup"), 0, NULL);
    assert_exit(
        process_run("kv-bench",
                    WORDS("--endpoints", cluster.endpoints, TRUST, WITH_ROLE("read-write"),
                          "--count", "2000", "--connections", "3", "--timeout", PATIENCE_TEXT),
                    NULL, (struct bytes){0}),
        0, NULL);
    assert_exit(tool("redis-cli", "-p", text("%d", redis_ports[1]), "--tls", "--cacert",
                     "certs/ca.crt", "-a", token_of("read-write"), "INCR", "n"),
                0, "1\n");
    struct output page =
        tool("curl", "-sf", "--noproxy", "*", "--cacert", "certs/ca.crt", "--oauth2-bearer",
             token_of("read-only"), text("https://127.0.0.1:%d/metrics", http_ports[2]));
    cr_assert_gt(metric_in(page.out, "certificate_expiry_time_seconds"),
                 metric_in(page.out, "start_time_seconds"));
    assert_audited(2003);

    assert_exit(tool("grep", "-rlF", "-e", token_of("admin"), "-e", token_of("read-write"), "-e",
                     token_of("read-only"), "--exclude-dir=certs", "."),
                1, "");
    assert_exit(tool("find", "certs", "data1", "traces", "backup", "-perm", "/077"), 0, "");
    cluster_finish();
}

Test(security, a_client_is_refused_with_no_certificate_a_foreign_one_or_an_expired_one)
{
    start(1, false);
    make_certs(WORDS("foreign", "alice"));
    make_expired("certs/alice", "expired");
    assert_refused(cli(1, TRUST, "put", "k", "v"), "a client certificate is required");
    assert_refused(cli(1, TRUST, AS("foreign/alice"), "put", "k", "v"), "unknown ca");
    assert_refused(cli(1, TRUST, AS("expired"), "put", "k", "v"), "certificate expired");
    assert_refused(cli(1, "put", "k", "v", "--timeout", "2s"), "this port needs TLS");
    assert_exit(cli(1, TRUST, AS("certs/alice"), "get", "k"), 1, "");

    const char *port = text("%d", redis_ports[1]);
    assert_contains(
        tool("redis-cli", "-p", port, "--tls", "--cacert", "certs/ca.crt", "GET", "k").out,
        "NOAUTH a client certificate is required");
    assert_exit(tool("redis-cli", "-p", port, "--tls", "--cacert", "certs/ca.crt", "--cert",
                     "certs/alice.crt", "--key", "certs/alice.key", "SET", "k", "v"),
                0, "OK\n");
    for (int id = 0; id <= 1; id++) {
        const char *site = text("https://127.0.0.1:%d", http_ports[id]);
        assert_exit(tool("curl", "-s", "--noproxy", "*", "--cacert", "certs/ca.crt",
                         text("%s/livez", site), text("%s/metrics", site)),
                    0, "ok\na client certificate is required\n");
    }
    cluster_finish();
}

Test(security, a_client_refuses_a_server_of_another_authority_name_role_or_time)
{
    start(1, true);
    make_certs(WORDS("foreign", "replica-1=127.0.0.1"));
    assert_refused(cli(1, "--tls-ca", "foreign/ca.crt", "get", "k"), "unable to get local issuer");
    assert_refused(
        cli(1, TRUST, "get", "k", "--endpoints", text("localhost:%d", cluster.replicas[1].port)),
        "hostname mismatch");
    assert_refused(cli(1, TRUST, "get", "k", "--endpoints", cluster.collector.address),
                   "not a replica's");

    daemon_stop(&cluster.replicas[1]);
    make_expired("certs/replica-1", "expired");
    start_replica(1, "expired", true);
    assert_refused(cli(1, TRUST, "get", "k"), "certificate has expired");
    cluster_finish();
}

Test(security, only_its_own_certificate_can_speak_as_a_replica_or_upload_its_trace)
{
    static const char *const attempts[][2] = {
        {NULL, "denied: replica 2 showed no certificate"},
        {"certs/alice", "denied: the certificate of replica 2 is not a replica's"},
        {"certs/collector", "closed: TLS: it refuses us: sslv3 alert unsupported certificate"},
        {"certs/replica-3", "denied: replica 2 showed the certificate of replica 3"},
        {"foreign/replica-2", "closed: TLS: it refuses us: tlsv1 alert unknown ca"},
    };
    start(1, true);
    make_certs(WORDS("foreign", "replica-2=127.0.0.1"));
    Hello hello = HELLO__INIT;
    hello.id = 2;
    hello.cluster_id = hello.incarnation = 1;
    hello.token = (char *)token_of("admin");
    for (size_t i = 0; i < COUNT_OF(attempts); i++) {
        hello.party = PARTY__REPLICA;
        const char *answer = greet(&cluster.replicas[1], attempts[i][0], hello);
        cr_assert_str_eq(answer, attempts[i][1]);
        hello.party = PARTY__UPLINK;
        answer = greet(&cluster.collector, attempts[i][0], hello);
        cr_assert_str_eq(answer, attempts[i][1]);
    }
    cluster_finish();
}

Test(security, replicas_and_the_collector_do_not_link_with_a_wrong_certificate)
{
    plan(2);
    directory_copy("certs", "misnamed");
    assert_exit(tool("rm", "misnamed/replica-1.crt", "misnamed/replica-1.key"), 0, "");
    make_certs(WORDS("misnamed", "replica-1=elsewhere.example"));
    make_expired("certs/collector", "expired");
    fronts_start_collector(WORDS(TRUST, AS("expired")));
    start_replica(2, "certs/replica-2", true);
    make_certs(WORDS("foreign", "replica-1=127.0.0.1"));
    start_replica(1, "foreign/replica-1", true);
    await_log(&cluster.replicas[2], "cannot reach replica 1");

    daemon_stop(&cluster.replicas[1]);
    start_replica(1, "misnamed/replica-1", true);
    await_log(&cluster.replicas[2], "IP address mismatch");
    cr_assert_geq(cli(2, TRUST, WITH_ROLE("admin"), "get", "k", "--timeout", "1s").code, 3);

    daemon_stop(&cluster.replicas[1]);
    start_replica(1, "certs/replica-1", true);
    assert_exit(cli(1, TRUST, WITH_ROLE("admin"), "put", "k", "v"), 0, "OK\n");
    await_log(&cluster.replicas[1], "its certificate is refused: certificate has expired");
    cr_assert_null(strstr(daemon_log(&cluster.collector), "connected from"));
    cluster_finish();
}

Test(security, a_client_cannot_take_anothers_id)
{
    start(1, true);
    assert_exit(cli(1, TRUST, WITH_ROLE("read-only"), "get", "k"), 1, "");
    uint8_t secrets[2][CLIENT_SECRET_SIZE] = {{1}, {2}};
    Hello hello = HELLO__INIT;
    hello.id = access_client_id(bytes_of(secrets[0], CLIENT_SECRET_SIZE));
    hello.token = (char *)token_of("admin");
    assert_contains(greet(&cluster.replicas[1], NULL, hello), "denied: the client has not shown");
    hello.secret = (ProtobufCBinaryData){CLIENT_SECRET_SIZE, secrets[1]};
    assert_contains(greet(&cluster.replicas[1], NULL, hello), "denied: the client has not shown");
    hello.secret.data = secrets[0];
    assert_contains(greet(&cluster.replicas[1], NULL, hello), "ok: ");
    cluster_finish();
}

static void assert_redis_roles(void)
{
    const char *const exchanges[][2] = {
        {"GET k", "-NOAUTH"},
        {"INFO", "-NOAUTH"},
        {"HELLO 3", "-NOAUTH"},
        {"AUTH wrong", "-WRONGPASS"},
        {text("AUTH %s", token_of("read-only")), "+OK"},
        {"GET k", "$1\r\nv"},
        {"DEL k", "-NOPERM that needs the read-write role"},
        {"EVAL \"return redis.call('get', 'k')\" 0", "$1\r\nv"},
        {"EVAL \"return redis.call('del', 'k')\" 0", "-NOPERM that needs the read-write role"},
        {"MULTI", "+OK"},
        {"DEL k", "-NOPERM that needs the read-write role"},
        {"EXEC", "-EXECABORT"},
        {text("HELLO 3 AUTH default %s", token_of("read-write")), "%7"},
        {"DEL k", ":1"},
    };
    FILE *redis = redis_connect(redis_ports[1]);
    for (size_t i = 0; i < COUNT_OF(exchanges); i++) {
        const char *reply = redis_ask(redis, exchanges[i][0]);
        assert_contains(reply, exchanges[i][1]);
    }
    fclose(redis);
    redis = redis_connect(redis_ports[1]);
    assert_contains(redis_ask(redis, "*1\r\n$100000"), "the command is too large");
    fclose(redis);
}

Test(security, each_role_may_do_what_it_says_and_no_more)
{
    plan(2);
    fronts_start_collector(WORDS("--token-file", "certs/tokens"));
    for (int id = 1; id <= 2; id++) fronts_start_replica(id, WORDS("--token-file", "certs/tokens"));
    file_write("wrong.token", bytes_of_string(text("%sx\n", token_of("admin"))));
    assert_exit(cli(1, WITH_ROLE("read-write"), "put", "k", "v"), 0, "OK\n");
    assert_refused(cli(1, "get", "k"), "a token is required");
    assert_refused(cli(1, "--token-file", "wrong.token", "get", "k"), "the token is not valid");
    assert_refused(cli(1, WITH_ROLE("read-only"), "del", "k"), "needs the read-write role");
    assert_refused(cli(2, WITH_ROLE("read-only"), "--store", "abd", "put", "k", "v"),
                   "needs the read-write role");
    assert_refused(cli(1, WITH_ROLE("read-write"), "backup", "backup"), "needs the admin role");
    for (int id = 1; id <= 2; id++)
        assert_refused(cli(id, WITH_ROLE("read-write"), "member", "remove", "2"),
                       "needs the admin role");
    assert_exit(cli(1, WITH_ROLE("read-only"), "status"), 0, NULL);
    assert_exit(cli(1, WITH_ROLE("admin"), "leader", "transfer"), 0, NULL);
    assert_redis_roles();
    cr_assert_eq(http_status(http_get(1, "/metrics")), 401);

    /* With no certificates, a replica is known by an admin token. */
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__REPLICA;
    hello.id = 3;
    hello.token = (char *)token_of("read-write");
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    int fd = socket_connect(cluster.replicas[1].port);
    socket_send_frame(fd, &frame);
    const Hello *answer = socket_receive_frame(fd)->hello;
    assert_contains(answer->message, "needs an admin token");
    cr_assert(answer->store_id == 0 && *answer->token == '\0');
    assert_audited(3);
    cluster_finish();
}

static void assert_misconfigured(const char *program, const char *const *words, const char *why)
{
    struct output result = process_run(program, words, NULL, (struct bytes){0});
    assert_contains(assert_exit(result, 2, "").err, why);
    cr_assert(access("kv-data", F_OK) != 0 && access("kv-traces", F_OK) != 0,
              "a directory was made before: %s", why);
}

Test(security, a_daemon_that_is_exposed_or_has_the_wrong_files_exits_2_and_creates_nothing)
{
    plan(1);
    const char *local = cluster.replicas[1].address;
    const char *exposed = text("0.0.0.0:%d", redis_ports[1]);
    const char *const ports[] = {"--listen", "--resp-listen", "--http-listen"};
    for (size_t i = 0; i < COUNT_OF(ports); i++) {
        assert_misconfigured(
            "kv-server",
            WORDS("--listen", local, ports[i], exposed, "--token-file", "certs/tokens"),
            "--insecure");
        if (i != 1)
            assert_misconfigured("kv-collector", WORDS("--listen", local, ports[i], exposed),
                                 "--insecure");
    }
    assert_misconfigured("kv-server", WORDS("--cluster", text("5=%s", exposed)), "--insecure");
    assert_misconfigured("kv-server", WORDS("--listen", local, TRUST), "go together");
    assert_misconfigured("kv-server", WORDS("--listen", local, TRUST, AS("certs/replica-2")),
                         "not the certificate of replica 1");
    assert_misconfigured("kv-server",
                         WORDS("--id", "3", "--join", local, TRUST, AS("certs/replica-2")),
                         "not the certificate of replica 3");
    assert_misconfigured("kv-collector", WORDS("--listen", local, TRUST, AS("certs/alice")),
                         "not a collector's certificate");
    assert_misconfigured(
        "kv-server",
        WORDS("--listen", local, TRUST, AS("certs/replica-1"), "--tls-key", "certs/alice.key"),
        "certs/alice.key");
    assert_misconfigured("kv-server", WORDS("--listen", local, "--token-file", "certs/admin.token"),
                         "line 1: expected read-only");
    assert_misconfigured("kv-cli", WORDS("--token-file", "certs/tokens", "status"),
                         "holds one token");
    cluster_finish();
}

Test(security, the_id_and_address_in_a_data_directory_are_checked_like_flags)
{
    plan(1);
    struct daemon *replica = &cluster.replicas[1];
    const char *const *const secured = WORDS("--data-dir", "two", TRUST, AS("certs/replica-2"));
    const char *const *const starts[] = {WORDS("--cluster", text("2=0.0.0.0:%d", replica->port)),
                                         NULL};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        replica->pid = process_start("kv-server", secured, starts[i], replica->log);
        assert_exit(cli(1, TRUST, AS("certs/alice"), "get", "k"), 1, "");
        daemon_stop(replica);
    }
    assert_misconfigured("kv-server", WORDS("--data-dir", "two", TRUST, AS("certs/replica-1")),
                         "not the certificate of replica 2");
    assert_misconfigured("kv-server", WORDS("--data-dir", "two"), "--insecure");
    cluster_finish();
}
