/* Builds the history of one span of a trace. */
#pragma once

#include "tracer/audit/history/history.h"
#include "tracer/audit/input/progress.h"

/* Of the span `traces->span`, with the coverage of the whole trace. `history` is empty before, must
 * be freed afterwards in any case, and borrows nothing. */
bool history_from_trace(struct history *history, const struct trace_set *traces,
                        const struct progress *progress, struct error *error);

/* Of the walk's next span, which follows a hole. */
bool history_from_span(struct history *history, struct walk *walk, const struct progress *progress,
                       struct error *error);
