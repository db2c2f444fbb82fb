/* A saved driver: a header with the size and the checksum of its own state, that state with the
 * merge's position in it, and then the streaming checker's. */
#include "tracer/audit/driver/internal.h"

#define STATE_FORMAT_VERSION 1
#define HEADER_SIZE 16
#define STATE_SIZE_MAX (256 * MIB)
#define PIECE_SIZE_MAX MIB

static void put_event(struct buffer *out, struct forward_event event)
{
    buffer_put_varint(out, event.replica);
    buffer_put_varint(out, event.counter);
}

static struct forward_event take_event(struct cursor *in)
{
    uint32_t replica = cursor_bounded(in, REPLICA_ID_MAX);
    return (struct forward_event){replica, cursor_varint(in)};
}

static void put_doubt(struct buffer *out, const struct doubt *doubt)
{
    buffer_put_varint(out, doubt->store);
    buffer_put_varint(out, doubt->level);
    buffer_put_varint(out, doubt->is_of_result);
    buffer_put_varint(out, doubt->suspect_count);
    for (const struct suspect *at = doubt->suspects; at < doubt->suspects + doubt->suspect_count;
         at++) {
        buffer_put_varint(out, at->client);
        buffer_put_varint(out, at->sequence);
        buffer_put_varint(out, at->position);
        put_event(out, at->received);
        put_event(out, at->answered);
    }
}

/* Its tries begin again. */
static void take_doubt(struct cursor *in, struct doubt *doubt)
{
    doubt->store = cursor_bounded(in, STORE_COUNT - 1);
    doubt->level = (enum level)cursor_bounded(in, LEVEL_COUNT - 1);
    doubt->is_of_result = cursor_bounded(in, 1);
    doubt->suspect_count = cursor_bounded(in, SUSPECTS_MAX);
    if (doubt->suspect_count == 0) cursor_fail(in);
    for (struct suspect *at = doubt->suspects; at < doubt->suspects + doubt->suspect_count; at++) {
        at->client = cursor_varint(in);
        at->sequence = cursor_varint(in);
        at->position = cursor_varint(in);
        at->received = take_event(in);
        at->answered = take_event(in);
    }
}

static void put_own(struct buffer *out, struct driver *driver)
{
    struct buffer position = {0};
    merge_save(driver->merge, &position);
    buffer_put_sized(out, buffer_bytes(&position));
    buffer_free(&position);
    buffer_put_varint(out, driver->options.required);
    buffer_put_varint(out, driver->is_in_span);
    buffer_put_varint(out, driver->is_span_violated);
    buffer_put_varint(out, driver->cleared_count);
    buffer_put_varint(out, driver->undecided_count);
    positions_save(&driver->positions, out);
    for (size_t i = 0; i <= STORE_COUNT; i++) violation_save(&driver->worst[i], out);
    buffer_put_varint(out, driver->doubt_count);
    for (size_t i = 0; i < driver->doubt_count; i++) put_doubt(out, &driver->doubts[i]);
    buffer_put_varint(out, driver->notes.count);
    for (size_t i = 0; i < driver->notes.count; i++) {
        buffer_put_varint(out, driver->notes.items[i].kind);
        buffer_put_sized(out, bytes_of_string(driver->notes.items[i].text));
    }
}

static void take_notes(struct cursor *in, struct diagnostics *notes)
{
    for (size_t count = cursor_bounded(in, DIAGNOSTICS_MAX); count > 0; count--) {
        enum diagnostic_kind kind = cursor_bounded(in, DIAGNOSTIC_KIND_COUNT - 1);
        struct bytes text = cursor_sized(in);
        if (text.size > 0) diagnostics_add(notes, kind, "%.*s", (int)text.size, text.data);
    }
}

static bool take_own(struct driver *driver, struct bytes state, struct error *error)
{
    struct cursor in = cursor_over(state);
    struct bytes position = cursor_sized(&in);
    enum level required = (enum level)cursor_bounded(&in, LEVEL_COUNT - 1);
    driver->is_in_span = cursor_bounded(&in, 1);
    driver->is_span_violated = cursor_bounded(&in, 1);
    driver->cleared_count = cursor_varint(&in);
    driver->undecided_count = cursor_varint(&in);
    positions_restore(&driver->positions, &in);
    for (size_t i = 0; i <= STORE_COUNT; i++) violation_restore(&driver->worst[i], &in);
    driver->doubt_count = driver->doubt_capacity = cursor_bounded(&in, DOUBTS_MAX);
    driver->doubts = allocate_zeroed(driver->doubt_count, sizeof *driver->doubts);
    for (size_t i = 0; i < driver->doubt_count; i++) take_doubt(&in, &driver->doubts[i]);
    take_notes(&in, &driver->notes);
    if (in.failed || in.left > 0) return error_set(error, "the audit's state is damaged");
    if (required != driver->options.required)
        return error_set(error, "the audit's state was saved with %s as the required level",
                         level_name(required));
    driver->merge =
        merge_restore(driver->traces, (struct merge_options){.follows = driver->options.follows},
                      &driver->notes, position, error);
    return driver->merge != NULL;
}

bool driver_save(struct driver *driver, forward_sink *sink, void *context, struct error *error)
{
    REQUIRE(!driver->has_certainty);
    struct buffer state = {0};
    buffer_extend(&state, HEADER_SIZE);
    put_own(&state, driver);
    struct bytes own = bytes_of(state.data + HEADER_SIZE, state.size - HEADER_SIZE);
    store_u32(state.data, STATE_FORMAT_VERSION);
    store_u32(state.data + 4, (uint32_t)own.size);
    store_u64(state.data + 8, bytes_hash(own, 0));
    bool ok = true;
    for (size_t at = 0; ok && at < state.size; at += PIECE_SIZE_MAX)
        ok = sink(context, bytes_of(state.data + at, min_u64(PIECE_SIZE_MAX, state.size - at)),
                  error);
    buffer_free(&state);
    return ok && forward_save(driver->forward, sink, context, error);
}

static bool read_own(struct buffer *state, forward_source *source, void *context,
                     struct error *error)
{
    uint8_t header[HEADER_SIZE];
    if (!source(context, header, sizeof header, error)) return false;
    if (load_u32(header) != STATE_FORMAT_VERSION)
        return error_set(error, "the audit's state has format %u, and Lightcone %s reads %d",
                         load_u32(header), LIGHTCONE_VERSION, STATE_FORMAT_VERSION);
    size_t size = load_u32(header + 4);
    while (size <= STATE_SIZE_MAX && state->size < size) {
        size_t piece = min_u64(PIECE_SIZE_MAX, size - state->size);
        if (!source(context, buffer_extend(state, piece), piece, error)) return false;
    }
    return (state->size == size && bytes_hash(buffer_bytes(state), 0) == load_u64(header + 8)) ||
           error_set(error, "the audit's state is damaged");
}

struct driver *driver_restore(const struct trace_set *traces, const struct driver_options *options,
                              const struct driver_listener *listener, forward_source *source,
                              void *context, struct error *error)
{
    struct driver *driver = driver_allocate(traces, options, listener);
    struct buffer state = {0};
    bool ok =
        read_own(&state, source, context, error) && take_own(driver, buffer_bytes(&state), error);
    buffer_free(&state);
    struct forward_listener own = driver_as_listener(driver);
    if (ok) driver->forward = forward_restore(&driver->options.check, &own, source, context, error);
    if (driver->forward != NULL) return driver;
    driver_destroy(driver);
    return NULL;
}
