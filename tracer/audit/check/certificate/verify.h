/* Checks a claimed linearization in one pass each way. It shares the history and the models of the
 * stores with the other checks, and none of their ranking, sorting or searching. */
#pragma once

#include "tracer/audit/check/base/findings.h"

/* What names an operation. In a history file only the sequence does. */
struct operation_name {
    uint64_t client, sequence, position;
};

struct certificate {
    enum level level; /* LEVEL_R1, LEVEL_R3 or LEVEL_R3_WHOLE. */
    bool uses_versions;
    unsigned store_mask;
    struct sequence order; /* As in `struct judgement`. */
};

/* On failure `*culprit` is the operation at fault, and `error` completes a sentence about it. */
bool certificate_verify(const struct certificate *certificate, const struct history *history,
                        uint32_t *culprit, struct error *error);
