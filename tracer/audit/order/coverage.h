/* What an audit covers (docs/auditing/verdicts.md, "Coverage"). A span is a stretch of the run from
 * which no event is missing, and a hole is what lies between two. The merge finds both, and a
 * checker adds what it made of each span. The lists are bounded, and keep the newest. */
#pragma once

#include "proto/support/cursor.h"
#include "tracer/audit/input/diagnostics.h"

#define COVERAGE_LISTED_MAX 128

/* How far one live stream can be ahead of another in a collector's directory. */
#define RAGGED_END_US_MAX 5000000

enum span_result { SPAN_UNKNOWN, SPAN_HOLDS, SPAN_VIOLATED };

/* Times are the replicas' wall clocks, and are for display. */
struct span {
    uint64_t number; /* From 0. */
    uint64_t from_us, to_us;
    uint64_t events;
    bool is_mid_life; /* It starts from a state that it does not explain. */

    /* From the checker. */
    uint64_t operations;
    enum span_result result; /* At the level that is required. */
};

/* The numbers are saved. */
enum hole_cause {
    HOLE_LOST = 0,          /* Events are missing from the middle of a replica's trace. */
    HOLE_DROPPED = 1,       /* The same, and its spool said that it had dropped them. */
    HOLE_DAMAGED = 2,       /* A file is damaged, and no other has a copy. */
    HOLE_ENDS_EARLY = 3,    /* The others heard more of it than its trace has, and went on. */
    HOLE_NO_STREAM = 4,     /* The others heard from it, and it has no trace at all. */
    HOLE_CONTRADICTION = 5, /* There are two accounts of its past. */
    HOLE_OVERRUN = 6,       /* A frame of it was received after the merge had let go of the send. */
    HOLE_CAUSE_COUNT,
};

struct hole {
    enum hole_cause cause;
    uint32_t replica;       /* 0 if even that is unknown. */
    uint64_t after, before; /* The replica's counters on either side. 0 where there is none. */
    uint64_t at_us;
};

/* The numbers are saved. */
enum stream_ending {
    STREAM_OPEN = 0,    /* Still growing, or it ends with no sign of why. */
    STREAM_STOPPED = 1, /* With a stop record. */
    STREAM_DIED = 2,    /* Known to have been cut by the death of its process. */
    STREAM_SILENT = 3,  /* A follower has stopped waiting for it. */
    STREAM_ENDING_COUNT,
};

struct stream_end {
    uint32_t replica;
    enum stream_ending ending;
    uint64_t cut, cut_us; /* The counter of its last event in a span, and the time there. */
    uint64_t last;        /* The counter of its last event that was read. */
};

/* All zeroes is empty. */
struct coverage {
    bool is_of_file; /* A history file is one span, and all of it is checked. */
    uint64_t cluster;
    uint64_t events;
    uint64_t events_left_out, requests_left_out; /* Beyond the last cut. */
    bool lacks_beginning;                        /* The run began before the trace does. */

    /* A span in which nothing was checked gives its place to the next. */
    struct span spans[COVERAGE_LISTED_MAX];
    size_t spans_listed;
    uint64_t spans_omitted;
    struct hole holes[COVERAGE_LISTED_MAX];
    size_t holes_listed;
    uint64_t holes_omitted;

    struct stream_end *streams; /* By ascending replica. */
    size_t stream_count;
};

/* Whether it is the whole run, from its beginning to its end. */
bool coverage_is_complete(const struct coverage *coverage);

/* If so, no level can be said to hold. */
static inline bool coverage_has_holes(const struct coverage *coverage)
{
    return coverage->holes_listed > 0;
}

static inline struct span *coverage_last_span(struct coverage *coverage)
{
    REQUIRE(coverage->spans_listed > 0);
    return &coverage->spans[coverage->spans_listed - 1];
}

/* Adds a DIAGNOSTIC_LOSS for each hole: what is missing, and what to do about it. */
void coverage_diagnose(const struct coverage *coverage, struct diagnostics *diagnostics);
void hole_describe(struct buffer *out, const struct hole *hole);

struct span *coverage_begin_span(struct coverage *coverage, uint64_t number);
void coverage_add_hole(struct coverage *coverage, struct hole hole);

/* NULL for a replica that has no trace. */
const struct stream_end *coverage_stream(const struct coverage *coverage, uint64_t replica);

/* `to` is empty or was filled before. */
void coverage_copy(struct coverage *to, const struct coverage *from);
void coverage_free(struct coverage *coverage);

/* Without `streams`, which the merge fills from its own state. Bad input fails the cursor. */
void coverage_save(const struct coverage *coverage, struct buffer *out);
void coverage_restore(struct coverage *coverage, struct cursor *in);
