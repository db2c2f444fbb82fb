/* The checks that need no versions. Each takes any set of operations, so that evidence can be
 * shrunk by asking again. */
#pragma once

#include "tracer/audit/check/base/budget.h"
#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/history/happens_before.h"

struct search_query {
    struct relation relation;
    bool uses_versions; /* They are part of the results, though they do not rank every write. */
    const uint32_t *operations; /* Each has a known access. */
    size_t count;
    struct budget *budget;
};

/* All zeroes before. The caller frees `order`. */
struct search_result {
    struct sequence order;
    uint32_t stuck; /* On a violation, an operation near its cause. */
};

/* Whether a legal order respects the relation. If so, `order` is one. */
enum verdict search_order(const struct search_query *query, struct search_result *result);

/* R2, for the operations of one key, by trying every observer. On a violation `order` has the
 * responses as the observer without a linearization sees them. */
enum verdict search_observers(const struct search_query *query, struct search_result *result);

/* R2 for one key in polynomial time where every value read has one write, and else by observers.
 * `linearization` is one for R1. */
enum verdict decide_r2(const struct search_query *query, const struct sequence *linearization,
                       struct search_result *result);
