/* The streaming checker: it decides the levels by the forward rule, in memory that follows the live
 * keys and not the length of the run. docs/internals/streaming.md says how. It does no I/O and
 * reads no clock.
 *
 *     struct forward *forward = forward_create(&options, &listener);
 *     forward_take(forward, step);           for each record that the merge gives
 *     forward_end_span(forward);             at a hole, and at the end
 *     forward_findings(forward, &findings, &diagnostics);
 *
 * Where the rule fails, it tells the listener of a suspicion and goes on. A suspicion that is not
 * certain keeps its level unknown until `forward_resolve` says what came of it. */
#pragma once

#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/check/model/changes.h"
#include "tracer/audit/order/merge.h"

struct forward;

/* An event of a replica. All zeroes is none, or one that is no longer remembered. */
struct forward_event {
    uint32_t replica;
    uint64_t counter;
};

/* Borrowed for the length of a call. */
struct forward_operation {
    uint64_t client; /* 0 for a write that is only known from a read of it. */
    struct trace_request request;
    struct trace_reply reply; /* Without an answer: the position, and what the effect said. */
    struct forward_event received, answered;
    bool is_answered;
    /* It left the window, and this is what its key remembers: who it was, its position, and the
     * state that it left, as a put or a delete of that key. */
    bool is_remembered;
};

#define SUSPECTS_MAX 2

struct suspicion {
    Store store;
    enum level level; /* The lowest that is at stake. */
    /* The level is violated whatever the rest of the trace holds, and is counted so already. */
    bool is_certain;
    bool is_across_stores; /* Of r3_whole: it concerns all stores together, and none alone. */
    /* WRONG_RESULT: the culprit, then the key's last write if there is one. REFUSED_SEEN: the
     * reader, then the write. CYCLE: the first ranks no higher than the second, which has not heard
     * of it (or at R1 precedes it). NONE: an operation that the window could not place.
     * WRONG_DELIVERY: a watch with the delivery as its reply, then the write if it is recent. */
    enum evidence_kind kind;
    struct forward_operation operations[SUSPECTS_MAX];
    size_t operation_count;
    struct bytes key;        /* Of a wrong result. */
    const char *aspect;      /* Of a wrong result: completes "it has the wrong ...". */
    const char *why;         /* A static sentence. */
    const char *explanation; /* Of a wrong result or delivery: a borrowed sentence, "" or NULL. */
};

/* An operation in the order of its object, for a certificate. Objects interleave. */
struct placement {
    uint64_t client, sequence; /* Client 0: a write from before the span, which a read showed. */
    Store store;
    struct bytes key;
    uint64_t position; /* Where it stands, which for a read that found nothing was chosen. */
    bool is_read;
    struct forward_event answered;
    /* Its object had gone past its position. It stands after all that were placed there so far. */
    bool is_late;
    /* This answer to a read was placed before, and the client got another: strike it out. */
    bool is_withdrawn;
    uint64_t own_position; /* As its result has it, and a certificate names it. */
};

/* The functions may be NULL. Of this header they may call only `forward_resolve`. */
struct forward_listener {
    void *context;
    void (*suspect)(void *context, const struct suspicion *suspicion);
    void (*place)(void *context, const struct placement *placement);
};

/* All zeroes checks every store strictly. */
struct forward_options {
    unsigned store_mask; /* Bit N selects store N. 0 selects all. */
    bool is_as_promised;
    bool keeps_suspecting; /* Also at a level that is violated already, as a follower must. */
    /* For tests: divides every limit by two to this power, so that short runs reach them. */
    unsigned shrink;
    struct spill spill; /* For the changes that do not fit in memory. It is not saved. */
};

struct forward *forward_create(const struct forward_options *options,
                               const struct forward_listener *listener);
void forward_destroy(struct forward *forward);

/* A step of the kind MERGE_RECORD. */
void forward_take(struct forward *forward, const struct merge_step *step);

/* Checks all that was taken, and gives up nothing that a later step may need. Between two calls
 * of it, a failure can wait in the window unnoticed. */
void forward_settle(struct forward *forward);

/* Checks and places all that was taken. Later steps are a new span, which begins in mid-life. */
void forward_end_span(struct forward *forward);

/* What the in-memory checker made of a suspicion that was not certain, on a stretch that has all of
 * its operations: the lowest level that is violated there, or LEVEL_COUNT if r3 holds. Without an
 * answer, do not call it. */
void forward_resolve(struct forward *forward, Store store, enum level level, enum level violated);

struct forward_findings {
    /* Levels, counts, `connection` and `undecided`, with no evidence and no linearization. They
     * take no account of holes. */
    struct findings findings;
    uint64_t weak_counts[STORE_COUNT]; /* Operations that were judged as promised. */
    uint64_t skipped_count;            /* They began before their span, and were not checked. */
    uint64_t suspicion_count, key_count;
    bool is_mid_life;
    bool are_objects_estimated; /* Deleted keys were forgotten, so their count is within 2%. */
};

/* Of all spans so far, or of the latest alone. Settle or end the span first. It adds to
 * `diagnostics`, which may be NULL, what clients' records and reused sequence numbers showed. */
void forward_findings(const struct forward *forward, struct forward_findings *findings,
                      struct diagnostics *diagnostics);
void forward_span_findings(const struct forward *forward, struct forward_findings *findings);

/* The state goes out and comes back in pieces of at most 1 MiB. A source fills `into` whole. */
typedef bool forward_sink(void *context, struct bytes piece, struct error *error);
typedef bool forward_source(void *context, uint8_t *into, size_t size, struct error *error);

bool forward_save(struct forward *forward, forward_sink *sink, void *context, struct error *error);

/* Reads exactly what was saved. NULL if that is damaged, of another format, or had other options.
 */
struct forward *forward_restore(const struct forward_options *options,
                                const struct forward_listener *listener, forward_source *source,
                                void *context, struct error *error);

/* Checks a history file by the same rule.
 * Fails, and says why, if the file lacks what the rule needs. */
bool forward_check_history(const struct history *history, struct forward_findings *findings,
                           struct error *error);
