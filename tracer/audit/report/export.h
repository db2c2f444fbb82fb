/* A history in other tools' formats, and a trace event by event. */
#pragma once

#include "tracer/audit/history/history.h"
#include "tracer/audit/report/output.h"

/* For OPTION_CHOICE, in the order of the enumeration. */
#define EXPORT_FORMAT_CHOICES "jsonl|jepsen|shiviz"
enum export_format { EXPORT_JSONL, EXPORT_JEPSEN, EXPORT_SHIVIZ };

/* `format` is not ShiViz's. `left_out` counts the operations that the format cannot express. */
bool export_operations(struct output *output, const struct history *history,
                       enum export_format format, unsigned store_mask, size_t *left_out,
                       struct error *error);

/* `traces` are those that the history came from, if it did. */
bool export_shiviz(struct output *output, const struct history *history,
                   const struct trace_set *traces, struct error *error);
bool dump_events(struct output *output, const struct history *history,
                 const struct trace_set *traces, struct error *error);
