#include "tracer/audit/follow/lag.h"

void lag_mark(struct lag *lag, uint64_t now_ms, uint64_t size)
{
    if (lag->mark_count == LAG_MARKS_MAX) {
        /* Fewer marks can only make the lag look longer. */
        lag->mark_count /= 2;
        for (size_t i = 0; i < lag->mark_count; i++) lag->marks[i] = lag->marks[2 * i + 1];
    }
    lag->marks[lag->mark_count++] = (struct lag_mark){now_ms, size};
}

void lag_advance(struct lag *lag, uint64_t judged_size)
{
    size_t passed = 0;
    while (passed < lag->mark_count && lag->marks[passed].size <= judged_size)
        lag->current_at_ms = lag->marks[passed++].time_ms;
    lag->mark_count -= passed;
    memmove(lag->marks, lag->marks + passed, lag->mark_count * sizeof *lag->marks);
}

void lag_postpone(struct lag *lag, uint64_t size)
{
    for (size_t i = 0; i < lag->mark_count; i++) lag->marks[i].size += size;
}
