/* How far the audit is behind the directory, by the follower's own clock alone. Each look at the
 * directory leaves a mark of how much trace it held, and the audit passes the marks in turn. */
#pragma once

#include "proto/support/base.h"

#define LAG_MARKS_MAX 128

/* All zeroes is ready. */
struct lag {
    uint64_t current_at_ms; /* All that the directory held at this time has been judged. */
    struct lag_mark {
        uint64_t time_ms, size;
    } marks[LAG_MARKS_MAX];
    size_t mark_count;
};

/* `size` is the bytes of trace that were read so far, and those that wait. */
void lag_mark(struct lag *lag, uint64_t now_ms, uint64_t size);
void lag_advance(struct lag *lag, uint64_t judged_size);

/* So much more has to be read before every mark. */
void lag_postpone(struct lag *lag, uint64_t size);
