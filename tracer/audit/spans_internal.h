/* Checks a trace that has holes. */
#pragma once

#include "tracer/audit/audit.h"

/* The findings are of the span that was loaded. Adds those of the spans after it, and notes each
 * one's result in the coverage. */
bool audit_check_spans(struct audit *audit, const struct check_options *options,
                       enum level required, struct error *error);
