/* What the files of the driver share. */
#pragma once

#include "tracer/audit/driver/excerpt.h"
#include "tracer/audit/driver/spill_file_internal.h"
#include "tracer/audit/driver/stretch.h"

#define DOUBTS_MAX 8192

/* What is kept of a suspicion until a stretch is read for it. */
struct doubt {
    unsigned store; /* STORE_COUNT if it is across stores, which only a certain one can be. */
    enum level level;
    bool is_of_result; /* It is not only about order. */
    uint32_t tries;
    uint64_t next_try; /* A count of settlings. */
    size_t suspect_count;
    struct suspect {
        uint64_t client, sequence, position;
        struct forward_event received, answered;
    } suspects[SUSPECTS_MAX];
};

/* A certain suspicion, from the checker's call until that returns. */
struct certainty {
    bool is_waiting;
    bool is_resting; /* In a storm: its store has had a stretch lately. */
    struct doubt place;
    struct excerpt excerpt;
};

struct driver {
    const struct trace_set *traces;
    struct driver_options options;
    struct driver_listener listener;
    struct merge *merge;
    struct forward *forward;
    struct spill_file spill;
    struct diagnostics notes;
    struct positions positions;
    bool is_in_span;

    struct doubt *doubts; /* Oldest first. */
    size_t doubt_count, doubt_capacity;
    struct certainty certainties[STORE_COUNT + 1];
    bool has_certainty;
    uint64_t settle_count, cleared_count, undecided_count;
    uint64_t rested_at; /* A weight. */

    /* For each store and for all together: the first violation of the lowest level, if any. */
    struct violation worst[STORE_COUNT + 1];
    bool is_span_violated; /* At the required level, by a stretch. */
};

/* driver.c: without the merge and the checker. */
struct driver *driver_allocate(const struct trace_set *traces, const struct driver_options *options,
                               const struct driver_listener *listener);
struct forward_listener driver_as_listener(struct driver *driver);

/* doubts.c */
enum urgency {
    URGENCY_BATCH,  /* Only where enough has passed to fill a stretch, or the queue is long. */
    URGENCY_SETTLE, /* All. One that needs events which are yet to come is tried again later. */
    URGENCY_FINAL,  /* All, for the last time. */
};

void doubts_add(struct driver *driver, const struct suspicion *suspicion);
void doubts_examine(struct driver *driver, enum urgency urgency);
void certainties_examine(struct driver *driver);

/* The streaming checker can seldom refute r3_whole, but the end of a span often does. */
void doubts_sample_whole(struct driver *driver);

/* violation.c */
bool violation_is_wanted(const struct driver *driver, unsigned store, enum level level);

/* Each renders what is wanted, keeps the worst, and tells the listener. The first takes all the
 * evidence of a stretch. The second draws in `stretch`, which it changes, unless that is NULL. */
void violations_take(struct driver *driver, const struct stretch *stretch);
void violation_take_excerpt(struct driver *driver, const struct certainty *certainty,
                            struct stretch *stretch);
