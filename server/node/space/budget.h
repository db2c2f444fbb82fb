/* How a replica divides the space that it has or could have. All sizes are in bytes. */
#pragma once

#include "proto/support/base.h"

struct space_usage {
    uint64_t capacity; /* Of the volume. */
    uint64_t unit;     /* The margins are multiples of it: see `budget_unit`. */

    /* What is free, and what the reserve, the spool, the log and the state take: as measured last,
     * and the most of late. Files that are being written or removed make it seem less for a moment.
     */
    uint64_t total, steady_total;

    uint64_t state_size, garbage_size, log_size, spool_size;
    uint64_t log_growth;                 /* Before the log holds writes back by itself. */
    uint64_t checkpoint_need, peak_need; /* Now, and the most of late. */
    uint64_t reclaim_need;
};

struct space_budget {
    uint64_t log_size, spool_size, reserve_size;
    uint64_t room, replica_room, outlook; /* See `struct core_space`. */
    uint64_t last_room; /* For a replica's part in writes, when no majority has any other. */
    uint64_t low_mark;  /* An outlook below it is worth a warning. */
    bool is_short;      /* Reclaim had better take even small gains. */
};

/* Half of the configured reserve, or less on a small volume. */
uint64_t budget_unit(uint64_t reserve_size, uint64_t capacity);

struct space_budget budget_divide(const struct space_usage *usage);
