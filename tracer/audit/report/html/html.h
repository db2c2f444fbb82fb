/* The audit as one page that needs no network. docs/auditing/report.md describes it. */
#pragma once

#include "proto/support/buffer.h"
#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/report/html/timeline.h"
#include "tracer/audit/report/html/window.h"

#define HTML_SIZE_MAX 5000000

struct html_report {
    /* Read twice more. Empty for a history file. If it is NULL nothing is drawn, and the page has
     * only the scenes that were drawn before: those of rendered evidence, and then `scenes`. */
    const struct trace_set *traces;
    const struct history *history;
    const struct findings *findings;
    enum level required;
    struct window window;
    size_t size_max; /* The diagrams shrink until the page is smaller. */

    /* The rest is optional. */
    const struct html_timeline *timeline; /* Where there are no `traces` to make it from. */
    const struct buffer *scenes;
    size_t scene_count;
    const char *const *lines; /* Sentences to show under the verdict. */
    size_t line_count;
    unsigned refresh_seconds; /* The page reloads so often, until its reader touches a diagram. */
};

/* Fails if the traces can no longer be read. */
bool report_html(struct buffer *out, const struct html_report *report, struct error *error);

/* What to draw of a stretch of a longer run: evidence, or else a handover, or else the window. */
struct html_subject {
    const struct evidence *evidence;
    unsigned store; /* Of the evidence. STORE_COUNT if it is across stores. */
    const struct handover *handover;
    uint64_t operations_before; /* The page numbers the stretch's operations from here. */
    bool is_whole_run;
};

/* Fills `scene` for a later page, and sets `size_max` itself so that all of a page's scenes fit. It
 * stays empty if the stretch lacks the handover. */
bool html_draw(struct buffer *scene, const struct html_report *stretch,
               const struct html_subject *subject, struct error *error);
