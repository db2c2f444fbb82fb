/* Audits a run's traces with holes in them: what its power losses took, and some blocks more. */
#pragma once

#include "tests/sim/check/audit.h"

struct holey_audit {
    struct error fault;     /* What the auditor got wrong, or empty. */
    uint64_t after_holes;   /* Operations that causally follow every hole. */
    bool is_violated_later; /* R3, in a span that follows a hole. */
};

/* The seed chooses the blocks. `report` may be NULL. */
struct holey_audit audit_with_holes(const struct world *world, uint64_t seed,
                                    struct buffer *report);
