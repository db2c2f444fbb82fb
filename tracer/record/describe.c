/* From wire messages, which hold values, to annotations, which hold digests. */
#include "proto/support/text.h"
#include "tracer/record/annotations.h"

#include <stdlib.h>
#include <xxhash.h>

struct digest digest_of(struct bytes value)
{
    XXH128_hash_t hash = XXH3_128bits(value.data, value.size);
    int64_t number;
    return (struct digest){hash.high64, hash.low64, text_parse_i64(value, &number)};
}

static struct trace_item *describe_items(Item *const *items, size_t count, bool with_values)
{
    if (count == 0) return NULL;
    struct trace_item *described = allocate_zeroed(count, sizeof *described);
    for (size_t i = 0; i < count; i++) {
        described[i].key = bytes_of_field(items[i]->key);
        described[i].version = items[i]->version;
        described[i].has_value = with_values || items[i]->value.len > 0;
        if (described[i].has_value) described[i].value = digest_of(bytes_of_field(items[i]->value));
    }
    return described;
}

void annotations_add_request(struct annotations *annotations, const Request *request)
{
    struct trace_item *items =
        describe_items(request->items, request->n_items, action_has_values(request->action));
    struct trace_request annotation = {
        .sequence = request->sequence,
        .attempt = request->attempt,
        .store = request->store,
        .action = request->action,
        .condition = request->condition,
        .consistency = request->consistency,
        .return_previous = request->return_previous,
        .key = bytes_of_field(request->key),
        .expected_version = request->expected_version,
        .delta = request->delta,
        .after = bytes_of_field(request->after),
        .limit = request->limit == 0 || request->limit > ITEMS_MAX ? ITEMS_MAX : request->limit,
        .quorum = request->quorum,
        .items = items,
        .item_count = request->n_items,
    };
    if (action_has_values(request->action) && !action_has_items(request->action))
        annotation.value = digest_of(bytes_of_field(request->value));
    if (request->condition == CONDITION__IF_VALUE)
        annotation.expected_value = digest_of(bytes_of_field(request->expected_value));
    annotations_put_request(annotations, &annotation);
    free(items);
}

void annotations_add_reply(struct annotations *annotations, const Reply *reply)
{
    size_t item_count = min_u64(reply->n_items, ITEMS_MAX);
    struct trace_item *items = describe_items(reply->items, item_count, false);
    struct trace_reply annotation = {
        .sequence = reply->sequence,
        .outcome = (unsigned)reply->outcome < OUTCOME_COUNT ? reply->outcome : OUTCOME__UNKNOWN,
        .version = reply->version,
        .position = reply->position,
        .has_value = reply->has_value,
        .more = reply->more,
        .number = reply->number,
        .items = items,
        .item_count = item_count,
    };
    if (reply->has_value) annotation.value = digest_of(bytes_of_field(reply->value));
    annotations_put_reply(annotations, &annotation);
    free(items);
}
