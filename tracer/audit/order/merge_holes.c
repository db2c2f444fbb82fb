/* Says what is missing (docs/auditing/verdicts.md, "Coverage"). The streams of a live cluster
 * always end at different points, so that alone is no hole. A stream has ended early only if the
 * others went on without it, and what follows its end had to do with an operation. */
#include "tracer/audit/order/merge_internal.h"

#include <stdlib.h>

/* A frame with one of these, from a part that is missing, shows that the part had operations. */
#define OPERATION_TOPICS                                                                           \
    (TOPIC_OPERATION | TOPIC_REPLICATION | TOPIC_READ_INDEX | TOPIC_FORWARD |                      \
     TOPIC_REGISTER_QUERY | TOPIC_REGISTER_STORE)

static void add_contradiction(struct merge *merge, uint32_t replica, uint32_t incarnation)
{
    coverage_add_hole(&merge->coverage, (struct hole){.cause = HOLE_CONTRADICTION,
                                                      .replica = replica,
                                                      .before = counter_make(incarnation, 1)});
}

void merge_find_marked_holes(struct merge *merge)
{
    const struct trace_set *traces = merge->traces;
    size_t count = merge->coverage.holes_listed;
    if (traces->count > 0 && traces->files[0].is_damaged)
        coverage_add_hole(&merge->coverage, (struct hole){.cause = HOLE_DAMAGED});
    for (size_t i = 0; i < traces->count && traces->files[i].is_damaged; i++) {
        if (merge->notes != NULL && merge->coverage.holes_listed > count)
            diagnostics_add(merge->notes, DIAGNOSTIC_NOTE, "The header of %s is damaged.",
                            traces->files[i].name);
    }
    for (size_t i = 0; i < traces->contradicted_count; i++)
        add_contradiction(merge, traces->contradicted[i].replica,
                          traces->contradicted[i].incarnation);
}

void merge_note_gap(struct merge *merge, const struct lane *lane, const struct trace_gap *gap)
{
    if (trace_reader_covers(&lane->reader, gap)) return;
    for (size_t i = merge->coverage.holes_listed; i-- > 0;) {
        struct hole *hole = &merge->coverage.holes[i];
        if (hole->replica != lane->replica ||
            (hole->cause != HOLE_LOST && hole->cause != HOLE_DROPPED) ||
            gap->incarnation < counter_incarnation(hole->after) ||
            gap->incarnation > counter_incarnation(hole->before))
            continue;
        hole->cause = HOLE_DROPPED;
        return;
    }
    coverage_add_hole(&merge->coverage,
                      (struct hole){.cause = HOLE_DROPPED,
                                    .replica = lane->replica,
                                    .before = counter_make(gap->incarnation + 1, 1),
                                    .at_us = lane->wall_us});
}

struct remainder {
    bool went_on, has_operations;
};

static bool shows_operation(const struct merge *merge, const struct record *record)
{
    if (record->kind == RECORD_RECEIVE && !is_client_event(record)) {
        const struct lane *sender = merge->lane_of[record->message.peer];
        return (record->message.topics & OPERATION_TOPICS) != 0 && sender != NULL &&
               sender->state == LANE_DRY && record->message.peer_counter > sender->mark.counter;
    }
    return record->kind == RECORD_REQUEST || record->kind == RECORD_REPLY ||
           record->kind == RECORD_EFFECT;
}

/* Reads on from where the lane waits, with a reader of its own, until both questions are settled.
 */
static void survey(const struct merge *merge, const struct lane *lane, struct remainder *remainder)
{
    struct trace_reader *reader = allocate(sizeof *reader);
    trace_reader_open(reader, merge->traces, lane->replica, false, NULL);
    trace_reader_seek(reader, lane->mark);
    uint64_t from_us = lane->held->wall_us;
    const struct record *record;
    while (!(remainder->went_on && remainder->has_operations) &&
           (record = trace_reader_next(reader)) != NULL) {
        uint64_t lead_us = max_u64(record->wall_us, from_us) - min_u64(record->wall_us, from_us);
        remainder->went_on |= lead_us > RAGGED_END_US_MAX || record->kind == RECORD_START ||
                              record->kind == RECORD_STOP || reader->follows_hole;
        remainder->has_operations |= shows_operation(merge, record) || reader->follows_hole;
    }
    trace_reader_close(reader);
    free(reader);
}

static bool waits_for_dry_lane(const struct lane *lane)
{
    return lane->state == LANE_WAITS_FOR_SEND && lane->needed->state == LANE_DRY;
}

/* A stretch stops short of what the replica's trace has. */
static bool is_cut_on_purpose(const struct trace_set *traces, const struct lane *lane)
{
    size_t end = trace_set_seek(traces, lane->replica + 1, 0, 0);
    return end > 0 && traces->files[end - 1].stream.replica == lane->replica &&
           traces->files[end - 1].blocks_to != UINT64_MAX;
}

static bool has_ended_early(const struct merge *merge)
{
    struct remainder remainder = {0};
    bool has_suspect = false;
    for (size_t i = 0; i < merge->awake_count; i++) {
        const struct lane *lane = merge->awake[i];
        if (!waits_for_dry_lane(lane) || is_cut_on_purpose(merge->traces, lane->needed)) continue;
        has_suspect = true;
        if (merge->options.follows || !lane->needed->has_files || lane->needed->ends_in_damage)
            return true;
        remainder.went_on |= lane->needed->reader.blocks.is_abandoned;
    }
    for (size_t i = 0; has_suspect && i < merge->awake_count; i++) {
        if (merge->awake[i]->held != NULL) survey(merge, merge->awake[i], &remainder);
    }
    return remainder.went_on && remainder.has_operations;
}

static void give_up(struct merge *merge, struct lane *lane, uint64_t at_us)
{
    if (!lane->is_given_up && !lane->ends_in_damage)
        coverage_add_hole(&merge->coverage,
                          (struct hole){.cause = lane->has_files ? HOLE_ENDS_EARLY : HOLE_NO_STREAM,
                                        .replica = lane->replica,
                                        .after = lane->mark.counter,
                                        .at_us = at_us});
    lane->is_given_up = true;
}

/* A stuck lane is at a hole in its own stream, or needs a send from one in another's. */
static void cross(struct merge *merge, struct lane *lane)
{
    struct lane *owner = lane->needed != NULL ? lane->needed : lane;
    if (lane->needed == NULL) {
        lane->must_trust = true;
        owner->trusted_below = max_u64(owner->trusted_below, lane->held->counter + 1);
        coverage_add_hole(&merge->coverage, lane->hole);
    } else if (lane->needed_counter >= owner->trusted_below) {
        owner->trusted_below =
            max_u64(order_reached(merge->order, owner->replica), lane->needed_counter) + 1;
        if (lane->hole.cause == HOLE_LOST)
            lane->hole.before = counter_make(counter_incarnation(lane->needed_counter) + 1, 1);
        coverage_add_hole(&merge->coverage, lane->hole);
    }
}

static bool any_lane(const struct merge *merge, bool (*test)(const struct lane *lane))
{
    for (size_t i = 0; i < merge->awake_count; i++) {
        if (test(merge->awake[i])) return true;
    }
    return false;
}

static bool is_stuck(const struct lane *lane)
{
    return lane->state == LANE_STUCK;
}

static bool has_record(const struct lane *lane)
{
    return lane->held != NULL;
}

bool merge_cross_holes(struct merge *merge)
{
    bool has_stuck = any_lane(merge, is_stuck);
    bool has_dry = !has_stuck && any_lane(merge, waits_for_dry_lane);
    if (!any_lane(merge, has_record) || (has_dry && !has_ended_early(merge))) return false;
    for (size_t i = 0; i < merge->awake_count; i++) {
        struct lane *lane = merge->awake[i];
        if (lane->held == NULL) continue;
        if (is_stuck(lane)) {
            cross(merge, lane);
        } else if (has_dry && waits_for_dry_lane(lane)) {
            give_up(merge, lane->needed, lane->wall_us);
        } else if (!has_stuck && !has_dry) {
            /* The lanes wait for each other, which no run could have recorded. */
            add_contradiction(merge, lane->replica, lane->reader.blocks.incarnation);
            lane->must_trust = true;
        }
        lane->state = LANE_RUNNING;
    }
    merge->current = NULL;
    return true;
}

/* A spool has all that its process wrote, unless the machine lost power. That it had not shows only
 * if another replica outlived it, and heard no more. */
static enum stream_ending ending_of(const struct lane *lane, bool was_outlived)
{
    if (lane->is_silent) return STREAM_SILENT;
    if (lane->state != LANE_DRY || lane->is_given_up) return STREAM_OPEN;
    if (lane->has_stopped) return STREAM_STOPPED;
    return lane->reader.blocks.is_abandoned && was_outlived ? STREAM_DIED : STREAM_OPEN;
}

const struct coverage *merge_coverage(struct merge *merge)
{
    struct coverage *coverage = &merge->coverage;
    uint64_t last_stop_us = 0;
    for (size_t i = 0; i < merge->lane_count; i++) {
        const struct lane *lane = merge->lanes[i];
        if (lane->has_stopped) last_stop_us = max_u64(last_stop_us, lane->wall_us);
        if (lane->reader.blocks.contradicted != 0)
            add_contradiction(merge, lane->replica, lane->reader.blocks.contradicted);
    }
    coverage->streams =
        reallocate(coverage->streams, merge->lane_count + 1, sizeof *coverage->streams);
    coverage->stream_count = 0;
    for (size_t i = 0; i < merge->lane_count; i++) {
        const struct lane *lane = merge->lanes[i];
        if (!lane->has_files && !lane->is_silent && lane->first_counter == 0) continue;
        coverage->streams[coverage->stream_count++] = (struct stream_end){
            .replica = lane->replica,
            .ending = ending_of(lane, last_stop_us > lane->wall_us),
            .cut = order_reached(merge->order, lane->replica),
            .cut_us = lane->wall_us,
            .last = lane->reader.last_event,
        };
    }
    return coverage;
}
