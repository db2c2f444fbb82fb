/* A new operator's commonest mistakes: each message names the cause and the next step. */
#include "proto/support/environment.h"
#include "tests/cluster/fronts.h"

#include <stdlib.h>
#include <unistd.h>

#define TRUST "--tls-ca", "certs/ca.crt"

CLUSTER_SUITE(mistakes);

static const char *at(int port)
{
    return text("127.0.0.1:%d", port);
}

/* Operations and statuses reach a replica by different paths. */
static void assert_told(int port, const char *const *flags, const char *message)
{
    const char *get[WORDS_MAX] = {"get", "k", "--endpoints", at(port)};
    const char *status[WORDS_MAX] = {"status", "--endpoints", at(port)};
    words_append(get, flags);
    words_append(status, flags);
    assert_contains(assert_exit(cli_with_input(1, (struct bytes){0}, get), 3, "").err, message);
    assert_contains(assert_exit(cli_with_input(1, (struct bytes){0}, status), 3, NULL).err,
                    message);
}

static const char *answer_to(int port, const char *request)
{
    char answer[1024] = "";
    FILE *stream = redis_connect(port);
    redis_send(stream, request);
    size_t size = fread(answer, 1, sizeof answer - 1, stream);
    fclose(stream);
    return text("%.*s", (int)size, answer);
}

static const char redis_ping[] = "*1\r\n$4\r\nPING\r\n";
static const char http_request[] = "GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n";

static void make_certs(void)
{
    tool_path("openssl");
    assert_exit(process_run(TESTS_DIR "/../../deploy/make-certs",
                            WORDS("certs", "replica-1=127.0.0.1"), NULL, (struct bytes){0}),
                0, NULL);
}

Test(mistakes, a_wrong_port_says_what_it_is_and_which_to_use)
{
    fronts_start(1, NULL);
    assert_told(port_reserve(0), WORDS("--timeout", "1s"), "refused: check the port");
    assert_told(redis_ports[1], NULL, "for Redis clients: use a replica's --listen address");
    assert_told(http_ports[1], NULL, "an HTTP port: use a replica's --listen address");
    assert_told(cluster.collector.port, NULL, "collector, not a replica: use a replica's --listen");

    const int not_redis[] = {cluster.replicas[1].port, http_ports[1], cluster.collector.port};
    const int not_http[] = {cluster.replicas[1].port, redis_ports[1], cluster.collector.port};
    for (size_t i = 0; i < COUNT_OF(not_redis); i++) {
        const char *answer = answer_to(not_redis[i], redis_ping);
        cr_assert_eq(answer[0], '-', "%s", answer);
        assert_contains(answer, "--resp-listen");
        answer = answer_to(not_http[i], http_request);
        cr_assert_eq(http_status(answer), 400);
        assert_contains(answer, "--http-listen");
    }
    FILE *redis = redis_connect(redis_ports[1]);
    cr_assert_str_eq(redis_ask(redis, "GET /metrics"), "$-1\r\n");
    fclose(redis);

    daemon_stop(&cluster.replicas[1]);
    fronts_start_replica(1, WORDS("--collector", cluster.replicas[1].address));
    AWAIT (strstr(cli(1, "health").out, "--collector takes kv-collector's --listen") != NULL)
        ;
    cluster_finish();
}

Test(mistakes, tls_on_the_client_alone)
{
    make_certs();
    fronts_start(1, NULL);
    assert_told(cluster.replicas[1].port, WORDS(TRUST), "does not use it: leave out --tls-ca");
    cluster_finish();
}

Test(mistakes, tls_on_the_replica_alone_and_a_missing_or_wrong_token)
{
    make_certs();
    fronts_plan(1);
    fronts_start_replica(1, WORDS(TRUST, "--tls-cert", "certs/replica-1.crt", "--tls-key",
                                  "certs/replica-1.key", "--token-file", "certs/tokens"));
    assert_exit(cli(1, "put", "k", "v", TRUST, "--token-file", "certs/admin.token"), 0, "OK\n");
    int port = cluster.replicas[1].port;
    assert_told(port, NULL, "this port needs TLS: give --tls-ca");
    assert_contains(answer_to(redis_ports[1], redis_ping), "-ERR this port needs TLS");
    assert_contains(answer_to(http_ports[1], http_request), "this port needs TLS");

    assert_told(port, WORDS(TRUST), "a token is required: give --token-file");
    file_write("wrong", bytes_of_string("0123456789abcdef0123456789abcdef\n"));
    assert_told(port, WORDS(TRUST, "--token-file", "wrong"), "not valid: use one from");
    cluster_finish();
}

static const char *const programs[] = {"kv-server", "kv-collector", "kv-cli", "kv-bench"};

Test(mistakes, a_mistyped_variable_is_a_warning_in_every_program)
{
    setenv("KV_TOKEN", "a secret", 1);
    setenv("KV_PORT", "tcp://10.0.0.1:7400", 1);
    setenv("KV_KEYS", "10", 1);
    cluster_start(1);
    struct output bench = process_run("kv-bench", WORDS("--endpoints", cluster.endpoints),
                                      WORDS("--count", "1"), (struct bytes){0});
    const char *logs[] = {daemon_log(&cluster.replicas[1]), daemon_log(&cluster.collector),
                          assert_exit(cli(1, "put", "k", "v"), 0, "OK\n").err,
                          assert_exit(bench, 0, NULL).err};
    for (size_t i = 0; i < COUNT_OF(logs); i++) {
        assert_contains(logs[i],
                        "KV_TOKEN is not a setting, and is ignored: did you mean KV_TOKEN_FILE?");
        cr_assert(!strstr(logs[i], "secret") && !strstr(logs[i], "KV_PORT") &&
                      !strstr(logs[i], "KV_KEYS"),
                  "%s: %s", programs[i], logs[i]);
    }
    cluster_finish();
}

Test(mistakes, no_program_warns_of_the_variables_of_another)
{
    const struct program_spec stranger = {.name = "stranger"};
    for (size_t i = 0; i < COUNT_OF(programs); i++) {
        const char *help = process_run(programs[i], WORDS("--help"), NULL, (struct bytes){0}).out;
        size_t count = 0;
        for (; (help = strstr(help, "\n  --")) != NULL; count++) {
            help += strlen("\n  --");
            const char *option = text("%.*s", (int)strcspn(help, " \n"), help);
            if (strcmp(option, "help") == 0) break;
            char name[VARIABLE_NAME_SIZE];
            struct error warning;
            environment_name_for(option, name);
            cr_assert(environment_check(&stranger, text("%s=1", name), &warning),
                      "add \"%s\" to the list in environment.c", option);
        }
        cr_assert_gt(count, 5);
    }
    cluster_finish();
}
