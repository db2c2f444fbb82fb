/* The audit's result, for people and for programs. */
#pragma once

#include "proto/support/json_writer.h"
#include "tracer/audit/check/base/findings.h"

/* A table, the verdict on `required`, and the evidence against it. */
void report_text(struct buffer *out, const struct history *history, const struct findings *findings,
                 enum level required);

/* One object and a newline. docs/reference/audit.md lists the members. */
void report_json(struct buffer *out, const struct history *history, const struct findings *findings,
                 enum level required);

/* Its members alone, into an object that is open. */
void report_json_members(struct json_writer *open, const struct history *history,
                         const struct findings *findings, enum level required);

/* The evidence alone, as those show it. `store` is STORE_COUNT if it is across stores. */
void report_evidence_text(struct buffer *out, const struct history *history,
                          const struct evidence *evidence, unsigned store);
void report_evidence_json(struct buffer *out, const struct history *history,
                          const struct evidence *evidence);
