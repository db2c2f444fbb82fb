#include "tracer/audit/check/base/budget.h"

#include "proto/support/system.h"

bool budget_check(struct budget *budget)
{
    budget->steps_checked = budget->steps;
    if (budget->steps_max != 0 && budget->steps > budget->steps_max)
        budget->overrun = OVERRUN_STEPS;
    if (budget->deadline_ns != 0 && system_monotonic_ns() > budget->deadline_ns)
        budget->overrun = OVERRUN_TIME;
    return budget->overrun == OVERRUN_NONE;
}

bool budget_allows_memory(struct budget *budget, size_t bytes)
{
    if (budget->memory_max != 0 && bytes > budget->memory_max) budget->overrun = OVERRUN_MEMORY;
    return budget->overrun == OVERRUN_NONE;
}

struct budget budget_share(const struct budget *whole, uint64_t steps_max)
{
    return (struct budget){
        .deadline_ns = whole->deadline_ns, .memory_max = whole->memory_max, .steps_max = steps_max};
}

const char *overrun_text(enum overrun overrun)
{
    switch (overrun) {
    case OVERRUN_TIME: return "ran out of time: raise --timeout";
    case OVERRUN_MEMORY: return "ran out of memory: raise --max-memory";
    /* The released wording: it means the search over observers. */
    case OVERRUN_SIZE: return "over frames cannot take so many operations on one key";
    case OVERRUN_STEPS: return "was cut short: --require r3-whole gives it the whole budget";
    case OVERRUN_NONE: break;
    }
    REQUIRE(false);
}
