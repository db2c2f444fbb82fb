/* An audit in bounded memory. The driver feeds the merge's steps to the streaming checker. When
 * that has a suspicion, it gives the stretch of the trace around it to the in-memory checker, which
 * confirms it with evidence or clears it. It reads no clock, and no file but the traces.
 *
 *     struct driver *driver = driver_create(&traces, &options, &listener);
 *     while (driver_advance(driver, 65536) == DRIVER_BUSY) continue;
 *     driver_report(driver, &report);
 *     report_text(&out, &report.history, &report.findings, required);      or JSON, or HTML
 */
#pragma once

#include "tracer/audit/check/forward/forward.h"

struct driver;

struct driver_options {
    struct forward_options check;
    enum level required; /* A span's result is at this level. */
    bool follows;        /* As in `struct merge_options`. Every new violation then gets evidence. */
    bool draws;          /* Evidence is drawn for the HTML page too. */
};

struct violation {
    unsigned store; /* STORE_COUNT if it is across stores. */
    enum level level;
    enum evidence_kind kind;
    uint64_t client, sequence; /* Of the first culprit. */
    struct evidence_rendering rendering;
};

/* The functions may be NULL. They borrow their arguments, and must not call the driver. */
struct driver_listener {
    void *context;
    /* One violation can be told more than once. In a storm of them only a few are told. */
    void (*violated)(void *context, const struct violation *violation);
    void (*place)(void *context, const struct placement *placement);
    void (*observe)(void *context, const struct merge_step *step); /* Before it is checked. */
};

enum driver_status {
    DRIVER_BUSY,    /* There is more to read. */
    DRIVER_WAITS,   /* MERGE_WAITS. */
    DRIVER_RETURNS, /* MERGE_RETURNS. Restore an older state, or go on. */
    DRIVER_END,
    DRIVER_FAILED, /* See `merge_error`. */
};

/* Borrows `traces`, which `trace_set_select` has sorted. */
struct driver *driver_create(const struct trace_set *traces, const struct driver_options *options,
                             const struct driver_listener *listener);
void driver_destroy(struct driver *driver);

/* For all that order/merge.h offers, except to take steps. */
struct merge *driver_merge(struct driver *driver);

/* Takes at most `step_count` steps of the merge. A stretch that it checks on the way adds some tens
 * of milliseconds. */
enum driver_status driver_advance(struct driver *driver, size_t step_count);

/* Judges all that was read, and looks into every suspicion. A follower calls it about once a
 * second, and before it reports. After DRIVER_END there is no need. */
void driver_settle(struct driver *driver);

/* What report/ and report/html/ take. The history has the coverage, the diagnostics and the counts
 * of events, but no operations. The findings' evidence is the first for each store's lowest level,
 * already rendered, and is borrowed until the driver next advances or settles. */
struct driver_report {
    struct history history;
    struct findings findings;
    uint64_t suspicion_count, cleared_count, key_count;
    uint64_t doubt_count;     /* Suspicions that it is still looking into. */
    uint64_t undecided_count; /* Those that nothing could decide. */
    uint64_t operation_count; /* First attempts that were received, whatever became of them. */
    uint64_t weight;          /* About the bytes that the in-memory checker would have needed. */
};

void driver_report(struct driver *driver, struct driver_report *report);
void driver_report_free(struct driver_report *report);

/* After DRIVER_END and the last report: frees all but the evidence which that borrows. */
void driver_shed(struct driver *driver);

/* Makes the violation, which it borrows, its store's evidence in a report, unless that has some for
 * a lower level. The levels follow. */
void driver_report_add(struct driver_report *report, const struct violation *violation);

/* The oldest position of the merge from which a stretch may still be read, for
 * `merge_passed_files`. Valid until the driver next advances or settles. */
struct bytes driver_oldest_position(const struct driver *driver);

/* Between any two calls of the above. */
bool driver_save(struct driver *driver, forward_sink *sink, void *context, struct error *error);

/* Reads exactly what was saved. NULL if that is damaged, of another format, or had other options.
 */
struct driver *driver_restore(const struct trace_set *traces, const struct driver_options *options,
                              const struct driver_listener *listener, forward_source *source,
                              void *context, struct error *error);

/* `to` is all zeroes, or was filled before. */
void violation_copy(struct violation *to, const struct violation *from);
void violation_save(const struct violation *violation, struct buffer *out);
void violation_restore(struct violation *violation, struct cursor *in); /* Bad input fails `in`. */
void violation_free(struct violation *violation);
