/* Operations in words. Everything appended is one line that is safe to print. */
#pragma once

#include "tracer/audit/history/history.h"

/* A key in quotes, or a history file's key as it was written. A long one is cut short. */
void describe_key(struct buffer *out, const struct history *history, uint32_t key);

/* A history file's value as it was written, or a trace's digest. */
void describe_value(struct buffer *out, const struct history *history, struct value value);

/* A client's id in hexadecimal, a process's name, or "(before the window)". */
void describe_client(struct buffer *out, const struct history *history,
                     const struct operation *operation);

/* put "x" = #1a2b3c4d, where # starts a value's digest. */
void describe_request(struct buffer *out, const struct history *history,
                      const struct operation *operation);

/* #1a2b3c4d, version 7, position 9 */
void describe_result(struct buffer *out, const struct history *history,
                     const struct operation *operation);

/* Who ran it and where it is in the trace or the file. */
void describe_location(struct buffer *out, const struct history *history,
                       const struct operation *operation);

/* "a lease read" and the like, if it asked for less than linearizability. Otherwise NULL. */
const char *operation_weaker_guarantee(const struct history *history,
                                       const struct operation *operation);
const char *operation_state_name(const struct operation *operation);
