/* The events of a history file, in whichever format it was written. */
#pragma once

#include "proto/support/error.h"
#include "tracer/audit/input/names.h"

#define VALUE_NULL 0 /* The number of "null" in `values`. */

enum event_type { EVENT_INVOKE, EVENT_OK, EVENT_FAIL, EVENT_INFO };
enum event_function {
    FUNCTION_READ,
    FUNCTION_WRITE,
    FUNCTION_CAS,
    FUNCTION_APPEND,
    FUNCTION_OTHER
};

struct event {
    uint32_t line;
    uint32_t process;
    enum event_type type;
    enum event_function function; /* Only a completion that is not "ok" can have another. */
    bool has_key, has_value, has_version;
    uint32_t key;
    uint32_t value, expected; /* `expected` is a cas's old value. */
    uint64_t version;
    size_t clock_start, clock_width; /* In `clock_parts`. */
};

struct clock_part {
    uint32_t process;
    uint64_t counter;
};

/* All zeroes is empty. */
struct event_log {
    struct event *events;
    size_t count, capacity;
    struct clock_part *clock_parts;
    size_t clock_part_count, clock_part_capacity;
    bool has_clocks;
    size_t skipped_line_count; /* Of a log: those that are about something else. */
    uint32_t first_skipped_line;
    uint32_t valueless_read_line; /* The first "ok" of a read that lacks the member, or 0. */
    bool has_read_value;          /* Some other has it. */
    struct names processes;       /* Also those that only clocks name. */
    struct names keys, values;    /* Canonical JSON text. */
};

/* `text` is UTF-8. An error starts with "line N: ". Free the log in either case. */
bool event_log_read(struct event_log *log, struct bytes text, struct error *error);

/* Adds a value as typed on a command line: JSON, EDN, or else a bare string. */
uint32_t event_log_add_value(struct event_log *log, const char *text);
void event_log_free(struct event_log *log);
