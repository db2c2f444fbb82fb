/* The limits on a search. Past them the verdict is unknown. */
#pragma once

#include "proto/support/base.h"

enum overrun { OVERRUN_NONE, OVERRUN_STEPS, OVERRUN_TIME, OVERRUN_MEMORY, OVERRUN_SIZE };

/* A limit of 0 is none. */
struct budget {
    uint64_t deadline_ns;
    uint64_t memory_max;
    uint64_t steps_max;

    uint64_t steps, steps_checked;
    enum overrun overrun;
};

#define BUDGET_STEPS_PER_CHECK 16384

bool budget_check(struct budget *budget);

/* Both return false once it is spent. */
static inline bool budget_spend(struct budget *budget, uint64_t steps)
{
    budget->steps += steps;
    if (budget->steps - budget->steps_checked >= BUDGET_STEPS_PER_CHECK)
        return budget_check(budget);
    return budget->overrun == OVERRUN_NONE;
}

bool budget_allows_memory(struct budget *budget, size_t bytes);

/* A fresh budget within the same time and memory. */
struct budget budget_share(const struct budget *whole, uint64_t steps_max);

/* Completes "the search ...". */
const char *overrun_text(enum overrun overrun);
