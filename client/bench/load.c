#include "client/bench/load.h"

#include "proto/support/system.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define NS_PER_MS 1000000
#define PROGRESS_EVERY_MS 1000

/* A cluster that served before is given this many timeouts to come back. */
#define TIMEOUTS_BEFORE_GIVING_UP 3

struct load {
    const struct load_plan *plan;
    struct workload *workload;
    struct load_result *result;
    uint64_t start_ns, last_served_ns;
    uint64_t issued, in_flight;
    uint64_t shown_at_ms, shown_count;
};

struct slot {
    struct load *load;
    struct driver *driver;
    struct question question;
    uint64_t start_ns;
};

static void on_reply(void *context, const Reply *reply);

static bool is_over(const struct load *load, uint64_t now_ns)
{
    const struct load_plan *plan = load->plan;
    return *plan->interrupted || load->result->gave_up ||
           (plan->count != 0 && load->issued == plan->count) ||
           (plan->duration_ms != 0 && (now_ns - load->start_ns) / NS_PER_MS >= plan->duration_ms);
}

static void start_next(struct slot *slot, uint64_t now_ns)
{
    struct load *load = slot->load;
    if (is_over(load, now_ns)) return;
    slot->question = load->plan->preload ? workload_ask(load->workload, ASK_PUT, load->issued)
                                         : workload_draw(load->workload);
    slot->start_ns = now_ns;
    Request request;
    workload_request(load->workload, &slot->question, &request);
    if (driver_submit(slot->driver, &request, on_reply, slot, &load->result->last_failure) !=
        OUTCOME__OK) {
        load->result->gave_up = true;
        return;
    }
    load->issued++;
    load->in_flight++;
}

static void count_result(struct slot *slot, const Reply *reply, uint64_t now_ns)
{
    struct load *load = slot->load;
    struct load_result *result = load->result;
    histogram_add(&result->latency_ns, now_ns - slot->start_ns);
    result->by_action[slot->question.ask]++;
    result->not_found += reply->outcome == OUTCOME__NOT_FOUND;
    result->longest_pause_ns = max_u64(result->longest_pause_ns, now_ns - load->last_served_ns);
    load->last_served_ns = now_ns;
    struct error fault;
    if (!workload_check(load->workload, &slot->question, reply, &fault) && result->wrong++ == 0)
        result->first_wrong = fault;
}

static void count_failure(struct load *load, const Reply *reply, uint64_t now_ns)
{
    struct load_result *result = load->result;
    bool refused = outcome_is_refusal(reply->outcome);
    result->not_applied += refused;
    result->unknown += !refused;
    error_set(&result->last_failure, "%s: %s", outcome_name(reply->outcome), reply->message);
    uint64_t idle_ms = (now_ns - load->last_served_ns) / NS_PER_MS;
    if ((result->latency_ns.count == 0 && refused) ||
        idle_ms / TIMEOUTS_BEFORE_GIVING_UP >= load->workload->config.timeout_ms)
        result->gave_up = true;
}

static void on_reply(void *context, const Reply *reply)
{
    struct slot *slot = context;
    uint64_t now_ns = system_monotonic_ns();
    slot->load->in_flight--;
    if (outcome_is_result(reply->outcome)) {
        count_result(slot, reply, now_ns);
    } else {
        if (outcome_is_refusal(reply->outcome))
            workload_note_refusal(slot->load->workload, &slot->question);
        count_failure(slot->load, reply, now_ns);
    }
    start_next(slot, now_ns);
}

static void show_progress(struct load *load, uint64_t now_ms)
{
    const struct load_result *result = load->result;
    uint64_t count = result->latency_ns.count;
    if (load->plan->shows_progress)
        fprintf(stderr, "%s %4" PRIu64 "s %11" PRIu64 " done %9" PRIu64 "/s %7" PRIu64 " failed\n",
                load->plan->preload ? "preload" : "run",
                (now_ms - load->start_ns / NS_PER_MS) / 1000, count,
                (count - load->shown_count) * 1000 / (now_ms - load->shown_at_ms),
                result->not_applied + result->unknown);
    load->shown_at_ms = now_ms;
    load->shown_count = count;
}

void drivers_turn(struct driver *drivers, size_t count, uint64_t wake_at_ms,
                  const uint64_t *awaited)
{
    uint64_t now_ms = monotonic_ms();
    for (size_t i = 0; i < count; i++) {
        if (drivers[i].wake_at_ms <= now_ms) driver_advance(&drivers[i]);
        wake_at_ms = min_u64(wake_at_ms, drivers[i].wake_at_ms);
    }
    if (*awaited > 0) event_loop_turn(drivers->loop, wake_at_ms);
}

void load_run(const struct load_plan *plan, struct workload *workload, struct driver *drivers,
              size_t driver_count, struct load_result *result)
{
    memset(result, 0, sizeof *result);
    uint64_t start_ns = system_monotonic_ns();
    struct load load = {.plan = plan,
                        .workload = workload,
                        .result = result,
                        .start_ns = start_ns,
                        .last_served_ns = start_ns,
                        .shown_at_ms = start_ns / NS_PER_MS};
    struct slot *slots = allocate_zeroed(plan->in_flight, sizeof *slots);
    for (size_t i = 0; i < plan->in_flight; i++) {
        slots[i] = (struct slot){.load = &load, .driver = &drivers[i % driver_count]};
        start_next(&slots[i], start_ns);
    }
    while (load.in_flight > 0) {
        uint64_t now_ms = monotonic_ms();
        if (now_ms >= load.shown_at_ms + PROGRESS_EVERY_MS) show_progress(&load, now_ms);
        drivers_turn(drivers, driver_count, load.shown_at_ms + PROGRESS_EVERY_MS, &load.in_flight);
    }
    uint64_t end_ns = system_monotonic_ns();
    result->elapsed_ns = max_u64(end_ns - start_ns, 1);
    result->longest_pause_ns = max_u64(result->longest_pause_ns, end_ns - load.last_served_ns);
    free(slots);
}
