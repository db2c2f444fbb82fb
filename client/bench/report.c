#include "client/bench/report.h"

#include "proto/support/json_writer.h"

#include <inttypes.h>

static const struct {
    const char *label, *member;
    double fraction;
} quantiles[] = {
    {"p50", "p50", 0.5},      {"p90", "p90", 0.9}, {"p99", "p99", 0.99},
    {"p99.9", "p999", 0.999}, {"max", "max", 1},
};

static double in_ms(uint64_t ns)
{
    return (double)ns / 1e6;
}

static double seconds(const struct load_result *result)
{
    return (double)result->elapsed_ns / 1e9;
}

static double throughput(const struct load_result *result)
{
    return (double)result->latency_ns.count / seconds(result);
}

static double mean_ms(const struct histogram *latency_ns)
{
    return in_ms(latency_ns->sum / max_u64(latency_ns->count, 1));
}

static void put_crowd_text(struct buffer *out, const char *name, const struct crowd_result *crowd,
                           const char *moment)
{
    if (crowd == NULL) return;
    buffer_printf(out,
                  "%-11s %" PRIu64 ", begun in %" PRIu64 " ms; %" PRIu64 " events, all in %" PRIu64
                  " ms after the %s; %" PRIu64 " wrong\n",
                  name, crowd->count, crowd->begin_ms, crowd->event_count, crowd->end_ms, moment,
                  crowd->wrong);
}

void bench_report_text(const struct bench_report *report, struct buffer *out)
{
    const struct workload_config *workload = report->workload;
    const struct load_result *result = report->result;
    buffer_printf(out,
                  "workload    %s, %s, %" PRIu64 " keys, %" PRIu64 "-byte values, %" PRIu64
                  " in flight on %" PRIu64 " connection%s\n",
                  store_name((Store)workload->store), report->mix, workload->key_count,
                  workload->value_size, report->in_flight, report->connections,
                  report->connections == 1 ? "" : "s");
    buffer_printf(out, "operations  %" PRIu64 " in %.2f s", result->latency_ns.count,
                  seconds(result));
    if (result->not_found > 0) buffer_printf(out, ", %" PRIu64 " found no key", result->not_found);
    buffer_printf(out, "\nthroughput  %.0f a second\nlatency ms  mean %.3f", throughput(result),
                  mean_ms(&result->latency_ns));
    for (size_t i = 0; i < COUNT_OF(quantiles); i++)
        buffer_printf(out, "  %s %.3f", quantiles[i].label,
                      in_ms(histogram_quantile(&result->latency_ns, quantiles[i].fraction)));
    buffer_printf(out, "\npause ms    %.3f at the longest\n", in_ms(result->longest_pause_ns));
    buffer_printf(out,
                  "failures    %" PRIu64 " not applied, %" PRIu64 " unknown, %" PRIu64 " wrong\n",
                  result->not_applied, result->unknown, result->wrong);
    put_crowd_text(out, "watchers", report->watchers, "load ended");
    put_crowd_text(out, "leases", report->leases, "deadline");
}

static void put_crowd_json(struct json_writer *json, const char *name,
                           const struct crowd_result *crowd)
{
    if (crowd == NULL) return;
    json_begin_object(json, name);
    json_put_u64(json, "count", crowd->count);
    json_put_u64(json, "begin_ms", crowd->begin_ms);
    json_put_u64(json, "events", crowd->event_count);
    json_put_u64(json, "end_ms", crowd->end_ms);
    json_put_u64(json, "wrong", crowd->wrong);
    json_end_object(json);
}

void bench_report_json(const struct bench_report *report, struct buffer *out)
{
    const struct workload_config *workload = report->workload;
    const struct load_result *result = report->result;
    struct json_writer json = {.out = out};
    json_begin_object(&json, NULL);
    json_put_string(&json, "store", store_name((Store)workload->store));
    json_put_string(&json, "mix", report->mix);
    json_put_string(&json, "consistency", consistency_name((Consistency)workload->consistency));
    json_put_u64(&json, "keys", workload->key_count);
    json_put_u64(&json, "value_size", workload->value_size);
    json_put_u64(&json, "in_flight", report->in_flight);
    json_put_u64(&json, "connections", report->connections);
    json_put_u64(&json, "seed", workload->seed);

    json_put_u64(&json, "operations", result->latency_ns.count);
    json_begin_object(&json, "by_action");
    for (enum ask ask = 0; ask < ASK_COUNT; ask++)
        json_put_u64(&json, ask_name(ask), result->by_action[ask]);
    json_end_object(&json);
    json_put_u64(&json, "not_found", result->not_found);
    json_put_u64(&json, "not_applied", result->not_applied);
    json_put_u64(&json, "unknown", result->unknown);
    json_put_u64(&json, "wrong", result->wrong);
    json_put_double(&json, "seconds", seconds(result));
    json_put_double(&json, "throughput", throughput(result));
    json_put_double(&json, "longest_pause_ms", in_ms(result->longest_pause_ns));

    json_begin_object(&json, "latency_ms");
    json_put_double(&json, "mean", mean_ms(&result->latency_ns));
    for (size_t i = 0; i < COUNT_OF(quantiles); i++)
        json_put_double(&json, quantiles[i].member,
                        in_ms(histogram_quantile(&result->latency_ns, quantiles[i].fraction)));
    json_end_object(&json);
    put_crowd_json(&json, "watchers", report->watchers);
    put_crowd_json(&json, "leases", report->leases);
    json_end_object(&json);
    buffer_put_u8(out, '\n');
}
