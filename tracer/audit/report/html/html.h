/* The audit as one page that needs no network. docs/report.md describes it. */
#pragma once

#include "proto/support/buffer.h"
#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/report/html/window.h"

#define HTML_SIZE_MAX 5000000

struct html_report {
    const struct trace_set *traces; /* Read twice more. Empty for a history file. */
    const struct history *history;
    const struct findings *findings;
    enum level required;
    struct window window;
    size_t size_max; /* The diagrams shrink until the page is smaller. */
};

/* Fails if the traces can no longer be read. */
bool report_html(struct buffer *out, const struct html_report *report, struct error *error);
