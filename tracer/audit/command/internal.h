/* One run of kv-audit: what was asked for, and what the commands work on. */
#pragma once

#include "proto/support/options.h"
#include "tracer/audit/audit.h"
#include "tracer/audit/report/html/html.h"
#include "tracer/audit/report/output.h"
#include "tracer/audit/report/progress_bar.h"

#define PROGRAM "kv-audit"

enum {
    EXIT_HOLDS = 0,
    EXIT_VIOLATED = 1,
    EXIT_BAD_INPUT = 2,
    EXIT_UNKNOWN = 3,
    EXIT_OUT_OF_MEMORY = 4
};

/* In place of an exit code: the in-memory checker must take over. */
#define NEEDS_MEMORY (-1)

#define PAIRS_COUNTED_UNASKED_MAX 20000

/* The choices of --checker, in order. */
enum { CHECKER_AUTO, CHECKER_STREAMING, CHECKER_IN_MEMORY };

struct invocation {
    enum command { COMMAND_VERIFY, COMMAND_EXPORT, COMMAND_DUMP, COMMAND_AUDIT } command;
    char **paths;
    size_t path_count;
    bool wants_json, wants_pairs, wants_complete, has_store, has_format, has_order;
    unsigned required, store, format, order, checker;
    const char *cluster, *certificate;
    const char *html, *key, *around;
    struct load_options load;
    struct check_options check;

    struct audit audit;
    struct progress_bar bar;
    struct output output; /* Standard output. */
    struct error error;
};

/* memory.c: from here on, a lack of memory ends the process with a message and EXIT_OUT_OF_MEMORY.
 */
void memory_guard_start(void);
bool memory_is_limited(void);

/* arguments.c */
enum options_result invocation_parse(struct invocation *run, int argc, char **argv);

/* choice.c */
const char *what_needs_whole_history(const struct invocation *run); /* Or NULL. */
bool chooses_streaming(const struct invocation *run);
bool load_into_memory(struct invocation *run); /* A history file is there already. */

/* files.c */
bool spares_input(struct invocation *run, const char *output);
bool output_create(struct output *output, const char *path, struct error *error);
bool output_finish(struct output *output, const char *path, struct error *error);
bool prints_html(const struct invocation *run);
bool write_html(struct invocation *run, const struct html_report *report);

/* Both say on standard error why no certificate is written. */
bool certificate_is_due(const struct invocation *run, const struct findings *findings);
void certificate_decline(const struct invocation *run, const char *why);

/* audit_command.c: returns the verdict's exit code. */
int print_report(struct invocation *run, const struct history *history,
                 const struct findings *findings);

/* stream_command.c: returns an exit code, or NEEDS_MEMORY. */
int audit_streaming(struct invocation *run);

/* verify_command.c */
bool certificate_verifies_streaming(struct invocation *run, const char *path);

/* Each takes a history file that is loaded or traces that are not, and returns the exit code. With
 * EXIT_BAD_INPUT it sets `error`. */
int command_audit(struct invocation *run);
int command_verify(struct invocation *run);
int command_export(struct invocation *run);
int command_dump(struct invocation *run);
