/* Tells the events in a Jepsen log from its other lines. */
#pragma once

#include "proto/support/buffer.h"

enum log_line_kind {
    LOG_LINE_EMPTY, /* Or a comment. */
    LOG_LINE_EVENT,
    LOG_LINE_OTHER,
    LOG_LINE_QUOTATION, /* It mentions an operation, in a place where Jepsen puts no event. */
    LOG_LINE_DOUBTFUL,  /* It may be an event in some other form, so skipping it is unsafe. */
};

/* What the lines so far say about the next. All zeroes is the start of a log. */
struct log_context {
    bool is_in_message; /* A logger's message or an operation's error, which may go on. */
    bool is_in_analysis;
    bool has_events, has_logged_events; /* The latter after a logger's name. */
    bool is_in_later_test;
};

/* For an event, `*event` is the start of "PROCESS :TYPE :F VALUE". */
enum log_line_kind log_line_classify(struct log_context *context, struct bytes line,
                                     const uint8_t **event);
