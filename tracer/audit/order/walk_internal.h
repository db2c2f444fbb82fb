/* What the files of the walk share. */
#pragma once

#include "tracer/audit/input/trace_reader.h"
#include "tracer/audit/order/walk.h"

#define RECENT_TICKS 4096

struct lane {
    uint32_t axis, replica;
    struct trace_reader reader;
    const struct record *held; /* Read and not yet taken. NULL at the end of the streams. */
    struct walk_step step;     /* Of the last record taken. */
    enum lane_state {
        LANE_RUNNING,
        LANE_WAITS_FOR_SEND,
        LANE_WAITS_FOR_CLIENT, /* For an event that a client's tag names, which may be untrue. */
        LANE_STUCK,            /* What it needs will not come. */
        LANE_ENDED,
    } state;
    uint32_t needed_replica; /* Waiting or stuck: whose event it needs. */
    uint64_t needed_counter;

    bool has_begun, is_mid_life;
    uint32_t first_incarnation;
    uint64_t horizon;
    uint64_t last_read; /* The counter at the end of its files. */

    /* Its sends to clients, in order. */
    struct reply_send {
        uint32_t client_hash, moment;
    } * replies;
    size_t reply_count, reply_capacity;
    uint32_t recent_replies[RECENT_TICKS]; /* By tick, going round: a guess at the index there. */
};

struct walk {
    const struct trace_set *traces;
    struct spacetime *spacetime;
    struct order *order;
    struct lane *lanes; /* One for each axis. */
    size_t lane_count;
    struct lane *lane_of[REPLICA_ID_MAX + 1];

    /* Clients' tags that named an event with no path to the receive. */
    struct lost_edge {
        struct stamp into;
        uint32_t from_axis;
        uint64_t from_counter;
    } * lost_edges;
    size_t lost_edge_count, lost_edge_capacity;

    const struct walk_visitor *visitor;
    struct walk_summary *summary;
    struct diagnostics *diagnostics;
};

/* walk_clients.c: edges from a replica through a client to another replica. */
bool walk_client_must_wait(const struct walk *walk, struct lane *lane);
uint32_t walk_take_client_event(struct walk *walk, struct lane *lane);
void walk_mark_lost_edges(struct walk *walk);

/* walk_remainder.c: the records outside the causally closed part, and why they are outside. */
void walk_remainder(struct walk *walk);
void walk_note_gap(struct walk *walk, const struct lane *lane, const struct trace_gap *gap);
