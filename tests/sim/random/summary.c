#include "tests/sim/random/summary.h"

#include "proto/support/json_writer.h"

#include <inttypes.h>

static const char *const stat_names[] = {
#define X(id, name, help) name,
    STATS(X)
#undef X
};

static const char *const result_names[] = {
#define X(id, name) name,
    RESULT_KINDS(X)
#undef X
};

static void put_count(struct buffer *out, size_t column, const char *name, uint64_t count)
{
    buffer_printf(out, "%s%10" PRIu64 " %-22s", column % 3 == 0 ? "\n" : "", count, name);
}

static void put_audits(struct buffer *out, const struct totals *totals)
{
    buffer_printf(out, "\n\nAudits, as runs that hold/are violated/are unknown:\n  %-10s %10s",
                  "store", "operations");
    for (enum audit_level level = 0; level < AUDIT_LEVEL_COUNT; level++)
        buffer_printf(out, "  %-18s", audit_level_name(level));
    for (Store store = 0; store < STORE_COUNT; store++) {
        if (totals->audited[store] == 0) continue;
        buffer_printf(out, "\n  %-10s %10" PRIu64, store_name(store), totals->audited[store]);
        for (enum audit_level level = 0; level < AUDIT_LEVEL_COUNT; level++) {
            const uint64_t *runs = totals->findings[store][level];
            char cell[64];
            snprintf(cell, sizeof cell, "%" PRIu64 "/%" PRIu64 "/%" PRIu64, runs[FINDING_HOLDS],
                     runs[FINDING_VIOLATED], runs[FINDING_UNKNOWN]);
            buffer_printf(out, "  %-18s", cell);
        }
    }
    buffer_put_string(out, "\nRuns that only the streaming checker left unknown:");
    for (Store store = 0; store < STORE_COUNT; store++) {
        if (totals->audited[store] == 0) continue;
        buffer_printf(out, "\n  %-21s", store_name(store));
        for (enum audit_level level = 0; level < AUDIT_LEVEL_COUNT; level++)
            buffer_printf(out, "  %-18" PRIu64, totals->undecided[store][level]);
    }
    buffer_put_string(out, "\nA run fails only if a level that it was promised does not hold.\n\n");
}

void summary_put_text(struct buffer *out, const struct soak *soak)
{
    const struct totals *totals = &soak->totals;
    const struct coverage *coverage = &totals->coverage;
    buffer_printf(out,
                  "Operations: %" PRIu64 ", of which %" PRIu64 " had a result and %" PRIu64
                  " an unknown outcome\nRuns that began with 1 to %d replicas:",
                  coverage->operations, coverage->results, coverage->unknowns, FOUNDERS_MAX);
    for (size_t count = 1; count <= FOUNDERS_MAX; count++)
        buffer_printf(out, " %" PRIu64, totals->by_founders[count]);
    buffer_put_string(out, "\n\nFaults:");
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
        put_count(out, fault, fault_name(fault), totals->faults[fault]);
    buffer_put_string(out, "\n\nPaths reached:");
    for (enum core_stat stat = 0; stat < STAT_COUNT; stat++)
        put_count(out, stat, stat_names[stat], coverage->stats[stat]);
    buffer_put_string(out, "\n\nResults of transactions, leases and watches:");
    for (enum result_kind kind = 0; kind < RESULT_KIND_COUNT; kind++)
        put_count(out, kind, result_names[kind], coverage->kinds[kind]);
    put_audits(out, totals);

    for (size_t i = 0; i < soak->failure_count; i++) {
        const struct failed_seed *failed = &soak->failures[i];
        buffer_printf(out, "seed %" PRIu64 " failed (%s): %s\n", failed->seed,
                      check_name(failed->failure.check), failed->failure.why.message);
    }
    buffer_printf(out, "%" PRIu64 " run, %zu failed\n", totals->runs, soak->failure_count);
}

static void put_json_audits(struct json_writer *json, const struct totals *totals)
{
    static const char *const levels[AUDIT_LEVEL_COUNT] = {"r1", "r2", "r3", "r3_whole"};
    json_begin_object(json, "audits");
    for (Store store = 0; store < STORE_COUNT; store++) {
        json_begin_object(json, store_name(store));
        json_put_u64(json, "operations", totals->audited[store]);
        for (enum audit_level level = 0; level < AUDIT_LEVEL_COUNT; level++) {
            json_begin_object(json, levels[level]);
            for (enum finding finding = 0; finding <= FINDING_UNKNOWN; finding++)
                json_put_u64(json, finding_name(finding), totals->findings[store][level][finding]);
            json_put_u64(json, "unknown_when_streamed", totals->undecided[store][level]);
            json_end_object(json);
        }
        json_end_object(json);
    }
    json_end_object(json);
}

void summary_put_json(struct buffer *out, const struct soak *soak)
{
    const struct totals *totals = &soak->totals;
    struct json_writer json = {.out = out};
    json_begin_object(&json, NULL);
    json_put_u64(&json, "runs", totals->runs);
    json_put_u64(&json, "operations", totals->coverage.operations);
    json_begin_object(&json, "faults");
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
        json_put_u64(&json, fault_name(fault), totals->faults[fault]);
    json_end_object(&json);
    json_begin_object(&json, "paths");
    for (enum core_stat stat = 0; stat < STAT_COUNT; stat++)
        json_put_u64(&json, stat_names[stat], totals->coverage.stats[stat]);
    json_end_object(&json);
    json_begin_object(&json, "results");
    for (enum result_kind kind = 0; kind < RESULT_KIND_COUNT; kind++)
        json_put_u64(&json, result_names[kind], totals->coverage.kinds[kind]);
    json_end_object(&json);
    put_json_audits(&json, totals);
    json_begin_array(&json, "failures");
    for (size_t i = 0; i < soak->failure_count; i++) {
        json_begin_object(&json, NULL);
        json_put_u64(&json, "seed", soak->failures[i].seed);
        json_put_string(&json, "check", check_name(soak->failures[i].failure.check));
        json_put_string(&json, "message", soak->failures[i].failure.why.message);
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
    buffer_put_u8(out, '\n');
}
