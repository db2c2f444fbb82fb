/* A trace's requests and replies, packed into operations and unpacked again. Every key that they
 * name gets a number. */
#include "tracer/audit/history/history.h"
#include "tracer/record/detail.h"

static struct bytes keep_key(struct history *history, struct bytes key)
{
    uint32_t number = names_add(&history->keys, key);
    return history->keys.texts[number];
}

static const struct trace_item *keep_items(struct history *history, const struct trace_item *items,
                                           size_t count)
{
    struct trace_item *kept = arena_allocate(&history->arena, count * sizeof *kept);
    for (size_t i = 0; i < count; i++) {
        kept[i] = items[i];
        kept[i].key = keep_key(history, items[i].key);
    }
    return kept;
}

static bool condition_has_operand(Condition condition)
{
    switch (condition) {
    case CONDITION__ALWAYS:
    case CONDITION__IF_ABSENT:
    case CONDITION__IF_PRESENT: return false;
    case CONDITION__IF_VALUE:
    case CONDITION__IF_VERSION: return true;
    case ANY_UNKNOWN(CONDITION): break;
    }
    REQUIRE(false);
}

/* Whether the request says more than `struct operation` has room for. */
static bool needs_details(const struct trace_request *request)
{
    Action action = request->action;
    bool is_plain = action == ACTION__GET || action == ACTION__PUT || action == ACTION__DEL;
    return !is_plain || condition_has_operand(request->condition);
}

void history_set_request(struct history *history, struct operation *operation,
                         const struct trace_request *request)
{
    if (!needs_details(request)) return;
    struct operation_details *details = history_edit_details(history, operation);
    details->expected = value_of_digest(request->expected_value);
    details->expected_version = request->expected_version;
    details->delta = request->delta;
    details->after = arena_copy(&history->arena, request->after);
    details->limit = request->limit;
    details->item_count = (uint32_t)request->item_count;
    details->items = keep_items(history, request->items, request->item_count);
    if (request->detail.size == 0) return;
    details->operands = arena_copy(&history->arena, request->detail);
    if (request->action != ACTION__TXN && request->action != ACTION__READ_TXN &&
        request->action != ACTION__IMPORT)
        return;
    const struct named_range *ranges;
    size_t count = history_ranges(history, operation, &history->scratch, &ranges);
    for (size_t i = 0; i < count; i++) names_add(&history->keys, ranges[i].key);
    arena_reset(&history->scratch);
}

static void number_keys_found(struct history *history, struct bytes detail)
{
    struct trace_results results;
    detail_read_results(detail, &history->scratch, &results);
    for (size_t i = 0; i < results.step_count; i++) {
        if (results.steps[i].keys.count == 1) names_add(&history->keys, results.steps[i].only.key);
    }
    arena_reset(&history->scratch);
}

void history_set_reply(struct history *history, struct operation *operation,
                       const struct trace_reply *reply)
{
    operation->outcome = (uint8_t)reply->outcome;
    operation->position = reply->position;
    operation->version = reply->version;
    operation->has_value = reply->has_value;
    history_set_revision(history, operation, reply->revision);
    bool is_get = operation->action == ACTION__GET;
    if (is_get) operation->value = value_of_digest(reply->value);
    if (operation->details == NONE && (is_get || !reply->has_value) && reply->number == 0 &&
        reply->item_count == 0 && !reply->more && reply->detail.size == 0)
        return;
    struct operation_details *details = history_edit_details(history, operation);
    details->previous = value_of_digest(reply->value);
    details->number = reply->number;
    details->more = reply->more;
    details->found_count = (uint32_t)reply->item_count;
    details->found = keep_items(history, reply->items, reply->item_count);
    details->results = arena_copy(&history->arena, reply->detail);
    if (reply->detail.size > 0) number_keys_found(history, reply->detail);
}

uint64_t history_revision(const struct history *history, const struct operation *operation)
{
    return operation->revision != NONE ? operation->revision
                                       : history_details(history, operation)->revision;
}

void history_set_revision(struct history *history, struct operation *operation, uint64_t revision)
{
    operation->revision = (uint32_t)min_u64(revision, NONE);
    if (revision >= NONE) history_edit_details(history, operation)->revision = revision;
}

static struct digest digest_from(struct value value, bool is_integer)
{
    return (struct digest){value.high, value.low, is_integer};
}

struct trace_request history_request(const struct history *history,
                                     const struct operation *operation)
{
    const struct operation_details *details = history_details(history, operation);
    struct trace_request request = {
        .sequence = operation->sequence,
        .store = (Store)operation->store,
        .action = (Action)operation->action,
        .condition = (Condition)operation->condition,
        .consistency = (Consistency)operation->consistency,
        .return_previous = operation->return_previous,
        .key = history->keys.texts[operation->key],
        .expected_value = digest_from(details->expected, false),
        .expected_version = details->expected_version,
        .delta = details->delta,
        .after = details->after,
        .limit = details->limit,
        .items = details->items,
        .item_count = details->item_count,
        .detail = details->operands,
    };
    if (request.action == ACTION__PUT)
        request.value = digest_from(operation->value, operation->is_integer);
    return request;
}

struct trace_reply history_reply(const struct history *history, const struct operation *operation)
{
    const struct operation_details *details = history_details(history, operation);
    struct trace_reply reply = {
        .sequence = operation->sequence,
        .outcome = (Outcome)operation->outcome,
        .version = operation->version,
        .position = operation->position,
        .has_value = operation->has_value,
        .more = details->more,
        .number = details->number,
        .items = details->found,
        .item_count = details->found_count,
        .revision = history_revision(history, operation),
        .detail = details->results,
    };
    if (reply.has_value)
        reply.value = digest_from(
            operation->action == ACTION__GET ? operation->value : details->previous, false);
    return reply;
}

static size_t list_steps(const struct trace_operands *operands, struct arena *arena,
                         const struct named_range **ranges)
{
    const struct trace_step *end = operands->steps + operands->step_count;
    size_t count = operands->step_count;
    for (const struct trace_step *step = operands->steps; step < end; step++)
        count += step->compare_count;
    struct named_range *listed = arena_allocate(arena, count * sizeof *listed);
    count = 0;
    for (const struct trace_step *step = operands->steps; step < end; step++) {
        for (size_t i = 0; i < step->compare_count; i++)
            listed[count++] =
                (struct named_range){step->compares[i].key, step->compares[i].range_end, false};
        if (step->kind != STEP_KIND__IF_STEP)
            listed[count++] = (struct named_range){step->key, step->range_end,
                                                   step->kind != STEP_KIND__RANGE_STEP};
    }
    *ranges = listed;
    return count;
}

static size_t list_imported(const struct trace_import *import, struct arena *arena,
                            const struct named_range **ranges)
{
    struct named_range *listed = arena_allocate(arena, import->key_count * sizeof *listed);
    for (size_t i = 0; i < import->key_count; i++)
        listed[i] = (struct named_range){.key = import->keys[i].key, .is_written = true};
    *ranges = listed;
    return import->key_count;
}

size_t history_ranges(const struct history *history, const struct operation *operation,
                      struct arena *arena, const struct named_range **ranges)
{
    const struct operation_details *details = history_details(history, operation);
    Action action = (Action)operation->action;
    struct trace_operands operands = {0};
    if (action_has_detail(action)) {
        detail_read_operands(action, details->operands, arena, &operands);
        if (operands.step_count > 0) return list_steps(&operands, arena, ranges);
        if (operands.import.key_count > 0) return list_imported(&operands.import, arena, ranges);
        if (action != ACTION__WATCH) return 0;
    }
    size_t count = max_u64(details->item_count, 1);
    struct named_range *listed = arena_allocate(arena, count * sizeof *listed);
    for (size_t i = 0; i < count; i++)
        listed[i] = (struct named_range){
            details->item_count > 0 ? details->items[i].key : history->keys.texts[operation->key],
            operands.watch.range_end, !action_is_read(action)};
    *ranges = listed;
    return count;
}

bool named_range_has(struct named_range range, struct bytes key)
{
    if (range.end.size == 0) return bytes_equal(range.key, key);
    bool is_unbounded = range.end.size == 1 && range.end.data[0] == 0;
    return bytes_compare(range.key, key) <= 0 &&
           (is_unbounded || bytes_compare(key, range.end) < 0);
}

bool history_names_key(const struct history *history, const struct operation *operation,
                       struct bytes key)
{
    if (operation->details == NONE) return bytes_equal(history->keys.texts[operation->key], key);
    struct arena arena = {0};
    const struct named_range *ranges;
    size_t count = history_ranges(history, operation, &arena, &ranges), at = 0;
    while (at < count && !named_range_has(ranges[at], key)) at++;
    arena_free(&arena);
    return at < count;
}
