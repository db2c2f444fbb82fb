/* The commonest violations that a search finds, told in words. */
#pragma once

#include "tracer/audit/check/base/findings.h"

/* Returns false, and appends nothing, if the evidence is none of them. */
bool explain_plain_fault(struct buffer *out, const struct history *history,
                         const struct evidence *evidence);
