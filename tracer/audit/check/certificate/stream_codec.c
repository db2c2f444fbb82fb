/* Requests and replies as the sorter carries them. Only this process reads them back. */
#include "tracer/audit/check/certificate/stream_internal.h"

enum { DIGEST_IS_SET = 1, DIGEST_IS_INTEGER = 2 };

static void digest_put(struct buffer *out, struct digest digest)
{
    bool is_set = digest.high != 0 || digest.low != 0;
    buffer_put_u8(out, (is_set ? DIGEST_IS_SET : 0) | (digest.is_integer ? DIGEST_IS_INTEGER : 0));
    if (!is_set) return;
    buffer_put_u64(out, digest.high);
    buffer_put_u64(out, digest.low);
}

static struct digest digest_take(struct cursor *in)
{
    uint64_t flags = cursor_varint(in);
    struct digest digest = {.is_integer = flags & DIGEST_IS_INTEGER};
    if (!(flags & DIGEST_IS_SET)) return digest;
    digest.high = cursor_u64(in);
    digest.low = cursor_u64(in);
    return digest;
}

static void items_put(struct buffer *out, const struct trace_item *items, size_t count)
{
    buffer_put_varint(out, count);
    for (size_t i = 0; i < count; i++) {
        buffer_put_sized(out, items[i].key);
        buffer_put_varint(out, items[i].version);
        buffer_put_varint(out, items[i].has_value);
        digest_put(out, items[i].value);
    }
}

static size_t items_take(struct cursor *in, struct item_list *list)
{
    size_t count = cursor_varint(in);
    if (count > 0)
        list->items = array_reserve(list->items, &list->capacity, count, sizeof *list->items);
    for (size_t i = 0; i < count; i++) {
        list->items[i].key = cursor_sized(in);
        list->items[i].version = cursor_varint(in);
        list->items[i].has_value = cursor_varint(in);
        list->items[i].value = digest_take(in);
    }
    return count;
}

void request_put(struct buffer *out, const struct trace_request *request)
{
    const uint64_t numbers[] = {request->store,           request->action,
                                request->condition,       request->consistency,
                                request->return_previous, request->expected_version,
                                (uint64_t)request->delta, request->limit};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) buffer_put_varint(out, numbers[i]);
    buffer_put_sized(out, request->key);
    buffer_put_sized(out, request->after);
    digest_put(out, request->value);
    digest_put(out, request->expected_value);
    items_put(out, request->items, request->item_count);
    buffer_put_sized(out, request->detail);
}

void request_take(struct cursor *in, struct trace_request *request, struct item_list *items)
{
    *request = (struct trace_request){.store = (Store)cursor_varint(in)};
    request->action = (Action)cursor_varint(in);
    request->condition = (Condition)cursor_varint(in);
    request->consistency = (Consistency)cursor_varint(in);
    request->return_previous = cursor_varint(in);
    request->expected_version = cursor_varint(in);
    request->delta = (int64_t)cursor_varint(in);
    request->limit = (uint32_t)cursor_varint(in);
    request->key = cursor_sized(in);
    request->after = cursor_sized(in);
    request->value = digest_take(in);
    request->expected_value = digest_take(in);
    request->item_count = items_take(in, items);
    request->items = items->items;
    request->detail = cursor_sized(in);
    REQUIRE(!in->failed);
}

void reply_put(struct buffer *out, const struct trace_reply *reply)
{
    const uint64_t numbers[] = {reply->position,  reply->outcome, reply->version,
                                reply->has_value, reply->more,    (uint64_t)reply->number};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) buffer_put_varint(out, numbers[i]);
    digest_put(out, reply->value);
    items_put(out, reply->items, reply->item_count);
    buffer_put_varint(out, reply->revision);
    buffer_put_sized(out, reply->detail);
}

void reply_take(struct cursor *in, struct trace_reply *reply, struct item_list *items)
{
    *reply = (struct trace_reply){.position = cursor_varint(in)};
    reply->outcome = (Outcome)cursor_varint(in);
    reply->version = cursor_varint(in);
    reply->has_value = cursor_varint(in);
    reply->more = cursor_varint(in);
    reply->number = (int64_t)cursor_varint(in);
    reply->value = digest_take(in);
    reply->item_count = items_take(in, items);
    reply->items = items->items;
    reply->revision = cursor_varint(in);
    reply->detail = cursor_sized(in);
    REQUIRE(!in->failed);
}
