/* An event's annotations are the requests or replies that its frame carried. A frame is built one
 * message at a time and becomes an event only when it is sealed, so they are encoded ahead here. */
#pragma once

#include "tracer/record/record.h"

/* All zeroes is empty. */
struct annotations {
    struct buffer bytes;
    uint64_t sequence, position; /* The last ones written: the next are stored as differences. */
    struct revision_offset offset;
    struct buffer detail; /* Of the message in hand. */
};

/* These hash the values. The request has passed `request_validate`. */
void annotations_add_request(struct annotations *annotations, const Request *request);
/* A request of the replica itself, which leads in `term`. 0 says that it does not lead. */
void annotations_add_upkeep(struct annotations *annotations, const Request *request, uint64_t term);
void annotations_add_reply(struct annotations *annotations, const Reply *reply);

void annotations_put_request(struct annotations *annotations, const struct trace_request *request);
void annotations_put_reply(struct annotations *annotations, const struct trace_reply *reply);

void annotations_reset(struct annotations *annotations);
void annotations_free(struct annotations *annotations);
