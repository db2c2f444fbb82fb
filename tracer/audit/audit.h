/* The auditor as a library:
 *
 *     struct audit audit = {0};
 *     trace_set_add_bytes(&audit.traces, name, contents, &error);      for each file
 *     if (audit_load_traces(&audit, &(struct load_options){0}, &error))
 *         check_history(&audit.history, &(struct check_options){0}, &audit.findings);
 *     ...
 *     audit_free(&audit);
 *
 * `findings.stores[store].levels[level]` is then a verdict, and `history.operations` lists the
 * operations. report/ turns them into text. */
#pragma once

#include "tracer/audit/check/check.h"
#include "tracer/audit/input/event_log.h"

/* All zeroes is empty. */
struct audit {
    struct trace_set traces; /* Empty for a history file. Kept, so that it can be walked again. */
    struct history history;
    struct findings findings;
    /* For each store, and across them: evidence from a span other than that of `history`. */
    struct evidence_rendering renderings[STORE_COUNT + 1];

    /* If a file's lines and times disagree and no order was chosen, `history` follows the lines,
     * and this is the same file by its times. Otherwise NULL. */
    struct history *by_time;
    struct disagreement disagreement;
};

struct load_options {
    uint64_t cluster;    /* Of the traces to read. With 0 there must be only one. */
    const char *initial; /* The value that a history file's keys start with. NULL for null. */
    enum event_order order;
    /* If a daemon is writing one of the directories, audit_load_paths waits a moment first, so that
     * an operation that has just ended is covered. */
    bool waits_for_live_trace;
    /* Traces are only found and selected. A later audit_load_traces can read them. */
    bool leaves_traces_unread;
    const struct progress *progress;
};

/* From the files that were added to `audit->traces`. */
bool audit_load_traces(struct audit *audit, const struct load_options *options,
                       struct error *error);

/* From the bytes of a history file, which it changes. `name` is for messages. */
bool audit_load_history(struct audit *audit, const char *name, struct buffer *contents,
                        const struct load_options *options, struct error *error);

/* From directories and files of traces, or from one history file, a Jepsen store, or "-" for
 * standard input. */
bool audit_load_paths(struct audit *audit, char *const *paths, size_t count,
                      const struct load_options *options, struct error *error);

/* As check_history, for every span of a trace. It then looks at what a history file's verdict on
 * the `required` level rests on. It notes an initial value that would mend a violation, and fails
 * if the file's lines and its times give different verdicts. */
bool audit_check(struct audit *audit, const struct check_options *options, enum level required,
                 struct error *error);

void audit_free(struct audit *audit);
