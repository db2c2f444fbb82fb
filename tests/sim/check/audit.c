#include "tests/sim/check/audit.h"

#include "tracer/audit/audit.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/report.h"

static bool add_file(void *traces, const char *name, struct bytes contents, struct error *error)
{
    return trace_set_add_bytes(traces, name, contents, error);
}

static struct store_audit summarise(const struct history *history,
                                    const struct judgement *judgement)
{
    static const enum finding findings[] = {[VERDICT_UNKNOWN] = FINDING_UNKNOWN,
                                            [VERDICT_HOLDS] = FINDING_HOLDS,
                                            [VERDICT_VIOLATED] = FINDING_VIOLATED};
    struct store_audit audit = {0};
    if (!judgement->is_present) return audit;
    for (size_t level = 0; level < AUDIT_LEVEL_COUNT; level++)
        audit.findings[level] = findings[judgement->levels[level]];
    audit.completed_count = judgement->completed_count;
    audit.blames_weak_request = judgement->evidence.kind != EVIDENCE_NONE &&
                                evidence_weaker_operation(history, &judgement->evidence) != NONE;
    return audit;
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
