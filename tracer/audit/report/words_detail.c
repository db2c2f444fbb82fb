/* Transactions, leases and watches in words. A trace keeps only a digest of a list of keys, so
 * that is all that can be shown of one. */
#include "tracer/audit/report/words.h"
#include "tracer/record/detail.h"

#include <inttypes.h>

#define STEPS_SHOWN_MAX 8
#define COMPARES_SHOWN_MAX 3
#define LEASES_SHOWN_MAX 3
#define EVENTS_SHOWN_MAX 6
#define IMPORTED_SHOWN_MAX 4

static void put_rest(struct buffer *out, size_t count, size_t shown)
{
    if (count > shown) buffer_printf(out, " and %zu more", count - shown);
}

static void put_number(struct buffer *out, const char *name, uint64_t number)
{
    if (number != 0) buffer_printf(out, " %s %" PRIu64, name, number);
}

static void put_flag(struct buffer *out, const char *name, bool is_set)
{
    if (is_set) buffer_printf(out, " %s", name);
}

static bool is_prefix(struct bytes key, struct bytes end)
{
    return key.size > 0 && key.size == end.size && memcmp(key.data, end.data, key.size - 1) == 0 &&
           key.data[key.size - 1] + 1 == end.data[key.size - 1];
}

static void put_range(struct buffer *out, struct bytes key, struct bytes end)
{
    if (is_prefix(key, end)) buffer_put_string(out, "prefix ");
    words_put_quoted(out, key);
    if (end.size == 1 && end.data[0] == 0) {
        buffer_put_string(out, " onwards");
    } else if (end.size > 0 && !is_prefix(key, end)) {
        buffer_put_string(out, " up to ");
        words_put_quoted(out, end);
    }
}

static const char *attribute_word(Attribute attribute)
{
    switch (attribute) {
    case ATTRIBUTE__BY_KEY: return "key";
    case ATTRIBUTE__BY_CHANGE_COUNT: return "changes";
    case ATTRIBUTE__BY_CREATE_REVISION: return "create";
    case ATTRIBUTE__BY_MOD_REVISION: return "mod";
    case ATTRIBUTE__BY_VALUE: return "value";
    case ATTRIBUTE__BY_LEASE: return "lease";
    case ANY_UNKNOWN(ATTRIBUTE): break;
    }
    REQUIRE(false);
}

static const char *relation_sign(Relation relation)
{
    switch (relation) {
    case RELATION__EQUAL: return "=";
    case RELATION__NOT_EQUAL: return "!=";
    case RELATION__LESS: return "<";
    case RELATION__GREATER: return ">";
    case ANY_UNKNOWN(RELATION): break;
    }
    REQUIRE(false);
}

static void put_compares(struct buffer *out, const struct trace_step *step)
{
    buffer_put_string(out, step->compare_count > 0 ? "if " : "if true");
    for (size_t i = 0; i < min_u64(step->compare_count, COMPARES_SHOWN_MAX); i++) {
        const struct trace_compare *compare = &step->compares[i];
        buffer_printf(out, "%s%s(", i > 0 ? " and " : "", attribute_word(compare->attribute));
        put_range(out, compare->key, compare->range_end);
        buffer_printf(out, ") %s ", relation_sign(compare->relation));
        if (compare->attribute == ATTRIBUTE__BY_VALUE) {
            words_put_digest(out, compare->value);
        } else {
            buffer_printf(out, "%" PRId64, compare->number);
        }
    }
    put_rest(out, step->compare_count, COMPARES_SHOWN_MAX);
}

static void put_options(struct buffer *out, const struct trace_range_options *options)
{
    put_number(out, "at revision", options->revision);
    put_number(out, "mod >=", options->min_mod_revision);
    put_number(out, "mod <=", options->max_mod_revision);
    put_number(out, "create >=", options->min_create_revision);
    put_number(out, "create <=", options->max_create_revision);
    if (options->sort_by != ATTRIBUTE__BY_KEY)
        buffer_printf(out, " by %s", attribute_word(options->sort_by));
    put_flag(out, "descending", options->descending);
    put_number(out, "limit", options->limit);
    put_flag(out, "keys only", options->keys_only);
    put_flag(out, "count only", options->count_only);
    put_flag(out, "of the import", options->sees_import);
}

static void put_step(struct buffer *out, const struct trace_step *step)
{
    switch (step->kind) {
    case STEP_KIND__IF_STEP: put_compares(out, step); break;
    case STEP_KIND__RANGE_STEP:
        buffer_put_string(out, "get ");
        put_range(out, step->key, step->range_end);
        put_options(out, &step->options);
        break;
    case STEP_KIND__PUT_STEP:
        buffer_put_string(out, "put ");
        words_put_quoted(out, step->key);
        buffer_put_string(out, step->keeps_value ? " keeping its value" : " = ");
        if (!step->keeps_value) words_put_digest(out, step->value);
        if (step->lease != 0) buffer_printf(out, " with lease %" PRId64, step->lease);
        if (step->ttl_ms != 0) buffer_printf(out, " for %" PRIu64 " ms", step->ttl_ms);
        put_flag(out, "keeping its lease", step->keeps_lease);
        break;
    case STEP_KIND__DELETE_STEP:
        buffer_put_string(out, "del ");
        put_range(out, step->key, step->range_end);
        break;
    case ANY_UNKNOWN(STEP_KIND): REQUIRE(false);
    }
    put_flag(out, "with previous", step->return_previous);
}

/* Each level of nesting spends a step of `*room`, which so bounds the depth. */
static void put_steps(struct buffer *out, const struct trace_step *steps, size_t count,
                      size_t *room)
{
    for (size_t at = 0; at < count; at += 1 + steps[at].then_count + steps[at].else_count) {
        const struct trace_step *step = &steps[at];
        buffer_put_string(out, at > 0 ? "; " : " ");
        if (*room == 0) {
            buffer_printf(out, "%zu more step%s", count - at, count - at == 1 ? "" : "s");
            return;
        }
        --*room;
        put_step(out, step);
        if (step->kind != STEP_KIND__IF_STEP) continue;
        buffer_put_string(out, " {");
        put_steps(out, step + 1, step->then_count, room);
        if (step->else_count > 0) buffer_put_string(out, " } else {");
        put_steps(out, step + 1 + step->then_count, step->else_count, room);
        buffer_put_string(out, " }");
    }
}

static void put_watch(struct buffer *out, struct bytes key, const struct trace_watch *watch)
{
    buffer_put_u8(out, ' ');
    put_range(out, key, watch->range_end);
    put_number(out, "from revision", watch->start_revision);
    put_flag(out, "with previous", watch->with_previous);
    put_flag(out, "without puts", watch->without_puts);
    put_flag(out, "without deletes", watch->without_deletes);
}

static void put_key_value(struct buffer *out, const struct trace_key_value *key)
{
    words_put_quoted(out, key->key);
    buffer_put_string(out, " = ");
    words_put_digest(out, key->value);
    put_number(out, "create", key->create_revision);
    put_number(out, "mod", key->mod_revision);
    put_number(out, "changes", key->change_count);
    if (key->lease != 0) buffer_printf(out, " lease %" PRId64, key->lease);
}

static void put_import(struct buffer *out, const struct trace_import *import)
{
    for (size_t i = 0; i < min_u64(import->key_count, IMPORTED_SHOWN_MAX); i++) {
        const struct trace_key_value *key = &import->keys[i];
        buffer_put_string(out, i > 0 ? "; " : ": ");
        if (key->change_count > 0) {
            put_key_value(out, key);
        } else {
            buffer_put_string(out, "del ");
            words_put_quoted(out, key->key);
        }
    }
    for (size_t i = 0; i < min_u64(import->lease_count, IMPORTED_SHOWN_MAX); i++) {
        const struct trace_lease *lease = &import->leases[i];
        buffer_printf(out, "%s%slease %" PRId64, i > 0 ? "; " : ": ",
                      lease->ttl_ms == 0 ? "del " : "", lease->id);
        if (lease->ttl_ms != 0) buffer_printf(out, " for %" PRIu64 " ms", lease->ttl_ms);
    }
    put_rest(out, import->key_count + import->lease_count, IMPORTED_SHOWN_MAX);
    if (import->finishes) buffer_put_string(out, ", finishing");
}

void words_put_operands(struct buffer *out, const struct trace_request *request)
{
    struct arena arena = {0};
    struct trace_operands operands;
    detail_read_operands(request->action, request->detail, &arena, &operands);
    put_steps(out, operands.steps, operands.step_count, &(size_t){STEPS_SHOWN_MAX});
    put_number(out, request->action == ACTION__IMPORT ? "at revision" : "below revision",
               operands.revision);
    put_import(out, &operands.import);
    if (request->action == ACTION__WATCH) put_watch(out, request->key, &operands.watch);
    if (operands.watch.sequence != 0) buffer_printf(out, " #%" PRIu64, operands.watch.sequence);
    if (operands.lease.id != 0)
        buffer_printf(out, " %s%" PRId64, request->action == ACTION__LEASE_LIST ? "after " : "",
                      operands.lease.id);
    if (operands.lease.ttl_ms != 0)
        buffer_printf(out, " for %" PRIu64 " ms", operands.lease.ttl_ms);
    put_number(out, "if last renewed at position", operands.lease.renewed_at);
    if (operands.term != 0) buffer_printf(out, ", proposed in term %" PRIu64, operands.term);
    arena_free(&arena);
}

static void put_listing_digest(struct buffer *out, const struct listing *listing)
{
    buffer_printf(out, " #%08" PRIx32,
                  (uint32_t)listing->contents ^ listing->metadata ^ listing->order);
}

static void put_keys(struct buffer *out, const struct trace_step_result *result)
{
    if (result->keys.count > 1) {
        buffer_printf(out, ": %" PRIu64 " keys", result->keys.count);
        put_listing_digest(out, &result->keys);
    } else if (result->keys.count == 1) {
        buffer_put_string(out, ": ");
        put_key_value(out, &result->only);
    }
    put_flag(out, "and more", result->more);
}

/* `step` is NULL if the request is not at hand, or has no such step. */
static void put_step_result(struct buffer *out, const struct trace_step *step,
                            const struct trace_step_result *result)
{
    if (step == NULL) {
        buffer_printf(out, "step %u", result->step);
        put_flag(out, "held", result->succeeded);
        put_number(out, "count", result->count);
    } else if (step->kind == STEP_KIND__IF_STEP) {
        buffer_put_string(out, result->succeeded ? "then" : "else");
    } else if (step->kind == STEP_KIND__PUT_STEP) {
        buffer_put_string(out, result->keys.count > 0 ? "put over" : "put");
    } else {
        buffer_printf(out, "%s %" PRIu64, step->kind == STEP_KIND__RANGE_STEP ? "found" : "deleted",
                      result->count);
    }
    put_keys(out, result);
}

static void put_leases(struct buffer *out, const struct trace_results *results)
{
    for (size_t i = 0; i < min_u64(results->lease_count, LEASES_SHOWN_MAX); i++) {
        const struct trace_lease *lease = &results->leases[i];
        buffer_printf(out, ", lease %" PRId64 " for %" PRIu64 " ms since position %" PRIu64,
                      lease->id, lease->ttl_ms, lease->renewed_at);
    }
    put_rest(out, results->lease_count, LEASES_SHOWN_MAX);
}

static void put_events(struct buffer *out, const struct trace_results *results)
{
    buffer_printf(out, "%zu event%s", results->event_count, results->event_count == 1 ? "" : "s");
    for (size_t i = 0; i < min_u64(results->event_count, EVENTS_SHOWN_MAX); i++)
        buffer_printf(out, "%s%s at %" PRIu64, i > 0 ? ", " : " (",
                      results->events[i].deleted ? "del" : "put", results->events[i].revision);
    put_rest(out, results->event_count, EVENTS_SHOWN_MAX);
    buffer_put_u8(out, ')');
    put_listing_digest(out, &results->current);
}

void words_put_results(struct buffer *out, const struct trace_request *request,
                       const struct trace_reply *reply)
{
    if (reply->detail.size == 0) return;
    struct arena arena = {0};
    struct trace_operands operands = {0};
    struct trace_results results;
    if (request != NULL) detail_read_operands(request->action, request->detail, &arena, &operands);
    detail_read_results(reply->detail, &arena, &results);
    for (size_t i = 0; i < min_u64(results.step_count, STEPS_SHOWN_MAX); i++) {
        uint32_t index = results.steps[i].step;
        buffer_put_string(out, i > 0 ? "; " : " [");
        put_step_result(out, index < operands.step_count ? &operands.steps[index] : NULL,
                        &results.steps[i]);
    }
    put_rest(out, results.step_count, STEPS_SHOWN_MAX);
    if (results.step_count > 0) buffer_put_u8(out, ']');
    put_leases(out, &results);
    if (results.event_count > 0) buffer_put_string(out, ", ");
    if (results.event_count > 0) put_events(out, &results);
    arena_free(&arena);
}

void words_put_delivery(struct buffer *out, const struct trace_reply *reply)
{
    struct arena arena = {0};
    struct trace_results results;
    detail_read_results(reply->detail, &arena, &results);
    if (results.event_count > 0) put_events(out, &results);
    buffer_printf(out, "%s through revision %" PRIu64, results.event_count > 0 ? "," : "progress",
                  reply->revision);
    arena_free(&arena);
}
