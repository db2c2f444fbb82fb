/* Walks one span of a trace, as the merge gives it, and builds its spacetime. The same files always
 * give the same walk. */
#pragma once

#include "tracer/audit/order/merge.h"
#include "tracer/audit/order/spacetime.h"

struct walk;

struct walk_step {
    const struct record *record;
    uint32_t replica;
    /* It is in the span. The records after the span come last, with nothing below set. */
    bool is_closed;
    struct stamp at;          /* Of this event, or else of the replica's latest. */
    struct order_clock clock; /* Of that event: one counter for each axis. */
    /* A send to a client: its moment. A receive from one: the moment of the last reply that the
     * client had, or if it has no clock the moment of the receive itself. Otherwise NONE. */
    uint32_t moment;
};

struct walk_visitor {
    void *context;
    void (*visit)(void *context, const struct walk_step *step);
    /* Optional. Bytes of the files. */
    void (*progress)(void *context, uint64_t done, uint64_t total);
};

struct walk_summary {
    uint64_t cluster;
    uint64_t events, events_left_out;
    uint64_t requests_left_out;
    bool is_mid_life; /* It starts from a state that the trace does not explain. */
};

/* Stands before the span `traces->span`. Borrows `notes`, which may be NULL. */
struct walk *walk_create(const struct trace_set *traces, struct diagnostics *notes);
struct merge *walk_merge(const struct walk *walk);

/* Readies `spacetime`, which the caller frees, for the next span. It gets an axis for each replica
 * by ascending id. False if no span is left. */
bool walk_begin_span(struct walk *walk, struct spacetime *spacetime);

/* These fail if a file cannot be read or the tags contradict the order. */
bool walk_span(struct walk *walk, const struct walk_visitor *visitor, struct walk_summary *summary,
               struct error *error);
bool walk_skip_span(struct walk *walk, struct error *error);
/* `visitor` may be NULL. */
bool walk_remainder(struct walk *walk, const struct walk_visitor *visitor, struct error *error);

/* The moment of the last reply that a client with this clock had received, or NONE. */
uint32_t walk_client_moment(const struct walk *walk, uint64_t client,
                            const struct vector_clock *tag);
void walk_destroy(struct walk *walk);

/* One span and the remainder, for those who want only the steps. */
bool walk_trace(const struct trace_set *traces, const struct walk_visitor *visitor,
                struct error *error);
