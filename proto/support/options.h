/* One table of flags drives parsing, the KV_ environment twins and --help.
 *
 * Flags may stand anywhere among the other arguments, as "--name value" or "--name=value".
 * "--" ends them. "-" and negative numbers are ordinary arguments. */
#pragma once

#include "proto/support/error.h"

enum option_kind {
    OPTION_SWITCH,   /* bool */
    OPTION_STRING,   /* const char *, borrowed from argv or the environment */
    OPTION_CHOICE,   /* unsigned: the position in `placeholder`, which reads "a|b|c" */
    OPTION_NUMBER,   /* uint64_t */
    OPTION_DURATION, /* uint64_t, milliseconds */
    OPTION_SIZE,     /* uint64_t, bytes */
};

struct option_spec {
    const char *name; /* Without the dashes. */
    enum option_kind kind;
    void *target;
    const char *placeholder;
    const char *fallback; /* The default, as a user would type it. NULL leaves `target` alone. */
    const char *help;
    uint64_t minimum, maximum; /* A maximum of 0 sets no limit. */
    bool *given;               /* Optional: set if the flag or its twin was there. */
    bool has_no_twin;
};

struct program_spec {
    const char *name;
    const char *usage;    /* Printed above the flags. */
    const char *examples; /* Printed below them. */
    const struct option_spec *options;
    size_t option_count;
    bool reads_environment; /* --data-dir falls back to KV_DATA_DIR. */
};

enum options_result {
    OPTIONS_RUN,
    OPTIONS_ANSWERED, /* --help or --version was printed: exit 0. */
    OPTIONS_BAD,      /* `error` says why: exit 2. */
};

/* Moves the arguments that are not flags to argv[0 .. *argument_count). */
enum options_result options_parse(const struct program_spec *program, int argc, char **argv,
                                  size_t *argument_count, struct error *error);

/* Prints "PROGRAM: MESSAGE" and a pointer to --help on standard error. Returns 2. */
int options_usage_error(const char *program_name, const struct error *error);
