/* etcd-load: kv-bench's closed loop against etcd, with the same keys, values, checks and report. */
#include "client/bench/report.h"
#include "client/etcd/grpc.h"
#include "proto/support/options.h"
#include "proto/support/system.h"
#include "tests/bench/etcd_load/etcd_messages.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#define PROGRAM "etcd-load"
#define IN_FLIGHT_MAX 4096
#define EVENTS_MAX 512
#define NS_PER_MS 1000000
#define CONNECT_TIMEOUT_MS 30000
#define TIMEOUT_CHECK_MS 5

enum { EXIT_WRONG_REPLY = 1, EXIT_NOT_SERVING = 3 };

struct link {
    struct grpc_channel channel;
    bool awaits_room;
};

struct slot {
    struct grpc_call call;
    struct generator *generator;
    struct link *link;
    struct question question;
    struct buffer key;
    uint64_t start_ns;
};

struct generator {
    const char *endpoint, *mix, *tls_ca;
    uint64_t in_flight, connections, duration_ms;
    bool fill;
    struct workload_config config;

    struct address address;
    struct workload workload;
    SSL_CTX *tls;
    int poller;
    struct link *links;
    size_t link_count;
    struct slot *slots;
    uint64_t start_ns, last_served_ns, issued, waiting;
    struct load_result result;
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = 1;
}

static void start_next(struct slot *slot, uint64_t now_ns)
{
    struct generator *generator = slot->generator;
    struct workload *workload = &generator->workload;
    bool over = generator->fill
                    ? generator->issued == generator->config.key_count
                    : (now_ns - generator->start_ns) / NS_PER_MS >= generator->duration_ms;
    if (over || interrupted) return;
    slot->question = generator->fill ? workload_ask(workload, ASK_PUT, generator->issued)
                                     : workload_draw(workload);
    slot->start_ns = now_ns;
    Request request;
    workload_request(workload, &slot->question, &request);
    slot->key.size = 0;
    buffer_put(&slot->key, bytes_of_field(request.key));
    const char *method = etcd_encode(&request, grpc_prepare(&slot->call));
    grpc_start(&slot->link->channel, &slot->call, method);
    generator->issued++;
    generator->waiting++;
}

static void count_result(struct slot *slot, struct bytes message, uint64_t now_ns)
{
    struct generator *generator = slot->generator;
    struct load_result *result = &generator->result;
    histogram_add(&result->latency_ns, now_ns - slot->start_ns);
    result->by_action[slot->question.ask]++;
    result->longest_pause_ns =
        max_u64(result->longest_pause_ns, now_ns - generator->last_served_ns);
    generator->last_served_ns = now_ns;

    Reply reply;
    struct error fault;
    bool right = etcd_decode((Action)slot->question.ask, buffer_bytes(&slot->key), message, &reply)
                     ? workload_check(&generator->workload, &slot->question, &reply, &fault)
                     : error_set(&fault, "a reply is malformed or is for another key");
    if (right) result->not_found += reply.outcome == OUTCOME__NOT_FOUND;
    if (!right && result->wrong++ == 0) result->first_wrong = fault;
}

static void on_done(struct grpc_call *call, struct bytes reply, const char *failure)
{
    struct slot *slot = CONTAINER_OF(call, struct slot, call);
    uint64_t now_ns = system_monotonic_ns();
    slot->generator->waiting--;
    if (failure == NULL) {
        count_result(slot, reply, now_ns);
    } else {
        slot->generator->result.unknown++;
        error_set(&slot->generator->result.last_failure, "%s", failure);
    }
    start_next(slot, now_ns);
}

static void watch(struct generator *generator, struct link *link, int change)
{
    struct epoll_event event = {EPOLLIN | (link->awaits_room ? EPOLLOUT : 0U), {.ptr = link}};
    REQUIRE(epoll_ctl(generator->poller, change, link->channel.socket, &event) == 0);
}

static bool flush(struct generator *generator, struct link *link, struct error *error)
{
    if (!grpc_flush(&link->channel, error)) return false;
    if (link->awaits_room == grpc_has_output(&link->channel)) return true;
    link->awaits_room = !link->awaits_room;
    watch(generator, link, EPOLL_CTL_MOD);
    return true;
}

static bool cancel_overdue(struct generator *generator, uint64_t now_ns, struct error *error)
{
    for (size_t i = 0; i < generator->in_flight; i++) {
        struct slot *slot = &generator->slots[i];
        if (slot->call.stream == 0 ||
            now_ns < slot->start_ns + generator->config.timeout_ms * NS_PER_MS)
            continue;
        grpc_cancel(&slot->link->channel, &slot->call);
        if (!flush(generator, slot->link, error)) return false;
    }
    return true;
}

static bool drive(struct generator *generator, struct error *error)
{
    uint64_t checked_ns = generator->start_ns = generator->last_served_ns = system_monotonic_ns();
    for (size_t i = 0; i < generator->in_flight; i++) {
        generator->slots[i] = (struct slot){.call.on_done = on_done,
                                            .generator = generator,
                                            .link = &generator->links[i % generator->link_count]};
        start_next(&generator->slots[i], generator->start_ns);
    }
    for (size_t i = 0; i < generator->link_count; i++) {
        if (!flush(generator, &generator->links[i], error)) return false;
    }
    while (generator->waiting > 0) {
        struct epoll_event events[EVENTS_MAX];
        int count = epoll_wait(generator->poller, events, EVENTS_MAX, TIMEOUT_CHECK_MS);
        for (int i = 0; i < count; i++) {
            struct link *link = events[i].data.ptr;
            if (!grpc_receive(&link->channel, error) || !flush(generator, link, error))
                return false;
        }
        uint64_t now_ns = system_monotonic_ns();
        if ((now_ns - checked_ns) / NS_PER_MS < TIMEOUT_CHECK_MS) continue;
        checked_ns = now_ns;
        if (!cancel_overdue(generator, now_ns, error)) return false;
    }
    struct load_result *result = &generator->result;
    uint64_t end_ns = system_monotonic_ns();
    result->elapsed_ns = max_u64(end_ns - generator->start_ns, 1);
    result->longest_pause_ns =
        max_u64(result->longest_pause_ns, end_ns - generator->last_served_ns);
    return true;
}

static bool connect_all(struct generator *generator, struct error *error)
{
    if (generator->tls_ca != NULL) {
        generator->tls = SSL_CTX_new(TLS_client_method());
        REQUIRE(generator->tls != NULL);
        SSL_CTX_set_verify(generator->tls, SSL_VERIFY_PEER, NULL);
        if (SSL_CTX_load_verify_locations(generator->tls, generator->tls_ca, NULL) != 1)
            return error_set(error, "%s holds no certificate", generator->tls_ca);
    }
    while (generator->link_count < generator->connections) {
        struct link *link = &generator->links[generator->link_count++];
        if (!grpc_open(&link->channel, &generator->address, generator->tls, CONNECT_TIMEOUT_MS,
                       error))
            return error_wrap(error, "%s", generator->address.text);
        watch(generator, link, EPOLL_CTL_ADD);
    }
    return true;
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
    generator->poller = epoll_create1(0);
    generator->links = allocate_zeroed(generator->connections, sizeof *generator->links);
    generator->slots = allocate_zeroed(generator->in_flight, sizeof *generator->slots);

    struct error error;
    bool finished = connect_all(generator, &error) && drive(generator, &error);
    if (!finished) fprintf(stderr, PROGRAM ": %s\n", error.message);

    for (size_t i = 0; i < generator->link_count; i++) grpc_close(&generator->links[i].channel);
    for (size_t i = 0; i < generator->in_flight; i++) {
        buffer_free(&generator->slots[i].call.request);
        buffer_free(&generator->slots[i].call.response);
        buffer_free(&generator->slots[i].key);
    }
    free(generator->slots);
    free(generator->links);
    SSL_CTX_free(generator->tls);
    close(generator->poller);
    return finished ? report(generator) : EXIT_NOT_SERVING;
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
         .help = "Of get and put"},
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
        "Loads etcd as kv-bench loads Lightcone, with the same JSON report and exit codes.\n",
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
    if (!address_parse(bytes_of_string(generator->endpoint), &generator->address, error) ||
        !workload_parse_mix(generator->mix, weights, error))
        return false;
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
