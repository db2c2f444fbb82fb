/* From wire messages, which hold values, to annotations, which hold digests. */
#include "tracer/record/annotations.h"

#include "tracer/record/detail.h"

#include <stdlib.h>
#include <xxhash.h>

/* Whether incr would accept the value: it is how some 64-bit integer prints in decimal. The auditor
 * sees only digests, and holds incr to this answer. So this must not use the state machine's
 * parser, or a bug there would be on both sides. It compares digits, where that one computes. */
static bool is_integer(struct bytes value)
{
    bool is_negative = value.size > 0 && value.data[0] == '-';
    const char *limit = is_negative ? "-9223372036854775808" : "9223372036854775807";
    size_t first = is_negative, limit_size = strlen(limit);
    if (value.size == first || value.size > limit_size) return false;
    if (value.data[first] == '0') return value.size == 1;
    for (size_t i = first; i < value.size; i++) {
        if (value.data[i] < '0' || value.data[i] > '9') return false;
    }
    return value.size < limit_size || memcmp(value.data, limit, limit_size) <= 0;
}

struct digest digest_of(struct bytes value)
{
    XXH128_hash_t hash = XXH3_128bits(value.data, value.size);
    return (struct digest){hash.high64, hash.low64, is_integer(value)};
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

void annotations_add_upkeep(struct annotations *annotations, const Request *request, uint64_t term)
{
    annotations->detail.size = 0;
    detail_put_operands(&annotations->detail, request, term);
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
        .detail = buffer_bytes(&annotations->detail),
    };
    if (action_has_values(request->action) && !action_has_items(request->action))
        annotation.value = digest_of(bytes_of_field(request->value));
    if (request->condition == CONDITION__IF_VALUE)
        annotation.expected_value = digest_of(bytes_of_field(request->expected_value));
    annotations_put_request(annotations, &annotation);
    free(items);
}

void annotations_add_request(struct annotations *annotations, const Request *request)
{
    annotations_add_upkeep(annotations, request, 0);
}

void annotations_add_reply(struct annotations *annotations, const Reply *reply)
{
    annotations->detail.size = 0;
    detail_put_results(&annotations->detail, reply);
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
        .revision = reply->revision,
        .detail = buffer_bytes(&annotations->detail),
    };
    if (reply->has_value) annotation.value = digest_of(bytes_of_field(reply->value));
    annotations_put_reply(annotations, &annotation);
    free(items);
}
