/* Walks a trace in an order that causality agrees with, and rebuilds every event's clock.
 *
 * tracer/record/order.h gives the edges between replicas. This adds the edges through clients, and
 * decides what to do where events are missing. The same files always give the same walk. */
#pragma once

#include "tracer/audit/input/diagnostics.h"
#include "tracer/audit/input/trace_set.h"
#include "tracer/audit/order/spacetime.h"
#include "tracer/record/order.h"

struct walk;

struct walk_step {
    const struct record *record;
    uint32_t replica;
    /* It is in the causally closed part. The other records come last, with nothing below set. */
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

/* Sets up `spacetime`, which the caller frees, with an axis for each replica by ascending id. */
struct walk *walk_create(const struct trace_set *traces, struct spacetime *spacetime);

/* Fails if a file cannot be read or the tags contradict the order. */
bool walk_run(struct walk *walk, const struct walk_visitor *visitor, struct walk_summary *summary,
              struct diagnostics *diagnostics, struct error *error);

/* The moment of the last reply that a client with this clock had received, or NONE. */
uint32_t walk_client_moment(const struct walk *walk, uint64_t client,
                            const struct vector_clock *tag);
void walk_destroy(struct walk *walk);

/* All three in one, for those who want only the steps. */
bool walk_trace(const struct trace_set *traces, const struct walk_visitor *visitor,
                struct error *error);
