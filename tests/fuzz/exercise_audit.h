#pragma once

#include "tracer/audit/audit.h"

/* Checks what was loaded and makes every report of it. Aborts if a linearization that the checks
 * found does not verify, or a violation has no evidence. */
void exercise_audit(struct audit *audit, bool ignores_versions);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
