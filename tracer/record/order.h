/* Rebuilds Lamport's happens-before order of the replicas' events from program order, restarts,
 * and matched sends and receives, and checks every tag against it. No I/O.
 *
 * The owner offers each replica's records in the order of its streams, oldest incarnation first,
 * and switches between replicas as it likes. A receive is not taken before its send: the owner
 * keeps that record, offers other replicas' records, and tries again. So what has been taken is
 * always causally complete, and the only memory held is for sends not yet received. */
#pragma once

#include "proto/support/cursor.h"
#include "proto/support/error.h"
#include "tracer/record/record.h"

/* A limit on one link's unreceived sends that no healthy cluster comes near. */
#define ORDER_SENDS_KEPT_DEFAULT 65536

struct order;

enum order_status {
    ORDER_TAKEN,
    ORDER_WAITING,      /* For an event that its replica's stream has not reached. */
    ORDER_MISSING,      /* An event that it needs was passed over: lost, or before the window. */
    ORDER_CONTRADICTED, /* Its tag or counter cannot be true. */
};

/* Why a record was not taken. */
struct order_obstacle {
    uint32_t replica; /* The event that is waited for or missing. */
    uint64_t counter;
    bool is_forgotten; /* It is missing because its link was full. */
    struct error contradiction;
};

struct order_progress {
    uint64_t events;  /* Taken, of all replicas. */
    uint64_t matched; /* Receives that were matched to their sends. */
    uint64_t forced;  /* Records taken on trust. With none, the order is complete so far. */
};

/* What the latest event of a replica follows: for each slot, the counter of the latest event of
 * that slot's replica. Slots from `width` on are 0. Valid until the next record is taken. */
struct order_clock {
    const uint64_t *counters;
    size_t width;
};

/* A link forgets its oldest sends past `sends_kept`; their receives are then ORDER_MISSING. */
struct order *order_create(size_t sends_kept);
void order_destroy(struct order *order);

/* Records of the other kinds are always taken, and change nothing. */
static inline bool order_depends_on(enum record_kind kind)
{
    switch (kind) {
    case RECORD_CONTEXT:
    case RECORD_START:
    case RECORD_STOP:
    case RECORD_SEND:
    case RECORD_RECEIVE:
    case RECORD_TRACK: return true;
    case RECORD_REQUEST:
    case RECORD_REPLY:
    case RECORD_EFFECT:
    case RECORD_ROLE:
    case RECORD_CLIENT_EVENTS:
    case RECORD_GAP:
    default: return false;
    }
}

/* Changes nothing unless it returns ORDER_TAKEN. `replica` is from 1 to REPLICA_ID_MAX. */
enum order_status order_offer(struct order *order, uint32_t replica, const struct record *record,
                              struct order_obstacle *obstacle);

/* Takes a record that `order_offer` would not, and believes its tag. For carrying on past a gap,
 * a stream that begins in mid-life, or one that has stalled for too long. */
void order_force(struct order *order, uint32_t replica, const struct record *record);

/* The counter of the replica's latest event taken, or 0. */
uint64_t order_reached(const struct order *order, uint32_t replica);
/* Its Lamport time: the length of the longest chain of events that ends with that one. */
uint64_t order_depth(const struct order *order, uint32_t replica);
/* Whether the next send to `peer` would make the link forget its oldest. */
bool order_link_is_full(const struct order *order, uint32_t replica, uint32_t peer);
/* Whether the replica has heard of `other`, and its tag no longer tracks that one. */
bool order_has_dropped(const struct order *order, uint32_t replica, uint32_t other);
struct order_progress order_progress(const struct order *order);

/* Replicas get slots from 0, in the order in which they are first named, here or in a record. */
size_t order_slot(struct order *order, uint32_t replica);
uint32_t order_replica(const struct order *order, size_t slot); /* 0 if the slot is free. */
struct order_clock order_clock(const struct order *order, uint32_t replica);

/* Adds an edge that does not pass between replicas, such as one through a client: the replica's
 * latest event follows the event `counter` of `other`. */
void order_learn(struct order *order, uint32_t replica, uint32_t other, uint64_t counter);

/* All but the progress. Restoring takes a new order, and bad input fails the cursor. */
void order_save(const struct order *order, struct buffer *out);
void order_restore(struct order *order, struct cursor *in);
