/* A merge of the replicas' streams into one topological order of happens-before. Each replica
 * has a lane, which runs until it meets a receive whose send has not been walked, and then waits
 * for the sender's lane. The walk ends when no lane can run. What it has passed by then is a
 * consistent cut, the causally closed part.
 *
 * It hands each record to a visitor and keeps no operations itself. */
#include "tracer/audit/order/walk_internal.h"

#include "proto/support/pages.h"

#include <stdlib.h>

/* One replica runs at most this far ahead of the others, which keeps unreceived sends few. */
#define RECORDS_PER_TURN 4096

static size_t files_of_replica(const struct trace_set *traces, size_t first)
{
    size_t end = first;
    while (end < traces->count &&
           traces->files[end].stream.replica == traces->files[first].stream.replica)
        end++;
    return end - first;
}

struct walk *walk_create(const struct trace_set *traces, struct spacetime *spacetime)
{
    struct walk *walk = allocate_zeroed(1, sizeof *walk);
    walk->traces = traces;
    walk->spacetime = spacetime;
    walk->order = order_create(SIZE_MAX);
    for (size_t i = 0; i < traces->count; i += files_of_replica(traces, i))
        walk->lane_count += !traces->files[i].is_damaged;
    walk->lanes = allocate_zeroed(walk->lane_count, sizeof *walk->lanes);
    spacetime_init(spacetime, walk->lane_count);

    for (size_t i = 0; i < traces->count; i += files_of_replica(traces, i)) {
        if (traces->files[i].is_damaged) continue;
        uint32_t replica = traces->files[i].stream.replica;
        uint32_t axis = (uint32_t)order_slot(walk->order, replica);
        REQUIRE(axis < walk->lane_count && walk->lane_of[replica] == NULL);
        struct lane *lane = walk->lane_of[replica] = &walk->lanes[axis];
        lane->axis = axis;
        lane->replica = spacetime->axes[axis].replica = replica;
        lane->step = (struct walk_step){.replica = replica, .is_closed = true, .at.axis = axis};
        trace_reader_open(&lane->reader, &traces->files[i], files_of_replica(traces, i));
    }
    return walk;
}

void walk_destroy(struct walk *walk)
{
    for (size_t i = 0; i < walk->lane_count; i++) {
        trace_reader_close(&walk->lanes[i].reader);
        pages_free(walk->lanes[i].replies, walk->lanes[i].reply_capacity,
                   sizeof(struct reply_send));
    }
    order_destroy(walk->order);
    free(walk->lanes);
    free(walk->lost_edges);
    free(walk);
}

/* The held record follows events from before the window, which had heard what its tag says. */
static void take_on_trust(struct walk *walk, struct lane *lane)
{
    const struct vector_clock *tag = &lane->held->clock;
    for (size_t i = 0; i < tag->width; i++) {
        struct lane *other = walk->lane_of[tag->replicas[i]];
        if (other != NULL) other->horizon = max_u64(other->horizon, tag->counters[i]);
    }
    walk->summary->is_mid_life = true;
    order_force(walk->order, lane->replica, lane->held);
}

/* A replica that is traced from its birth cannot have heard from a time before tracing, so for it
 * a whole missing incarnation is a loss. */
static bool is_from_before_window(const struct walk *walk, const struct lane *lane,
                                  const struct order_obstacle *obstacle)
{
    if (lane->held->kind != RECORD_RECEIVE) return false;
    const struct lane *sender = walk->lane_of[obstacle->replica];
    /* A send can be missing only from a stream that has been walked past it. */
    REQUIRE(sender != NULL);
    return axis_tick(&walk->spacetime->axes[sender->axis], obstacle->counter) == 0 &&
           (lane->is_mid_life ||
            counter_incarnation(obstacle->counter) == sender->first_incarnation);
}

static bool is_client_event(const struct record *record)
{
    return (record->kind == RECORD_SEND || record->kind == RECORD_RECEIVE) &&
           record->message.peer > REPLICA_ID_MAX;
}

/* Leaves the lane running if the order took its held record. */
static bool offer(struct walk *walk, struct lane *lane, struct error *error)
{
    struct order_obstacle obstacle;
    enum order_status status = order_offer(walk->order, lane->replica, lane->held, &obstacle);
    if (!lane->has_begun) {
        lane->has_begun = true;
        lane->first_incarnation = lane->reader.incarnation;
        lane->is_mid_life = status == ORDER_MISSING;
        if (lane->is_mid_life) take_on_trust(walk, lane);
        return true;
    }
    if (status == ORDER_TAKEN) return true;
    if (status == ORDER_CONTRADICTED)
        return error_set(error, "the trace contradicts itself: %s", obstacle.contradiction.message);
    if (status == ORDER_MISSING && is_from_before_window(walk, lane, &obstacle)) {
        take_on_trust(walk, lane);
        return true;
    }
    lane->state = status == ORDER_WAITING ? LANE_WAITS_FOR_SEND : LANE_STUCK;
    lane->needed_replica = obstacle.replica;
    lane->needed_counter = obstacle.counter;
    return true;
}

/* Brings the lane's step up to a record that the order has just taken. */
static bool advance_step(struct walk *walk, struct lane *lane, struct error *error)
{
    const struct record *record = lane->held;
    struct axis *axis = &walk->spacetime->axes[lane->axis];
    struct walk_step *step = &lane->step;
    if (record_is_event(record->kind)) {
        step->at.tick = axis_extend(axis, record->counter);
        walk->summary->events++;
        if (is_client_event(record)) step->moment = walk_take_client_event(walk, lane);
        if (record->kind == RECORD_START && record->start.restored)
            walk->summary->is_mid_life = true;
    }
    step->clock = order_clock(walk->order, lane->replica);
    step->clock.width = min_u64(step->clock.width, walk->lane_count);
    return max_u64(walk->spacetime->stamp_count, axis->length) <= SPACETIME_COUNT_MAX ||
           error_set(error, "the trace has too many events for one audit: "
                            "audit its newer segments alone");
}

static void read_next(struct lane *lane)
{
    lane->held = trace_reader_next(&lane->reader);
    if (lane->held == NULL) {
        lane->state = LANE_ENDED;
    } else if (lane->reader.follows_hole && lane->has_begun) {
        lane->state = LANE_STUCK;
        lane->needed_replica = lane->replica;
        lane->needed_counter = lane->held->counter;
    }
}

static bool run_lane(struct walk *walk, struct lane *lane, bool skips_wait, struct error *error)
{
    REQUIRE(lane->held != NULL);
    lane->state = LANE_RUNNING;
    for (size_t i = 0; i < RECORDS_PER_TURN && lane->state == LANE_RUNNING; i++) {
        const struct record *record = lane->step.record = lane->held;
        lane->step.moment = NONE;
        if (order_depends_on(record->kind) || !lane->has_begun) {
            if (record->kind == RECORD_RECEIVE && is_client_event(record) &&
                !(skips_wait && i == 0) && walk_client_must_wait(walk, lane))
                break;
            if (!offer(walk, lane, error)) return false;
            if (lane->state != LANE_RUNNING) break;
            if (!advance_step(walk, lane, error)) return false;
        }
        if (record->kind == RECORD_GAP) walk_note_gap(walk, lane, &record->gap);
        walk->visitor->visit(walk->visitor->context, &lane->step);
        read_next(lane);
    }
    return true;
}

static bool can_run(const struct walk *walk, const struct lane *lane)
{
    switch (lane->state) {
    case LANE_RUNNING: return true;
    case LANE_WAITS_FOR_SEND:
    case LANE_WAITS_FOR_CLIENT:
        return order_reached(walk->order, lane->needed_replica) >= lane->needed_counter;
    case LANE_STUCK:
    case LANE_ENDED: return false;
    }
    REQUIRE(false);
}

/* When nothing else can run, the wait for an event that a client's tag names is given up: first a
 * wait that can never end. */
static struct lane *lane_to_release(struct walk *walk)
{
    struct lane *chosen = NULL;
    for (size_t i = 0; i < walk->lane_count; i++) {
        struct lane *lane = &walk->lanes[i];
        if (lane->state != LANE_WAITS_FOR_CLIENT) continue;
        enum lane_state awaited = walk->lane_of[lane->needed_replica]->state;
        if (chosen == NULL || awaited == LANE_STUCK || awaited == LANE_ENDED) chosen = lane;
    }
    return chosen;
}

static void report_progress(const struct walk *walk, uint64_t total)
{
    if (walk->visitor->progress == NULL) return;
    uint64_t done = 0;
    for (size_t i = 0; i < walk->lane_count; i++) done += walk->lanes[i].reader.bytes_read;
    walk->visitor->progress(walk->visitor->context, done, total);
}

static bool walk_closed_part(struct walk *walk, struct error *error)
{
    uint64_t total = 0;
    for (size_t i = 0; i < walk->traces->count; i++) total += walk->traces->files[i].size;
    for (size_t i = 0; i < walk->lane_count; i++) read_next(&walk->lanes[i]);
    for (uint64_t round = 0;; round++) {
        bool any_ran = false;
        for (size_t i = 0; i < walk->lane_count; i++) {
            if (!can_run(walk, &walk->lanes[i])) continue;
            if (!run_lane(walk, &walk->lanes[i], false, error)) return false;
            any_ran = true;
        }
        if (round % 16 == 0) report_progress(walk, total);
        if (any_ran) continue;
        struct lane *released = lane_to_release(walk);
        if (released == NULL) return true;
        if (!run_lane(walk, released, true, error)) return false;
    }
}

bool walk_run(struct walk *walk, const struct walk_visitor *visitor, struct walk_summary *summary,
              struct diagnostics *diagnostics, struct error *error)
{
    *summary = (struct walk_summary){0};
    /* The lanes can be read only once. */
    REQUIRE(walk->visitor == NULL);
    walk->visitor = visitor;
    walk->summary = summary;
    walk->diagnostics = diagnostics;
    for (size_t i = 0; i < walk->traces->count; i++) {
        const struct trace_file *file = &walk->traces->files[i];
        summary->cluster = file->stream.cluster;
        if (file->is_damaged)
            diagnostics_add(diagnostics, DIAGNOSTIC_LOSS, "%s was left out: its header is damaged.",
                            file->name);
    }
    if (!walk_closed_part(walk, error)) return false;
    for (size_t i = 0; i < walk->lane_count; i++) {
        struct axis *axis = &walk->spacetime->axes[i];
        axis->horizon = axis_tick(axis, walk->lanes[i].horizon);
    }
    walk_mark_lost_edges(walk);
    walk_remainder(walk);
    for (size_t i = 0; i < walk->lane_count; i++) {
        const struct trace_reader *reader = &walk->lanes[i].reader;
        if (reader->failed) return error_set(error, "%s", reader->error.message);
        trace_reader_report_damage(reader, diagnostics);
    }
    return true;
}

bool walk_trace(const struct trace_set *traces, const struct walk_visitor *visitor,
                struct error *error)
{
    struct spacetime spacetime;
    struct walk_summary summary;
    struct diagnostics diagnostics = {0};
    struct walk *walk = walk_create(traces, &spacetime);
    bool ok = walk_run(walk, visitor, &summary, &diagnostics, error);
    walk_destroy(walk);
    diagnostics_free(&diagnostics);
    spacetime_free(&spacetime);
    return ok;
}
