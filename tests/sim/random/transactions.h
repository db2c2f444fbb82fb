/* Random transactions and ranges. They write keys of their own, "m0" to "m3", and read all. */
#pragma once

#include "tests/sim/random/workload.h"

struct span {
    char key[TEXT_MAX], end[TEXT_MAX]; /* The end is empty for one key. */
};

/* One key, a few, or the whole store. */
struct span draw_span(struct random *random);

/* Mostly one of the last few, and sometimes one that is yet to come. Never 0. */
uint64_t draw_revision(const struct workload *workload);

/* Mostly one that has been granted. */
int64_t draw_lease(const struct workload *workload);
uint64_t draw_ttl_ms(struct world *world);

Request *draw_transaction(const struct workload *workload, bool writes);

/* A put, delete or increment of one of those keys, which may have a lease. */
Request *draw_plain_write(struct world *world);
