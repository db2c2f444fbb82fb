/* Gives each event of a span its tick, and keeps a clock, as a moment, wherever an operation can
 * begin or end. It hands each record to a visitor and keeps no operations itself. */
#include "tracer/audit/order/walk.h"

#include "proto/support/pages.h"
#include "proto/support/random.h"

#include <stdlib.h>

#define RECENT_TICKS 4096
#define STEPS_PER_PROGRESS (1U << 18)

struct track {
    struct walk_step step; /* Of its last record. */

    /* Its sends to clients, in order. */
    struct reply_send {
        uint32_t client_hash, moment;
    } * replies;
    size_t reply_count, reply_capacity;
    uint32_t recent_replies[RECENT_TICKS]; /* By tick, going round: a guess at the index there. */
};

struct walk {
    const struct trace_set *traces;
    struct merge *merge;
    struct spacetime *spacetime;
    struct track *tracks; /* One for each axis. */
    size_t axis_count;
    uint64_t step_count;

    /* Clients' tags that named an event with no path to the receive. */
    struct lost_edge {
        struct stamp into;
        uint32_t from_axis;
        uint64_t from_counter;
    } * lost_edges;
    size_t lost_edge_count, lost_edge_capacity;
};

struct walk *walk_create(const struct trace_set *traces, struct diagnostics *notes)
{
    struct walk *walk = allocate_zeroed(1, sizeof *walk);
    walk->traces = traces;
    walk->merge = merge_create(traces, (struct merge_options){.takes_turns = true}, notes);
    walk->axis_count = merge_coverage(walk->merge)->stream_count;
    walk->tracks = allocate_zeroed(walk->axis_count, sizeof *walk->tracks);
    /* A failure is told by whatever is called next. */
    struct error error;
    for (uint64_t passed = 0; passed < traces->span; passed++) walk_skip_span(walk, &error);
    return walk;
}

struct merge *walk_merge(const struct walk *walk)
{
    return walk->merge;
}

void walk_destroy(struct walk *walk)
{
    for (size_t i = 0; i < walk->axis_count; i++)
        pages_free(walk->tracks[i].replies, walk->tracks[i].reply_capacity,
                   sizeof(struct reply_send));
    merge_destroy(walk->merge);
    free(walk->tracks);
    free(walk->lost_edges);
    free(walk);
}

bool walk_begin_span(struct walk *walk, struct spacetime *spacetime)
{
    walk->spacetime = spacetime;
    walk->lost_edge_count = 0;
    spacetime_init(spacetime, walk->axis_count);
    for (uint32_t axis = 0; axis < walk->axis_count; axis++) {
        uint32_t replica = spacetime->axes[axis].replica = merge_replica(walk->merge, axis);
        walk->tracks[axis].step =
            (struct walk_step){.replica = replica, .is_closed = true, .at.axis = axis};
        walk->tracks[axis].reply_count = 0;
    }
    return merge_next(walk->merge)->kind == MERGE_SPAN_BEGINS;
}

static uint32_t hash_client(uint64_t client)
{
    return (uint32_t)mix_u64(client);
}

static uint32_t reply_tick(const struct walk *walk, const struct track *track, size_t at)
{
    return walk->spacetime->moments[track->replies[at].moment].at.tick;
}

/* The index of the first reply from `tick` on. It is nearly always among the latest. */
static size_t seek_reply(const struct walk *walk, const struct track *track, uint32_t tick)
{
    REQUIRE(track->reply_count > 0);
    size_t guess = track->recent_replies[tick % RECENT_TICKS];
    if (guess < track->reply_count && reply_tick(walk, track, guess) == tick) return guess;
    size_t low = 0, high = track->reply_count;
    if (reply_tick(walk, track, high - 1) < tick) return high;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (reply_tick(walk, track, middle) < tick) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static uint32_t find_reply(const struct walk *walk, uint32_t axis, uint64_t client,
                           uint64_t counter)
{
    if (axis >= walk->axis_count || walk->tracks[axis].reply_count == 0) return NONE;
    const struct track *track = &walk->tracks[axis];
    uint32_t tick = axis_tick_exactly(&walk->spacetime->axes[axis], counter);
    if (tick == 0) return NONE;
    size_t at = seek_reply(walk, track, tick);
    bool found = at < track->reply_count && reply_tick(walk, track, at) == tick &&
                 track->replies[at].client_hash == hash_client(client);
    return found ? track->replies[at].moment : NONE;
}

uint32_t walk_client_moment(const struct walk *walk, uint64_t client,
                            const struct vector_clock *tag)
{
    uint32_t latest = NONE;
    for (size_t i = 0; i < tag->width; i++) {
        uint32_t axis = merge_slot(walk->merge, tag->replicas[i]);
        uint32_t moment = find_reply(walk, axis, client, tag->counters[i]);
        if (moment != NONE && (latest == NONE || moment > latest)) latest = moment;
    }
    return latest;
}

static uint32_t keep_moment(struct walk *walk, const struct walk_step *step)
{
    struct spacetime *spacetime = walk->spacetime;
    for (uint32_t axis = 0; axis < step->clock.width; axis++) {
        uint32_t tick = axis_tick(&spacetime->axes[axis], step->clock.counters[axis]);
        spacetime_add_stamp(spacetime, (struct stamp){axis, tick});
    }
    return spacetime_add_moment(spacetime, step->at);
}

static uint32_t keep_reply(struct walk *walk, struct track *track)
{
    const struct walk_step *step = &track->step;
    track->replies = pages_reserve(track->replies, &track->reply_capacity, track->reply_count + 1,
                                   sizeof *track->replies);
    uint32_t moment = keep_moment(walk, step);
    /* `seek_reply` bisects them by tick. */
    REQUIRE(track->reply_count == 0 ||
            reply_tick(walk, track, track->reply_count - 1) < step->at.tick);
    track->recent_replies[step->at.tick % RECENT_TICKS] = (uint32_t)track->reply_count;
    track->replies[track->reply_count++] =
        (struct reply_send){hash_client(step->record->message.peer), moment};
    return moment;
}

static void note_lost_edges(struct walk *walk, const struct walk_step *step)
{
    const struct vector_clock *tag = &step->record->clock;
    for (size_t i = 0; i < tag->width; i++) {
        uint32_t axis = merge_slot(walk->merge, tag->replicas[i]);
        uint64_t known = axis < step->clock.width ? step->clock.counters[axis] : 0;
        if (axis >= walk->axis_count || tag->counters[i] <= known) continue;
        walk->lost_edges = array_reserve(walk->lost_edges, &walk->lost_edge_capacity,
                                         walk->lost_edge_count + 1, sizeof *walk->lost_edges);
        walk->lost_edges[walk->lost_edge_count++] =
            (struct lost_edge){step->at, axis, tag->counters[i]};
    }
}

/* Returns false if the spacetime is full. */
static bool take_event(struct walk *walk, struct track *track, bool lacks_edge)
{
    struct walk_step *step = &track->step;
    const struct record *record = step->record;
    struct axis *axis = &walk->spacetime->axes[step->at.axis];
    step->at.tick = axis_extend(axis, record->counter);
    if (record->kind == RECORD_SEND && record->message.peer > REPLICA_ID_MAX) {
        step->moment = keep_reply(walk, track);
    } else if (record->kind == RECORD_RECEIVE && record->message.peer > REPLICA_ID_MAX) {
        step->moment = record->message.peer_counter == 0
                           ? keep_moment(walk, step)
                           : walk_client_moment(walk, record->message.peer, &record->clock);
        if (lacks_edge) note_lost_edges(walk, step);
    }
    return max_u64(walk->spacetime->stamp_count, axis->length) <= SPACETIME_COUNT_MAX;
}

static void doubt_from(struct axis *axis, uint32_t tick)
{
    if (tick <= axis->length) axis->doubt_from = (uint32_t)min_u64(axis->doubt_from, tick);
}

/* Marks where the events of the span may know more than their clocks say. */
static void mark_doubts(struct walk *walk, struct order_clock horizon)
{
    struct axis *axes = walk->spacetime->axes;
    for (size_t i = 0; i < walk->axis_count; i++) {
        uint64_t heard = i < horizon.width ? horizon.counters[i] : 0;
        axes[i].horizon = axis_tick(&axes[i], heard);
        /* An earlier span may have events that nothing missing has heard of. */
        axes[i].lacks_start =
            axes[i].length > 0 && (heard > 0 || axis_counter(&axes[i], 1) != counter_make(1, 1));
    }
    for (size_t i = 0; i < walk->lost_edge_count; i++) {
        const struct lost_edge *edge = &walk->lost_edges[i];
        if (axis_tick(&axes[edge->from_axis], edge->from_counter) > axes[edge->from_axis].horizon)
            doubt_from(&axes[edge->into.axis], edge->into.tick);
    }
    /* The tail of an incarnation is lost, and that showed only when the next had been walked. */
    const struct coverage *coverage = merge_coverage(walk->merge);
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        uint32_t axis = merge_slot(walk->merge, coverage->holes[i].replica);
        if (axis >= walk->axis_count) continue;
        uint32_t tick = axis_tick(&axes[axis], coverage->holes[i].after);
        if (tick > 0) doubt_from(&axes[axis], tick + 1);
    }
}

static const struct merge_step *next_step(struct walk *walk, const struct walk_visitor *visitor)
{
    if (++walk->step_count % STEPS_PER_PROGRESS == 1 && visitor != NULL &&
        visitor->progress != NULL) {
        uint64_t total = 0;
        for (size_t i = 0; i < walk->traces->count; i++) total += walk->traces->files[i].size;
        visitor->progress(visitor->context, merge_bytes_read(walk->merge), total);
    }
    return merge_next(walk->merge);
}

static bool has_failed(const struct walk *walk, const struct merge_step *step, struct error *error)
{
    if (step->kind == MERGE_FAILED) *error = *merge_error(walk->merge);
    return step->kind == MERGE_FAILED;
}

bool walk_span(struct walk *walk, const struct walk_visitor *visitor, struct walk_summary *summary,
               struct error *error)
{
    const struct merge_step *taken;
    while ((taken = next_step(walk, visitor))->kind == MERGE_RECORD) {
        REQUIRE(taken->slot < walk->axis_count);
        struct track *track = &walk->tracks[taken->slot];
        track->step.record = taken->record;
        track->step.moment = NONE;
        track->step.clock = (struct order_clock){taken->clock.counters,
                                                 min_u64(taken->clock.width, walk->axis_count)};
        if (record_is_event(taken->record->kind) && !take_event(walk, track, taken->lacks_edge))
            return error_set(error, "the trace has too many events to be audited in memory");
        visitor->visit(visitor->context, &track->step);
    }
    if (has_failed(walk, taken, error)) return false;
    mark_doubts(walk, taken->horizon);
    const struct coverage *coverage = merge_coverage(walk->merge);
    *summary = (struct walk_summary){.cluster = coverage->cluster,
                                     .events = coverage->events,
                                     .is_mid_life = taken->is_mid_life};
    return true;
}

bool walk_skip_span(struct walk *walk, struct error *error)
{
    for (;;) {
        const struct merge_step *taken = merge_next(walk->merge);
        if (taken->kind == MERGE_SPAN_ENDS || taken->kind == MERGE_END) return true;
        if (has_failed(walk, taken, error)) return false;
    }
}

bool walk_remainder(struct walk *walk, const struct walk_visitor *visitor, struct error *error)
{
    for (;;) {
        const struct merge_step *taken = next_step(walk, visitor);
        if (taken->kind == MERGE_END) return true;
        if (has_failed(walk, taken, error)) return false;
        if (taken->record == NULL || visitor == NULL) continue;
        struct walk_step step = {
            .record = taken->record, .replica = taken->replica, .moment = NONE};
        visitor->visit(visitor->context, &step);
    }
}

bool walk_trace(const struct trace_set *traces, const struct walk_visitor *visitor,
                struct error *error)
{
    struct spacetime spacetime;
    struct walk_summary summary;
    struct walk *walk = walk_create(traces, NULL);
    bool ok = (!walk_begin_span(walk, &spacetime) || walk_span(walk, visitor, &summary, error)) &&
              walk_remainder(walk, visitor, error);
    walk_destroy(walk);
    spacetime_free(&spacetime);
    return ok;
}
