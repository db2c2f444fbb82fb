/* A replica's vector clock and its trace. Records gather in memory during a turn, and are written
 * to the spool before any frame that follows them leaves. */
#pragma once

#include "server/node/runtime/host.h"
#include "tracer/record/spool.h"

/* All zeroes is a trace that has not begun. */
struct tracing {
    struct host *host;
    struct recorder recorder;
    struct spool *spool;     /* NULL with tracing off. The clock runs all the same. */
    uint64_t effect_counter; /* Of the last event before the latest effect. */
    struct trace_role role;  /* As last recorded. */
};

struct tracing_start {
    struct stream_id stream;
    struct vector_clock stored_clock; /* From the log. */
    bool is_restored;                 /* The data directory was made from a backup. */
    uint64_t wall_us, spool_size;
};

bool tracing_begin(struct tracing *tracing, struct host *host, const struct tracing_start *start,
                   struct error *error);
void tracing_free(struct tracing *tracing);

void tracing_record_effect(struct tracing *tracing, const struct trace_effect *effect);

/* Records and logs it, if it differs from the last. */
void tracing_record_role(struct tracing *tracing, const struct trace_role *role);

/* Effect records do not advance the vector clock, so the clock in the log would not show that a
 * power loss took one from the spool. Call this before the log stores the clock: it records a send
 * after the latest effect, whose loss the auditor can detect. */
void tracing_cover_effects(struct tracing *tracing);

void tracing_write(struct tracing *tracing);

/* Writes early if this turn has recorded much. */
void tracing_write_if_full(struct tracing *tracing);
