/* One run of kv-audit: what was asked for, and what the commands work on. */
#pragma once

#include "proto/support/options.h"
#include "tracer/audit/audit.h"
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

struct invocation {
    enum command { COMMAND_VERIFY, COMMAND_EXPORT, COMMAND_DUMP, COMMAND_AUDIT } command;
    char **paths;
    size_t path_count;
    bool wants_json, wants_pairs, has_store, has_format, has_order;
    unsigned required, store, format, order;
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

/* Each takes a loaded history and returns the exit code. With EXIT_BAD_INPUT it sets `error`. */
int command_audit(struct invocation *run);
int command_verify(struct invocation *run);
int command_export(struct invocation *run);
int command_dump(struct invocation *run);
