/* The requests or replies of one frame, encoded ahead of the event that they will follow. */
#pragma once

#include "tracer/record/record.h"

/* All zeroes is empty. */
struct notes {
    struct buffer bytes;
    uint64_t sequence, position; /* The last ones written: the next are stored as differences. */
};

/* These hash the values. The request has passed `request_validate`. */
void notes_add_request(struct notes *notes, const Request *request);
void notes_add_reply(struct notes *notes, const Reply *reply);

void notes_put_request(struct notes *notes, const struct trace_request *request);
void notes_put_reply(struct notes *notes, const struct trace_reply *reply);

void notes_reset(struct notes *notes);
void notes_free(struct notes *notes);
