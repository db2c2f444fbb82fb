/* The events of a history file, in whichever format it was written. */
#pragma once

#include "proto/support/error.h"
#include "tracer/audit/input/diagnostics.h"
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

/* What gives the order of events that have no clocks. */
enum event_order { ORDER_UNSAID, ORDER_BY_LINES, ORDER_BY_TIME };

struct event_time {
    int64_t whole;
    uint32_t billionths;
};

/* Two lines, of which the later has the earlier time. Zeroes if there are none. */
struct disagreement {
    uint32_t earlier_line, later_line;
};

struct skipped_lines {
    size_t count;
    uint32_t first;
};

struct event {
    uint32_t line;
    uint32_t process;
    uint32_t slot; /* A completion ends what was last invoked in its slot. Usually the process. */
    enum event_type type;
    enum event_function function; /* Only a completion that is not "ok" can have another. */
    bool has_key, has_value, has_version, has_time;
    uint32_t key;
    uint32_t value, expected; /* `expected` is a cas's old value. */
    uint64_t version;
    struct event_time time;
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
    uint32_t slot_count; /* 0 if the slots are the processes. */
    bool has_clocks, is_ordered_by_time;
    struct disagreement disagreement; /* Only with ORDER_UNSAID. */
    struct skipped_lines skipped;     /* Of a log: those that are about something else. */
    struct skipped_lines quoting;     /* Those of them that mention an operation. */
    uint32_t valueless_read_line;     /* The first "ok" of a read that lacks the member, or 0. */
    bool has_read_value;              /* Some other has it. */
    struct names processes;           /* Also those that only clocks name. */
    struct names keys, values;        /* Canonical JSON text. */

    /* Of records with a call and a return. */
    bool has_call_records, has_returns, has_numbered_functions;
    bool is_empty_unset; /* "" means the same as null. */
    struct names ignored_members;
};

/* `text` is UTF-8. Free the log whether or not it fails. */
bool event_log_read(struct event_log *log, struct bytes text, enum event_order order,
                    struct error *error);

/* Says what was skipped or assumed in reading it. */
void event_log_diagnose(const struct event_log *log, struct diagnostics *diagnostics);

/* Adds a value as typed on a command line: JSON, EDN, or else a bare string. */
uint32_t event_log_add_value(struct event_log *log, const char *text);
void event_log_free(struct event_log *log);
