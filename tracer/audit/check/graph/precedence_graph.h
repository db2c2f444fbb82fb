/* The precedence graph has an edge from a to b when a must come before b: because it has a lower
 * rank on the same object, or because the relation says so. A linearization is a topological
 * order of it. If there is none there is a cycle, which is the evidence. */
#pragma once

#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/check/graph/ranking.h"
#include "tracer/audit/history/happens_before.h"

struct cycle {
    struct link *links; /* The caller frees them. */
    size_t count;
    bool is_minimal;
    bool rests_on_choice; /* It has a link by a chosen rank, so it proves nothing. */
};

/* `marks` is NULL for operations that have no ranks. Appends to `order`, or fills `cycle`. */
bool topological_sort(struct relation relation, const uint32_t *operations, const uint8_t *marks,
                      size_t count, struct sequence *order, struct cycle *cycle);
