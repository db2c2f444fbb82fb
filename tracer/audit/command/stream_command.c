/* An audit of a trace by the streaming checker. */
#include "tracer/audit/command/internal.h"
#include "tracer/audit/driver/certifier.h"
#include "tracer/audit/driver/drawing.h"

#include <stdlib.h>
#include <unistd.h>

#define STEPS_PER_PROGRESS 65536

/* A trace can be long and yet have few operations. If the in-memory checker has more to say about
 * it, and needs no more than this, it takes over. */
#define HANDED_OVER_WEIGHT_MAX (24 * MIB)

struct streamed_audit {
    struct invocation *run;
    struct driver_options options;
    struct driver_report report;
    struct certifier certifier;
    struct html_timeline timeline;
};

static void place(void *context, const struct placement *placement)
{
    certifier_place(&((struct streamed_audit *)context)->certifier, placement);
}

static void observe(void *context, const struct merge_step *step)
{
    html_timeline_take(&((struct streamed_audit *)context)->timeline, step);
}

static bool drive(struct invocation *run, struct driver *driver)
{
    const struct trace_set *traces = &run->audit.traces;
    uint64_t size = 0;
    for (size_t i = 0; i < traces->count; i++) size += traces->files[i].size;
    enum driver_status status;
    while ((status = driver_advance(driver, STEPS_PER_PROGRESS)) == DRIVER_BUSY)
        progress_show(run->load.progress, "checking", merge_bytes_read(driver_merge(driver)), size);
    if (status == DRIVER_FAILED) run->error = *merge_error(driver_merge(driver));
    return status != DRIVER_FAILED;
}

static bool is_better_in_memory(const struct streamed_audit *audit)
{
    const struct driver_report *report = &audit->report;
    if (audit->run->checker != CHECKER_AUTO || report->weight > HANDED_OVER_WEIGHT_MAX)
        return false;
    bool is_better = report->operation_count <= PAIRS_COUNTED_UNASKED_MAX;
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        is_better |= report->findings.whole.closed_levels[level] == VERDICT_UNKNOWN;
    return is_better || (audit->run->certificate != NULL &&
                         (report->cleared_count > 0 ||
                          report->findings.whole.levels[LEVEL_R3] != VERDICT_HOLDS));
}

static bool write_order(struct streamed_audit *audit, const char *path)
{
    struct error *error = &audit->run->error;
    struct output output = {0};
    if (!output_create(&output, path, error)) return false;
    bool ok = certifier_write(&audit->certifier, &output, &audit->report.history,
                              &audit->report.findings, error);
    return output_finish(&output, path, ok ? error : &(struct error){0}) && ok;
}

/* Where a stretch cleared a suspicion, the order that was placed may not be the one that serves. So
 * it is verified before it takes the file's name. */
static bool write_verified(struct streamed_audit *audit)
{
    struct invocation *run = audit->run;
    struct buffer name = {0};
    buffer_printf(&name, "%s.%d.draft", run->certificate, (int)getpid());
    const char *draft = buffer_string(&name);
    bool ok = write_order(audit, draft);
    if (ok && !certificate_verifies_streaming(run, draft)) {
        certificate_decline(run, "its order depends on clients' events, for which it needs "
                                 "--checker in-memory");
    } else if (ok && rename(draft, run->certificate) != 0) {
        ok = error_from_errno(&run->error, "write %s", run->certificate);
    }
    unlink(draft);
    buffer_free(&name);
    return ok;
}

static bool write_certificate(struct streamed_audit *audit)
{
    struct invocation *run = audit->run;
    const struct findings *findings = &audit->report.findings;
    if (!certificate_is_due(run, findings)) return true;
    if (findings->whole.levels[LEVEL_R3] != VERDICT_HOLDS) {
        certificate_decline(run, "where r3 does not hold, that needs --checker in-memory");
        return true;
    }
    if (certifier_level(findings) < run->required)
        fputs(PROGRAM ": the certificate shows r3 only: one of r3_whole for several objects needs "
                      "--checker in-memory\n",
              stderr);
    return audit->report.cleared_count > 0 ? write_verified(audit)
                                           : write_order(audit, run->certificate);
}

static int report_and_write(struct streamed_audit *audit)
{
    struct invocation *run = audit->run;
    struct driver_report *report = &audit->report;
    const struct diagnostics *notes = &run->audit.history.diagnostics; /* About the paths. */
    for (size_t i = 0; i < notes->count; i++)
        diagnostics_add(&report->history.diagnostics, DIAGNOSTIC_NOTE, "%s", notes->items[i].text);
    struct buffer scenes[DRAWN_SCENES_MAX] = {0};
    struct drawing_request drawing = {&run->audit.traces, audit->options.check,
                                      &audit->timeline,   report->operation_count,
                                      run->key,           run->around};
    struct html_report page = {.history = &report->history,
                               .findings = &report->findings,
                               .required = (enum level)run->required,
                               .timeline = &audit->timeline,
                               .scenes = scenes,
                               .scene_count = DRAWN_SCENES_MAX};
    int code = EXIT_BAD_INPUT;
    if (run->html == NULL || driver_draw(&drawing, scenes, &run->error)) {
        code = print_report(run, &report->history, &report->findings);
        if ((run->html != NULL && !write_html(run, &page)) ||
            (run->certificate != NULL && !write_certificate(audit)))
            code = EXIT_BAD_INPUT;
    }
    for (size_t i = 0; i < DRAWN_SCENES_MAX; i++) buffer_free(&scenes[i]);
    return code;
}

int audit_streaming(struct invocation *run)
{
    struct streamed_audit *audit = allocate_zeroed(1, sizeof *audit);
    audit->run = run;
    audit->options = (struct driver_options){
        .check = {.store_mask = run->check.store_mask, .is_as_promised = run->check.is_as_promised},
        .required = (enum level)run->required,
        .draws = run->html != NULL};
    struct driver_listener listener = {.context = audit,
                                       .place = run->certificate != NULL ? place : NULL,
                                       .observe = run->html != NULL ? observe : NULL};
    struct driver *driver = driver_create(&run->audit.traces, &audit->options, &listener);
    int code = EXIT_BAD_INPUT;
    if (drive(run, driver)) {
        driver_report(driver, &audit->report);
        driver_shed(driver);
        code = is_better_in_memory(audit) ? NEEDS_MEMORY : report_and_write(audit);
    }
    driver_report_free(&audit->report);
    driver_destroy(driver);
    certifier_free(&audit->certifier);
    html_timeline_free(&audit->timeline);
    free(audit);
    return code;
}
