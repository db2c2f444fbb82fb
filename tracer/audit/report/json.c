#include "proto/support/json_writer.h"
#include "tracer/audit/report/coverage.h"
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/report.h"

#include <inttypes.h>

struct json_report {
    struct json_writer json;
    const struct history *history;
    struct buffer text;
};

static void put_text(struct json_report *report, const char *name)
{
    json_put_bytes(&report->json, name, buffer_bytes(&report->text));
    report->text.size = 0;
}

static void put_answer(struct json_writer *json, const char *name, enum verdict verdict)
{
    if (verdict == VERDICT_UNKNOWN) {
        json_put_null(json, name);
    } else {
        json_put_bool(json, name, verdict == VERDICT_HOLDS);
    }
}

static void put_judgement(struct json_writer *json, const struct judgement *judgement)
{
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        json_put_string(json, level_name(level), verdict_name(judgement->levels[level]));
    json_put_u64(json, "operations", judgement->completed_count + judgement->pending_count);
    json_put_u64(json, "pending", judgement->pending_count);
    json_put_u64(json, "refused", judgement->refused_count);
    json_put_u64(json, "objects", judgement->object_count);
    json_put_u64(json, "weak", judgement->weak_count);
    json_put_u64(json, "watches", judgement->watch_count);
    json_put_u64(json, "deliveries", judgement->delivery_count);
    json_put_u64(json, "partly_checked", judgement->partial_count);
    const struct connection *connection = &judgement->connection;
    put_answer(json, "connected", connection->is_connected);
    put_answer(json, "r2_conducive", connection->is_conducive);
    if (!connection->has_counts) return;
    json_begin_object(json, "pairs");
    json_put_u64(json, "strong", connection->strong);
    json_put_u64(json, "weak", connection->weak);
    json_put_u64(json, "disconnected", connection->disconnected);
    json_end_object(json);
}

static void put_event(struct json_report *report, const char *name, struct stamp at)
{
    const struct axis *axis = &report->history->spacetime.axes[at.axis];
    uint64_t counter = axis_counter(axis, at.tick);
    json_begin_object(&report->json, name);
    json_put_u64(&report->json, "replica", axis->replica);
    json_put_u64(&report->json, "incarnation", counter_incarnation(counter));
    json_put_u64(&report->json, "event", counter_event(counter));
    json_end_object(&report->json);
}

static void put_origin(struct json_report *report, const struct operation *operation)
{
    const struct history *history = report->history;
    struct json_writer *json = &report->json;
    if (history->kind != HISTORY_OF_TRACE) {
        struct source_lines lines = history->lines[history_number(history, operation)];
        json_put_bytes(json, "client", history->processes.texts[operation->client]);
        json_put_verbatim(json, "key", history->keys.texts[operation->key]);
        json_put_verbatim(json, "value", history->values.texts[operation->value.low]);
        json_put_u64(json, "line", lines.invocation);
        if (lines.response != 0) json_put_u64(json, "end_line", lines.response);
        return;
    }
    json_put_string(json, "store", history_store_name(history, operation->store));
    json_put_bytes(json, "key", history->keys.texts[operation->key]);
    if (operation->client == NONE) return;
    describe_client(&report->text, history, operation);
    put_text(report, "client");
    json_put_u64(json, "sequence", operation->sequence);
    if (operation->entry.tick != 0 && operation->state != OPERATION_DELIVERY)
        put_event(report, "received", operation->entry);
    if (operation->responded != NONE)
        put_event(report, "answered", history->spacetime.moments[operation->responded].at);
}

static void put_operation(struct json_report *report, const struct operation *operation,
                          bool is_culprit)
{
    const struct history *history = report->history;
    struct json_writer *json = &report->json;
    json_begin_object(json, NULL);
    json_put_bool(json, "culprit", is_culprit);
    put_origin(report, operation);
    describe_request(&report->text, history, operation);
    put_text(report, "request");
    describe_result(&report->text, history, operation);
    put_text(report, "result");
    json_put_string(json, "state", operation_state_name(operation));
    uint64_t revision = history_revision(history, operation);
    if (revision != 0) json_put_u64(json, "revision", revision);
    if (operation->has_position && operation->state == OPERATION_COMPLETED)
        json_put_u64(json, "version", operation->version);
    if (operation->has_position) json_put_u64(json, "position", operation->position);
    const char *weaker = operation_weaker_guarantee(history, operation);
    if (weaker != NULL) json_put_string(json, "weaker_guarantee", weaker);
    json_end_object(json);
}

static void put_links_and_observer(struct json_writer *json, const struct evidence *evidence)
{
    json_begin_array(json, "cycle");
    for (size_t i = 0; i < evidence->link_count; i++) {
        json_begin_object(json, NULL);
        json_put_u64(json, "before", evidence_label(evidence, evidence->links[i].before));
        json_put_u64(json, "after", evidence_label(evidence, evidence->links[i].after));
        json_put_string(json, "because", link_kind_name(evidence->links[i].kind));
        json_end_object(json);
    }
    json_end_array(json);
    /* The observer's order. The member keeps the name that it was released with. */
    json_begin_array(json, "frame");
    for (size_t i = 0; i < evidence->observed_count; i++) {
        json_begin_object(json, NULL);
        json_put_u64(json, "operation", evidence_label(evidence, evidence->observed[i].operation));
        json_put_string(json, "event",
                        evidence->observed[i].is_response ? "response" : "invocation");
        json_end_object(json);
    }
    json_end_array(json);
}

static void put_evidence_as(struct json_report *report, const char *name,
                            const struct evidence *evidence)
{
    const struct history *history = report->history;
    struct json_writer *json = &report->json;
    json_begin_object(json, name);
    json_put_string(json, "level", level_name(evidence->level));
    json_put_string(json, "kind", evidence_kind_name(evidence->kind));
    json_put_bool(json, "minimal", evidence->is_minimal);
    json_put_bool(json, "weaker_guarantee", evidence_weaker_operation(history, evidence) != NONE);
    explain_evidence(&report->text, history, evidence);
    put_text(report, "why");
    json_put_string(json, "meaning", explain_meaning(history, evidence->level));
    json_begin_array(json, "operations");
    for (size_t i = 0; i < evidence->operations.count; i++)
        put_operation(report, &history->operations[evidence->operations.items[i]],
                      i < evidence->culprit_count);
    json_end_array(json);
    put_links_and_observer(json, evidence);
    json_end_object(json);
}

static void put_evidence(struct json_report *report, const struct evidence *evidence)
{
    if (evidence == NULL || evidence->kind == EVIDENCE_NONE) return;
    if (evidence->rendering != NULL) {
        json_put_verbatim(&report->json, "evidence", buffer_bytes(&evidence->rendering->json));
    } else {
        put_evidence_as(report, "evidence", evidence);
    }
}

void report_evidence_json(struct buffer *out, const struct history *history,
                          const struct evidence *evidence)
{
    struct json_report report = {.json = {.out = out}, .history = history};
    put_evidence_as(&report, NULL, evidence);
    buffer_free(&report.text);
}

static void put_diagnostics(struct json_report *report, const struct findings *findings)
{
    struct json_writer *json = &report->json;
    const struct diagnostics *diagnostics = &report->history->diagnostics;
    json_begin_array(json, "notes");
    for (size_t i = 0; i < diagnostics->count; i++) {
        if (diagnostics->items[i].kind == DIAGNOSTIC_NOTE)
            json_put_string(json, NULL, diagnostics->items[i].text);
    }
    json_end_array(json);
    json_begin_array(json, "reasons");
    for (size_t i = 0; i < diagnostics->count; i++) {
        if (diagnostics->items[i].kind != DIAGNOSTIC_NOTE)
            json_put_string(json, NULL, diagnostics->items[i].text);
    }
    for (size_t i = 0; i <= STORE_COUNT; i++) {
        const char *why =
            (i < STORE_COUNT ? &findings->stores[i] : &findings->whole)->undecided.message;
        if (*why != '\0') json_put_string(json, NULL, why);
    }
    json_end_array(json);
}

static void put_trace(struct json_report *report, const struct findings *findings)
{
    const struct history *history = report->history;
    struct json_writer *json = &report->json;
    json_begin_object(json, "trace");
    buffer_printf(&report->text, "%016" PRIx64, history->trace.cluster);
    put_text(report, "cluster");
    json_begin_array(json, "replicas");
    for (size_t i = 0; i < history->spacetime.axis_count; i++)
        json_put_u64(json, NULL, history->spacetime.axes[i].replica);
    json_end_array(json);
    json_put_u64(json, "events", history->trace.events);
    json_put_u64(json, "events_left_out", history->trace.events_left_out);
    json_put_u64(json, "operations_left_out", history->trace.requests_left_out);
    json_put_bool(json, "mid_life", history->trace.is_mid_life);
    json_put_u64(json, "operations_before_window", history->skipped_count);
    json_begin_object(json, "closed_part");
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        json_put_string(json, level_name(level),
                        verdict_name(findings->whole.closed_levels[level]));
    json_end_object(json);
    json_end_object(json);
}

static void put_coverage(struct json_writer *json, const struct history *history,
                         const struct judgement *whole, enum level required)
{
    struct coverage coverage = history->coverage;
    if (coverage.is_of_file) {
        struct span *span = coverage_begin_span(&coverage, 0);
        span->operations = whole->completed_count + whole->pending_count;
        span->events = span->operations + whole->completed_count;
        span->result = span_result_of(whole->levels[required]);
    }
    coverage_put_json(json, &coverage);
}

void report_json_members(struct json_writer *open, const struct history *history,
                         const struct findings *findings, enum level required)
{
    struct json_report report = {.json = *open, .history = history};
    struct json_writer *json = &report.json;
    put_judgement(json, &findings->whole);
    json_put_string(json, "required", level_name(required));
    json_put_string(json, "verdict", verdict_name(findings->whole.levels[required]));
    explain_verdict(&report.text, history, findings, required);
    put_text(&report, "summary");
    json_put_bool(json, "versions", findings->used_versions);
    json_put_string(json, "checker", findings->is_streamed ? "streaming" : "in-memory");
    json_put_bool(json, "as_promised", findings->is_as_promised);
    json_put_bool(json, "clocks", history->kind != HISTORY_WITHOUT_CLOCKS);
    put_coverage(json, history, &findings->whole, required);
    put_diagnostics(&report, findings);
    put_evidence(&report, findings_evidence(findings));
    if (history->kind == HISTORY_OF_TRACE) {
        put_trace(&report, findings);
        json_begin_object(json, "stores");
        for (unsigned store = 0; store < STORE_COUNT; store++) {
            if (!findings->stores[store].is_present) continue;
            json_begin_object(json, history_store_name(history, store));
            put_judgement(json, &findings->stores[store]);
            put_evidence(&report, &findings->stores[store].evidence);
            json_end_object(json);
        }
        json_end_object(json);
    }
    *open = report.json;
    buffer_free(&report.text);
}

void report_json(struct buffer *out, const struct history *history, const struct findings *findings,
                 enum level required)
{
    struct json_writer json = {.out = out};
    json_begin_object(&json, NULL);
    report_json_members(&json, history, findings, required);
    json_end_object(&json);
    buffer_put_u8(out, '\n');
}
