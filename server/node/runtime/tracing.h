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
    uint64_t effect_count, signs_of_life;
    struct trace_role role;                   /* As last recorded. */
    uint64_t sealed_counter;                  /* In the batch that the log is writing. */
    uint64_t ticked_counter, ticked_event_ms; /* The latest event, and when a tick first saw it. */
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

/* The format follows the cluster's feature level, so that old releases can read until it rises. */
void tracing_set_feature_level(struct tracing *tracing, uint32_t feature_level);

void tracing_record_effect(struct tracing *tracing, const struct trace_effect *effect);

/* Records and logs it, if it differs from the last. */
void tracing_record_role(struct tracing *tracing, const struct trace_role *role);

/* Effect records do not advance the vector clock, so the clock in the log would not show that a
 * power loss took one from the spool. Call this before the log stores the clock: it records a send
 * after the latest effect, whose loss the auditor can detect. */
void tracing_cover_effects(struct tracing *tracing);

/* The log has taken the present clock for a batch, and has synced that batch. */
void tracing_note_sealed(struct tracing *tracing);
void tracing_note_synced(struct tracing *tracing);

/* Records a sign of life if there has been no event for a while, and writes. */
void tracing_tick(struct tracing *tracing, uint64_t now_ms);

void tracing_write(struct tracing *tracing);

/* Writes early if this turn has recorded much. */
void tracing_write_if_full(struct tracing *tracing);
