/* The lanes, and whose turn it is. The lane with the least Lamport time goes first, so a replica
 * that was paused has its late answers taken where they causally belong. A follower cannot know
 * what a dry lane has yet to bring, so it lets no other lane get far ahead of one. */
#include "tracer/audit/order/merge_internal.h"

#include <stdlib.h>

#define EVENTS_PER_TURN 32
#define RECORDS_PER_LONG_TURN 4096
#define SENDS_KEPT 8192

/* A replica that hears from no other, because it is idle or cut off, falls behind in Lamport time.
 * It records an event every second, and each lets the others run this much further. */
#define DETACHED_AFTER_US 500000
#define DETACHED_LEAD_US 1500000

/* More than a cluster has members. Further lanes wake when they are needed, or one runs dry. */
#define LANES_AWAKE_UNASKED CLOCK_WIDTH_MAX

struct merge *merge_allocate(const struct trace_set *traces, struct merge_options options,
                             struct diagnostics *notes)
{
    struct merge *merge = allocate_zeroed(1, sizeof *merge);
    merge->traces = traces;
    merge->options = options;
    merge->notes = notes;
    merge->order = order_create(options.takes_turns ? SIZE_MAX : SENDS_KEPT);
    merge->step.horizon.counters = merge->horizon;
    return merge;
}

struct merge *merge_create(const struct trace_set *traces, struct merge_options options,
                           struct diagnostics *notes)
{
    struct merge *merge = merge_allocate(traces, options, notes);
    merge_find_lanes(merge);
    merge_wake_first(merge);
    return merge;
}

void merge_destroy(struct merge *merge)
{
    if (merge == NULL) return;
    for (size_t i = 0; i < merge->lane_count; i++) {
        trace_reader_close(&merge->lanes[i]->reader);
        send_queue_free(&merge->lanes[i]->replies);
        free(merge->lanes[i]);
    }
    order_destroy(merge->order);
    coverage_free(&merge->coverage);
    free(merge);
}

static void insert_lane(struct lane **lanes, size_t *count, struct lane *lane)
{
    size_t at = 0;
    while (at < *count && lanes[at]->replica < lane->replica) at++;
    if (at < *count && lanes[at] == lane) return;
    REQUIRE(*count < REPLICA_ID_MAX);
    for (size_t i = (*count)++; i > at; i--) lanes[i] = lanes[i - 1];
    lanes[at] = lane;
}

struct lane *merge_lane(struct merge *merge, uint32_t replica)
{
    REQUIRE(replica >= 1 && replica <= REPLICA_ID_MAX);
    if (merge->lane_of[replica] != NULL) return merge->lane_of[replica];
    struct lane *lane = merge->lane_of[replica] = allocate_zeroed(1, sizeof *lane);
    lane->replica = replica;
    lane->slot = UINT32_MAX;
    trace_reader_open(&lane->reader, merge->traces, replica, merge->options.follows, merge->notes);
    insert_lane(merge->lanes, &merge->lane_count, lane);
    return lane;
}

void merge_find_lanes(struct merge *merge)
{
    const struct trace_set *traces = merge->traces;
    for (size_t at = trace_set_seek(traces, 1, 0, 0); at < traces->count;) {
        struct stream_id stream = traces->files[at].stream;
        merge->coverage.cluster = stream.cluster;
        merge_lane(merge, stream.replica)->has_files = true;
        if (merge->options.takes_turns) order_slot(merge->order, stream.replica);
        at = trace_set_seek(traces, stream.replica + 1, 0, 0);
    }
    merge_find_marked_holes(merge);
}

void merge_wake(struct merge *merge, struct lane *lane)
{
    REQUIRE(lane->held == NULL);
    lane->slot = (uint32_t)order_slot(merge->order, lane->replica);
    lane->state = LANE_RUNNING;
    insert_lane(merge->awake, &merge->awake_count, lane);
    lane->held = trace_reader_next(&lane->reader);
    merge->may_return |= lane->is_silent && lane->held != NULL;
    if (lane->held == NULL || lane->reader.follows_hole) merge_note_break(merge, lane);
}

static bool wake_another(struct merge *merge)
{
    for (size_t i = 0; i < merge->lane_count; i++) {
        if (merge->lanes[i]->state != LANE_ASLEEP) continue;
        merge_wake(merge, merge->lanes[i]);
        return true;
    }
    return false;
}

void merge_wake_first(struct merge *merge)
{
    while (merge->options.takes_turns || merge->awake_count < LANES_AWAKE_UNASKED) {
        if (!wake_another(merge)) return;
    }
}

static bool expects_more(const struct merge *merge, const struct lane *lane)
{
    return merge->options.follows && lane->has_files && !lane->has_stopped && !lane->is_silent;
}

/* Of a lane that is dry for good, or for long, little stays but its clock. */
static void retire(struct merge *merge, struct lane *lane)
{
    size_t kept = 0;
    for (size_t i = 0; i < merge->awake_count; i++) {
        if (merge->awake[i] != lane) merge->awake[kept++] = merge->awake[i];
    }
    merge->awake_count = kept;
    block_reader_rest(&lane->reader.blocks);
    for (size_t i = 0; i < merge->lane_count; i++) {
        struct lane *other = merge->lanes[i];
        if (other == lane || other->state != LANE_DRY || other->replies.count == 0) continue;
        send_queue_drop_through(&other->replies, merge_replies_known(merge, other));
        send_queue_trim(&other->replies);
    }
}

static uint64_t latest_time(const struct merge *merge)
{
    uint64_t latest_us = 0;
    for (size_t i = 0; i < merge->awake_count; i++) {
        const struct lane *lane = merge->awake[i];
        latest_us = max_u64(latest_us, lane->held != NULL ? lane->held->wall_us : lane->wall_us);
    }
    return latest_us;
}

void merge_note_break(struct merge *merge, struct lane *lane)
{
    const struct trace_reader *reader = &lane->reader;
    lane->needed = NULL;
    lane->hole = (struct hole){.cause = reader->follows_damage ? HOLE_DAMAGED : HOLE_LOST,
                               .replica = lane->replica,
                               .after = lane->mark.counter,
                               .before = lane->held != NULL ? lane->held->counter + 1 : 0,
                               .at_us = lane->wall_us};
    if (reader->follows_damage && (lane->held == NULL || lane->first_counter == 0))
        coverage_add_hole(&merge->coverage, lane->hole);
    if (lane->held != NULL) {
        if (lane->first_counter != 0 && !lane->must_trust) lane->state = LANE_STUCK;
        return;
    }
    lane->state = LANE_DRY;
    if (merge->emitted == lane || lane->dry_since_us == 0) lane->dry_since_us = latest_time(merge);
    lane->ends_in_damage |= reader->follows_damage;
    if (!expects_more(merge, lane)) retire(merge, lane);
    if (!reader->blocks.failed) return;
    merge->error = reader->blocks.error;
    merge->phase = PHASE_FAILED;
}

static bool can_run(const struct merge *merge, const struct lane *lane)
{
    switch (lane->state) {
    case LANE_RUNNING: return true;
    case LANE_WAITS_FOR_SEND:
    case LANE_WAITS_FOR_CLIENT:
        return order_reached(merge->order, lane->needed->replica) >= lane->needed_counter;
    case LANE_WAITS_FOR_ROOM:
        return lane->needed->held == NULL ||
               !order_link_is_full(merge->order, lane->replica, lane->needed->replica);
    case LANE_ASLEEP:
    case LANE_STUCK:
    case LANE_DRY: return false;
    }
    REQUIRE(false);
}

static struct lane *next_in_turn(const struct merge *merge)
{
    struct lane *first = NULL;
    for (size_t i = 0; i < merge->awake_count; i++) {
        struct lane *lane = merge->awake[i];
        if (!can_run(merge, lane)) continue;
        if (lane->replica > merge->turn_after) return lane;
        if (first == NULL) first = lane;
    }
    return first;
}

static bool holds_back(const struct merge *merge, const struct lane *dry, const struct lane *lane)
{
    return dry->state == LANE_DRY &&
           order_depth(merge->order, lane->replica) >
               order_depth(merge->order, dry->replica) + EVENTS_PER_TURN &&
           (dry->wall_us < dry->heard_us + DETACHED_AFTER_US ||
            lane->held->wall_us > dry->dry_since_us + DETACHED_LEAD_US);
}

static bool is_held_back(const struct merge *merge, const struct lane *lane)
{
    for (size_t i = 0; i < merge->awake_count && merge->options.follows; i++) {
        if (holds_back(merge, merge->awake[i], lane)) return true;
    }
    return false;
}

static struct lane *earliest(const struct merge *merge)
{
    struct lane *best = NULL;
    uint64_t best_depth = UINT64_MAX;
    for (size_t i = 0; i < merge->awake_count; i++) {
        struct lane *lane = merge->awake[i];
        if (!can_run(merge, lane)) continue;
        uint64_t depth = order_depth(merge->order, lane->replica);
        if ((best != NULL && depth >= best_depth) || is_held_back(merge, lane)) continue;
        best = lane;
        best_depth = depth;
    }
    return best;
}

/* When nothing else can run, a wait that is only a precaution is given up. First one for a client's
 * tag that can never end, and last one for room, where the clocks say which lane is behind. */
static struct lane *lane_to_release(const struct merge *merge)
{
    struct lane *chosen = NULL, *behind = NULL;
    for (size_t i = 0; i < merge->awake_count; i++) {
        struct lane *lane = merge->awake[i];
        if (lane->state == LANE_WAITS_FOR_ROOM &&
            (behind == NULL || lane->wall_us < behind->wall_us))
            behind = lane;
        if (lane->state != LANE_WAITS_FOR_CLIENT) continue;
        enum lane_state awaited = lane->needed->state;
        if (chosen == NULL || awaited == LANE_STUCK || awaited == LANE_DRY) chosen = lane;
    }
    return chosen != NULL ? chosen : behind;
}

static bool is_needed(const struct merge *merge, const struct lane *lane)
{
    for (size_t i = 0; i < merge->awake_count; i++) {
        const struct lane *other = merge->awake[i];
        if ((other->state == LANE_WAITS_FOR_SEND || other->state == LANE_WAITS_FOR_CLIENT) &&
            other->needed == lane && !can_run(merge, other))
            return true;
    }
    return false;
}

bool merge_awaits(const struct merge *merge, uint32_t replica)
{
    const struct lane *lane = replica <= REPLICA_ID_MAX ? merge->lane_of[replica] : NULL;
    if (lane == NULL || lane->state != LANE_DRY || lane->is_silent) return false;
    if (is_needed(merge, lane)) return true;
    for (size_t i = 0; i < merge->awake_count && expects_more(merge, lane); i++) {
        if (merge->awake[i]->held != NULL) return true;
    }
    return false;
}

bool merge_lacks_input(const struct merge *merge)
{
    for (size_t i = 0; i < merge->lane_count && merge->options.follows; i++) {
        if (merge_awaits(merge, merge->lanes[i]->replica)) return true;
    }
    return false;
}

bool merge_begin_turn(struct merge *merge)
{
    bool takes_turns = merge->options.takes_turns;
    struct lane *lane;
    do {
        lane = takes_turns ? next_in_turn(merge) : earliest(merge);
    } while (lane == NULL && !merge_lacks_input(merge) && wake_another(merge));
    merge->skips_wait = lane == NULL;
    if (lane == NULL && !merge_lacks_input(merge)) lane = lane_to_release(merge);
    merge->current = lane;
    if (lane == NULL) return false;
    lane->state = LANE_RUNNING;
    merge->turn_after = merge->skips_wait ? 0 : lane->replica;
    merge->turn_left = takes_turns ? RECORDS_PER_LONG_TURN : EVENTS_PER_TURN;
    return true;
}

void merge_refresh(struct merge *merge)
{
    merge_find_lanes(merge);
    for (size_t i = 0; i < merge->lane_count; i++) {
        struct lane *lane = merge->lanes[i];
        block_reader_refresh(&lane->reader.blocks);
        if (lane->state == LANE_DRY) merge_wake(merge, lane);
    }
    merge_wake_first(merge);
}

void merge_stop_waiting(struct merge *merge, uint32_t replica)
{
    struct lane *lane = replica <= REPLICA_ID_MAX ? merge->lane_of[replica] : NULL;
    if (lane == NULL || lane->state != LANE_DRY) return;
    lane->is_silent = true;
    retire(merge, lane);
}

uint32_t merge_slot(const struct merge *merge, uint64_t replica)
{
    const struct lane *lane = replica <= REPLICA_ID_MAX ? merge->lane_of[replica] : NULL;
    return lane != NULL ? lane->slot : UINT32_MAX;
}

uint32_t merge_replica(const struct merge *merge, uint32_t slot)
{
    return order_replica(merge->order, slot);
}

uint64_t merge_bytes_read(const struct merge *merge)
{
    uint64_t size = 0;
    for (size_t i = 0; i < merge->lane_count; i++)
        size += merge->lanes[i]->reader.blocks.bytes_read;
    return size;
}

uint64_t merge_bytes_unread(const struct merge *merge)
{
    uint64_t size = 0;
    for (size_t i = 0; i < merge->lane_count; i++) {
        const struct lane *lane = merge->lanes[i];
        size += block_reader_unread_size(&lane->reader.blocks) + (lane->held != NULL);
    }
    return size;
}

bool merge_is_member(const struct merge *merge, uint32_t replica)
{
    const struct lane *lane = replica <= REPLICA_ID_MAX ? merge->lane_of[replica] : NULL;
    for (size_t i = 0; lane != NULL && i < merge->lane_count; i++) {
        const struct lane *other = merge->lanes[i];
        if (other->wall_us > lane->wall_us &&
            order_has_dropped(merge->order, other->replica, replica))
            return false;
    }
    return true;
}
