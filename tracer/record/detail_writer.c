/* Details, from wire messages. detail_reader.c reads the same fields in the same order. */
#include "tracer/record/detail.h"

#include "proto/support/random.h"
#include "tracer/record/encoding_internal.h"

static void put_signed(struct buffer *out, int64_t number)
{
    buffer_put_delta(out, (uint64_t)number, 0);
}

static void put_range(struct buffer *out, ProtobufCBinaryData key, ProtobufCBinaryData range_end)
{
    buffer_put_sized(out, bytes_of_field(key));
    buffer_put_sized(out, bytes_of_field(range_end));
}

static void put_compare(struct buffer *out, const Compare *compare)
{
    put_range(out, compare->key, compare->range_end);
    buffer_put_varint(out, compare->attribute);
    buffer_put_varint(out, compare->relation);
    if (compare->attribute == ATTRIBUTE__BY_VALUE) {
        put_digest(out, digest_of(bytes_of_field(compare->value)));
    } else {
        put_signed(out, compare->number);
    }
}

static void put_options(struct buffer *out, const RangeOptions *options)
{
    bool has_filters = (options->min_mod_revision | options->max_mod_revision |
                        options->min_create_revision | options->max_create_revision) != 0;
    buffer_put_varint(out, (options->keys_only ? RANGE_KEYS_ONLY : 0U) |
                               (options->count_only ? RANGE_COUNT_ONLY : 0U) |
                               (options->descending ? RANGE_DESCENDING : 0U) |
                               (options->sees_import ? RANGE_SEES_IMPORT : 0U) |
                               (has_filters ? RANGE_HAS_FILTERS : 0U));
    buffer_put_varint(out, options->sort_by);
    buffer_put_varint(out, options->revision);
    buffer_put_varint(out, options->limit);
    if (!has_filters) return;
    buffer_put_varint(out, options->min_mod_revision);
    buffer_put_varint(out, options->max_mod_revision);
    buffer_put_varint(out, options->min_create_revision);
    buffer_put_varint(out, options->max_create_revision);
}

static void put_step(struct buffer *out, const Step *step)
{
    static const RangeOptions defaults = RANGE_OPTIONS__INIT;
    buffer_put_varint(out, step->kind | (step->keeps_value ? STEP_KEEPS_VALUE : 0U) |
                               (step->keeps_lease ? STEP_KEEPS_LEASE : 0U) |
                               (step->return_previous ? STEP_RETURN_PREVIOUS : 0U));
    switch (step->kind) {
    case STEP_KIND__RANGE_STEP:
        put_range(out, step->key, step->range_end);
        put_options(out, step->options != NULL ? step->options : &defaults);
        break;
    case STEP_KIND__PUT_STEP:
        buffer_put_sized(out, bytes_of_field(step->key));
        if (!step->keeps_value) put_digest(out, digest_of(bytes_of_field(step->value)));
        put_signed(out, step->lease);
        buffer_put_varint(out, step->ttl_ms);
        break;
    case STEP_KIND__DELETE_STEP: put_range(out, step->key, step->range_end); break;
    case STEP_KIND__IF_STEP:
        buffer_put_varint(out, step->then_count);
        buffer_put_varint(out, step->else_count);
        buffer_put_varint(out, step->n_compares);
        for (size_t i = 0; i < step->n_compares; i++) put_compare(out, step->compares[i]);
        break;
    case ANY_UNKNOWN(STEP_KIND): REQUIRE(false);
    }
}

static void put_lease(struct buffer *out, const Lease *lease)
{
    put_signed(out, lease->id);
    buffer_put_varint(out, lease->ttl_ms);
    buffer_put_varint(out, lease->renewed_at);
}

static void put_watch(struct buffer *out, const Watch *watch, bool begins)
{
    buffer_put_varint(out, begins ? watch->start_revision : watch->sequence);
    if (!begins) return;
    buffer_put_sized(out, bytes_of_field(watch->range_end));
    buffer_put_varint(out, (watch->with_previous ? WATCH_WITH_PREVIOUS : 0U) |
                               (watch->without_puts ? WATCH_WITHOUT_PUTS : 0U) |
                               (watch->without_deletes ? WATCH_WITHOUT_DELETES : 0U));
}

static void put_only_key(struct buffer *out, const KeyValue *message);

static void put_import(struct buffer *out, const Import *import)
{
    buffer_put_varint(out, import->finishes != 0);
    buffer_put_varint(out, import->n_keys);
    for (size_t i = 0; i < import->n_keys; i++) put_only_key(out, import->keys[i]);
    buffer_put_varint(out, import->n_leases);
    for (size_t i = 0; i < import->n_leases; i++) put_lease(out, import->leases[i]);
}

void detail_put_operands(struct buffer *out, const Request *request, uint64_t term)
{
    Action action = request->action;
    if (!action_has_detail(action)) return;
    if (action == ACTION__TXN || action == ACTION__READ_TXN) {
        buffer_put_varint(out, request->n_steps);
        for (size_t i = 0; i < request->n_steps; i++) put_step(out, request->steps[i]);
    } else if (action == ACTION__COMPACT) {
        buffer_put_varint(out, request->revision);
    } else if (action == ACTION__IMPORT) {
        buffer_put_varint(out, request->revision);
        put_import(out, request->import);
    } else if (action_is_for_watch(action)) {
        put_watch(out, request->watch, action == ACTION__WATCH);
    } else {
        put_lease(out, request->lease);
        if (action == ACTION__LEASE_EXPIRE) buffer_put_varint(out, term);
    }
}

static uint64_t fold(uint64_t hash, uint64_t term)
{
    return mix_u64(hash + term + 0x9e3779b97f4a7c15U);
}

void listing_add(struct listing *listing, const struct trace_key_value *key)
{
    uint64_t name = digest_of(key->key).low;
    uint64_t contents = fold(fold(fold(name, key->value.high), key->value.low), key->version);
    uint64_t metadata = fold(fold(name, key->create_revision), key->mod_revision);
    listing->count++;
    listing->contents += contents;
    listing->metadata += (uint32_t)fold(fold(metadata, key->change_count), (uint64_t)key->lease);
    listing->order = (uint32_t)fold(contents, listing->order);
}

/* A client describes whatever a replica sent, so this bounds the key and tolerates no message. */
static struct trace_key_value describe_key(const KeyValue *key)
{
    static const KeyValue blank = KEY_VALUE__INIT;
    if (key == NULL) key = &blank;
    return (struct trace_key_value){bytes_of(key->key.data, min_u64(key->key.len, KEY_SIZE_MAX)),
                                    digest_of(bytes_of_field(key->value)),
                                    key->version,
                                    key->create_revision,
                                    key->mod_revision,
                                    key->change_count,
                                    key->lease};
}

static void add_key(struct listing *listing, const KeyValue *key)
{
    struct trace_key_value described = describe_key(key);
    listing_add(listing, &described);
}

static void put_listing(struct buffer *out, const struct listing *listing)
{
    if (listing->count == 0) return;
    buffer_put_u64(out, listing->contents);
    buffer_put_u32(out, listing->metadata);
    buffer_put_u32(out, listing->order);
}

static void put_only_key(struct buffer *out, const KeyValue *message)
{
    struct trace_key_value key = describe_key(message);
    buffer_put_sized(out, key.key);
    put_digest(out, key.value);
    buffer_put_varint(out, key.version);
    buffer_put_delta(out, key.mod_revision, key.version);
    buffer_put_delta(out, key.create_revision, key.mod_revision);
    buffer_put_varint(out, key.change_count);
    put_signed(out, key.lease);
}

static void put_result(struct buffer *out, const StepResult *result, uint64_t revision,
                       bool with_keys)
{
    size_t key_count = with_keys ? result->n_keys : 0;
    buffer_put_varint(out, result->step);
    buffer_put_varint(out, key_count << RESULT_KEY_COUNT_SHIFT |
                               (result->succeeded ? RESULT_SUCCEEDED : 0U) |
                               (result->more && with_keys ? RESULT_MORE : 0U));
    buffer_put_varint(out, result->count);
    buffer_put_delta(out, result->revision, revision);
    if (key_count == 1) {
        put_only_key(out, result->keys[0]);
        return;
    }
    struct listing keys = {0};
    for (size_t i = 0; i < key_count; i++) add_key(&keys, result->keys[i]);
    put_listing(out, &keys);
}

static void put_events(struct buffer *out, Event *const *events, size_t count)
{
    struct listing current = {0}, previous = {0};
    uint64_t last = 0;
    buffer_put_varint(out, count);
    for (size_t i = 0; i < count; i++) {
        const Event *event = events[i];
        uint64_t revision = event->current != NULL ? event->current->mod_revision : 0;
        bool is_near = revision >= last && revision - last < EVENT_FAR;
        buffer_put_varint(out, (is_near ? revision - last : EVENT_FAR) << EVENT_DISTANCE_SHIFT |
                                   (event->deleted ? EVENT_DELETED : 0U) |
                                   (event->previous != NULL ? EVENT_HAS_PREVIOUS : 0U));
        if (!is_near) buffer_put_delta(out, revision, last);
        last = revision;
        add_key(&current, event->current);
        if (event->previous != NULL) add_key(&previous, event->previous);
    }
    put_listing(out, &current);
    put_listing(out, &previous);
}

static void put_results(struct buffer *out, const Reply *reply, bool with_keys)
{
    size_t step_count = min_u64(reply->n_results, STEPS_MAX);
    size_t lease_count = min_u64(reply->n_leases, ITEMS_MAX);
    size_t event_count = min_u64(reply->n_events, EVENTS_MAX);
    unsigned parts = (step_count > 0 ? PART_STEPS : 0U) | (lease_count > 0 ? PART_LEASES : 0U) |
                     (event_count > 0 ? PART_EVENTS : 0U);
    if (parts == 0) return;
    buffer_put_varint(out, parts);
    if (step_count > 0) buffer_put_varint(out, step_count);
    for (size_t i = 0; i < step_count; i++)
        put_result(out, reply->results[i], i > 0 ? reply->results[i - 1]->revision : 0, with_keys);
    if (lease_count > 0) buffer_put_varint(out, lease_count);
    for (size_t i = 0; i < lease_count; i++) put_lease(out, reply->leases[i]);
    if (event_count > 0) put_events(out, reply->events, event_count);
}

void detail_put_results(struct buffer *out, const Reply *reply)
{
    put_results(out, reply, true);
}

void detail_put_effect(struct buffer *out, const Reply *reply)
{
    put_results(out, reply, false);
}
