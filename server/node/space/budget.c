/* The state comes first, with what its next checkpoint needs. Then come fixed shares:
 *
 *   for deletes     half a unit, and what one step of reclaim needs
 *   for replicas    one unit, for the writes that others admitted before they heard of a full disk
 *   the least log   one unit
 *   the least spool a quarter
 *
 * The rest is slack. The log and the spool may borrow it, and shrink as the state needs it back. */
#include "server/node/space/budget.h"

#include "tracer/record/spool.h"

#define UNITS_PER_VOLUME_MIN 16

/* The changes in a log need as much again in their checkpoint, so the log cannot have half. */
#define LOG_SHARE_OF_SLACK 3

/* Urgent reclaim leaves a file alone unless one part in so many is dead. */
#define GARBAGE_LEFT_SHARE 32

#define LOW_MARK_MIN GIB

static uint64_t less(uint64_t size, uint64_t taken)
{
    return size - min_u64(size, taken);
}

uint64_t budget_unit(uint64_t reserve_size, uint64_t capacity)
{
    return max_u64(min_u64(reserve_size / 2, capacity / UNITS_PER_VOLUME_MIN), 2);
}

struct space_budget budget_divide(const struct space_usage *usage)
{
    uint64_t unit = usage->unit;
    uint64_t for_deletes = unit / 2 + usage->reclaim_need;
    uint64_t for_state = usage->state_size + usage->checkpoint_need;
    uint64_t log_min = unit;
    uint64_t spool_min = unit / 4;
    uint64_t fixed = for_state + for_deletes + unit + log_min + spool_min;
    uint64_t slack = less(usage->total, fixed);

    struct space_budget budget = {.log_size = log_min + slack / LOG_SHARE_OF_SLACK};
    uint64_t log_expected =
        max_u64(usage->log_size, min_u64(budget.log_size, usage->log_size + usage->log_growth));
    uint64_t unclaimed = less(slack, less(log_expected, log_min) + usage->peak_need);
    budget.spool_size = max_u64(spool_min + unclaimed / 4 * 3, SPOOL_SIZE_MIN);

    /* It moves in steps, and after a full volume it still lets the next checkpoint through. */
    uint64_t step = unit / 2;
    budget.reserve_size = 2 * unit + (usage->reclaim_need + usage->peak_need) / step * step;

    uint64_t unused = less(usage->total, for_state + max_u64(usage->log_size, log_min) +
                                             max_u64(usage->spool_size, spool_min));
    budget.last_room = less(unused, unit / 4);
    budget.replica_room = less(unused, for_deletes);
    budget.room = less(budget.replica_room, unit);

    uint64_t reclaimable = less(usage->garbage_size, usage->state_size / GARBAGE_LEFT_SHARE);
    budget.outlook = less(usage->steady_total + reclaimable, fixed);
    budget.low_mark = min_u64(usage->capacity / 4, max_u64(LOW_MARK_MIN, usage->state_size / 4));
    budget.is_short = slack < 2 * unit + usage->state_size / 8;
    return budget;
}
