/* Random operations, in bursts so that they overlap. */
#pragma once

#include "tests/sim/random/importer.h"
#include "tests/sim/random/plan.h"

#define ACTORS_MAX 5

struct workload {
    struct world *world;
    const struct plan *plan;
    struct actor {
        struct workload *workload;
        struct sim_client *client;
        unsigned open_count, open_max;
        bool reads, writes;
        bool has_hold;                /* Its next operation is the write that ends it. */
        const struct call *last_read; /* On raft: what a compare-and-swap expects. */
    } actors[ACTORS_MAX];
    struct importer importer;
    uint64_t revision; /* The highest that a client has been told. */
    bool is_over;
};

void workload_begin(struct workload *workload, struct world *world, const struct plan *plan);
void workload_note_reply(struct workload *workload, const struct call *call);

/* Every client that has room starts an operation about now. */
void workload_burst(struct workload *workload);

/* One dies without a word, and another takes its place. */
void workload_kill_client(struct workload *workload);
