/* A trace's records and their parts in words. Everything appended is safe to print on one line. */
#pragma once

#include "proto/support/buffer.h"
#include "tracer/record/record.h"

/* Both cut a long text short. `put` escapes what is left. */
void words_put_shortened(struct buffer *out, struct bytes text,
                         void (*put)(struct buffer *, struct bytes));
void words_put_quoted(struct buffer *out, struct bytes text);

/* #1a2b3c4d */
void words_put_digest(struct buffer *out, struct digest digest);
void words_put_request(struct buffer *out, const struct trace_request *request);
/* `request` may be NULL. With it, a transaction's results are named for their steps. */
void words_put_reply(struct buffer *out, const struct trace_request *request,
                     const struct trace_reply *reply);

/* words_detail.c: what record/detail.h unpacks. Long lists are abridged. */
void words_put_operands(struct buffer *out, const struct trace_request *request);
void words_put_results(struct buffer *out, const struct trace_request *request,
                       const struct trace_reply *reply);
/* 2 events (put at 5, del at 6) #1a2b3c4d, through revision 6 */
void words_put_delivery(struct buffer *out, const struct trace_reply *reply);

/* A replica's counter as INCARNATION.EVENT. */
void words_put_counter(struct buffer *out, uint64_t counter);

const char *words_role(Role role);

/* send to replica 2 (replication). Appends nothing for a context. */
void words_put_record(struct buffer *out, const struct record *record);
