/* Verdicts and evidence in plain sentences. [1] is the first of the evidence's operations. */
#pragma once

#include "tracer/audit/check/base/findings.h"

/* One sentence on the required level. */
void explain_verdict(struct buffer *out, const struct history *history,
                     const struct findings *findings, enum level required);

/* Why these operations are a violation. */
void explain_evidence(struct buffer *out, const struct history *history,
                      const struct evidence *evidence);
/* What a violation of the level means in practice. */
const char *explain_meaning(const struct history *history, enum level level);

/* The first culprit that asked for less than linearizability, or NONE. */
uint32_t evidence_weaker_operation(const struct history *history, const struct evidence *evidence);

/* From 1. */
size_t evidence_label(const struct evidence *evidence, uint32_t operation);
