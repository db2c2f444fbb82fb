#include "tracer/audit/driver/positions.h"

#include <stdlib.h>

#define RECORD_WEIGHT 8
#define CLIENT_FRAME_WEIGHT 64
#define OPERATION_WEIGHT 104
#define DETAILS_WEIGHT sizeof(struct operation_details)
#define KEY_WEIGHT 16

static uint64_t weigh_items(const struct trace_item *items, size_t count)
{
    uint64_t weight = count > 0 ? DETAILS_WEIGHT : 0;
    for (size_t i = 0; i < count; i++) weight += sizeof *items + KEY_WEIGHT + items[i].key.size;
    return weight;
}

static uint64_t weigh(const struct merge_step *step)
{
    const struct record *record = step->record;
    const struct trace_request *request = &record->request;
    if (record->kind == RECORD_REQUEST) {
        bool has_details = request->action != ACTION__GET && request->action != ACTION__DEL &&
                           (request->action != ACTION__PUT || request->return_previous ||
                            request->condition != CONDITION__ALWAYS);
        return OPERATION_WEIGHT + request->key.size + 2 * request->detail.size +
               (has_details ? DETAILS_WEIGHT : 0) +
               weigh_items(request->items, request->item_count);
    }
    if (record->kind == RECORD_REPLY) {
        const struct trace_reply *reply = &record->reply;
        /* With `more` it may be a delivery, which takes as much room as an operation. */
        return RECORD_WEIGHT + weigh_items(reply->items, reply->item_count) + reply->detail.size +
               (reply->more ? OPERATION_WEIGHT + DETAILS_WEIGHT : 0);
    }
    if (record->kind == RECORD_SEND && record->message.peer > REPLICA_ID_MAX)
        return CLIENT_FRAME_WEIGHT + step->clock.width * sizeof(struct stamp);
    return RECORD_WEIGHT;
}

static void drop(struct positions *positions, size_t at)
{
    struct position *position = &positions->items[at];
    buffer_free(&position->saved);
    free(position->cut);
    memmove(position, position + 1, (--positions->count - at) * sizeof *position);
}

/* A follower of a quiet cluster adds positions that are close together. Those are thinned out
 * before the oldest goes, so that the reach back stays long. */
static size_t least_needed(const struct positions *positions)
{
    size_t best = 0;
    uint64_t least_gap = POSITION_INTERVAL;
    for (size_t at = 1; at < positions->count * 3 / 4; at++) {
        uint64_t gap = positions->items[at + 1].weight - positions->items[at - 1].weight;
        if (gap >= least_gap) continue;
        least_gap = gap;
        best = at;
    }
    return best;
}

static bool is_too_large(const struct positions *positions)
{
    size_t size = 0;
    for (size_t i = 0; i < positions->count; i++) size += positions->items[i].saved.capacity;
    return size > POSITIONS_SIZE_MAX && positions->count > STRETCH_WEIGHT_MAX / POSITION_INTERVAL;
}

void positions_add(struct positions *positions, struct merge *merge)
{
    if (positions->count > 0 && positions->items[positions->count - 1].weight == positions->weight)
        return;
    while (positions->count == POSITIONS_MAX || is_too_large(positions))
        drop(positions, least_needed(positions));
    struct position *position = &positions->items[positions->count++];
    *position = (struct position){positions->weight, positions->operation_count, {0}, NULL, 0};
    merge_save(merge, &position->saved);
    const struct coverage *coverage = merge_coverage(merge);
    position->cut_size = coverage->stream_count;
    position->cut = allocate_zeroed(position->cut_size, sizeof *position->cut);
    for (size_t i = 0; i < position->cut_size; i++)
        position->cut[i] =
            (struct forward_event){coverage->streams[i].replica, coverage->streams[i].cut};
}

bool positions_take(struct positions *positions, struct merge *merge, const struct merge_step *step)
{
    if (step->kind == MERGE_SPAN_BEGINS) {
        while (positions->count > 0) drop(positions, positions->count - 1);
    } else if (step->kind == MERGE_RECORD) {
        positions->weight += weigh(step);
        positions->operation_count +=
            step->record->kind == RECORD_REQUEST && step->record->request.attempt == 0;
    } else {
        return false;
    }
    if (positions->count > 0 &&
        positions->weight - positions->items[positions->count - 1].weight < POSITION_INTERVAL)
        return false;
    positions_add(positions, merge);
    return true;
}

static bool has_passed(const struct position *position, struct forward_event event)
{
    for (size_t i = 0; i < position->cut_size; i++) {
        if (position->cut[i].replica == event.replica)
            return position->cut[i].counter >= event.counter;
    }
    return false;
}

size_t positions_before(const struct positions *positions, struct forward_event event)
{
    size_t end = positions->count;
    while (end > 0 && has_passed(&positions->items[end - 1], event)) end--;
    return end > 0 ? end - 1 : SIZE_MAX;
}

void positions_save(const struct positions *positions, struct buffer *out)
{
    buffer_put_varint(out, positions->weight);
    buffer_put_varint(out, positions->operation_count);
    buffer_put_varint(out, positions->count);
    for (const struct position *at = positions->items; at < positions->items + positions->count;
         at++) {
        buffer_put_varint(out, at->weight);
        buffer_put_varint(out, at->operation_count);
        buffer_put_sized(out, buffer_bytes(&at->saved));
        buffer_put_varint(out, at->cut_size);
        for (size_t i = 0; i < at->cut_size; i++) {
            buffer_put_varint(out, at->cut[i].replica);
            buffer_put_varint(out, at->cut[i].counter);
        }
    }
}

void positions_restore(struct positions *positions, struct cursor *in)
{
    positions->weight = cursor_varint(in);
    positions->operation_count = cursor_varint(in);
    positions->count = cursor_bounded(in, POSITIONS_MAX);
    for (struct position *at = positions->items; at < positions->items + positions->count; at++) {
        at->weight = cursor_varint(in);
        at->operation_count = cursor_varint(in);
        buffer_put(&at->saved, cursor_sized(in));
        at->cut_size = cursor_bounded(in, REPLICA_ID_MAX);
        at->cut = allocate_zeroed(at->cut_size, sizeof *at->cut);
        for (size_t i = 0; i < at->cut_size; i++) {
            at->cut[i].replica = cursor_bounded(in, REPLICA_ID_MAX);
            at->cut[i].counter = cursor_varint(in);
        }
    }
}

void positions_free(struct positions *positions)
{
    while (positions->count > 0) drop(positions, positions->count - 1);
}
