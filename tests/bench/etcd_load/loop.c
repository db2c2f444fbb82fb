/* The connections, and the loop that keeps every slot busy. */
#include "proto/support/system.h"
#include "tests/bench/etcd_load/etcd_messages.h"
#include "tests/bench/etcd_load/generator.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#define EVENTS_MAX 512
#define NS_PER_MS 1000000
#define CONNECT_TIMEOUT_MS 30000
#define TIMEOUT_CHECK_MS 5

/* Writers wait for watchers that are further behind, so the load is one that can be sustained. */
#define WATCH_LAG_MAX 512

static const volatile sig_atomic_t *is_interrupted;

void generator_blame(struct generator *generator, const char *fault)
{
    if (generator->result.wrong++ == 0) error_set(&generator->result.first_wrong, "%s", fault);
}

void generator_count(struct generator *generator, uint64_t start_ns, uint64_t now_ns)
{
    struct load_result *result = &generator->result;
    histogram_add(&result->latency_ns, now_ns - start_ns);
    result->longest_pause_ns =
        max_u64(result->longest_pause_ns, now_ns - generator->last_served_ns);
    generator->last_served_ns = now_ns;
}

static bool is_over(const struct generator *generator, uint64_t now_ns)
{
    if (*is_interrupted || generator->result.wrong > 0) return true;
    return generator->fill ? generator->issued == generator->config.key_count
                           : (now_ns - generator->start_ns) / NS_PER_MS >= generator->duration_ms;
}

static void start_next(struct slot *slot, uint64_t now_ns)
{
    struct generator *generator = slot->generator;
    if (is_over(generator, now_ns) || watchers_lag(generator) > WATCH_LAG_MAX) return;
    slot->start_ns = now_ns;
    const char *method = generator->shape->ask(slot, grpc_prepare(&slot->call));
    grpc_start(&slot->link->channel, &slot->call, method);
    generator->issued++;
    generator->waiting++;
}

static void on_done(struct grpc_call *call, struct bytes reply, const char *failure)
{
    struct slot *slot = CONTAINER_OF(call, struct slot, call);
    struct generator *generator = slot->generator;
    uint64_t now_ns = system_monotonic_ns();
    generator->waiting--;
    if (failure != NULL) {
        generator->result.unknown++;
        error_set(&generator->result.last_failure, "%s", failure);
        if (generator->listing.slot == slot) generator->listing.slot = NULL;
    } else if (generator->shape->judge(slot, reply) && !generator->shape->counts_events) {
        generator->result.by_action[slot->question.ask]++;
        generator_count(generator, slot->start_ns, now_ns);
    }
    start_next(slot, now_ns);
}

static void poll_for(struct generator *generator, struct link *link, int change)
{
    struct epoll_event event = {EPOLLIN | (link->awaits_room ? EPOLLOUT : 0U), {.ptr = link}};
    REQUIRE(epoll_ctl(generator->poller, change, link->channel.socket, &event) == 0);
}

static bool flush(struct generator *generator, struct link *link, struct error *error)
{
    if (!grpc_flush(&link->channel, error)) return false;
    if (link->awaits_room == grpc_has_output(&link->channel)) return true;
    link->awaits_room = !link->awaits_room;
    poll_for(generator, link, EPOLL_CTL_MOD);
    return true;
}

static bool flush_all(struct generator *generator, struct error *error)
{
    for (size_t i = 0; i < generator->link_count; i++) {
        if (!flush(generator, &generator->links[i], error)) return false;
    }
    return true;
}

static bool take_replies(struct generator *generator, struct error *error)
{
    struct epoll_event events[EVENTS_MAX];
    int count = epoll_wait(generator->poller, events, EVENTS_MAX, TIMEOUT_CHECK_MS);
    for (int i = 0; i < count; i++) {
        struct link *link = events[i].data.ptr;
        if (!grpc_receive(&link->channel, error) || !flush(generator, link, error)) return false;
    }
    return true;
}

/* As Kubernetes does it: up to the revision of one interval ago. A store may have got there first.
 */
static void compact_if_due(struct generator *generator, uint64_t now_ns)
{
    struct grpc_call *call = &generator->compaction;
    if (generator->compaction_interval_ms == 0 || call->stream != 0 ||
        (now_ns - generator->compacted_ns) / NS_PER_MS < generator->compaction_interval_ms)
        return;
    if (generator->revision_to_compact != 0) {
        field_put_number(grpc_prepare(call), 1, generator->revision_to_compact);
        grpc_start(&generator->links[0].channel, call, KV_METHOD("Compact"));
    }
    generator->compacted_ns = now_ns;
    generator->revision_to_compact = generator->revision;
}

/* Gives up the calls that are overdue, and starts the slots that had to wait. */
static bool tend_slots(struct generator *generator, uint64_t now_ns, struct error *error)
{
    for (size_t i = 0; i < generator->in_flight; i++) {
        struct slot *slot = &generator->slots[i];
        if (slot->call.stream == 0) {
            start_next(slot, now_ns);
        } else if (now_ns >= slot->start_ns + generator->config.timeout_ms * NS_PER_MS) {
            grpc_cancel(&slot->link->channel, &slot->call);
        }
    }
    compact_if_due(generator, now_ns);
    return flush_all(generator, error);
}

static bool has_stalled(const struct generator *generator, uint64_t now_ns, struct error *error)
{
    return (now_ns - generator->last_served_ns) / NS_PER_MS > CONNECT_TIMEOUT_MS &&
           !error_set(error, "the watchers have had nothing for %d ms", CONNECT_TIMEOUT_MS);
}

static bool begin_watchers(struct generator *generator, struct error *error)
{
    generator->last_served_ns = system_monotonic_ns();
    watchers_start(generator);
    if (!flush_all(generator, error)) return false;
    while (generator->begun_count < generator->watcher_count && generator->result.wrong == 0) {
        if (!take_replies(generator, error) || has_stalled(generator, system_monotonic_ns(), error))
            return false;
    }
    return true;
}

static bool drive(struct generator *generator, struct error *error)
{
    struct load_result *result = &generator->result;
    uint64_t now_ns = generator->start_ns = generator->last_served_ns = system_monotonic_ns();
    for (uint64_t tended_ns = 0; !is_over(generator, now_ns) || generator->waiting > 0 ||
                                 (watchers_lag(generator) > 0 && result->wrong == 0);
         now_ns = system_monotonic_ns()) {
        if ((now_ns - tended_ns) / NS_PER_MS >= TIMEOUT_CHECK_MS || generator->waiting == 0) {
            tended_ns = now_ns;
            if (!tend_slots(generator, now_ns, error)) return false;
        }
        if (generator->waiting == 0 && has_stalled(generator, now_ns, error)) return false;
        if (!take_replies(generator, error)) return false;
    }
    result->elapsed_ns = max_u64(now_ns - generator->start_ns, 1);
    result->longest_pause_ns =
        max_u64(result->longest_pause_ns, now_ns - generator->last_served_ns);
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
        poll_for(generator, link, EPOLL_CTL_ADD);
    }
    return true;
}

bool generator_run(struct generator *generator, const volatile sig_atomic_t *interrupted,
                   struct error *error)
{
    is_interrupted = interrupted;
    generator->poller = epoll_create1(0);
    generator->links = allocate_zeroed(generator->connections, sizeof *generator->links);
    generator->slots = allocate_zeroed(generator->in_flight, sizeof *generator->slots);
    for (size_t i = 0; i < generator->in_flight; i++)
        generator->slots[i] = (struct slot){.call.on_done = on_done,
                                            .generator = generator,
                                            .link = &generator->links[i % generator->connections]};

    bool finished = connect_all(generator, error) && begin_watchers(generator, error) &&
                    drive(generator, error);

    for (size_t i = 0; i < generator->link_count; i++) grpc_close(&generator->links[i].channel);
    for (size_t i = 0; i < generator->in_flight; i++) {
        grpc_call_free(&generator->slots[i].call);
        buffer_free(&generator->slots[i].key);
    }
    watchers_free(generator);
    grpc_call_free(&generator->compaction);
    buffer_free(&generator->listing.next_key);
    free(generator->mod_revisions);
    free(generator->slots);
    free(generator->links);
    SSL_CTX_free(generator->tls);
    close(generator->poller);
    return finished;
}
