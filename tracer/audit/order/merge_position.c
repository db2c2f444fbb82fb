/* A position is the merge as bytes: a format number, each lane's mark, all the rest, and a
 * checksum. The marks come first because a stretch and pruning need nothing else. What a lane waits
 * for is not saved: it finds that out again from the record after its mark. */
#include "tracer/audit/order/merge_internal.h"

#include <stdlib.h>

#define POSITION_FORMAT 1
#define CHECKSUM_SIZE 8

/* A client may move to a replica that is not running yet, and name one of these. */
#define LAST_EVENTS_SAVED 256

enum {
    FLAG_AWAKE = 1,
    FLAG_MID_LIFE = 2,
    FLAG_STOPPED = 4,
    FLAG_MUST_TRUST = 8,
    FLAG_SILENT = 16,
    FLAG_GIVEN_UP = 32,
};

struct marks {
    struct trace_mark of[REPLICA_ID_MAX + 1];
};

static void save_lane(const struct merge *merge, const struct lane *lane, struct buffer *out)
{
    buffer_put_varint(out, lane->replica);
    buffer_put_varint(
        out, (lane->state != LANE_ASLEEP ? FLAG_AWAKE : 0) |
                 (lane->is_mid_life ? FLAG_MID_LIFE : 0) | (lane->has_stopped ? FLAG_STOPPED : 0) |
                 (lane->must_trust ? FLAG_MUST_TRUST : 0) | (lane->is_silent ? FLAG_SILENT : 0) |
                 (lane->is_given_up ? FLAG_GIVEN_UP : 0U));
    buffer_put_varint(out, lane->first_counter);
    buffer_put_varint(out, lane->previous_end);
    buffer_put_varint(out, lane->trusted_below);
    buffer_put_varint(out, lane->wall_us);
    buffer_put_varint(out, lane->heard_us);
    uint64_t known = merge_replies_known(merge, lane);
    if (lane->state != LANE_DRY || merge->options.follows)
        known = min_u64(known, max_u64(lane->mark.counter, LAST_EVENTS_SAVED) - LAST_EVENTS_SAVED);
    send_queue_save(&lane->replies, known, out);
    buffer_put_varint(out, lane->reader.range_count);
    for (size_t i = 0; i < lane->reader.range_count; i++) {
        buffer_put_varint(out, lane->reader.ranges[i].incarnation);
        buffer_put_varint(out, lane->reader.ranges[i].first);
        buffer_put_varint(out, lane->reader.ranges[i].end);
    }
}

void merge_save(struct merge *merge, struct buffer *position)
{
    size_t start = position->size;
    buffer_put_varint(position, POSITION_FORMAT);
    for (size_t i = 0; i < merge->lane_count; i++) {
        const struct lane *lane = merge->lanes[i];
        buffer_put_varint(position, lane->replica);
        buffer_put_varint(position, lane->mark.counter);
        buffer_put_varint(position, lane->mark.block);
        buffer_put_varint(position, lane->mark.count);
    }
    buffer_put_varint(position, 0);

    coverage_save(merge_coverage(merge), position);
    order_save(merge->order, position);
    for (size_t i = 0; i < merge->lane_count; i++) save_lane(merge, merge->lanes[i], position);
    buffer_put_varint(position, 0);
    buffer_put_varint(position, merge->phase != PHASE_FAILED ? merge->phase : PHASE_IN_SPAN);
    buffer_put_varint(position, merge->span_number);
    buffer_put_varint(position, merge->current != NULL ? merge->current->replica : 0);
    buffer_put_varint(position, merge->turn_left);
    buffer_put_varint(position, merge->turn_after);
    buffer_put_varint(position, merge->step.horizon.width);
    for (size_t slot = 0; slot < merge->step.horizon.width; slot++)
        buffer_put_varint(position, merge->horizon[slot]);
    struct bytes saved = bytes_of(position->data + start, position->size - start);
    buffer_put_u64(position, bytes_hash(saved, 0));
}

static bool refuse(struct error *error)
{
    return error_set(error, "the saved position in the trace is damaged");
}

/* Leaves `in` after the marks. */
static bool read_marks(struct bytes position, struct marks *marks, struct cursor *in,
                       struct error *error)
{
    if (position.size < CHECKSUM_SIZE) return refuse(error);
    position.size -= CHECKSUM_SIZE;
    if (load_u64(position.data + position.size) != bytes_hash(position, 0)) return refuse(error);
    *in = cursor_over(position);
    if (cursor_varint(in) != POSITION_FORMAT)
        return error_set(error, "the position in the trace was saved by a newer Lightcone");
    for (uint32_t replica; (replica = cursor_bounded(in, REPLICA_ID_MAX)) != 0;) {
        struct trace_mark *mark = &marks->of[replica];
        mark->counter = cursor_varint(in);
        mark->block = cursor_varint(in);
        mark->count = cursor_varint(in);
    }
    return !in->failed || refuse(error);
}

/* Returns whether it was awake. */
static bool restore_lane(struct lane *lane, size_t slot_count, struct cursor *in)
{
    uint64_t flags = cursor_varint(in);
    lane->is_mid_life = (flags & FLAG_MID_LIFE) != 0;
    lane->has_stopped = (flags & FLAG_STOPPED) != 0;
    lane->must_trust = (flags & FLAG_MUST_TRUST) != 0;
    lane->is_silent = (flags & FLAG_SILENT) != 0;
    lane->is_given_up = (flags & FLAG_GIVEN_UP) != 0;
    lane->first_counter = cursor_varint(in);
    lane->previous_end = cursor_varint(in);
    lane->trusted_below = cursor_varint(in);
    lane->wall_us = cursor_varint(in);
    lane->heard_us = cursor_varint(in);
    send_queue_restore(&lane->replies, SIZE_MAX, slot_count, in);
    lane->reader.range_count = cursor_bounded(in, READ_RANGES_MAX);
    for (size_t i = 0; i < lane->reader.range_count; i++) {
        lane->reader.ranges[i].incarnation = cursor_bounded(in, INCARNATION_MAX);
        lane->reader.ranges[i].first = cursor_varint(in);
        lane->reader.ranges[i].end = cursor_varint(in);
    }
    return (flags & FLAG_AWAKE) != 0;
}

static void restore_turn(struct merge *merge, size_t slot_count, struct cursor *in)
{
    merge->phase = (enum merge_phase)cursor_bounded(in, PHASE_BEYOND_CUT);
    merge->span_number = cursor_varint(in);
    merge->current = merge->lane_of[cursor_bounded(in, REPLICA_ID_MAX)];
    merge->turn_left = cursor_bounded(in, UINT32_MAX);
    merge->turn_after = cursor_bounded(in, REPLICA_ID_MAX);
    merge->step.horizon.width = cursor_bounded(in, (uint32_t)slot_count);
    for (size_t slot = 0; slot < merge->step.horizon.width; slot++)
        merge->horizon[slot] = cursor_varint(in);
    if (merge->coverage.spans_listed > 0) {
        merge->step.is_mid_life = merge_span(merge)->is_mid_life;
    } else if (merge->phase != PHASE_BEFORE_SPAN) {
        cursor_fail(in);
    }
    if (merge->current != NULL)
        merge->step.clock = order_clock(merge->order, merge->current->replica);
}

static bool restore(struct merge *merge, const struct marks *marks, struct cursor *in,
                    struct error *error)
{
    coverage_restore(&merge->coverage, in);
    order_restore(merge->order, in);
    size_t slot_count = 0;
    while (order_replica(merge->order, slot_count) != 0) slot_count++;
    bool was_awake[REPLICA_ID_MAX + 1] = {false};
    for (uint32_t id, last = 0; (id = cursor_bounded(in, REPLICA_ID_MAX)) > last; last = id) {
        struct lane *lane = merge_lane(merge, id);
        lane->mark = marks->of[id];
        trace_reader_seek(&lane->reader, lane->mark);
        was_awake[id] = restore_lane(lane, slot_count, in);
        lane->has_files = lane->first_counter != 0;
    }
    restore_turn(merge, slot_count, in);
    if (in->failed || in->left != 0) return refuse(error);

    uint64_t cluster = merge->coverage.cluster;
    merge_find_lanes(merge);
    if (cluster != 0 && merge->coverage.cluster != cluster)
        return error_set(error, "the saved position is in the trace of another cluster");
    for (size_t i = 0; i < merge->lane_count; i++) {
        if (was_awake[merge->lanes[i]->replica]) merge_wake(merge, merge->lanes[i]);
    }
    if (merge->options.follows) merge_wake_first(merge);
    return true;
}

struct merge *merge_restore(const struct trace_set *traces, struct merge_options options,
                            struct diagnostics *notes, struct bytes position, struct error *error)
{
    struct merge *merge = merge_allocate(traces, options, notes);
    struct marks *marks = allocate_zeroed(1, sizeof *marks);
    struct cursor in;
    bool ok = read_marks(position, marks, &in, error) && restore(merge, marks, &in, error);
    free(marks);
    if (ok) return merge;
    merge_destroy(merge);
    return NULL;
}

static bool ends_before(const struct trace_set *traces, size_t index, const struct marks *marks)
{
    struct trace_mark mark = marks->of[traces->files[index].stream.replica];
    return mark.counter != 0 &&
           trace_set_ends_before(traces, index, counter_incarnation(mark.counter), mark.block);
}

/* What follows an event can run on into the next stored block. */
static uint64_t block_after(const struct trace_set *traces, uint32_t replica,
                            struct trace_mark mark)
{
    struct trace_reader *reader = allocate(sizeof *reader);
    trace_reader_open(reader, traces, replica, false, NULL);
    trace_reader_seek(reader, mark);
    bool has_more = trace_reader_next(reader) != NULL && !reader->follows_hole &&
                    reader->blocks.incarnation == counter_incarnation(mark.counter);
    uint64_t block = has_more ? reader->blocks.next_block : UINT64_MAX;
    if (reader->follows_hole && reader->blocks.incarnation == counter_incarnation(mark.counter))
        block = reader->blocks.first_block;
    trace_reader_close(reader);
    free(reader);
    return block;
}

/* `to` may be NULL. */
static void cut_out(const struct trace_set *traces, const struct marks *from,
                    const struct marks *to, struct trace_set *stretch)
{
    uint32_t replica = 0;
    uint64_t blocks_to = UINT64_MAX;
    for (size_t i = trace_set_seek(traces, 1, 0, 0); i < traces->count; i++) {
        const struct trace_file *file = &traces->files[i];
        struct stream_id stream = file->stream;
        struct trace_mark first = from->of[stream.replica];
        stretch->is_pruned |= first.counter != 0;
        uint32_t last =
            to != NULL ? counter_incarnation(to->of[stream.replica].counter) : UINT32_MAX;
        if (stream.incarnation > last || ends_before(traces, i, from)) continue;
        if (to != NULL && stream.incarnation == last && replica != stream.replica) {
            replica = stream.replica;
            blocks_to = block_after(traces, replica, to->of[replica]);
        }
        if (stream.incarnation == last && file->first_block >= blocks_to) continue;
        struct trace_file *copy = trace_set_add_copy(stretch, file);
        copy->is_abandoned = false;
        if (stream.incarnation == counter_incarnation(first.counter))
            copy->blocks_from = first.block;
        if (stream.incarnation == last) copy->blocks_to = blocks_to;
    }
}

bool merge_stretch(const struct trace_set *traces, struct bytes from, struct bytes to,
                   struct trace_set *stretch, struct error *error)
{
    struct marks *marks = allocate_zeroed(2, sizeof *marks);
    struct cursor in;
    bool ok = (from.size == 0 || read_marks(from, &marks[0], &in, error)) &&
              (to.size == 0 || read_marks(to, &marks[1], &in, error));
    stretch->is_pruned = traces->is_pruned;
    stretch->is_stretch = true;
    if (ok) cut_out(traces, &marks[0], to.size > 0 ? &marks[1] : NULL, stretch);
    free(marks);
    return ok;
}

bool merge_passed_files(const struct trace_set *traces, struct bytes position, bool *is_passed,
                        struct error *error)
{
    struct marks *marks = allocate_zeroed(1, sizeof *marks);
    struct cursor in;
    bool ok = read_marks(position, marks, &in, error);
    for (size_t i = 0; i < traces->count; i++) {
        bool is_newest = i + 1 == traces->count ||
                         traces->files[i + 1].stream.replica != traces->files[i].stream.replica;
        is_passed[i] = ok && !is_newest && ends_before(traces, i, marks);
    }
    free(marks);
    return ok;
}
