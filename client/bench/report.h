/* kv-bench's result, for people and for programs. */
#pragma once

#include "client/bench/crowd.h"
#include "client/bench/load.h"

struct bench_report {
    const struct workload_config *workload;
    const char *mix;
    uint64_t in_flight, connections;
    const struct load_result *result;
    const struct crowd_result *watchers, *leases; /* NULL if there were none. */
};

void bench_report_text(const struct bench_report *report, struct buffer *out);
void bench_report_json(const struct bench_report *report, struct buffer *out);
