/* What every stage of one check needs: the history, the limits, and the two relations. */
#pragma once

#include "tracer/audit/check/base/budget.h"
#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/check/base/options.h"
#include "tracer/audit/history/happens_before.h"

struct checker {
    const struct history *history;
    const struct check_options *options;
    bool uses_ranks;    /* Otherwise it searches. */
    bool uses_versions; /* In a search too. */
    struct exits exits;
    struct budget budget;
};

static inline struct relation every_observer(const struct checker *checker)
{
    return (struct relation){checker->history, NULL};
}

static inline struct relation some_observer(struct checker *checker)
{
    exits_find(&checker->exits, checker->history);
    return (struct relation){checker->history, &checker->exits};
}
