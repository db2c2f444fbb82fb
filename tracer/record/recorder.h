/* One process's vector clock, and the records of the events that advance it. No I/O.
 *
 * A replica merges the tags of replicas. It records a client's tag but does not merge it, so a
 * client cannot poison the cluster's clocks; the order is rebuilt from the events, and loses
 * nothing. A client tracks the replicas that the last tag it received names. */
#pragma once

#include "tracer/record/annotations.h"

struct recorder {
    uint64_t process; /* A replica's id or a client's. */
    uint64_t counter; /* Of the latest event. */
    struct vector_clock clock;
    bool enabled;     /* If not, the clock runs and nothing is written. */
    uint64_t wall_us; /* The owner keeps it current. */

    /* Whole records, from a context on. The owner takes them and calls `recorder_clear`. */
    struct buffer records;

    /* What the next records are stored as differences from. */
    struct vector_clock last_clock;
    struct trace_effect last_effect;
    struct revision_offset effect_offset;
};

void recorder_init(struct recorder *recorder, uint64_t process, bool enabled);
void recorder_clear(struct recorder *recorder);
void recorder_free(struct recorder *recorder);

/* A replica's first event in an incarnation. `stored` is the clock from its disk, and tracks it. */
void recorder_start(struct recorder *recorder, uint32_t incarnation,
                    const struct vector_clock *stored, bool restored);
void recorder_stop(struct recorder *recorder);

/* Afterwards `counter` and `clock` are the frame's tag. `annotations` may be NULL, and is reset. */
void recorder_send(struct recorder *recorder, uint64_t peer, unsigned topics,
                   struct annotations *annotations);

/* `tag` is NULL for a client that has no clock. */
void recorder_receive(struct recorder *recorder, const struct trace_message *message,
                      const struct vector_clock *tag, struct annotations *annotations);

/* The clock tracks the replicas of `model` from now on. */
void recorder_track(struct recorder *recorder, const struct vector_clock *model);

void recorder_effect(struct recorder *recorder, const struct trace_effect *effect);
void recorder_role(struct recorder *recorder, const struct trace_role *role);
void recorder_client_events(struct recorder *recorder, uint64_t client, struct bytes records);
void recorder_gap(struct recorder *recorder, const struct trace_gap *gap);
