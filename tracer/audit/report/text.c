#include "tracer/audit/report/coverage.h"
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/report.h"

#include <inttypes.h>

#define LINE_WIDTH 96
#define OPERATIONS_SHOWN_MAX 40

/* Empties `text`. */
static void put_paragraph(struct buffer *out, const char *indent, struct buffer *text)
{
    size_t column = 0;
    for (const char *word = buffer_string(text); *word != '\0'; word += *word == ' ') {
        size_t length = strcspn(word, " ");
        if (column > 0 && column + 1 + length > LINE_WIDTH) {
            buffer_put_u8(out, '\n');
            column = 0;
        }
        const char *space = column == 0 ? indent : " ";
        buffer_printf(out, "%s%.*s", space, (int)length, word);
        column += strlen(space) + length;
        word += length;
    }
    buffer_put_u8(out, '\n');
    text->size = 0;
}

static const char *answer_name(enum verdict verdict)
{
    switch (verdict) {
    case VERDICT_UNKNOWN: return "unknown";
    case VERDICT_HOLDS: return "yes";
    case VERDICT_VIOLATED: return "no";
    }
    REQUIRE(false);
}

static void put_row(struct buffer *out, const char *name, const struct judgement *judgement)
{
    buffer_printf(out, "%-10s %11zu %8zu %8zu ", name,
                  judgement->completed_count + judgement->pending_count, judgement->pending_count,
                  judgement->refused_count);
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        buffer_printf(out, " %-9s", verdict_name(judgement->levels[level]));
    buffer_printf(out, " %s\n", answer_name(judgement->connection.is_connected));
}

static void put_table(struct buffer *out, const struct history *history,
                      const struct findings *findings)
{
    buffer_put_string(out,
                      "store       operations  pending  refused  r1        r2        r3        "
                      "r3-whole  connected\n");
    size_t row_count = 0;
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if (!findings->stores[store].is_present) continue;
        put_row(out, history_store_name(history, store), &findings->stores[store]);
        row_count++;
    }
    if (row_count > 1) put_row(out, "together", &findings->whole);
}

static void put_pairs(struct buffer *out, const struct connection *pairs, struct buffer *text)
{
    if (!pairs->has_counts) return;
    buffer_printf(text,
                  "Pairs of operations on one object: %" PRIu64 " strongly connected, %" PRIu64
                  " weakly, %" PRIu64 " not.",
                  pairs->strong, pairs->weak, pairs->disconnected);
    if (pairs->is_conducive != VERDICT_UNKNOWN)
        buffer_printf(text, " The linearization is %sR2-conducive.",
                      pairs->is_conducive == VERDICT_HOLDS ? "" : "not ");
    put_paragraph(out, "", text);
}

static void put_reasons(struct buffer *out, const struct history *history,
                        const struct findings *findings, struct buffer *text)
{
    for (size_t i = 0; i < history->diagnostics.count; i++) {
        buffer_put_string(text, history->diagnostics.items[i].text);
        put_paragraph(out, "", text);
    }
    if (history->diagnostics.omitted > 0)
        buffer_printf(out, "%zu more remarks like these are not shown.\n",
                      history->diagnostics.omitted);
    for (unsigned i = 0; i <= STORE_COUNT; i++) {
        const struct judgement *judgement =
            i < STORE_COUNT ? &findings->stores[i] : &findings->whole;
        if (judgement->undecided.message[0] == '\0') continue;
        if (i < STORE_COUNT && history->kind == HISTORY_OF_TRACE && !findings->is_streamed)
            buffer_printf(text, "On %s: ", history_store_name(history, i));
        buffer_put_string(text, judgement->undecided.message);
        put_paragraph(out, "", text);
    }
}

static void put_operations(struct buffer *out, const struct history *history,
                           const struct evidence *evidence, bool names_stores)
{
    size_t count = evidence->operations.count;
    for (size_t i = 0; i < min_u64(count, OPERATIONS_SHOWN_MAX); i++) {
        const struct operation *operation = &history->operations[evidence->operations.items[i]];
        if (i == evidence->culprit_count)
            buffer_put_string(out, evidence->kind == EVIDENCE_WRONG_DELIVERY
                                       ? "  with the watch so far:\n"
                                       : "  with what they may have seen, or what saw them:\n");
        buffer_printf(out, "  [%zu] ", i + 1);
        if (names_stores) buffer_printf(out, "%s: ", history_store_name(history, operation->store));
        describe_request(out, history, operation);
        buffer_put_string(out, "  ->  ");
        describe_result(out, history, operation);
        buffer_put_string(out, "\n      ");
        describe_location(out, history, operation);
        buffer_put_u8(out, '\n');
    }
    if (count > OPERATIONS_SHOWN_MAX)
        buffer_printf(out, "  and %zu more, which --json lists\n", count - OPERATIONS_SHOWN_MAX);
}

static void put_evidence(struct buffer *out, const struct history *history,
                         const struct evidence *evidence, const char *store, struct buffer *text)
{
    buffer_printf(out, "\nEvidence against %s", level_name(evidence->level));
    if (history->kind == HISTORY_OF_TRACE)
        buffer_printf(out, " %s %s", store != NULL ? "on" : "across",
                      store != NULL ? store : "stores");
    buffer_put_string(out, evidence->is_minimal ? ":\n" : " (perhaps not the smallest):\n");
    put_operations(out, history, evidence, store == NULL);
    buffer_put_u8(out, '\n');
    explain_evidence(text, history, evidence);
    put_paragraph(out, "  ", text);
    for (size_t i = 0; i < evidence->observed_count; i++)
        buffer_printf(text, "%s [%zu] %s%s", i == 0 ? "That observer sees:" : ",",
                      evidence_label(evidence, evidence->observed[i].operation),
                      evidence->observed[i].is_response ? "end" : "begin",
                      i + 1 == evidence->observed_count ? "." : "");
    if (evidence->observed_count > 0) put_paragraph(out, "  ", text);
    buffer_put_string(text, explain_meaning(history, evidence->level));
    put_paragraph(out, "  ", text);
}

void report_evidence_text(struct buffer *out, const struct history *history,
                          const struct evidence *evidence, unsigned store)
{
    if (evidence->rendering != NULL) {
        buffer_put(out, buffer_bytes(&evidence->rendering->text));
        return;
    }
    struct buffer text = {0};
    put_evidence(out, history, evidence,
                 store < STORE_COUNT ? history_store_name(history, store) : NULL, &text);
    buffer_free(&text);
}

void report_text(struct buffer *out, const struct history *history, const struct findings *findings,
                 enum level required)
{
    struct buffer text = {0};
    if (findings->whole.is_present) {
        put_table(out, history, findings);
        buffer_put_u8(out, '\n');
    }
    explain_verdict(&text, history, findings, required);
    put_paragraph(out, "", &text);
    if (required < LEVEL_R3_WHOLE && findings->whole.levels[LEVEL_R3] == VERDICT_HOLDS &&
        findings->whole.levels[LEVEL_R3_WHOLE] == VERDICT_VIOLATED)
        buffer_put_string(
            out, "r3-whole is not required, and not to be expected across separate objects.\n");
    if (history->kind == HISTORY_WITHOUT_CLOCKS && history->operation_count > 0)
        buffer_printf(out,
                      "No event has a \"clock\", so the order of the %s was taken as real time.\n",
                      history->is_ordered_by_time ? "times" : "lines");
    coverage_put_text(out, &history->coverage);
    put_reasons(out, history, findings, &text);
    if (history->kind == HISTORY_OF_TRACE || findings->is_streamed)
        buffer_printf(out, "Checker: %s.\n", findings->is_streamed ? "streaming" : "in-memory");
    if (findings->whole.is_present) put_pairs(out, &findings->whole.connection, &text);
    for (unsigned i = 0; i <= STORE_COUNT; i++) {
        const struct evidence *evidence =
            i < STORE_COUNT ? &findings->stores[i].evidence : &findings->whole.evidence;
        if (evidence->kind != EVIDENCE_NONE && evidence->level <= required)
            report_evidence_text(out, history, evidence, i);
    }
    buffer_free(&text);
}
