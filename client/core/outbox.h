/* The client's trace records, kept until a replica has stored them. Each run starts with a context
 * record, so any of them can be sent again, or lost, without harm to the others. */
#pragma once

#include "proto/support/list.h"
#include "tracer/record/recorder.h"

#define OUTBOX_RUN_SIZE_FULL (256 * KIB)
#define OUTBOX_FRAME_SIZE_MAX (2 * MIB) /* Of several runs, or beside requests. */
#define OUTBOX_RUN_SIZE_MAX (4 * MIB)   /* The most that a replica takes in one frame. */

/* Past this the oldest runs go. The audit then uses the replicas' records of those operations. */
#define OUTBOX_SIZE_MAX (16 * MIB)

struct outbox {
    struct list runs;
    struct list *unsent; /* The first run that this connection has not carried, or `runs`. */
    size_t size;
    struct buffer joined;
};

void outbox_init(struct outbox *outbox);
void outbox_free(struct outbox *outbox);

/* Makes a run of what the recorder holds, if anything. */
void outbox_take(struct outbox *outbox, struct recorder *recorder);

/* One frame's worth of unsent runs, valid until the next call, and their last event's number. */
struct bytes outbox_next(struct outbox *outbox, uint64_t *through);

void outbox_release(struct outbox *outbox, uint64_t stored_through);

/* For a new connection: everything is unsent again. */
void outbox_rewind(struct outbox *outbox);

static inline bool outbox_has_unsent(const struct outbox *outbox)
{
    return outbox->unsent != &outbox->runs;
}

static inline bool outbox_is_empty(const struct outbox *outbox)
{
    return list_is_empty(&outbox->runs);
}
