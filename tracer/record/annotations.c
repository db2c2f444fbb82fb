#include "tracer/record/annotations.h"

#include "tracer/record/encoding.h"

#define CAPACITY_KEPT (64 * KIB)

static void put_digest(struct buffer *out, struct digest digest)
{
    buffer_put_u8(out, digest.is_integer ? VALUE_INTEGER : VALUE_BYTES);
    buffer_put_u64(out, digest.high);
    buffer_put_u64(out, digest.low);
}

static void put_items(struct buffer *out, const struct trace_item *items, size_t count)
{
    buffer_put_varint(out, count);
    for (size_t i = 0; i < count; i++) {
        buffer_put_sized(out, items[i].key);
        buffer_put_varint(out, items[i].version);
        if (items[i].has_value) {
            put_digest(out, items[i].value);
        } else {
            buffer_put_u8(out, VALUE_NONE);
        }
    }
}

static void begin_annotation(struct annotations *annotations, enum record_kind kind,
                             uint64_t sequence)
{
    buffer_put_u8(&annotations->bytes, (uint8_t)kind);
    buffer_put_delta(&annotations->bytes, sequence, annotations->sequence);
    annotations->sequence = sequence;
}

void annotations_put_request(struct annotations *annotations, const struct trace_request *request)
{
    struct buffer *out = &annotations->bytes;
    begin_annotation(annotations, RECORD_REQUEST, request->sequence);
    buffer_put_varint(out, (unsigned)request->action << MODE_ACTION_SHIFT |
                               (unsigned)request->store << MODE_STORE_SHIFT |
                               (unsigned)request->condition << MODE_CONDITION_SHIFT |
                               (unsigned)request->consistency << MODE_CONSISTENCY_SHIFT |
                               (request->return_previous ? MODE_RETURN_PREVIOUS : 0U) |
                               (request->attempt > 0 ? MODE_RETRIED : 0U));
    if (request->attempt > 0) buffer_put_varint(out, request->attempt);
    if (request->store == STORE__QUORUM) buffer_put_varint(out, request->quorum);
    if (action_has_items(request->action)) {
        put_items(out, request->items, request->item_count);
        return;
    }
    buffer_put_sized(out, request->key);
    if (request->action == ACTION__PUT) put_digest(out, request->value);
    if (request->condition == CONDITION__IF_VALUE) put_digest(out, request->expected_value);
    if (request->condition == CONDITION__IF_VERSION)
        buffer_put_varint(out, request->expected_version);
    if (request->action == ACTION__INCR) buffer_put_delta(out, (uint64_t)request->delta, 0);
    if (request->action == ACTION__LIST) {
        buffer_put_sized(out, request->after);
        buffer_put_varint(out, request->limit);
    }
}

void annotations_put_reply(struct annotations *annotations, const struct trace_reply *reply)
{
    unsigned shape = (unsigned)reply->outcome;
    if (reply->has_value) shape |= SHAPE_HAS_VALUE;
    if (reply->version != 0)
        shape |= reply->version == reply->position ? SHAPE_VERSION_IS_POSITION : SHAPE_HAS_VERSION;
    if (reply->number != 0) shape |= SHAPE_HAS_NUMBER;
    if (reply->item_count > 0) shape |= SHAPE_HAS_ITEMS;
    if (reply->more) shape |= SHAPE_MORE;

    struct buffer *out = &annotations->bytes;
    begin_annotation(annotations, RECORD_REPLY, reply->sequence);
    buffer_put_varint(out, shape);
    buffer_put_delta(out, reply->position, annotations->position);
    annotations->position = reply->position;
    if (shape & SHAPE_HAS_VERSION) buffer_put_varint(out, reply->version);
    if (shape & SHAPE_HAS_VALUE) put_digest(out, reply->value);
    if (shape & SHAPE_HAS_NUMBER) buffer_put_delta(out, (uint64_t)reply->number, 0);
    if (shape & SHAPE_HAS_ITEMS) put_items(out, reply->items, reply->item_count);
}

void annotations_reset(struct annotations *annotations)
{
    buffer_reset(&annotations->bytes, CAPACITY_KEPT);
    annotations->sequence = annotations->position = 0;
}

void annotations_free(struct annotations *annotations)
{
    buffer_free(&annotations->bytes);
    *annotations = (struct annotations){0};
}
