/* The library in other people's programs, and timeouts while a name lookup hangs. */
#include "tests/cluster/fronts.h"

#include <stdlib.h>
#include <sys/stat.h>

CLUSTER_SUITE(guest);

/* By name, so that the resolver takes part. */
static void run_host(const char *name, const char *const *more)
{
    struct output host =
        process_run(LIBRARY_HOST, WORDS(name, text("localhost:%d", cluster.replicas[1].port)), more,
                    (struct bytes){0});
    cr_assert_eq(host.code, 0, "%s ended with %d: %s%s", name, host.code,
                 (const char *)file_contents("host.failure").data, host.err);
}

static void run_every_case(const char *const *credentials)
{
    static const char *const cases[] = {"small-stack", "no-input", "no-standard-descriptors",
                                        "forks", "nested"};
    for (size_t i = 0; i < COUNT_OF(cases); i++) run_host(cases[i], credentials);
}

Test(guest, it_works_on_a_small_stack_with_closed_descriptors_and_across_forks)
{
    cluster_start(1);
    run_every_case(NULL);
    cluster_finish();
}

Test(guest, it_does_so_with_tls_too)
{
    tool_path("openssl");
    assert_exit(process_run(TESTS_DIR "/../../deploy/make-certs",
                            WORDS("certs", "replica-1=localhost"), NULL, (struct bytes){0}),
                0, NULL);
    cluster_plan(1, "127.0.0.1");
    cluster_set_flags(WORDS("--tls-ca", "certs/ca.crt", "--tls-cert", "certs/replica-1.crt",
                            "--tls-key", "certs/replica-1.key", "--token-file", "certs/tokens"));
    replica_start(1);
    const char *const *credentials = WORDS("certs/ca.crt", "certs/admin.token");
    assert_exit(cli(1, "put", "k", "v", "--tls-ca", credentials[0], "--token-file", credentials[1],
                    "--endpoints", text("localhost:%d", cluster.replicas[1].port)),
                0, "OK\n");
    run_every_case(credentials);
    cluster_finish();
}

Test(guest, a_name_lookup_that_hangs_holds_up_no_call_no_command_and_no_exit)
{
    cluster_start(1);
    const char *sanitizer = getenv("ASAN_OPTIONS");
    setenv("ASAN_OPTIONS", text("%s:verify_asan_link_order=0", sanitizer ? sanitizer : ""), 1);
    setenv("LD_PRELOAD", HUNG_RESOLVER, 1);
    run_host("hung-resolver", NULL);

    const char *name = text("localhost:%d", cluster.replicas[1].port);
    const char *const *const commands[] = {
        WORDS("get", "k"),
        WORDS("list"),
        WORDS("status", "--verify"),
        WORDS("leader", "transfer"),
        WORDS("backup", "file"),
        WORDS("member", "add", "2", "a:1"),
        WORDS("health"),
    };
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        struct output result =
            process_run("kv-cli", WORDS("--endpoints", name, "--timeout", "100ms"), commands[i],
                        (struct bytes){0});
        assert_exit(result, 3, NULL);
        assert_contains(text("%s%s", result.out, result.err), "name lookup");
    }
    assert_exit(cli(1, "put", "k", "v", "--endpoints", text("%s,%s", name, cluster.endpoints)), 0,
                "OK\n");
    cluster_finish();
}

Test(guest, a_timeout_that_is_given_covers_all_pages_of_a_list)
{
    cluster_start(1);
    /* Two pages, of which the first does not fit in a pipe. */
    assert_exit(process_run("kv-bench",
                            WORDS("--endpoints", cluster.endpoints, "--preload", "--keys", "1500",
                                  "--count", "1", "--prefix", text("%0200d", 0)),
                            NULL, (struct bytes){0}),
                0, NULL);
    cr_assert_eq(mkfifo("pipe", 0600), 0);
    pid_t list = process_start("/bin/sh", WORDS("-c", "exec \"$0\" \"$@\" > pipe"),
                               WORDS(text("%s/kv-cli", PROGRAMS_DIR), "list", "--timeout", "2s",
                                     "--endpoints", cluster.endpoints),
                               "list.log");
    FILE *keys = fopen("pipe", "r");
    cr_assert_not_null(keys);
    cr_assert_eq(fgetc(keys), '0');
    uint64_t late_ms = test_now_ms() + 2001;
    AWAIT (test_now_ms() > late_ms)
        ;
    size_t count = 0;
    for (int c; (c = fgetc(keys)) != EOF;) count += c == '\n';
    fclose(keys);
    cr_assert_eq(process_wait(list), 3);
    cr_assert_eq(count, 1000);
    assert_contains((const char *)file_contents("list.log").data, "not complete within --timeout");
    cluster_finish();
}
