#include "tests/sim/check/audit.h"

#include "tests/sim/check/streaming.h"
#include "tracer/audit/audit.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/report.h"

#include <inttypes.h>

#define SHRINK_MIN 7
#define SHRINK_CHOICES 6

static bool add_file(void *traces, const char *name, struct bytes contents, struct error *error)
{
    return trace_set_add_bytes(traces, name, contents, error);
}

static void copy_levels(enum finding levels[AUDIT_LEVEL_COUNT], const struct judgement *judgement)
{
    static const enum finding findings[] = {[VERDICT_UNKNOWN] = FINDING_UNKNOWN,
                                            [VERDICT_HOLDS] = FINDING_HOLDS,
                                            [VERDICT_VIOLATED] = FINDING_VIOLATED};
    for (size_t level = 0; judgement->is_present && level < AUDIT_LEVEL_COUNT; level++)
        levels[level] = findings[judgement->levels[level]];
}

static struct store_audit summarise(const struct history *history,
                                    const struct judgement *judgement)
{
    struct store_audit audit = {0};
    if (!judgement->is_present) return audit;
    copy_levels(audit.findings, judgement);
    audit.completed_count = judgement->completed_count;
    audit.blames_weak_request = judgement->evidence.kind != EVIDENCE_NONE &&
                                evidence_weaker_operation(history, &judgement->evidence) != NONE;
    return audit;
}

static void note_first_certain(void *context, const struct suspicion *suspicion)
{
    struct error *first = context;
    const struct forward_operation *operation = &suspicion->operations[0];
    if (!suspicion->is_certain || first->message[0] != '\0') return;
    error_set(first, "%s at position %" PRIu64 " (%s) %s", action_name(operation->request.action),
              operation->reply.position,
              suspicion->aspect != NULL ? suspicion->aspect : suspicion->why,
              suspicion->explanation != NULL ? suspicion->explanation : "");
}

/* `reference` may be NULL. A verdict that differs from it comes with what was blamed. */
static bool run_pass(const struct audit *audit, struct forward_options options, uint64_t seed,
                     const struct findings *reference, struct forward_findings *found,
                     struct error *error)
{
    struct error blamed = {0};
    const struct forward_listener listener = {.context = &blamed, .suspect = note_first_certain};
    if (!stream_traces(&audit->traces, &options, &listener, seed, found, error)) return false;
    return reference == NULL || check_same_verdicts(&found->findings, reference, error) ||
           (blamed.message[0] != '\0' && error_wrap(error, "%s", blamed.message));
}

/* Three passes: with the real limits; as promised; and with limits so small that the run reaches
 * them, which may cost a verdict but never change one. The in-memory findings are of the first span
 * alone, so a trace that may have holes is not compared with them. */
static bool stream(const struct audit *audit, uint64_t seed, bool is_whole,
                   struct run_audit *result)
{
    struct error *error = &result->disagreement;
    struct forward_findings found;
    const struct findings *streamed = &found.findings;
    const struct findings *reference = is_whole ? &audit->findings : NULL;
    if (!run_pass(audit, (struct forward_options){0}, seed, reference, &found, error)) return false;
    for (size_t store = 0; store < STORE_COUNT; store++)
        copy_levels(result->stores[store].streamed, &streamed->stores[store]);
    if (!is_whole) return true;
    if (!check_same_counts(streamed, reference, error) ||
        !run_pass(audit, (struct forward_options){.is_as_promised = true}, seed + 1, NULL, &found,
                  error))
        return false;
    for (size_t store = 0; store < STORE_COUNT; store++)
        copy_levels(result->stores[store].as_promised, &streamed->stores[store]);
    struct forward_options cramped = {.shrink = SHRINK_MIN + (unsigned)(seed % SHRINK_CHOICES)};
    return run_pass(audit, cramped, seed + 2, reference, &found, error) ||
           error_wrap(error, "with limits shrunk by %u", cramped.shrink);
}

struct run_audit audit_world(const struct world *world, enum trace_edition edition,
                             struct buffer *report)
{
    struct run_audit result = {0};
    struct audit audit = {0};
    struct error error;
    if (traces_visit(world, edition, add_file, &audit.traces, &error) &&
        audit_load_traces(&audit, &(struct load_options){0}, &error)) {
        check_history(&audit.history, &(struct check_options){0}, &audit.findings);
        for (size_t store = 0; store < STORE_COUNT; store++)
            result.stores[store] = summarise(&audit.history, &audit.findings.stores[store]);
        stream(&audit, traces_fingerprint(world), edition == TRACE_WHOLE, &result);
        if (report != NULL) report_text(report, &audit.history, &audit.findings, LEVEL_R3);
    } else {
        result.refusal = error;
    }
    audit_free(&audit);
    return result;
}

const char *audit_level_name(enum audit_level level)
{
    static const char *const names[] = {"R1", "R2", "R3", "R3 across keys"};
    return names[level];
}

const char *finding_name(enum finding finding)
{
    static const char *const names[] = {"holds", "violated", "unknown"};
    return names[finding];
}
