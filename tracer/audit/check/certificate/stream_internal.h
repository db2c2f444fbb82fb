/* What the stages of the streaming verifier share. */
#pragma once

#include "tracer/audit/check/certificate/sorter.h"
#include "tracer/audit/check/certificate/stream_verify.h"

/* In mid-life: timestamps of registers that the trace says something about. */
#define TIMESTAMPS_KEPT_MAX 65536

/* What is sorted by client and sequence. Each is this byte, and then what its comment says. */
enum fact {
    FACT_LINE,     /* Its number, and the position. */
    FACT_REQUEST,  /* The slot, the counter, the attempt and the request. */
    FACT_REFUSAL,  /* Nothing. */
    FACT_ANSWER,   /* The slot, the counter, the reply's hash, the clock and the reply. */
    FACT_EFFECT,   /* The store, the position, the term and the rest as a reply. */
    FACT_RECEIVED, /* A client's word: the replica, its counter and the reply's hash. */
};

/* What is sorted by line is these flags, the client and the sequence. Then come the position of a
 * write from before the trace, or else the request, the reply, the entries and the clock. */
enum { LISTED_IS_ANSWERED = 1, LISTED_IS_GIVEN = 2 };

struct entry_event {
    uint32_t slot;
    uint64_t counter;
};

#define RETRIED_MAX 1024
#define RETRIED_ENTRIES_MAX 8 /* To leave some out only makes the rule harder to pass. */

struct entries {
    size_t count;
    struct entry_event items[RETRIED_ENTRIES_MAX];
};

/* All zeroes needs nothing. */
struct needs {
    uint64_t latest[REPLICA_ID_MAX]; /* By slot: the last event at which an operation entered. */
    size_t width;
    /* Operations with several entries, of which a response need know only one. */
    struct entries retried[RETRIED_MAX];
    size_t retried_count;
};

struct item_list {
    struct trace_item *items;
    size_t capacity;
};

struct stream_verifier {
    const struct certificate *certificate;
    struct sorter *facts, *listed;
    struct proof_watches *watches;
    struct buffer scratch;
    struct proof_result result;
    struct buffer culprit;
    struct item_list culprit_items;

    uint32_t replicas[REPLICA_ID_MAX]; /* By slot. */
    uint64_t horizon[REPLICA_ID_MAX];
    bool is_mid_life;
    uint64_t given_through; /* Raft positions up to this may hold writes that the trace lacks. */
    /* By {store, timestamp}: those chosen for requests that the trace lacks, and those of pending
     * writes that are not listed. */
    struct id_map orphans, unlisted;
};

/* stream_verify.c. Only the first call counts. `request` is as request_put wrote it. */
void proof_end(struct stream_verifier *verifier, enum proof proof, const char *why);
void proof_blame(struct stream_verifier *verifier, enum proof proof, const char *why,
                 struct operation_name name, struct bytes request, struct entry_event received,
                 struct entry_event answered);

/* The stages, in order. Each may end the proof. */
void proof_gather(struct stream_verifier *verifier, const struct trace_set *traces,
                  const struct progress *progress);
void proof_join(struct stream_verifier *verifier);
void proof_replay(struct stream_verifier *verifier);

/* stream_needs.c */
void needs_add(struct needs *needs, const struct entries *entries);
bool needs_are_met(struct needs *needs, const uint64_t *clock, size_t width);
void needs_clear(struct needs *needs);

/* stream_codec.c. Neither has the sequence or the attempt. What is taken borrows the input. */
void request_put(struct buffer *out, const struct trace_request *request);
void request_take(struct cursor *in, struct trace_request *request, struct item_list *items);
void reply_put(struct buffer *out, const struct trace_reply *reply);
void reply_take(struct cursor *in, struct trace_reply *reply, struct item_list *items);

static inline bool request_is_read(const struct trace_request *request)
{
    return operation_is_read(&(struct operation){.action = (uint8_t)request->action});
}
