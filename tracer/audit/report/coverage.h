/* Says what a verdict covers, in the same words for both checkers. */
#pragma once

#include "proto/support/json_writer.h"
#include "tracer/audit/order/coverage.h"

/* A sentence or two for the summary, with a space before them. */
void coverage_put_summary(struct buffer *out, const struct coverage *coverage);

/* Lines for the spans and for where each stream ends. None if the run is complete. */
void coverage_put_text(struct buffer *out, const struct coverage *coverage);

/* The members `complete`, `spans`, `holes` and `streams` of the object that is open. */
void coverage_put_json(struct json_writer *json, const struct coverage *coverage);
