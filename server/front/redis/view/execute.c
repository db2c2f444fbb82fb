/* Runs a command's request on a view, as the state machine would on the store. So a command is
 * written once, for both. Of transactions it knows only what commands use: steps on one key, at
 * most one IF, which comes before the writes and whose branches end the list, and a flush. */
#include "proto/support/text.h"
#include "server/front/redis/view/internal.h"

#include <inttypes.h>
#include <stdio.h>

static bool is_blind(const Request *request)
{
    return request->action == ACTION__PUT_MANY ||
           (request->action == ACTION__PUT && request->condition == CONDITION__ALWAYS &&
            !request->return_previous);
}

bool view_want_for(struct view *view, const Request *request)
{
    if (is_blind(request)) return true;
    bool has_all = request->key.len == 0 || view_want(view, bytes_of_field(request->key));
    for (size_t i = 0; i < request->n_items; i++)
        has_all &= view_want(view, bytes_of_field(request->items[i]->key));
    for (size_t i = 0; i < request->n_steps; i++) {
        const Step *step = request->steps[i];
        if (step->kind == STEP_KIND__RANGE_STEP)
            has_all &= view_want(view, bytes_of_field(step->key));
        for (size_t j = 0; j < step->n_compares; j++)
            has_all &= view_want(view, bytes_of_field(step->compares[j]->key));
    }
    return has_all;
}

static struct view_key *read_key(struct view *view, ProtobufCBinaryData name)
{
    struct view_key *key = view_read(view, bytes_of_field(name));
    REQUIRE(key != NULL);
    return key;
}

static bool has_value(const struct view_key *key, ProtobufCBinaryData value)
{
    return key->exists && bytes_equal(buffer_bytes(&key->value), bytes_of_field(value));
}

static void run_get(struct view *view, const Request *request, Reply *reply)
{
    const struct view_key *key = read_key(view, request->key);
    reply->outcome = key->exists ? OUTCOME__OK : OUTCOME__NOT_FOUND;
    reply->has_value = key->exists;
    reply->value = field_of_bytes(buffer_bytes(&key->value));
    view->work += key->value.size;
}

static void run_put(struct view *view, const Request *request, struct arena *arena, Reply *reply)
{
    if (!is_blind(request)) {
        const struct view_key *key = read_key(view, request->key);
        reply->has_value = request->return_previous && key->exists;
        if (reply->has_value)
            reply->value = field_of_bytes(arena_copy(arena, buffer_bytes(&key->value)));
        Condition condition = request->condition;
        if ((condition == CONDITION__IF_ABSENT && key->exists) ||
            (condition == CONDITION__IF_PRESENT && !key->exists) ||
            (condition == CONDITION__IF_VALUE && !has_value(key, request->expected_value)))
            reply->outcome = OUTCOME__MISMATCH;
    }
    if (reply->outcome == OUTCOME__OK)
        view_put(view, bytes_of_field(request->key), bytes_of_field(request->value));
}

static bool erase(struct view *view, ProtobufCBinaryData key)
{
    bool exists = read_key(view, key)->exists;
    if (exists) view_delete(view, bytes_of_field(key));
    return exists;
}

static void run_incr(struct view *view, const Request *request, Reply *reply)
{
    struct view_key *key = read_key(view, request->key);
    int64_t number = 0;
    if (key->exists && !text_parse_i64(buffer_bytes(&key->value), &number)) {
        reply->outcome = OUTCOME__NOT_INTEGER;
    } else if (__builtin_add_overflow(number, request->delta, &reply->number)) {
        reply->outcome = OUTCOME__OUT_OF_RANGE;
    } else {
        char text[sizeof "-9223372036854775808"];
        snprintf(text, sizeof text, "%" PRId64, reply->number);
        view_replace(view, key, bytes_of_string(text));
    }
}

static void run_get_many(struct view *view, const Request *request, struct arena *arena,
                         Reply *reply)
{
    size_t size = 0;
    reply->n_items = request->n_items;
    reply->items = arena_allocate(arena, request->n_items * sizeof(Item *));
    for (size_t i = 0; i < request->n_items; i++) {
        const struct view_key *key = read_key(view, request->items[i]->key);
        Item *item = reply->items[i] = arena_allocate(arena, sizeof *item);
        item__init(item);
        item->version = key->exists;
        item->value = field_of_bytes(buffer_bytes(&key->value));
        size += key->key.size + key->value.size;
    }
    view->work += size;
    if (size <= ITEMS_SIZE_MAX) return;
    reply->outcome = OUTCOME__INVALID;
    reply->message = "those values come to more than 4 MiB: ask for fewer keys";
}

static bool holds(struct view *view, const Compare *compare)
{
    const struct view_key *key = read_key(view, compare->key);
    if (compare->attribute == ATTRIBUTE__BY_VALUE) return has_value(key, compare->value);
    REQUIRE(compare->number == 0);
    bool is_zero = compare->attribute == ATTRIBUTE__BY_LEASE ? key->ttl_ms == 0 : !key->exists;
    return is_zero == (compare->relation == RELATION__EQUAL);
}

static void run_range_step(struct view *view, const Step *step, struct arena *arena,
                           StepResult *result)
{
    REQUIRE(step->range_end.len == 0);
    const struct view_key *key = read_key(view, step->key);
    if (!key->exists) return;
    KeyValue *found = arena_allocate(arena, sizeof *found);
    *found = (KeyValue)KEY_VALUE__INIT;
    if (!step->options->keys_only)
        found->value = field_of_bytes(arena_copy(arena, buffer_bytes(&key->value)));
    found->lease = key->ttl_ms != 0;
    found->remaining_ms = key->ttl_ms;
    view->work += found->value.len;
    result->keys = arena_allocate(arena, sizeof(KeyValue *));
    result->keys[0] = found;
    result->count = result->n_keys = 1;
}

static void run_put_step(struct view *view, const Step *step)
{
    struct bytes value = bytes_of_field(step->value);
    if (step->keeps_lease) {
        view_replace(view, read_key(view, step->key), value);
        return;
    }
    view_expire(view,
                step->keeps_value ? read_key(view, step->key)
                                  : view_put(view, bytes_of_field(step->key), value),
                step->ttl_ms);
}

static void run_delete_step(struct view *view, const Step *step)
{
    const struct view_key *key = view_find(view, bytes_of_field(step->key));
    if (step->range_end.len > 0) {
        view_flush(view);
    } else if (key == NULL || !key->was_read || key->exists) {
        view_delete(view, bytes_of_field(step->key));
    }
}

static void run_steps(struct view *view, const Request *request, struct arena *arena, Reply *reply)
{
    reply->results = arena_allocate(arena, request->n_steps * sizeof(StepResult *));
    for (size_t i = 0, end = request->n_steps; i < end; i++) {
        const Step *step = request->steps[i];
        StepResult *result = arena_allocate(arena, sizeof *result);
        *result = (StepResult)STEP_RESULT__INIT;
        reply->results[reply->n_results++] = result;
        switch (step->kind) {
        case STEP_KIND__RANGE_STEP: run_range_step(view, step, arena, result); break;
        case STEP_KIND__PUT_STEP: run_put_step(view, step); break;
        case STEP_KIND__DELETE_STEP: run_delete_step(view, step); break;
        case STEP_KIND__IF_STEP:
            REQUIRE(i + 1 + step->then_count + step->else_count == end);
            result->succeeded = true;
            for (size_t j = 0; j < step->n_compares; j++)
                result->succeeded &= holds(view, step->compares[j]);
            end -= result->succeeded ? step->else_count : 0;
            i += result->succeeded ? 0 : step->then_count;
            break;
        case ANY_UNKNOWN(STEP_KIND): require_failed("a validated step", __FILE__, __LINE__);
        }
    }
}

bool view_execute(struct view *view, const Request *request, struct arena *arena, Reply *reply)
{
    if (!view_want_for(view, request)) return false;
    *reply = (Reply)REPLY__INIT;
    Action action = request->action;
    if (action == ACTION__GET) {
        run_get(view, request, reply);
    } else if (action == ACTION__PUT) {
        run_put(view, request, arena, reply);
    } else if (action == ACTION__DEL) {
        reply->outcome = erase(view, request->key) ? OUTCOME__OK : OUTCOME__NOT_FOUND;
    } else if (action == ACTION__INCR) {
        run_incr(view, request, reply);
    } else if (action == ACTION__GET_MANY) {
        run_get_many(view, request, arena, reply);
    } else if (action == ACTION__PUT_MANY) {
        for (size_t i = 0; i < request->n_items; i++)
            view_put(view, bytes_of_field(request->items[i]->key),
                     bytes_of_field(request->items[i]->value));
    } else if (action == ACTION__DEL_MANY) {
        for (size_t i = 0; i < request->n_items; i++)
            reply->number += erase(view, request->items[i]->key);
    } else {
        REQUIRE(action == ACTION__TXN || action == ACTION__READ_TXN);
        run_steps(view, request, arena, reply);
    }
    return true;
}
