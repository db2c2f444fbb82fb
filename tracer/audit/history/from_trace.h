/* Builds the history of a trace's causally closed part. */
#pragma once

#include "tracer/audit/history/history.h"
#include "tracer/audit/input/progress.h"

/* `history` is empty before, must be freed afterwards in any case, and borrows nothing. */
bool history_from_trace(struct history *history, const struct trace_set *traces,
                        const struct progress *progress, struct error *error);
