/* Merges the replicas' streams into one order that causality agrees with, and rebuilds every
 * event's clock on the way, edges through clients included. Both checkers pull their records from
 * here. Its memory does not grow with the length of the run.
 *
 * The steps are: SPAN_BEGINS, records, SPAN_ENDS; the same again after each hole; then the records
 * beyond the last causally closed cut; then END. */
#pragma once

#include "tracer/audit/input/trace_set.h"
#include "tracer/audit/order/coverage.h"
#include "tracer/record/order.h"

struct merge;

struct merge_options {
    /* The files are still growing. Where they end the merge says MERGE_WAITS, and never MERGE_END.
     * A trace that contradicts itself is then a hole, and no failure. */
    bool follows;
    /* Events come causally earliest first, unless this is set. Then the replicas take long turns,
     * and have the slots from 0 by ascending id. Released certificates depend on that order. */
    bool takes_turns;
};

enum merge_step_kind {
    MERGE_RECORD,
    MERGE_SPAN_BEGINS, /* Forget the state of the stores, and every operation in flight. */
    MERGE_SPAN_ENDS,   /* At a causally closed cut. Call `merge_judge_span` now at the latest. */
    MERGE_LEFT_OUT,    /* A record beyond the last cut. Only `record` and `replica` are set. */
    MERGE_RETURNS,     /* The silent `replica` has more records. They come next, however old. */
    MERGE_WAITS,       /* For the files to grow: call `merge_refresh`. */
    MERGE_END,
    MERGE_FAILED, /* A file cannot be read, or the tags contradict the order: see `merge_error`. */
};

struct merge_step {
    enum merge_step_kind kind;
    /* A send or receive and the requests or replies that it carried need not be neighbours: other
     * replicas' records may come between them. */
    const struct record *record;
    uint32_t replica;
    uint32_t slot;            /* The replica's place in every clock. It never changes. */
    struct order_clock clock; /* Of the event `record->counter`: this one, or else the latest. */

    /* In a mid-life span: events that are missing may have heard of each replica's events up to
     * these. An operation that entered at one of them cannot be checked. It is nearly always final
     * when the span begins, but rises at a step that `is_trusted`. */
    struct order_clock horizon;
    bool is_mid_life; /* The span is. In the first span it can turn true at any step. */
    bool is_trusted;  /* The event follows one that is missing, so its tag was believed. */
    /* A client's tag names an event beyond the horizon from which no path could be rebuilt. This
     * event, and those that follow it, may know more than their clocks say. */
    bool lacks_edge;
};

/* Borrows `traces`, which `trace_set_select` has sorted, and `notes`, which may be NULL. It gets
 * remarks that change no verdict. Holes are in the coverage. */
struct merge *merge_create(const struct trace_set *traces, struct merge_options options,
                           struct diagnostics *notes);
void merge_destroy(struct merge *merge);

/* Valid until the next call of any function here that changes the merge. */
const struct merge_step *merge_next(struct merge *merge);
const struct error *merge_error(const struct merge *merge);

/* The slot of a replica, or UINT32_MAX if it has none yet; and the reverse. */
uint32_t merge_slot(const struct merge *merge, uint64_t replica);
uint32_t merge_replica(const struct merge *merge, uint32_t slot);

/* Bytes of the files that were passed, for a progress bar. */
uint64_t merge_bytes_read(const struct merge *merge);

/* Up to the latest step. Valid until the next. */
const struct coverage *merge_coverage(struct merge *merge);

/* Says what the checker has made of the latest span so far. Each call replaces the one before. */
void merge_judge_span(struct merge *merge, uint64_t operations, enum span_result result);

/* Following. */

/* Looks for new blocks, and for the files that `trace_set_rescan` has added. Call it after every
 * change to the set, before anything else. */
void merge_refresh(struct merge *merge);

/* After MERGE_WAITS: whether other replicas' records are held up because this one's trace has no
 * more. It need not have a trace at all. */
bool merge_awaits(const struct merge *merge, uint32_t replica);

/* The replica is silent until MERGE_RETURNS, and the others go on. That is a hole only if they
 * have heard more of it than its trace has. */
void merge_stop_waiting(struct merge *merge, uint32_t replica);

/* Bytes of the files that are yet to be taken. 0 only if no record waits. */
uint64_t merge_bytes_unread(const struct merge *merge);

/* False once a replica that went on after this one's last event has dropped it from its clock. */
bool merge_is_member(const struct merge *merge, uint32_t replica);

/* Positions. One can be taken between any two steps, and is usually a few KiB. */

/* Appends all that the merge knows, its coverage included. */
void merge_save(struct merge *merge, struct buffer *position);

/* A merge whose next step is the one that followed the position. NULL if `position` is damaged or
 * of another cluster. Segments that have vanished since are a hole, if it had yet to read them. */
struct merge *merge_restore(const struct trace_set *traces, struct merge_options options,
                            struct diagnostics *notes, struct bytes position, struct error *error);

/* Fills the empty `stretch` with the blocks of `traces` from one position to a later one, as a
 * trace that begins in mid-life. It has whole blocks, so a little more at both ends. An empty
 * `from` is the beginning, and an empty `to` the end. Files in memory stay borrowed. */
bool merge_stretch(const struct trace_set *traces, struct bytes from, struct bytes to,
                   struct trace_set *stretch, struct error *error);

/* Sets `is_passed[i]` for each of `traces->files` that a merge from this position will not read.
 * That is never a replica's newest. Call `trace_directory_mark_pruned` before deleting any. */
bool merge_passed_files(const struct trace_set *traces, struct bytes position, bool *is_passed,
                        struct error *error);
