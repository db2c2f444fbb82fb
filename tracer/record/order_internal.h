/* The state of an order, for the files that keep it and save it. */
#pragma once

#include "tracer/record/order.h"
#include "tracer/record/send_queue.h"

struct replica_order {
    uint32_t replica;
    size_t slot;
    uint64_t reached;
    uint64_t unbroken_from; /* Every event from this one to `reached` was taken. */
    uint64_t depth;
    bool has_tag;
    struct vector_clock tag; /* What the replica's own clock must be. */
    uint64_t *rebuilt;
    size_t width;
    /* By the id of the other replica: the sends to it that are not yet received. NULL if none. */
    struct send_queue *links[REPLICA_ID_MAX + 1];
};

struct order {
    struct replica_order *timelines[REPLICA_ID_MAX + 1];
    struct replica_order *slots[REPLICA_ID_MAX];
    size_t slot_count;
    size_t sends_kept;
    struct order_progress progress;
};
