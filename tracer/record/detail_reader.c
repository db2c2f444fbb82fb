/* Unpacks details, and trusts nothing in them. */
#include "tracer/record/detail.h"

#include "tracer/record/encoding_internal.h"

/* Each element takes a byte at least, so damage cannot ask for much more memory than its size. */
static void *read_array(struct cursor *in, struct arena *arena, size_t count_max, size_t size,
                        size_t *count)
{
    *count = cursor_bounded(in, (uint32_t)min_u64(count_max, in->left));
    return *count == 0 ? NULL : memset(arena_allocate(arena, *count * size), 0, *count * size);
}

static int64_t read_signed(struct cursor *in)
{
    return (int64_t)cursor_delta(in, 0);
}

static struct bytes read_bound(struct cursor *in)
{
    return cursor_take(in, cursor_bounded(in, RANGE_BOUND_SIZE_MAX));
}

static struct digest read_value(struct cursor *in)
{
    struct digest digest;
    if (!read_digest(in, &digest)) cursor_fail(in);
    return digest;
}

static void read_compare(struct cursor *in, struct trace_compare *compare)
{
    compare->key = read_bound(in);
    compare->range_end = read_bound(in);
    compare->attribute = cursor_bounded(in, ATTRIBUTE__BY_LEASE);
    compare->relation = cursor_bounded(in, RELATION__GREATER);
    if (compare->attribute == ATTRIBUTE__BY_KEY) cursor_fail(in);
    if (compare->attribute == ATTRIBUTE__BY_VALUE) {
        compare->value = read_value(in);
    } else {
        compare->number = read_signed(in);
    }
}

static void read_options(struct cursor *in, struct trace_range_options *options)
{
    uint32_t flags = cursor_bounded(in, RANGE_FLAGS_MAX);
    options->keys_only = (flags & RANGE_KEYS_ONLY) != 0;
    options->count_only = (flags & RANGE_COUNT_ONLY) != 0;
    options->descending = (flags & RANGE_DESCENDING) != 0;
    options->sees_import = (flags & RANGE_SEES_IMPORT) != 0;
    options->sort_by = cursor_bounded(in, ATTRIBUTE__BY_VALUE);
    options->revision = cursor_varint(in);
    options->limit = cursor_varint(in);
    if (!(flags & RANGE_HAS_FILTERS)) return;
    options->min_mod_revision = cursor_varint(in);
    options->max_mod_revision = cursor_varint(in);
    options->min_create_revision = cursor_varint(in);
    options->max_create_revision = cursor_varint(in);
}

static void read_if(struct cursor *in, struct arena *arena, struct trace_step *step)
{
    step->then_count = cursor_bounded(in, STEPS_MAX);
    step->else_count = cursor_bounded(in, STEPS_MAX);
    size_t count;
    struct trace_compare *compares = read_array(in, arena, STEPS_MAX, sizeof *compares, &count);
    for (size_t i = 0; i < count; i++) read_compare(in, &compares[i]);
    step->compares = compares;
    step->compare_count = (uint32_t)count;
}

static void read_step(struct cursor *in, struct arena *arena, struct trace_step *step)
{
    uint32_t flags = cursor_bounded(in, STEP_FLAGS_MAX);
    step->kind = flags & STEP_KIND_MASK;
    step->keeps_value = (flags & STEP_KEEPS_VALUE) != 0;
    step->keeps_lease = (flags & STEP_KEEPS_LEASE) != 0;
    step->return_previous = (flags & STEP_RETURN_PREVIOUS) != 0;
    switch (step->kind) {
    case STEP_KIND__RANGE_STEP:
    case STEP_KIND__DELETE_STEP:
        step->key = read_bound(in);
        step->range_end = read_bound(in);
        if (step->kind == STEP_KIND__RANGE_STEP) read_options(in, &step->options);
        break;
    case STEP_KIND__PUT_STEP:
        step->key = read_key(in);
        if (step->key.size == 0) cursor_fail(in);
        if (!step->keeps_value) step->value = read_value(in);
        step->lease = read_signed(in);
        step->ttl_ms = cursor_varint(in);
        break;
    case STEP_KIND__IF_STEP: read_if(in, arena, step); break;
    case ANY_UNKNOWN(STEP_KIND): cursor_fail(in);
    }
}

// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool is_nested(const struct trace_step *steps, size_t count, unsigned depth)
{
    for (size_t i = 0; i < count; i++) {
        if (steps[i].kind != STEP_KIND__IF_STEP) continue;
        size_t then_count = steps[i].then_count, else_count = steps[i].else_count;
        if (depth == STEP_DEPTH_MAX || then_count + else_count >= count - i ||
            !is_nested(steps + i + 1, then_count, depth + 1) ||
            !is_nested(steps + i + 1 + then_count, else_count, depth + 1))
            return false;
        i += then_count + else_count;
    }
    return true;
}

static void read_steps(struct cursor *in, struct arena *arena, struct trace_operands *operands)
{
    struct trace_step *steps =
        read_array(in, arena, STEPS_MAX, sizeof *steps, &operands->step_count);
    for (size_t i = 0; i < operands->step_count; i++) read_step(in, arena, &steps[i]);
    if (!is_nested(steps, operands->step_count, 0)) cursor_fail(in);
    operands->steps = steps;
}

static void read_lease(struct cursor *in, struct trace_lease *lease)
{
    lease->id = read_signed(in);
    lease->ttl_ms = cursor_varint(in);
    lease->renewed_at = cursor_varint(in);
}

static void read_watch(struct cursor *in, struct trace_watch *watch, bool begins)
{
    *(begins ? &watch->start_revision : &watch->sequence) = cursor_varint(in);
    if (!begins) return;
    watch->range_end = read_bound(in);
    uint32_t flags = cursor_bounded(in, WATCH_FLAGS_MAX);
    watch->with_previous = (flags & WATCH_WITH_PREVIOUS) != 0;
    watch->without_puts = (flags & WATCH_WITHOUT_PUTS) != 0;
    watch->without_deletes = (flags & WATCH_WITHOUT_DELETES) != 0;
}

static void read_only_key(struct cursor *in, struct trace_key_value *key)
{
    key->key = read_key(in);
    key->value = read_value(in);
    key->version = cursor_varint(in);
    key->mod_revision = cursor_delta(in, key->version);
    key->create_revision = cursor_delta(in, key->mod_revision);
    key->change_count = cursor_varint(in);
    key->lease = read_signed(in);
}

static void read_import(struct cursor *in, struct arena *arena, struct trace_import *import)
{
    import->finishes = cursor_bounded(in, 1) != 0;
    struct trace_key_value *keys =
        read_array(in, arena, ITEMS_MAX, sizeof *keys, &import->key_count);
    for (size_t i = 0; i < import->key_count; i++) {
        read_only_key(in, &keys[i]);
        if (keys[i].key.size == 0) cursor_fail(in);
    }
    struct trace_lease *leases =
        read_array(in, arena, ITEMS_MAX, sizeof *leases, &import->lease_count);
    for (size_t i = 0; i < import->lease_count; i++) read_lease(in, &leases[i]);
    import->keys = keys;
    import->leases = leases;
}

bool detail_read_operands(Action action, struct bytes detail, struct arena *arena,
                          struct trace_operands *operands)
{
    struct cursor in = cursor_over(detail);
    *operands = (struct trace_operands){0};
    if (detail.size == 0) return true;
    if (action == ACTION__TXN || action == ACTION__READ_TXN) {
        read_steps(&in, arena, operands);
    } else if (action == ACTION__COMPACT) {
        operands->revision = cursor_varint(&in);
    } else if (action == ACTION__IMPORT) {
        operands->revision = cursor_varint(&in);
        read_import(&in, arena, &operands->import);
    } else if (action_is_for_watch(action)) {
        read_watch(&in, &operands->watch, action == ACTION__WATCH);
    } else if (action_has_detail(action)) {
        read_lease(&in, &operands->lease);
        if (action == ACTION__LEASE_EXPIRE) operands->term = cursor_varint(&in);
    }
    return !in.failed && in.left == 0;
}

static void read_listing(struct cursor *in, struct listing *listing)
{
    if (listing->count == 0) return;
    listing->contents = cursor_u64(in);
    listing->metadata = cursor_u32(in);
    listing->order = cursor_u32(in);
}

static void read_result(struct cursor *in, struct trace_step_result *result, uint64_t revision)
{
    result->step = cursor_bounded(in, UINT32_MAX);
    uint64_t flags = cursor_varint(in);
    result->succeeded = (flags & RESULT_SUCCEEDED) != 0;
    result->more = (flags & RESULT_MORE) != 0;
    result->count = cursor_varint(in);
    result->revision = cursor_delta(in, revision);
    if (flags >> RESULT_KEY_COUNT_SHIFT == 1) {
        read_only_key(in, &result->only);
        listing_add(&result->keys, &result->only);
    } else {
        result->keys.count = flags >> RESULT_KEY_COUNT_SHIFT;
        read_listing(in, &result->keys);
    }
}

static void read_events(struct cursor *in, struct arena *arena, struct trace_results *results)
{
    struct trace_event *events =
        read_array(in, arena, EVENTS_MAX, sizeof *events, &results->event_count);
    uint64_t revision = 0;
    for (size_t i = 0; i < results->event_count; i++) {
        uint32_t flags = cursor_bounded(in, EVENT_FLAGS_MAX);
        uint32_t distance = flags >> EVENT_DISTANCE_SHIFT;
        revision = distance == EVENT_FAR ? cursor_delta(in, revision) : revision + distance;
        events[i] = (struct trace_event){revision, (flags & EVENT_DELETED) != 0,
                                         (flags & EVENT_HAS_PREVIOUS) != 0};
        results->previous.count += events[i].has_previous;
    }
    results->events = events;
    results->current.count = results->event_count;
    read_listing(in, &results->current);
    read_listing(in, &results->previous);
}

bool detail_read_results(struct bytes detail, struct arena *arena, struct trace_results *results)
{
    struct cursor in = cursor_over(detail);
    *results = (struct trace_results){0};
    uint32_t parts = detail.size > 0 ? cursor_bounded(&in, PARTS_MAX) : 0;
    if (parts & PART_STEPS) {
        struct trace_step_result *steps =
            read_array(&in, arena, STEPS_MAX, sizeof *steps, &results->step_count);
        for (size_t i = 0; i < results->step_count; i++)
            read_result(&in, &steps[i], i > 0 ? steps[i - 1].revision : 0);
        results->steps = steps;
    }
    if (parts & PART_LEASES) {
        struct trace_lease *leases =
            read_array(&in, arena, ITEMS_MAX, sizeof *leases, &results->lease_count);
        for (size_t i = 0; i < results->lease_count; i++) read_lease(&in, &leases[i]);
        results->leases = leases;
    }
    if (parts & PART_EVENTS) read_events(&in, arena, results);
    return !in.failed && in.left == 0;
}
