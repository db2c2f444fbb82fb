/* etcd-load's command line. It has the keys, values, checks and report of kv-bench. */
#include "client/bench/report.h"
#include "proto/support/options.h"
#include "proto/support/system.h"
#include "tests/bench/etcd_load/generator.h"

#include <stdio.h>
#include <stdlib.h>

#define PROGRAM "etcd-load"
#define IN_FLIGHT_MAX 4096
#define WATCHERS_MAX 10000

enum { EXIT_WRONG_REPLY = 1, EXIT_NOT_SERVING = 3 };

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = 1;
}

static int report(const struct generator *generator)
{
    const struct load_result *result = &generator->result;
    struct bench_report summary = {&generator->config,
                                   generator->mix,
                                   generator->in_flight,
                                   generator->connections,
                                   result,
                                   NULL,
                                   NULL};
    struct buffer out = {0};
    bench_report_json(&summary, &out);
    fputs(buffer_string(&out), stdout);
    buffer_free(&out);
    if (result->unknown > 0)
        fprintf(stderr, PROGRAM ": last failure: %s\n", result->last_failure.message);
    if (result->wrong > 0) {
        fprintf(stderr, PROGRAM ": first wrong reply: %s\n", result->first_wrong.message);
        return EXIT_WRONG_REPLY;
    }
    bool stopped = result->latency_ns.count == 0 || (generator->fill && result->unknown > 0);
    return stopped ? EXIT_NOT_SERVING : EXIT_SUCCESS;
}

static int run(struct generator *generator)
{
    struct sigaction action = {.sa_handler = on_signal};
    sigaction(SIGINT, &action, NULL);
    struct error error;
    if (generator_run(generator, &interrupted, &error)) return report(generator);
    fprintf(stderr, PROGRAM ": %s\n", error.message);
    return EXIT_NOT_SERVING;
}

static enum options_result parse(struct generator *generator, int argc, char **argv,
                                 struct error *error)
{
    struct workload_config *config = &generator->config;
    *config = (struct workload_config){.prefix = "bench/", .seed = system_random() >> 32};
    /* clang-format off */
    const struct option_spec options[] = {
        {"endpoint", OPTION_STRING, &generator->endpoint, "HOST:PORT", "127.0.0.1:2379",
         .help = "One member; the leader is the fastest"},
        {"tls-ca", OPTION_STRING, &generator->tls_ca, "FILE", .help = "Use TLS, and trust this"},
        {"mix", OPTION_STRING, &generator->mix, "ACTION=WEIGHT,...", "get=50,put=50",
         .help = "Of get and put; or one of range, update and event"},
        {"watchers", OPTION_NUMBER, &generator->watcher_count, "N", "0",
         .help = "Watchers of all the keys", 0, WATCHERS_MAX},
        {"compact-every", OPTION_DURATION, &generator->compaction_interval_ms, "DURATION",
         .help = "Compact the history that is older than this"},
        {"keys", OPTION_NUMBER, &config->key_count, "N", "100000", .help = "Keys, drawn evenly",
         1, WORKLOAD_KEYS_MAX},
        {"value-size", OPTION_SIZE, &config->value_size, "SIZE", "256B", .help = "Of each value",
         0, VALUE_SIZE_MAX},
        {"in-flight", OPTION_NUMBER, &generator->in_flight, "N", "64",
         .help = "Operations at once, over all connections", 1, IN_FLIGHT_MAX},
        {"connections", OPTION_NUMBER, &generator->connections, "N", "1",
         .help = "HTTP/2 connections", 1, IN_FLIGHT_MAX},
        {"duration", OPTION_DURATION, &generator->duration_ms, "DURATION", "10s",
         .help = "Stop after this long, or at SIGINT", 1},
        {"fill", OPTION_SWITCH, &generator->fill, "", .help = "Only put every key once"},
        {"timeout", OPTION_DURATION, &config->timeout_ms, "DURATION", "10s",
         .help = "Give an operation up, and start the next", 1},
    };
    /* clang-format on */
    const struct program_spec program = {
        PROGRAM,
        "Usage: " PROGRAM " [OPTION...]\n\n"
        "Loads a store through etcd's API, with the JSON report and exit codes of kv-bench.\n",
        "  " PROGRAM " --mix put --in-flight 512\n",
        options,
        COUNT_OF(options),
        .reads_environment = false};
    size_t argument_count;
    enum options_result result = options_parse(&program, argc, argv, &argument_count, error);
    if (result != OPTIONS_RUN || argument_count == 0) return result;
    error_set(error, "unexpected argument '%s'", argv[0]);
    return OPTIONS_BAD;
}

static bool prepare(struct generator *generator, struct error *error)
{
    uint64_t *weights = generator->config.weights;
    const struct shape *shape = generator->fill ? NULL : shape_named(generator->mix);
    generator->shape = shape != NULL ? shape : &plain_shape;
    if (!address_parse(bytes_of_string(generator->endpoint), &generator->address, error) ||
        !workload_parse_mix(shape != NULL || generator->fill ? "put" : generator->mix, weights,
                            error))
        return false;
    if (generator->shape->counts_events &&
        (generator->watcher_count == 0 || generator->config.value_size < sizeof(uint64_t)))
        return error_set(error, "events need --watchers, and values of 8 bytes at least");
    for (enum ask ask = ASK_DEL; ask < ASK_COUNT; ask++) {
        if (weights[ask] > 0) return error_set(error, "the mix may hold only get and put");
    }
    return workload_init(&generator->workload, &generator->config, error);
}

int main(int argc, char **argv)
{
    system_prepare_process();
    static struct generator generator;
    struct error error;
    enum options_result parsed = parse(&generator, argc, argv, &error);
    if (parsed == OPTIONS_ANSWERED) return EXIT_SUCCESS;
    int code = parsed == OPTIONS_RUN && prepare(&generator, &error)
                   ? run(&generator)
                   : options_usage_error(PROGRAM, &error);
    workload_free(&generator.workload);
    return code;
}
