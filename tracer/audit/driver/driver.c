#include "tracer/audit/driver/internal.h"

#include <inttypes.h>
#include <stdlib.h>

/* In a storm of certain violations, each store gets a stretch this often, or at each settling. */
#define REST_WEIGHT (32 * POSITION_INTERVAL)

static void suspect(void *context, const struct suspicion *suspicion)
{
    doubts_add(context, suspicion);
}

static void place(void *context, const struct placement *placement)
{
    const struct driver *driver = context;
    driver->listener.place(driver->listener.context, placement);
}

struct forward_listener driver_as_listener(struct driver *driver)
{
    return (struct forward_listener){driver, suspect,
                                     driver->listener.place != NULL ? place : NULL};
}

struct driver *driver_allocate(const struct trace_set *traces, const struct driver_options *options,
                               const struct driver_listener *listener)
{
    struct driver *driver = allocate_zeroed(1, sizeof *driver);
    driver->traces = traces;
    driver->options = *options;
    driver->options.check.keeps_suspecting = options->follows;
    driver->options.check.spill = spill_file_use(&driver->spill);
    if (listener != NULL) driver->listener = *listener;
    return driver;
}

struct driver *driver_create(const struct trace_set *traces, const struct driver_options *options,
                             const struct driver_listener *listener)
{
    struct driver *driver = driver_allocate(traces, options, listener);
    struct forward_listener own = driver_as_listener(driver);
    driver->forward = forward_create(&driver->options.check, &own);
    driver->merge =
        merge_create(traces, (struct merge_options){.follows = options->follows}, &driver->notes);
    return driver;
}

void driver_shed(struct driver *driver)
{
    if (driver->forward != NULL) forward_destroy(driver->forward);
    if (driver->merge != NULL) merge_destroy(driver->merge);
    spill_file_close(&driver->spill);
    driver->forward = NULL;
    driver->merge = NULL;
    positions_free(&driver->positions);
}

void driver_destroy(struct driver *driver)
{
    if (driver == NULL) return;
    driver_shed(driver);
    diagnostics_free(&driver->notes);
    free(driver->doubts);
    for (size_t i = 0; i <= STORE_COUNT; i++) excerpt_free(&driver->certainties[i].excerpt);
    for (size_t i = 0; i <= STORE_COUNT; i++) violation_free(&driver->worst[i]);
    free(driver);
}

struct merge *driver_merge(struct driver *driver)
{
    return driver->merge;
}

struct bytes driver_oldest_position(const struct driver *driver)
{
    const struct positions *positions = &driver->positions;
    return positions->count > 0 ? buffer_bytes(&positions->items[0].saved) : (struct bytes){0};
}

static void judge_span(struct driver *driver)
{
    struct forward_findings span;
    forward_span_findings(driver->forward, &span);
    const struct judgement *whole = &span.findings.whole;
    uint64_t count = whole->completed_count + whole->pending_count;
    enum verdict verdict = whole->levels[driver->options.required];
    if (driver->is_span_violated) verdict = VERDICT_VIOLATED;
    merge_judge_span(driver->merge, count, count > 0 ? span_result_of(verdict) : SPAN_UNKNOWN);
}

static void end_rest(struct driver *driver)
{
    driver->rested_at = driver->positions.weight;
    for (size_t i = 0; i <= STORE_COUNT; i++) driver->certainties[i].is_resting = false;
}

static void end_span(struct driver *driver)
{
    forward_end_span(driver->forward);
    certainties_examine(driver);
    doubts_examine(driver, URGENCY_FINAL);
    if (!driver->options.follows) doubts_sample_whole(driver);
    judge_span(driver);
    driver->is_in_span = driver->is_span_violated = false;
}

static void take_record(struct driver *driver, const struct merge_step *step)
{
    forward_take(driver->forward, step);
    bool has_moved = positions_take(&driver->positions, driver->merge, step);
    if (driver->has_certainty) certainties_examine(driver);
    if (has_moved || driver->doubt_count == DOUBTS_MAX / 2) doubts_examine(driver, URGENCY_BATCH);
    if (has_moved && driver->positions.weight - driver->rested_at >= REST_WEIGHT) end_rest(driver);
}

enum driver_status driver_advance(struct driver *driver, size_t step_count)
{
    const struct driver_listener *listener = &driver->listener;
    for (; step_count > 0; step_count--) {
        const struct merge_step *step = merge_next(driver->merge);
        if (listener->observe != NULL) listener->observe(listener->context, step);
        switch (step->kind) {
        case MERGE_RECORD: take_record(driver, step); break;
        case MERGE_SPAN_BEGINS:
            driver->is_in_span = true;
            positions_take(&driver->positions, driver->merge, step);
            break;
        case MERGE_SPAN_ENDS: end_span(driver); break;
        case MERGE_LEFT_OUT: break;
        case MERGE_RETURNS: return DRIVER_RETURNS;
        case MERGE_WAITS: return DRIVER_WAITS;
        case MERGE_END: return DRIVER_END;
        case MERGE_FAILED: return DRIVER_FAILED;
        }
    }
    return DRIVER_BUSY;
}

void driver_settle(struct driver *driver)
{
    if (!driver->is_in_span) return;
    driver->settle_count++;
    end_rest(driver);
    forward_settle(driver->forward);
    certainties_examine(driver);
    doubts_examine(driver, URGENCY_SETTLE);
    judge_span(driver);
}

void driver_report_add(struct driver_report *report, const struct violation *violation)
{
    struct findings *findings = &report->findings;
    struct judgement *own =
        violation->store < STORE_COUNT ? &findings->stores[violation->store] : &findings->whole;
    own->is_present = findings->whole.is_present = true;
    levels_settle(own->levels, violation->level, VERDICT_VIOLATED);
    levels_settle(own->closed_levels, violation->level, VERDICT_VIOLATED);
    levels_settle(findings->whole.levels, violation->level, VERDICT_VIOLATED);
    levels_settle(findings->whole.closed_levels, violation->level, VERDICT_VIOLATED);
    bool is_decided = true;
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        is_decided &= own->closed_levels[level] != VERDICT_UNKNOWN;
    if (is_decided) own->undecided = (struct error){0};
    if (own->evidence.kind == EVIDENCE_NONE || violation->level <= own->evidence.level)
        own->evidence = (struct evidence){
            .kind = violation->kind, .level = violation->level, .rendering = &violation->rendering};
}

static void describe_trace(struct history *history, struct driver *driver,
                           const struct forward_findings *found)
{
    const struct coverage *coverage = merge_coverage(driver->merge);
    history_take_coverage(history, coverage);
    coverage_diagnose(coverage, &history->diagnostics);
    spacetime_init(&history->spacetime, coverage->stream_count);
    for (size_t i = 0; i < coverage->stream_count; i++)
        history->spacetime.axes[i].replica = coverage->streams[i].replica;
    history->trace.cluster = coverage->cluster;
    history->trace.is_mid_life = found->is_mid_life;
    history->skipped_count = found->skipped_count;
    const struct diagnostics *notes = &driver->notes;
    for (size_t i = 0; i < notes->count; i++)
        diagnostics_add(&history->diagnostics, notes->items[i].kind, "%s", notes->items[i].text);
    history->diagnostics.omitted += notes->omitted;
    if (driver->undecided_count > 0)
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_NOTE,
                        "Suspicions that no stretch of the trace could decide: %" PRIu64
                        ". They rest on events that are missing, or too far apart to be in memory "
                        "together. --checker in-memory decides the second kind.",
                        driver->undecided_count);
}

/* A hole takes back every pass. `closed_levels` keeps them. */
static void allow_for_loss(const struct history *history, struct judgement *judgement)
{
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
        if (judgement->levels[level] == VERDICT_HOLDS && history->diagnostics.has[DIAGNOSTIC_LOSS])
            judgement->levels[level] = VERDICT_UNKNOWN;
    }
}

void driver_report(struct driver *driver, struct driver_report *report)
{
    *report = (struct driver_report){.history = {.kind = HISTORY_OF_TRACE, .has_versions = true}};
    struct forward_findings found;
    forward_findings(driver->forward, &found, &report->history.diagnostics);
    describe_trace(&report->history, driver, &found);
    report->suspicion_count = found.suspicion_count;
    report->cleared_count = driver->cleared_count;
    report->doubt_count = driver->doubt_count;
    report->undecided_count = driver->undecided_count;
    report->operation_count = driver->positions.operation_count;
    report->weight = driver->positions.weight;
    report->key_count = found.key_count;

    struct findings *findings = &report->findings;
    *findings = found.findings;
    findings->is_streamed = findings->used_versions = true;
    findings->is_as_promised = driver->options.check.is_as_promised;
    for (size_t i = 0; i < STORE_COUNT; i++) allow_for_loss(&report->history, &findings->stores[i]);
    allow_for_loss(&report->history, &findings->whole);
    for (size_t i = 0; i <= STORE_COUNT; i++) {
        if (driver->worst[i].kind != EVIDENCE_NONE &&
            !report->history.diagnostics.has[DIAGNOSTIC_DISTRUST])
            driver_report_add(report, &driver->worst[i]);
    }
}

void driver_report_free(struct driver_report *report)
{
    history_free(&report->history);
    findings_free(&report->findings);
}
