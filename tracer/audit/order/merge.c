/* Each replica has a lane, which runs until its turn is over or it meets a receive whose send has
 * not been taken. When no lane can run, what has been taken is a consistent cut and the span ends.
 * If a hole is the reason, the next span takes the records that follow the hole on trust: it
 * believes their tags, and raises the horizon to what those have heard of. */
#include "tracer/audit/order/merge_internal.h"

void merge_raise_horizon(struct merge *merge, const struct vector_clock *tag)
{
    for (size_t i = 0; i < tag->width; i++) {
        size_t slot = order_slot(merge->order, tag->replicas[i]);
        merge->horizon[slot] = max_u64(merge->horizon[slot], tag->counters[i]);
        merge->step.horizon.width = max_u64(merge->step.horizon.width, slot + 1);
    }
}

static void begin_in_mid_life(struct merge *merge)
{
    merge->step.is_mid_life = merge_span(merge)->is_mid_life = true;
}

static void take_on_trust(struct merge *merge, struct lane *lane)
{
    const struct record *record = lane->held;
    bool has_tag = record->kind != RECORD_STOP && order_depends_on(record->kind) &&
                   !(record->kind == RECORD_RECEIVE && is_client_event(record));
    if (has_tag) merge_raise_horizon(merge, &record->clock);
    begin_in_mid_life(merge);
    merge->step.is_trusted = true;
    order_force(merge->order, lane->replica, record);
}

/* A replica that is traced from its birth cannot have heard from a time before tracing, so for it
 * a whole missing incarnation is a loss, unless the trace is known to be pruned. */
static bool is_before_trace(const struct merge *merge, const struct lane *lane,
                            const struct lane *sender, uint64_t counter)
{
    return counter <= sender->first_counter &&
           (lane->is_mid_life || merge->traces->is_pruned ||
            counter_incarnation(counter) == counter_incarnation(sender->first_counter));
}

static void stick(struct lane *lane, struct hole hole)
{
    lane->state = LANE_STUCK;
    lane->hole = hole;
    lane->hole.at_us = lane->wall_us;
}

/* The held record is a receive whose send the order has not taken. Returns whether it was taken. */
static bool lack_send(struct merge *merge, struct lane *lane, enum order_status status,
                      const struct order_obstacle *obstacle)
{
    struct lane *sender = merge_lane(merge, obstacle->replica);
    uint64_t counter = obstacle->counter;
    bool is_missing = status == ORDER_MISSING;
    if (counter < sender->trusted_below || (sender->is_given_up && !is_missing) ||
        (is_missing && is_before_trace(merge, lane, sender, counter))) {
        take_on_trust(merge, lane);
        return true;
    }
    lane->needed = sender;
    lane->needed_counter = counter;
    if (is_missing) {
        bool ends_there = !obstacle->is_forgotten && sender->previous_end < counter;
        stick(lane, (struct hole){
                        .cause = obstacle->is_forgotten ? HOLE_OVERRUN : HOLE_LOST,
                        .replica = sender->replica,
                        .after = ends_there ? sender->previous_end : counter - 1,
                    });
    } else {
        lane->state = LANE_WAITS_FOR_SEND;
        if (sender->state == LANE_ASLEEP) merge_wake(merge, sender);
    }
    return false;
}

static bool expects_contradictions(const struct merge *merge)
{
    bool expects = merge->options.follows || merge->traces->is_stretch ||
                   merge->traces->contradicted_count > 0;
    for (size_t i = 0; i < merge->lane_count; i++)
        expects |= merge->lanes[i]->reader.blocks.contradicted != 0;
    return expects;
}

/* A receive that fits its own stream is of a send from another account of the sender's. Returns
 * whether the held record was taken. */
static bool meet_contradiction(struct merge *merge, struct lane *lane, const struct error *why)
{
    const struct record *record = lane->held;
    if (!expects_contradictions(merge)) {
        error_set(&merge->error, "the trace contradicts itself: %s", why->message);
        merge->phase = PHASE_FAILED;
        return false;
    }
    bool blames_sender = record->kind == RECORD_RECEIVE && !is_client_event(record) &&
                         record->counter == order_reached(merge->order, lane->replica) + 1;
    lane->needed = blames_sender ? merge_lane(merge, (uint32_t)record->message.peer) : NULL;
    lane->needed_counter = blames_sender ? record->message.peer_counter : record->counter;
    if (blames_sender && lane->needed_counter < lane->needed->trusted_below) {
        take_on_trust(merge, lane);
        return true;
    }
    uint32_t incarnation = counter_incarnation(lane->needed_counter);
    stick(lane, (struct hole){.cause = HOLE_CONTRADICTION,
                              .replica = blames_sender ? lane->needed->replica : lane->replica,
                              .before = counter_make(incarnation, 1)});
    return false;
}

/* Returns whether the held record was taken. If not, the lane has stopped running. */
static bool offer(struct merge *merge, struct lane *lane)
{
    const struct record *record = lane->held;
    struct order_obstacle obstacle;
    enum order_status status = order_offer(merge->order, lane->replica, record, &obstacle);
    if (lane->first_counter == 0) {
        lane->first_counter = max_u64(record->counter, 1);
        lane->is_mid_life = status == ORDER_MISSING;
        merge->coverage.lacks_beginning |= lane->is_mid_life;
        if (lane->is_mid_life) take_on_trust(merge, lane);
        return true;
    }
    if (status == ORDER_TAKEN) return true;
    if (status == ORDER_CONTRADICTED)
        return meet_contradiction(merge, lane, &obstacle.contradiction);
    if (record->kind == RECORD_RECEIVE) return lack_send(merge, lane, status, &obstacle);
    lane->needed = NULL;
    stick(lane, (struct hole){.cause = HOLE_LOST,
                              .replica = lane->replica,
                              .after = lane->mark.counter,
                              .before = record->counter + 1});
    return false;
}

static bool must_wait(struct merge *merge, struct lane *lane)
{
    const struct record *record = lane->held;
    if (record->kind == RECORD_RECEIVE && is_client_event(record))
        return merge_client_must_wait(merge, lane);
    if (record->kind != RECORD_SEND || is_client_event(record) ||
        !order_link_is_full(merge->order, lane->replica, (uint32_t)record->message.peer))
        return false;
    lane->needed = merge->lane_of[record->message.peer];
    if (lane->needed == NULL || lane->needed == lane || lane->needed->held == NULL) return false;
    lane->state = LANE_WAITS_FOR_ROOM;
    return true;
}

static void note_event(struct merge *merge, struct lane *lane)
{
    const struct record *record = lane->held;
    struct span *span = merge_span(merge);
    merge->coverage.events++;
    if (span->events++ == 0 || record->wall_us < span->from_us) span->from_us = record->wall_us;
    span->to_us = max_u64(span->to_us, record->wall_us);
    lane->wall_us = record->wall_us;
    lane->has_stopped = record->kind == RECORD_STOP;
    if (is_client_event(record)) {
        merge_take_client_event(merge, lane);
    } else if (record->kind == RECORD_RECEIVE) {
        lane->heard_us = record->wall_us;
    }
    if (record->kind == RECORD_START && record->start.restored) begin_in_mid_life(merge);
    if (!merge->options.takes_turns && merge->turn_left > 0) merge->turn_left--;
}

static inline void read_next(struct merge *merge, struct lane *lane)
{
    lane->held = trace_reader_next(&lane->reader);
    if (lane->held == NULL || lane->reader.follows_hole) merge_note_break(merge, lane);
}

/* After a contradiction, a record that would move its replica's counter back is passed over. */
static bool goes_back(const struct merge *merge, const struct lane *lane)
{
    uint64_t reached = order_reached(merge->order, lane->replica);
    return lane->held->counter < reached + record_is_event(lane->held->kind);
}

/* Returns whether the order has taken the held record, which is one that it depends on. */
static bool take_ordered(struct merge *merge, struct lane *lane)
{
    const struct record *record = lane->held;
    bool skips_wait = merge->skips_wait;
    merge->skips_wait = false;
    if (lane->must_trust && goes_back(merge, lane)) {
        read_next(merge, lane);
        return false;
    }
    if (lane->must_trust) {
        lane->must_trust = false;
        take_on_trust(merge, lane);
    } else if ((!skips_wait && must_wait(merge, lane)) || !offer(merge, lane)) {
        return false;
    }
    if (counter_incarnation(record->counter) != counter_incarnation(lane->mark.counter))
        lane->previous_end = lane->mark.counter;
    if (record_is_event(record->kind)) note_event(merge, lane);
    merge->step.clock = order_clock(merge->order, lane->replica);
    return true;
}

static inline const struct merge_step *hand_out(struct merge *merge, struct lane *lane,
                                                enum merge_step_kind kind)
{
    if (lane->held->kind == RECORD_GAP) merge_note_gap(merge, lane, &lane->held->gap);
    trace_mark_pass(&lane->mark, &lane->reader);
    merge->emitted = lane;
    merge->step.kind = kind;
    merge->step.record = lane->held;
    merge->step.replica = lane->replica;
    merge->step.slot = lane->slot;
    return &merge->step;
}

static const struct merge_step *announce(struct merge *merge, enum merge_step_kind kind)
{
    merge->step.kind = kind;
    merge->step.record = NULL;
    return &merge->step;
}

static const struct merge_step *begin_span(struct merge *merge)
{
    merge->phase = PHASE_IN_SPAN;
    merge->step.is_mid_life = false;
    coverage_begin_span(&merge->coverage, merge->span_number);
    if (merge->span_number > 0) begin_in_mid_life(merge);
    for (size_t i = 0; i < merge->awake_count; i++) {
        const struct lane *lane = merge->awake[i];
        if (lane->held == NULL || lane->held->kind != RECORD_CONTEXT) continue;
        bool has_past = clock_get(&lane->held->clock, lane->replica) != 0;
        if (!lane->must_trust && !(lane->first_counter == 0 && has_past)) continue;
        merge_raise_horizon(merge, &lane->held->clock);
        begin_in_mid_life(merge);
    }
    return announce(merge, MERGE_SPAN_BEGINS);
}

/* No lane can run. */
static const struct merge_step *stall(struct merge *merge)
{
    if (merge->options.follows && merge_lacks_input(merge)) return announce(merge, MERGE_WAITS);
    if (merge_cross_holes(merge)) {
        merge->span_number++;
        merge->phase = PHASE_BEFORE_SPAN;
    } else if (merge->options.follows) {
        return announce(merge, MERGE_WAITS);
    } else {
        merge->phase = PHASE_BEYOND_CUT;
    }
    return announce(merge, MERGE_SPAN_ENDS);
}

static const struct merge_step *announce_return(struct merge *merge)
{
    for (size_t i = 0; i < merge->awake_count; i++) {
        struct lane *lane = merge->awake[i];
        if (!lane->is_silent || lane->held == NULL) continue;
        lane->is_silent = lane->is_given_up = false;
        merge->step.replica = lane->replica;
        merge->step.slot = lane->slot;
        return announce(merge, MERGE_RETURNS);
    }
    merge->may_return = false;
    return NULL;
}

/* NULL if it has only moved on. */
static const struct merge_step *step_in_span(struct merge *merge)
{
    if (merge->may_return) return announce_return(merge);
    struct lane *lane = merge->current;
    if (lane == NULL || lane->state != LANE_RUNNING || merge->turn_left == 0) {
        if (!merge_begin_turn(merge)) return merge->phase == PHASE_IN_SPAN ? stall(merge) : NULL;
        lane = merge->current;
        merge->step.clock = order_clock(merge->order, lane->replica);
    }
    if ((order_depends_on(lane->held->kind) || lane->must_trust) && !take_ordered(merge, lane))
        return NULL;
    merge->turn_left -= merge->options.takes_turns;
    return hand_out(merge, lane, MERGE_RECORD);
}

static const struct merge_step *step_beyond_cut(struct merge *merge)
{
    for (size_t i = 0; i < merge->awake_count; i++) {
        struct lane *lane = merge->awake[i];
        const struct record *record = lane->held;
        if (record == NULL) continue;
        if (lane->reader.follows_hole) coverage_add_hole(&merge->coverage, lane->hole);
        if (record_is_event(record->kind)) lane->has_stopped = record->kind == RECORD_STOP;
        merge->coverage.events_left_out += record_is_event(record->kind);
        merge->coverage.requests_left_out +=
            record->kind == RECORD_REQUEST && record->request.attempt == 0;
        return hand_out(merge, lane, MERGE_LEFT_OUT);
    }
    return announce(merge, MERGE_END);
}

static __attribute__((noinline)) const struct merge_step *step_slowly(struct merge *merge)
{
    const struct merge_step *step = NULL;
    while (step == NULL) {
        switch (merge->phase) {
        case PHASE_BEFORE_SPAN: step = begin_span(merge); break;
        case PHASE_IN_SPAN: step = step_in_span(merge); break;
        case PHASE_BEYOND_CUT: step = step_beyond_cut(merge); break;
        case PHASE_FAILED: step = announce(merge, MERGE_FAILED); break;
        }
    }
    return step;
}

const struct merge_step *merge_next(struct merge *merge)
{
    struct lane *lane = merge->emitted;
    merge->step.is_trusted = merge->step.lacks_edge = false;
    if (lane == NULL) return step_slowly(merge);
    read_next(merge, lane);
    /* Most records are requests and replies, which simply follow their event. */
    if (lane->state == LANE_RUNNING && merge->step.kind == MERGE_RECORD && !merge->may_return &&
        !order_depends_on(lane->held->kind) && merge->turn_left >= merge->options.takes_turns) {
        merge->turn_left -= merge->options.takes_turns;
        return hand_out(merge, lane, MERGE_RECORD);
    }
    merge->emitted = NULL;
    return step_slowly(merge);
}

const struct error *merge_error(const struct merge *merge)
{
    return &merge->error;
}

void merge_judge_span(struct merge *merge, uint64_t operations, enum span_result result)
{
    if (merge->coverage.spans_listed == 0) return;
    merge_span(merge)->operations = operations;
    merge_span(merge)->result = result;
}
