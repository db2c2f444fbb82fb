/* kv-bench: load on a cluster, with every reply checked. */
#include "client/bench/report.h"
#include "proto/support/environment.h"
#include "proto/support/options.h"
#include "proto/support/system.h"
#include "proto/support/text.h"

#include <stdio.h>
#include <stdlib.h>

#define CONNECTIONS_MAX 4096
#define DURATION_DEFAULT_MS 10000
#define PRELOAD_IN_FLIGHT_MAX 256
#define PRELOAD_IN_FLIGHT_SIZE (4 * MIB)

enum { EXIT_WRONG_REPLY = 1, EXIT_NOT_SERVING = 3 };

struct bench {
    const char *endpoints_text, *mix;
    struct credential_files credentials;
    struct workload_config config;
    struct load_plan plan;
    uint64_t connections, watcher_count, lease_count, lease_time_ms;
    bool preload, stay, quiet, json;

    struct endpoints endpoints;
    struct workload workload;
    struct event_loop loop;
    struct load_result result;
    struct crowd watchers, leases;
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = 1;
}

static enum options_result parse_flags(struct bench *bench, int argc, char **argv,
                                       struct error *error)
{
    struct workload_config *config = &bench->config;
    const struct option_spec options[] = {
        {"endpoints", OPTION_STRING, &bench->endpoints_text, "HOST:PORT,...", ENDPOINTS_DEFAULT,
         .help = "Any replicas of the cluster"},
        {"store", OPTION_CHOICE, &config->store, STORE_CHOICES, "raft", .help = "The keyspace"},
        {"mix", OPTION_STRING, &bench->mix, "ACTION=WEIGHT,...", "get=50,put=50",
         .help = "Of " ASK_NAMES},
        {"consistency", OPTION_CHOICE, &config->consistency, CONSISTENCY_CHOICES, "linearizable",
         .help = "For gets on raft"},
        {"r", OPTION_NUMBER, &config->read_quorum, "N",
         .help = "quorum store: replicas a read hears (default a majority)", 1, VOTERS_MAX},
        {"w", OPTION_NUMBER, &config->write_quorum, "N",
         .help = "quorum store: replicas a write waits for (likewise)", 1, VOTERS_MAX},
        {"keys", OPTION_NUMBER, &config->key_count, "N", "100000", .help = "Keys, drawn evenly", 1,
         WORKLOAD_KEYS_MAX},
        {"prefix", OPTION_STRING, &config->prefix, "TEXT", "bench/",
         .help = "Starts each key; such keys are overwritten"},
        {"value-size", OPTION_SIZE, &config->value_size, "SIZE", "256B", .help = "Of each value", 0,
         VALUE_SIZE_MAX},
        {"in-flight", OPTION_NUMBER, &bench->plan.in_flight, "N", "64",
         .help = "Operations at once, over all connections", 1, CLIENT_PENDING_MAX},
        {"connections", OPTION_NUMBER, &bench->connections, "N", "1", .help = "Separate clients", 1,
         CONNECTIONS_MAX},
        {"duration", OPTION_DURATION, &bench->plan.duration_ms, "DURATION",
         .help = "Stop after this long (default 10s, unless --count)", 1},
        {"count", OPTION_NUMBER, &bench->plan.count, "N", .help = "Stop after this many", 1},
        {"preload", OPTION_SWITCH, &bench->preload, "", .help = "First put every key, unmeasured"},
        {"watchers", OPTION_NUMBER, &bench->watcher_count, "N",
         .help = "Watch a key with each, and check every event", 1, CROWD_COUNT_MAX},
        {"leases", OPTION_NUMBER, &bench->lease_count, "N",
         .help = "Grant so many, with a key each, to expire at once", 1, CROWD_COUNT_MAX},
        {"lease-time", OPTION_DURATION, &bench->lease_time_ms, "DURATION", "10s",
         .help = "From the first of those grants to their deadline", 1},
        {"stay", OPTION_SWITCH, &bench->stay, "", .help = "Do not move to the leader"},
        {"timeout", OPTION_DURATION, &config->timeout_ms, "DURATION", "5s",
         .help = "For an operation, with all its retries", 1},
        {"seed", OPTION_NUMBER, &config->seed, "N", .help = "For keys and values (default random)"},
        CREDENTIAL_OPTIONS(&bench->credentials),
        {"quiet", OPTION_SWITCH, &bench->quiet, "", .help = "Show no progress"},
        {"json", OPTION_SWITCH, &bench->json, "", .help = "Print one JSON object"},
    };
    const struct program_spec program = {
        "kv-bench",
        "Usage: kv-bench [OPTION...]\n\n"
        "Loads a Lightcone cluster, checks every reply, and prints throughput and latency.\n",
        "  kv-bench --mix put --in-flight 512\n"
        "  kv-bench --mix get --preload --duration 30s --json\n"
        "  kv-bench --store abd --mix get=90,put=10 --connections 8 --count 1000000\n"
        "\nExit codes: 0 done; 1 a reply was wrong; 2 bad usage; 3 the cluster was not serving.\n",
        options,
        COUNT_OF(options),
        .reads_environment = true};
    size_t argument_count;
    config->seed = system_random() >> 32;
    enum options_result result = options_parse(&program, argc, argv, &argument_count, error);
    if (result == OPTIONS_RUN) environment_warn(&program, WARN_ON_STDERR);
    if (result != OPTIONS_RUN || argument_count == 0) return result;
    error_set(error, "unexpected argument '%s'", argv[0]);
    return OPTIONS_BAD;
}

static bool prepare(struct bench *bench, struct error *error)
{
    struct load_plan *plan = &bench->plan;
    if (plan->count == 0 && plan->duration_ms == 0) plan->duration_ms = DURATION_DEFAULT_MS;
    plan->shows_progress = !bench->quiet;
    plan->interrupted = &interrupted;
    if (bench->connections > plan->in_flight)
        return error_set(error, "each connection needs an operation: raise --in-flight");
    uint64_t each = (plan->in_flight + bench->connections - 1) / bench->connections;
    size_t key_size = strlen(bench->config.prefix) + WORKLOAD_KEY_DIGITS + 1;
    if (each * (bench->config.value_size + key_size) > CLIENT_PENDING_SIZE_MAX)
        return error_set(error, "a connection holds at most %zu MiB of values: lower --in-flight",
                         CLIENT_PENDING_SIZE_MAX / MIB);
    if (bench->watcher_count + bench->lease_count > 0 && bench->config.store != STORE__RAFT)
        return error_set(error, "only the raft store has watches and leases");
    return endpoints_parse(bench->endpoints_text, &bench->endpoints, error) &&
           credentials_load(&bench->endpoints.credentials, &bench->credentials, error) &&
           workload_parse_mix(bench->mix, bench->config.weights, error) &&
           workload_init(&bench->workload, &bench->config, error) &&
           event_loop_open(&bench->loop, error);
}

static void complain(const char *what, const struct error *error)
{
    struct buffer message = {0};
    text_put_printable(&message, bytes_of_string(error->message));
    fprintf(stderr, "kv-bench: %s: %s\n", what, buffer_string(&message));
    buffer_free(&message);
}

static int judge(const struct load_result *result, bool failures_allowed)
{
    bool failed = result->not_applied + result->unknown > 0;
    bool stopped =
        result->gave_up || (failed && (!failures_allowed || result->latency_ns.count == 0));
    if (stopped || failed) complain(stopped ? "stopped" : "last failure", &result->last_failure);
    if (result->wrong > 0) complain("first wrong reply", &result->first_wrong);
    if (result->wrong > 0) return EXIT_WRONG_REPLY;
    return stopped ? EXIT_NOT_SERVING : EXIT_SUCCESS;
}

static int preload(struct bench *bench, struct driver *drivers)
{
    struct load_plan plan = bench->plan;
    plan.preload = true;
    plan.count = bench->config.key_count;
    plan.duration_ms = 0;
    plan.in_flight =
        min_u64(PRELOAD_IN_FLIGHT_MAX, PRELOAD_IN_FLIGHT_SIZE / (bench->config.value_size + 1));
    load_run(&plan, &bench->workload, drivers, bench->connections, &bench->result);
    return judge(&bench->result, false);
}

static int judge_crowd(const struct crowd *crowd)
{
    if (crowd->result.wrong > 0) complain("first wrong event", &crowd->first_wrong);
    if (crowd->has_failed) complain("stopped", &crowd->failure);
    if (crowd->result.wrong > 0) return EXIT_WRONG_REPLY;
    return crowd->has_failed ? EXIT_NOT_SERVING : EXIT_SUCCESS;
}

static int gravest(int a, int b)
{
    return a == EXIT_SUCCESS || b == EXIT_WRONG_REPLY ? b : a;
}

static int begin_crowds(struct bench *bench, struct driver *drivers)
{
    bench->watchers = bench->leases = (struct crowd){.workload = &bench->workload,
                                                     .drivers = drivers,
                                                     .driver_count = bench->connections,
                                                     .interrupted = &interrupted};
    if (bench->watcher_count > 0) watchers_begin(&bench->watchers, bench->watcher_count);
    if (bench->lease_count > 0 && !bench->watchers.has_failed)
        leases_begin(&bench->leases, bench->lease_count, bench->lease_time_ms);
    return gravest(judge_crowd(&bench->watchers), judge_crowd(&bench->leases));
}

/* One that was cut short has no figures. */
static const struct crowd_result *result_of(const struct crowd *crowd)
{
    return crowd->result.count > 0 && crowd->awaited == 0 && !crowd->has_failed ? &crowd->result
                                                                                : NULL;
}

static int measure(struct bench *bench, struct driver *drivers)
{
    load_run(&bench->plan, &bench->workload, drivers, bench->connections, &bench->result);
    if (bench->watcher_count > 0) watchers_end(&bench->watchers);
    if (bench->lease_count > 0) leases_end(&bench->leases);
    struct bench_report report = {
        .workload = &bench->config,
        .mix = bench->mix,
        .in_flight = bench->plan.in_flight,
        .connections = bench->connections,
        .result = &bench->result,
        .watchers = result_of(&bench->watchers),
        .leases = result_of(&bench->leases),
    };
    struct buffer out = {0};
    (bench->json ? bench_report_json : bench_report_text)(&report, &out);
    fputs(buffer_string(&out), stdout);
    fflush(stdout);
    buffer_free(&out);
    return gravest(judge(&bench->result, true),
                   gravest(judge_crowd(&bench->watchers), judge_crowd(&bench->leases)));
}

static int run(struct bench *bench)
{
    /* The first signal ends the run with its report, and a second ends the process. */
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);

    struct driver *drivers = allocate_zeroed(bench->connections, sizeof *drivers);
    for (size_t i = 0; i < bench->connections; i++)
        driver_init(&drivers[i], &bench->loop, &bench->endpoints,
                    (struct client_config){.follows_leader = !bench->stay});
    int code = bench->preload ? preload(bench, drivers) : EXIT_SUCCESS;
    if (code == EXIT_SUCCESS) code = begin_crowds(bench, drivers);
    if (code == EXIT_SUCCESS) code = measure(bench, drivers);

    drivers_close(drivers, bench->connections, CLIENT_NEVER);
    for (size_t i = 0; i < bench->connections; i++) driver_free(&drivers[i]);
    event_loop_close(&bench->loop);
    free(drivers);
    free(bench->watchers.members);
    free(bench->leases.members);
    return code;
}

int main(int argc, char **argv)
{
    system_prepare_process();
    static struct bench bench;
    struct error error;
    enum options_result parsed = parse_flags(&bench, argc, argv, &error);
    if (parsed == OPTIONS_ANSWERED) return EXIT_SUCCESS;
    int code = parsed == OPTIONS_RUN && prepare(&bench, &error)
                   ? run(&bench)
                   : options_usage_error("kv-bench", &error);
    workload_free(&bench.workload);
    credentials_free(&bench.endpoints.credentials);
    return code;
}
