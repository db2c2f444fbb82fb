#include "tracer/record/annotations.h"

#include "tracer/record/detail.h"
#include "tracer/record/encoding_internal.h"

#define CAPACITY_KEPT (64 * KIB)

static void put_items(struct buffer *out, const struct trace_item *items, size_t count)
{
    REQUIRE(count <= ITEMS_MAX);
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

static void put_operands(struct buffer *out, const struct trace_request *request)
{
    switch (request->action) {
    case ACTION__GET:
    case ACTION__DEL: buffer_put_sized(out, request->key); break;
    case ACTION__PUT:
        buffer_put_sized(out, request->key);
        put_digest(out, request->value);
        break;
    case ACTION__INCR:
        buffer_put_sized(out, request->key);
        buffer_put_delta(out, (uint64_t)request->delta, 0);
        break;
    case ACTION__LIST:
        buffer_put_sized(out, request->key);
        buffer_put_sized(out, request->after);
        buffer_put_varint(out, request->limit);
        break;
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY: put_items(out, request->items, request->item_count); break;
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
        buffer_put_sized(out, request->after);
        buffer_put_varint(out, request->limit);
        break;
    case ACTION__WATCH: buffer_put_sized(out, request->key); break;
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: break;
    case ANY_UNKNOWN(ACTION): REQUIRE(false);
    }
}

static void put_condition(struct buffer *out, const struct trace_request *request)
{
    switch (request->condition) {
    case CONDITION__ALWAYS:
    case CONDITION__IF_ABSENT:
    case CONDITION__IF_PRESENT: break;
    case CONDITION__IF_VALUE: put_digest(out, request->expected_value); break;
    case CONDITION__IF_VERSION: buffer_put_varint(out, request->expected_version); break;
    case ANY_UNKNOWN(CONDITION): REQUIRE(false);
    }
}

void annotations_put_request(struct annotations *annotations, const struct trace_request *request)
{
    unsigned flags = (request->action % (1U << ACTION_BITS)) << REQUEST_ACTION_SHIFT |
                     field_pack(request->store, STORE_COUNT, REQUEST_STORE_SHIFT) |
                     field_pack(request->condition, CONDITION_COUNT, REQUEST_CONDITION_SHIFT) |
                     field_pack(request->consistency, CONSISTENCY_COUNT, REQUEST_CONSISTENCY_SHIFT);
    if (request->action >> ACTION_BITS) flags |= REQUEST_ACTION_HIGH;
    if (request->return_previous) flags |= REQUEST_RETURN_PREVIOUS;
    if (request->attempt > 0) flags |= REQUEST_RETRIED;

    struct buffer *out = &annotations->bytes;
    begin_annotation(annotations, RECORD_REQUEST, request->sequence);
    buffer_put_varint(out, flags);
    if (flags & REQUEST_RETRIED) buffer_put_varint(out, request->attempt);
    if (request->store == STORE__QUORUM) buffer_put_varint(out, request->quorum);
    put_operands(out, request);
    put_condition(out, request);
    if (action_has_detail(request->action)) buffer_put_sized(out, request->detail);
}

void annotations_put_reply(struct annotations *annotations, const struct trace_reply *reply)
{
    unsigned flags = field_pack(reply->outcome, OUTCOME_COUNT, REPLY_OUTCOME_SHIFT);
    if (reply->has_value) flags |= REPLY_HAS_VALUE;
    if (reply->version != 0)
        flags |= reply->version == reply->position ? REPLY_VERSION_IS_POSITION : REPLY_HAS_VERSION;
    if (reply->number != 0) flags |= REPLY_HAS_NUMBER;
    if (reply->item_count > 0) flags |= REPLY_HAS_ITEMS;
    if (reply->more) flags |= REPLY_MORE;
    if (reply->detail.size > 0) flags |= REPLY_HAS_DETAIL;
    flags |= offset_form_of(annotations->offset, reply->position, reply->revision)
             << REPLY_OFFSET_SHIFT;

    struct buffer *out = &annotations->bytes;
    begin_annotation(annotations, RECORD_REPLY, reply->sequence);
    buffer_put_varint(out, flags);
    buffer_put_delta(out, reply->position, annotations->position);
    annotations->position = reply->position;
    if (flags & REPLY_HAS_VERSION) buffer_put_varint(out, reply->version);
    if (flags & REPLY_HAS_VALUE) put_digest(out, reply->value);
    if (flags & REPLY_HAS_NUMBER) buffer_put_delta(out, (uint64_t)reply->number, 0);
    if (flags & REPLY_HAS_ITEMS) put_items(out, reply->items, reply->item_count);
    put_revision(out, &annotations->offset, reply->position, reply->revision);
    if (flags & REPLY_HAS_DETAIL) buffer_put_sized(out, reply->detail);
}

void annotations_reset(struct annotations *annotations)
{
    buffer_reset(&annotations->bytes, CAPACITY_KEPT);
    annotations->sequence = annotations->position = 0;
    annotations->offset = (struct revision_offset){0};
    if (annotations->detail.size > 0) buffer_reset(&annotations->detail, CAPACITY_KEPT);
}

void annotations_free(struct annotations *annotations)
{
    buffer_free(&annotations->bytes);
    buffer_free(&annotations->detail);
    *annotations = (struct annotations){0};
}
