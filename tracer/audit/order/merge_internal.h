/* What the files of the merge share. */
#pragma once

#include "tracer/audit/input/trace_reader.h"
#include "tracer/audit/order/merge.h"
#include "tracer/record/send_queue.h"

enum lane_state {
    LANE_ASLEEP, /* Nothing of it is open, because no other lane has needed it yet. */
    LANE_RUNNING,
    LANE_WAITS_FOR_SEND,
    LANE_WAITS_FOR_CLIENT, /* For an event that a client's tag names, which may be untrue. */
    LANE_WAITS_FOR_ROOM,   /* For its peer to receive, before a full link must forget a send. */
    LANE_STUCK,            /* At `hole`: it cannot go on in this span. */
    LANE_DRY,              /* Its files have no more, or it has none. */
};

/* One replica, through all its incarnations. */
struct lane {
    uint32_t replica, slot;
    enum lane_state state;
    const struct record *held; /* Read and not yet taken. NULL if it is asleep or dry. */
    struct lane *needed;       /* What it waits for. */
    uint64_t needed_counter;
    struct hole hole;
    bool has_files;
    bool ends_in_damage;
    uint64_t dry_since_us; /* The latest time on any lane when it ran dry. */

    /* From here to `replies`, a position saves it. */
    struct trace_mark mark;     /* After the last record that was handed out. */
    uint64_t first_counter;     /* Of its first record. 0 until that is taken. */
    uint64_t previous_end;      /* The last event of its previous incarnation. */
    uint64_t trusted_below;     /* Its missing sends before this one lie in holes that are named. */
    uint64_t wall_us, heard_us; /* Its clock at its last event, and its last word from a replica. */
    bool is_mid_life;
    bool has_stopped; /* Its last event was a stop. */
    bool must_trust;  /* The held record is the first after a hole. */
    bool is_silent;
    bool is_given_up;          /* Every send beyond its files lies in a hole that is named. */
    struct send_queue replies; /* Its latest sends to clients. */

    struct trace_reader reader;
};

/* The numbers are saved. */
enum merge_phase {
    PHASE_BEFORE_SPAN = 0,
    PHASE_IN_SPAN = 1,
    PHASE_BEYOND_CUT = 2,
    PHASE_FAILED = 3,
};

struct merge {
    const struct trace_set *traces;
    struct merge_options options;
    struct diagnostics *notes;
    struct order *order;

    struct lane *lane_of[REPLICA_ID_MAX + 1];
    struct lane *lanes[REPLICA_ID_MAX]; /* By ascending replica. */
    size_t lane_count;
    struct lane *awake[REPLICA_ID_MAX]; /* Those that can have records, in the same order. */
    size_t awake_count;

    enum merge_phase phase;
    uint64_t span_number;
    struct lane *current; /* The one whose turn it is, or NULL. */
    uint32_t turn_left;
    uint32_t turn_after;  /* With `takes_turns`: the replica that had the last one. */
    bool skips_wait;      /* The current lane's held record has waited in vain. */
    struct lane *emitted; /* The step has its held record. */
    bool may_return;      /* A silent lane may have records again. */

    uint64_t horizon[REPLICA_ID_MAX]; /* By slot. */
    struct merge_step step;
    struct coverage coverage;
    struct error error;
};

static inline bool is_client_event(const struct record *record)
{
    return (record->kind == RECORD_SEND || record->kind == RECORD_RECEIVE) &&
           record->message.peer > REPLICA_ID_MAX;
}

static inline struct span *merge_span(struct merge *merge)
{
    return coverage_last_span(&merge->coverage);
}

/* merge.c: taking records. */
void merge_raise_horizon(struct merge *merge, const struct vector_clock *tag);

/* merge_lanes.c: the lanes, and whose turn it is. */
struct merge *merge_allocate(const struct trace_set *traces, struct merge_options options,
                             struct diagnostics *notes);
struct lane *merge_lane(struct merge *merge, uint32_t replica); /* Made if need be. */
void merge_find_lanes(struct merge *merge);
void merge_wake(struct merge *merge, struct lane *lane);
void merge_wake_first(struct merge *merge);
/* After the reader has moved to a record that is not simply the next, or to the end. */
void merge_note_break(struct merge *merge, struct lane *lane);
/* Sets `current`. False if no lane can run. */
bool merge_begin_turn(struct merge *merge);
bool merge_lacks_input(const struct merge *merge);

/* merge_clients.c: edges from a replica through a client to another replica. */
bool merge_client_must_wait(struct merge *merge, struct lane *lane);
void merge_take_client_event(struct merge *merge, struct lane *lane);
/* The counter up to which the lane's replies can teach no running lane anything. */
uint64_t merge_replies_known(const struct merge *merge, const struct lane *lane);

/* merge_holes.c: what is missing. */
void merge_find_marked_holes(struct merge *merge);
void merge_note_gap(struct merge *merge, const struct lane *lane, const struct trace_gap *gap);
/* When no lane can run: names the holes that stop them, and lets them go on. False if none does. */
bool merge_cross_holes(struct merge *merge);
