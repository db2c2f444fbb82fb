/* The client's trace records, kept until a replica has stored them. Each run starts with a context
 * record, so any of them can be sent again, or lost, without harm to the others. */
#pragma once

#include "proto/support/list.h"
#include "tracer/record/recorder.h"

#define HANDOVER_RUN_SIZE_FULL (256 * KIB)
#define HANDOVER_FRAME_SIZE_MAX (2 * MIB)

/* Past this the oldest runs go. The audit then uses the replicas' records of those operations. */
#define HANDOVER_SIZE_MAX (16 * MIB)

struct handover {
    struct list runs;
    struct list *unsent; /* The first run that this connection has not carried, or `runs`. */
    size_t size;
    struct buffer joined;
};

void handover_init(struct handover *handover);
void handover_free(struct handover *handover);

/* Makes a run of what the recorder holds, if anything. */
void handover_take(struct handover *handover, struct recorder *recorder);

/* One frame's worth of unsent runs, valid until the next call, and their last event's number. */
struct bytes handover_next(struct handover *handover, uint64_t *through);

void handover_release(struct handover *handover, uint64_t stored_through);

/* For a new connection: everything is unsent again. */
void handover_rewind(struct handover *handover);

static inline bool handover_has_unsent(const struct handover *handover)
{
    return handover->unsent != &handover->runs;
}

static inline bool handover_is_empty(const struct handover *handover)
{
    return list_is_empty(&handover->runs);
}
