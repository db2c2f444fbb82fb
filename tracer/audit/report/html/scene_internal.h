/* A scene is one diagram: some operations, and events round them. Each event keeps its rebuilt
 * clock, so the order between those that are shown is exact however many others are left out. */
#pragma once

#include "proto/support/json_writer.h"
#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/history/happens_before.h"

#define SCENE_CLIENTS_MAX 64
#define SCENE_OBSERVERS_MAX 12

struct scene_event {
    uint32_t lane;
    uint64_t counter;      /* Its own. */
    enum record_kind kind; /* 0 in a history file. */
    struct trace_message message;
    struct trace_role role; /* Of its replica at the time. */
    bool is_last;           /* Of its incarnation. */
    uint32_t source;        /* The send of a receive, if the scene has it. Otherwise NONE. */
    struct clock_view clock;
    /* The first events on the axes to know of it: itself, unless it is a native client's. */
    struct stamp *firsts;
    size_t first_count;
};

struct scene_operation {
    uint32_t number;
    uint32_t lane;
    uint32_t start, end; /* Events, or NONE. */
    uint64_t ordinal;    /* In the linearization, from 1. 0 if it has none. */
    bool is_dropped;     /* The scene was full before it began. */
    /* For each axis of a trace: whether a path from the invocation to the response crosses it. */
    bool *quorum;
};

/* One observer's view of the evidence. */
struct scene_observer {
    struct sequence events; /* The operations' invocations and responses, as it sees them. */
    enum verdict verdict;
    struct sequence order; /* Its linearization, as indexes in the scene's operations. */
};

struct scene {
    const struct history *history;
    struct buffer title;
    const struct evidence *evidence; /* Or NULL. */
    bool is_continuous;              /* It shows what happened between its operations too. */
    bool is_whole;                   /* From the first event to the last. */
    size_t event_limit;
    uint64_t operations_before; /* In the run, if the history is only a stretch of it. */
    uint32_t centre;            /* The operation that it opens on. */
    uint64_t term; /* Or, if this is not 0, it opens where that term's leader takes over. */

    /* The lanes are a trace's replicas, and then these. */
    struct sequence clients;
    struct scene_operation *operations;
    size_t operation_count;
    struct scene_event *events;
    size_t event_count, event_capacity;
    struct scene_observer observers[SCENE_OBSERVERS_MAX];
    size_t observer_count;

    uint64_t events_omitted, heartbeats_omitted;
    uint64_t first_us, last_us;
    struct id_map index; /* {lane, counter} to the event's number. */
    struct arena arena;
};

static inline uint32_t scene_replica_count(const struct scene *scene)
{
    const struct history *history = scene->history;
    return history->kind == HISTORY_OF_TRACE ? (uint32_t)history->spacetime.axis_count : 0;
}

/* `scene` has its history. Adds the operations, their lanes, and the events on those lanes. */
void scene_set_operations(struct scene *scene, const uint32_t *numbers, size_t count);

/* Returns the number of the event with that lane and counter, which is added if it is new. */
uint32_t scene_add_event(struct scene *scene, const struct scene_event *event);
uint32_t scene_find_event(const struct scene *scene, uint32_t lane, uint64_t counter);

/* Notes that the stamp's event knows of this one, unless an earlier one on its axis does. */
void scene_add_first(struct scene *scene, uint32_t event, struct stamp stamp);
bool scene_event_precedes(const struct scene *scene, uint32_t a, uint32_t b);

/* Operations with the same number are on one object. */
uint64_t scene_object_of(const struct history *history, const struct findings *findings,
                         const struct operation *operation);
void scene_find_linearization(struct scene *scene, const struct findings *findings);
void scene_release(struct scene *scene);

/* capture.c: adds the replicas' events to all the scenes, in one walk. */
bool scenes_capture(struct scene *scenes, size_t count, const struct trace_set *traces,
                    struct error *error);

/* observers.c: for a scene of evidence, once it has its events. */
void scene_find_observers(struct scene *scene, const struct findings *findings);

/* scene_json.c */
void scene_put(struct json_writer *json, const struct scene *scene,
               const struct findings *findings);
