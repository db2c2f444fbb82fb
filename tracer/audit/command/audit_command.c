/* The default command: choose a checker, report, and write the files that were asked for. */
#include "tracer/audit/check/forward/forward.h"
#include "tracer/audit/command/internal.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/report.h"

static bool write_certificate(struct invocation *run)
{
    const struct findings *findings = &run->audit.findings;
    if (!certificate_is_due(run, findings)) return true;
    if (findings->whole.linearization_level < run->required)
        fputs(PROGRAM ": the certificate shows r1 only: no one linearization shows this r2\n",
              stderr);
    struct output output = {0};
    if (!output_create(&output, run->certificate, &run->error)) return false;
    certificate_write(&output, &run->audit.history, findings);
    return output_finish(&output, run->certificate, &run->error);
}

int print_report(struct invocation *run, const struct history *history,
                 const struct findings *findings)
{
    progress_bar_clear(&run->bar);
    if (!prints_html(run))
        (run->wants_json ? report_json : report_text)(&run->output.text, history, findings,
                                                      (enum level)run->required);
    switch (findings->whole.levels[run->required]) {
    case VERDICT_HOLDS: break;
    case VERDICT_VIOLATED: return EXIT_VIOLATED;
    case VERDICT_UNKNOWN: return EXIT_UNKNOWN;
    }
    if (!run->wants_complete || coverage_is_complete(&history->coverage)) return EXIT_HOLDS;
    fputs(PROGRAM ": the verdict is not of the whole run, which --complete demands\n", stderr);
    return EXIT_UNKNOWN;
}

/* The file is in memory in any case, so the in-memory checker gives the evidence. */
static bool check_file_forward(struct invocation *run)
{
    struct audit *audit = &run->audit;
    struct forward_findings found;
    if (!forward_check_history(&audit->history, &found, &run->error))
        return error_wrap(&run->error, "--checker streaming cannot check %s",
                          audit->history.file_name);
    if ((found.findings.whole.levels[LEVEL_R3_WHOLE] == VERDICT_VIOLATED ||
         audit->by_time != NULL) &&
        !audit_check(audit, &run->check, (enum level)run->required, &run->error))
        return false;
    struct evidence evidence = audit->findings.stores[0].evidence;
    audit->findings.stores[0].evidence = (struct evidence){0};
    findings_free(&audit->findings);
    audit->findings = found.findings;
    audit->findings.is_streamed = true;
    if (audit->findings.stores[0].levels[evidence.level] == VERDICT_VIOLATED) {
        audit->findings.stores[0].evidence = evidence;
    } else {
        evidence_free(&evidence);
    }
    return true;
}

static int audit_in_memory(struct invocation *run)
{
    struct audit *audit = &run->audit;
    const struct history *history = &audit->history;
    if (!load_into_memory(run)) return EXIT_BAD_INPUT;
    run->check.insists_on_whole = run->required == LEVEL_R3_WHOLE;
    run->check.counts_pairs =
        run->wants_pairs || (history->kind != HISTORY_WITHOUT_CLOCKS &&
                             history->operation_count <= PAIRS_COUNTED_UNASKED_MAX);
    struct html_report page = {.traces = &audit->traces,
                               .history = history,
                               .findings = &audit->findings,
                               .required = (enum level)run->required,
                               .size_max = HTML_SIZE_MAX};
    if (!(run->checker == CHECKER_STREAMING
              ? check_file_forward(run)
              : audit_check(audit, &run->check, (enum level)run->required, &run->error)))
        return EXIT_BAD_INPUT;
    if (!window_parse(&page.window, history, run->key, run->around, &run->error)) {
        if (history->coverage.spans_listed > 1)
            error_wrap(&run->error,
                       "in the one span that is drawn (--checker streaming draws any)");
        return EXIT_BAD_INPUT;
    }
    int code = print_report(run, history, &audit->findings);
    if (run->certificate != NULL && !write_certificate(run)) return EXIT_BAD_INPUT;
    if (run->html != NULL && !write_html(run, &page)) return EXIT_BAD_INPUT;
    return code;
}

static bool can_begin(struct invocation *run)
{
    bool is_trace = run->audit.history.kind == HISTORY_OF_TRACE;
    if (run->certificate != NULL && run->check.ignores_versions && is_trace)
        return error_set(&run->error,
                         "the certificate of a trace needs versions: leave out --ignore-versions");
    if (run->certificate != NULL && run->checker == CHECKER_STREAMING && !is_trace)
        return error_set(&run->error, "the certificate of a history file needs the in-memory "
                                      "checker: leave out --checker streaming");
    return (prints_html(run) || spares_input(run, run->html)) &&
           spares_input(run, run->certificate) &&
           (run->around == NULL ||
            place_parse(&(struct place){0}, run->around, is_trace, &run->error));
}

int command_audit(struct invocation *run)
{
    if (!can_begin(run)) return EXIT_BAD_INPUT;
    int code = chooses_streaming(run) ? audit_streaming(run) : NEEDS_MEMORY;
    return code != NEEDS_MEMORY ? code : audit_in_memory(run);
}
