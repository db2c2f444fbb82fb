#include "proto/support/text.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/html/summary_internal.h"
#include "tracer/audit/report/words.h"

#include <inttypes.h>

static void put_stores(struct json_writer *json, const struct html_report *report)
{
    json_begin_array(json, "stores");
    for (unsigned i = 0; i <= STORE_COUNT; i++) {
        const struct judgement *judgement = findings_part(report->findings, i);
        if (i < STORE_COUNT && !judgement->is_present) continue;
        json_begin_object(json, NULL);
        json_put_string(json, "name",
                        i < STORE_COUNT ? history_store_name(report->history, i) : "together");
        json_begin_array(json, "levels");
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
            json_put_string(json, NULL, verdict_name(judgement->levels[level]));
        json_end_array(json);
        json_put_u64(json, "checked", judgement->completed_count + judgement->pending_count);
        json_put_u64(json, "pending", judgement->pending_count);
        json_put_u64(json, "refused", judgement->refused_count);
        json_put_string(json, "undecided", judgement->undecided.message);
        json_end_object(json);
    }
    json_end_array(json);
}

static const char *source_name(enum history_kind kind)
{
    switch (kind) {
    case HISTORY_OF_TRACE: return "trace";
    case HISTORY_WITH_CLOCKS: return "clocks";
    case HISTORY_WITHOUT_CLOCKS: return "lines";
    }
    REQUIRE(false);
}

static const char *span_verdict(enum span_result result)
{
    switch (result) {
    case SPAN_UNKNOWN: return verdict_name(VERDICT_UNKNOWN);
    case SPAN_HOLDS: return verdict_name(VERDICT_HOLDS);
    case SPAN_VIOLATED: return verdict_name(VERDICT_VIOLATED);
    }
    REQUIRE(false);
}

static const char *ending_text(enum stream_ending ending)
{
    switch (ending) {
    case STREAM_OPEN: return "has no stop record: it may be running still";
    case STREAM_STOPPED: return "stopped";
    case STREAM_DIED: return "was killed";
    case STREAM_SILENT: return "is silent";
    case STREAM_ENDING_COUNT: break;
    }
    REQUIRE(false);
}

static void put_spans(struct json_writer *json, const struct coverage *coverage)
{
    json_begin_array(json, "spans");
    for (const struct span *span = coverage->spans; span < coverage->spans + coverage->spans_listed;
         span++) {
        json_begin_object(json, NULL);
        json_put_string(json, "verdict", span_verdict(span->result));
        json_put_u64(json, "from", span->from_us);
        json_put_u64(json, "to", span->to_us);
        json_put_u64(json, "operations", span->operations);
        json_put_bool(json, "midLife", span->is_mid_life);
        json_end_object(json);
    }
    json_end_array(json);
}

static void put_coverage(struct json_writer *json, const struct coverage *coverage)
{
    struct buffer text = {0};
    json_begin_object(json, "coverage");
    json_put_bool(json, "complete", coverage_is_complete(coverage));
    json_put_u64(json, "spansOmitted", coverage->spans_omitted);
    json_put_u64(json, "holesOmitted", coverage->holes_omitted);
    put_spans(json, coverage);
    json_begin_array(json, "holes");
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        text.size = 0;
        hole_describe(&text, &coverage->holes[i]);
        json_begin_object(json, NULL);
        json_put_u64(json, "time", coverage->holes[i].at_us);
        json_put_bytes(json, "text", buffer_bytes(&text));
        json_end_object(json);
    }
    json_end_array(json);
    json_begin_array(json, "cut");
    for (size_t i = 0; i < coverage->stream_count; i++) {
        const struct stream_end *stream = &coverage->streams[i];
        text.size = 0;
        buffer_printf(&text, "Replica %u is covered up to event ", stream->replica);
        words_put_counter(&text, stream->cut);
        buffer_printf(&text, ", and %s.", ending_text(stream->ending));
        json_put_bytes(json, NULL, buffer_bytes(&text));
    }
    json_end_array(json);
    json_end_object(json);
    buffer_free(&text);
}

/* Evidence without a diagram is shown as the text report has it. */
static void put_undrawn_evidence(struct json_writer *json, const struct html_report *report)
{
    json_begin_array(json, "undrawn");
    for (unsigned i = 0; i <= STORE_COUNT; i++) {
        const struct evidence *evidence = &findings_part(report->findings, i)->evidence;
        if (evidence->rendering != NULL && evidence->rendering->scene.size == 0 &&
            evidence->level <= report->required)
            json_put_bytes(json, NULL, buffer_bytes(&evidence->rendering->text));
    }
    json_end_array(json);
}

void summary_put(struct json_writer *json, const struct html_report *report)
{
    const struct history *history = report->history;
    struct buffer text = {0};
    json_put_string(json, "kind", source_name(history->kind));
    json_put_u64(json, "required", report->required);
    json_put_string(json, "verdict",
                    verdict_name(report->findings->whole.levels[report->required]));
    explain_verdict(&text, history, report->findings, report->required);
    json_put_bytes(json, "sentence", buffer_bytes(&text));
    text.size = 0;
    if (history->kind == HISTORY_OF_TRACE) {
        buffer_printf(&text, "cluster %016" PRIx64, history->trace.cluster);
    } else {
        text_put_printable(&text, bytes_of_string(history->file_name));
    }
    json_put_bytes(json, "source", buffer_bytes(&text));
    buffer_free(&text);
    json_put_u64(json, "events", history->trace.events);
    json_put_u64(json, "leftOut", history->trace.requests_left_out + history->skipped_count);
    json_put_u64(json, "diagnosticsOmitted", history->diagnostics.omitted);
    json_begin_array(json, "diagnostics");
    for (size_t i = 0; i < history->diagnostics.count; i++)
        json_put_string(json, NULL, history->diagnostics.items[i].text);
    json_end_array(json);
    json_begin_array(json, "lines");
    for (size_t i = 0; i < report->line_count; i++) json_put_string(json, NULL, report->lines[i]);
    json_end_array(json);
    json_put_u64(json, "refreshSeconds", report->refresh_seconds);
    json_put_string(json, "checker", report->findings->is_streamed ? "streaming" : "in-memory");
    put_stores(json, report);
    put_undrawn_evidence(json, report);
    if (history->kind == HISTORY_OF_TRACE) put_coverage(json, &history->coverage);
}
