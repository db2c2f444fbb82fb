/* The in-memory checker takes one span at a time. Loading a trace builds the history of the first.
 * If there are more, the trace is walked again, and their findings are added up. The audit keeps
 * the history of the span that has the gravest violation, because the evidence refers to it. The
 * evidence of other spans is kept as text. */
#include "tracer/audit/spans_internal.h"

#include "tracer/audit/history/from_trace.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/report.h"

/* Counting pairs takes quadratic time, and the caller chose it knowing only the first span. */
#define PAIRS_COUNTED_IN_SPAN_MAX 20000

static uint64_t operation_count(const struct findings *findings)
{
    return findings->whole.completed_count + findings->whole.pending_count;
}

static enum span_result result_of(const struct findings *findings, enum level required)
{
    return span_result_of(findings->whole.closed_levels[required]);
}

static enum level lowest_violated(const struct findings *findings)
{
    enum level level = LEVEL_R1;
    while (level < LEVEL_COUNT && findings->whole.levels[level] != VERDICT_VIOLATED) level++;
    return level;
}

/* Only pairs within a span were looked at. */
static void add_connection(struct connection *sum, const struct connection *part)
{
    sum->is_connected = verdict_and(sum->is_connected, part->is_connected);
    sum->is_conducive = verdict_and(sum->is_conducive, part->is_conducive);
    sum->has_counts &= part->has_counts;
    sum->strong += part->strong;
    sum->weak += part->weak;
    sum->disconnected += part->disconnected;
}

static void add_judgement(struct judgement *sum, const struct judgement *part)
{
    if (!part->is_present) return;
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
        if (!sum->is_present) sum->levels[level] = sum->closed_levels[level] = VERDICT_HOLDS;
        sum->levels[level] = verdict_and(sum->levels[level], part->levels[level]);
        sum->closed_levels[level] =
            verdict_and(sum->closed_levels[level], part->closed_levels[level]);
    }
    if (sum->is_present) {
        add_connection(&sum->connection, &part->connection);
    } else {
        sum->connection = part->connection;
    }
    sum->is_present = true;
    judgement_add_counts(sum, part);
    sum->object_count = max_u64(sum->object_count, part->object_count);
    sum->linearization_level = LEVEL_COUNT; /* No one order takes in both sides of a hole. */
    if (sum->undecided.message[0] == '\0') sum->undecided = part->undecided;
}

/* `other` is about `history`, which is not the audit's. `store` is STORE_COUNT across stores. */
static void keep_graver_evidence(struct audit *audit, unsigned store, struct evidence *kept,
                                 const struct history *history, const struct evidence *other)
{
    if (other->kind == EVIDENCE_NONE ||
        (kept->kind != EVIDENCE_NONE && kept->level <= other->level))
        return;
    struct evidence_rendering *rendering = &audit->renderings[store];
    if (other->rendering == NULL) {
        rendering->why.size = rendering->text.size = rendering->json.size = 0;
        explain_evidence(&rendering->why, history, other);
        report_evidence_text(&rendering->text, history, other, store);
        report_evidence_json(&rendering->json, history, other);
    }
    evidence_free(kept);
    *kept = (struct evidence){.kind = other->kind, .level = other->level, .rendering = rendering};
}

/* Takes over `history` and `findings`, which are of the span `number`. */
static void add_span(struct audit *audit, struct history *history, struct findings *findings,
                     uint64_t number)
{
    struct diagnostics *diagnostics = &audit->history.diagnostics;
    for (size_t i = 0; i < history->diagnostics.count; i++) {
        const struct diagnostic *item = &history->diagnostics.items[i];
        if (item->kind != DIAGNOSTIC_NOTE)
            diagnostics_add(diagnostics, DIAGNOSTIC_LOSS, "%s", item->text);
    }
    size_t skipped_count = audit->history.skipped_count + history->skipped_count;
    if (lowest_violated(findings) < lowest_violated(&audit->findings) ||
        (operation_count(&audit->findings) == 0 && operation_count(findings) > 0)) {
        struct history other_history = audit->history;
        struct findings other_findings = audit->findings;
        audit->history = *history;
        audit->findings = *findings;
        audit->history.diagnostics = other_history.diagnostics;
        other_history.diagnostics = history->diagnostics;
        *history = other_history;
        *findings = other_findings;
        audit->traces.span = number;
    }
    audit->history.skipped_count = skipped_count;
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        struct judgement *sum = &audit->findings.stores[store];
        add_judgement(sum, &findings->stores[store]);
        keep_graver_evidence(audit, store, &sum->evidence, history,
                             &findings->stores[store].evidence);
    }
    keep_graver_evidence(audit, STORE_COUNT, &audit->findings.whole.evidence, history,
                         &findings->whole.evidence);
    if (operation_count(findings) > 0) add_judgement(&audit->findings.whole, &findings->whole);
    findings_free(findings);
    history_free(history);
}

static bool check_later_spans(struct audit *audit, const struct check_options *options,
                              enum level required, struct error *error)
{
    uint64_t first = audit->traces.span,
             last = coverage_last_span(&audit->history.coverage)->number;
    size_t skipped_before = audit->history.skipped_count;
    struct walk *walk = walk_create(&audit->traces, NULL);
    bool ok = walk_skip_span(walk, error);
    merge_judge_span(walk_merge(walk), operation_count(&audit->findings),
                     result_of(&audit->findings, required));
    for (uint64_t number = first + 1; ok && number <= last; number++) {
        struct history history = {0};
        struct findings findings = {0};
        ok = history_from_span(&history, walk, options->progress, error);
        struct check_options own = *options;
        own.counts_pairs &= history.operation_count <= PAIRS_COUNTED_IN_SPAN_MAX;
        if (ok) check_history(&history, &own, &findings);
        merge_judge_span(walk_merge(walk), operation_count(&findings),
                         result_of(&findings, required));
        add_span(audit, &history, &findings, number);
    }
    ok = ok && walk_remainder(walk, NULL, error);
    history_take_coverage(&audit->history, merge_coverage(walk_merge(walk)));
    walk_destroy(walk);
    if (audit->history.skipped_count > skipped_before)
        diagnostics_add(&audit->history.diagnostics, DIAGNOSTIC_NOTE,
                        "Operations that began before a hole had ended, and so were not checked: "
                        "%zu.",
                        audit->history.skipped_count - skipped_before);
    return ok;
}

bool audit_check_spans(struct audit *audit, const struct check_options *options,
                       enum level required, struct error *error)
{
    struct coverage *coverage = &audit->history.coverage;
    if (coverage->spans_listed == 0) return true;
    struct span *last = coverage_last_span(coverage);
    if (last->number > audit->traces.span)
        return check_later_spans(audit, options, required, error);
    last->operations = operation_count(&audit->findings);
    last->result = result_of(&audit->findings, required);
    return true;
}
