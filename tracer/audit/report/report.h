/* The audit's result, for people and for programs. */
#pragma once

#include "tracer/audit/check/base/findings.h"

/* A table, the verdict on `required`, and the evidence against it. */
void report_text(struct buffer *out, const struct history *history, const struct findings *findings,
                 enum level required);

/* One object and a newline. docs/auditing.md lists the members. */
void report_json(struct buffer *out, const struct history *history, const struct findings *findings,
                 enum level required);
