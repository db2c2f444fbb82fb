#include "tracer/record/decoder.h"

#include "tracer/record/detail.h"
#include "tracer/record/encoding_internal.h"

#include <stdlib.h>

void decoder_reset(struct decoder *decoder, struct bytes records)
{
    decoder->input = cursor_over(records);
    decoder->has_context = false;
}

void decoder_free(struct decoder *decoder)
{
    free(decoder->items);
    arena_free(&decoder->scratch);
    *decoder = (struct decoder){0};
}

static void expect(struct decoder *decoder, bool condition)
{
    if (!condition) cursor_fail(&decoder->input);
}

static void read_tracked(struct decoder *decoder, size_t width)
{
    struct vector_clock *clock = &decoder->record.clock;
    uint64_t counters[CLOCK_WIDTH_MAX];
    uint32_t replicas[CLOCK_WIDTH_MAX];
    for (size_t i = 0; i < width; i++) {
        replicas[i] = cursor_bounded(&decoder->input, REPLICA_ID_MAX);
        counters[i] = clock_get(clock, replicas[i]);
    }
    for (size_t i = 0; i < width; i++) {
        clock->replicas[i] = replicas[i];
        clock->counters[i] = counters[i];
    }
    clock->width = decoder->clock_width = width;
    expect(decoder, clock_is_valid(clock));
}

/* A clock is stored as its difference from the last one, which is still in the record. */
static void read_clock(struct decoder *decoder)
{
    struct cursor *in = &decoder->input;
    struct vector_clock *clock = &decoder->record.clock;
    uint32_t width_plus_one = cursor_bounded(in, CLOCK_WIDTH_MAX + 1);
    clock->width = decoder->clock_width;
    if (width_plus_one > 0) read_tracked(decoder, width_plus_one - 1);
    for (size_t i = 0; i < clock->width; i++)
        clock->counters[i] = cursor_delta(in, clock->counters[i]);
}

static const struct trace_item *read_items(struct decoder *decoder, size_t *count)
{
    struct cursor *in = &decoder->input;
    *count = cursor_bounded(in, ITEMS_MAX);
    decoder->items =
        array_reserve(decoder->items, &decoder->item_capacity, *count, sizeof *decoder->items);
    for (size_t i = 0; i < *count; i++) {
        struct trace_item *item = &decoder->items[i];
        item->key = read_key(in);
        item->version = cursor_varint(in);
        item->has_value = read_digest(in, &item->value);
    }
    return decoder->items;
}

/* One value of an enumeration that has `count`, from packed flags. */
static unsigned unpack(struct decoder *decoder, uint32_t flags, unsigned shift, unsigned bits,
                       unsigned count)
{
    unsigned value = flags >> shift & ((1U << bits) - 1);
    expect(decoder, value < count);
    return value;
}

static void read_operands(struct decoder *decoder, struct trace_request *request)
{
    struct cursor *in = &decoder->input;
    switch (request->action) {
    case ACTION__GET:
    case ACTION__DEL: request->key = read_key(in); break;
    case ACTION__PUT:
        request->key = read_key(in);
        expect(decoder, read_digest(in, &request->value));
        break;
    case ACTION__INCR:
        request->key = read_key(in);
        request->delta = (int64_t)cursor_delta(in, 0);
        break;
    case ACTION__LIST:
        request->key = read_key(in);
        request->after = read_key(in);
        request->limit = cursor_bounded(in, ITEMS_MAX);
        break;
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY: request->items = read_items(decoder, &request->item_count); break;
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
        request->after = read_key(in);
        request->limit = cursor_bounded(in, ITEMS_MAX);
        break;
    case ACTION__WATCH:
        request->key = cursor_take(in, cursor_bounded(in, RANGE_BOUND_SIZE_MAX));
        break;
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
    case ANY_UNKNOWN(ACTION): cursor_fail(in);
    }
}

static void read_condition(struct decoder *decoder, struct trace_request *request)
{
    struct cursor *in = &decoder->input;
    switch (request->condition) {
    case CONDITION__ALWAYS:
    case CONDITION__IF_ABSENT:
    case CONDITION__IF_PRESENT: break;
    case CONDITION__IF_VALUE: expect(decoder, read_digest(in, &request->expected_value)); break;
    case CONDITION__IF_VERSION: request->expected_version = cursor_varint(in); break;
    case ANY_UNKNOWN(CONDITION): cursor_fail(in);
    }
}

/* In pieces, because GCC clears a whole record with `rep stos`, which is slow to start. That saves
 * 12% of the CPU time of auditing a million reads. */
static void clear(void *record, size_t size)
{
    const size_t piece_size = 64;
    for (size_t at = 0; at < size; at += piece_size)
        memset((uint8_t *)record + at, 0, min_u64(piece_size, size - at));
}

static struct bytes read_request_detail(struct decoder *decoder,
                                        const struct trace_request *request)
{
    struct bytes detail = cursor_sized(&decoder->input);
    struct trace_operands operands;
    expect(decoder,
           request->store == STORE__RAFT &&
               detail_read_operands(request->action, detail, &decoder->scratch, &operands));
    arena_reset(&decoder->scratch);
    return detail;
}

static struct bytes read_result_detail(struct decoder *decoder)
{
    struct bytes detail = cursor_sized(&decoder->input);
    struct trace_results results;
    expect(decoder, detail_read_results(detail, &decoder->scratch, &results));
    arena_reset(&decoder->scratch);
    return detail;
}

static uint64_t read_revision(struct decoder *decoder, struct revision_offset *last, uint32_t flags,
                              unsigned shift, uint64_t position)
{
    unsigned form = unpack(decoder, flags, shift, OFFSET_BITS, OFFSET_FORM_COUNT);
    if (form == OFFSET_NEW) last->amount = cursor_delta(&decoder->input, last->amount);
    if (form != OFFSET_SAME) last->is_set = form == OFFSET_NEW;
    return last->is_set ? position - last->amount : 0;
}

static void read_request(struct decoder *decoder, struct trace_request *request)
{
    struct cursor *in = &decoder->input;
    decoder->sequence = cursor_delta(in, decoder->sequence);
    uint32_t flags = cursor_bounded(in, REQUEST_FLAGS_MAX);
    clear(request, sizeof *request);
    request->sequence = decoder->sequence;
    request->action = unpack(decoder, flags, REQUEST_ACTION_SHIFT, ACTION_BITS, ACTION_COUNT);
    if (flags & REQUEST_ACTION_HIGH) request->action += 1U << ACTION_BITS;
    if (request->action >= ACTION_COUNT) decoder->input.failed = true;
    request->store = unpack(decoder, flags, REQUEST_STORE_SHIFT, STORE_BITS, STORE_COUNT);
    request->condition =
        unpack(decoder, flags, REQUEST_CONDITION_SHIFT, CONDITION_BITS, CONDITION_COUNT);
    request->consistency =
        unpack(decoder, flags, REQUEST_CONSISTENCY_SHIFT, CONSISTENCY_BITS, CONSISTENCY_COUNT);
    request->return_previous = (flags & REQUEST_RETURN_PREVIOUS) != 0;
    if (flags & REQUEST_RETRIED) request->attempt = cursor_bounded(in, UINT32_MAX);
    if (request->store == STORE__QUORUM) request->quorum = cursor_bounded(in, VOTERS_MAX);
    read_operands(decoder, request);
    read_condition(decoder, request);
    if (action_has_detail(request->action)) request->detail = read_request_detail(decoder, request);
}

static void read_reply(struct decoder *decoder, struct trace_reply *reply)
{
    struct cursor *in = &decoder->input;
    decoder->sequence = cursor_delta(in, decoder->sequence);
    uint32_t flags = cursor_bounded(in, REPLY_FLAGS_MAX);
    decoder->position = cursor_delta(in, decoder->position);
    clear(reply, sizeof *reply);
    reply->sequence = decoder->sequence;
    reply->outcome = unpack(decoder, flags, REPLY_OUTCOME_SHIFT, OUTCOME_BITS, OUTCOME_COUNT);
    reply->position = decoder->position;
    reply->version = flags & REPLY_VERSION_IS_POSITION ? decoder->position : 0;
    reply->more = (flags & REPLY_MORE) != 0;
    if (flags & REPLY_HAS_VERSION) reply->version = cursor_varint(in);
    if (flags & REPLY_HAS_VALUE) reply->has_value = read_digest(in, &reply->value);
    if (flags & REPLY_HAS_NUMBER) reply->number = (int64_t)cursor_delta(in, 0);
    if (flags & REPLY_HAS_ITEMS) reply->items = read_items(decoder, &reply->item_count);
    reply->revision =
        read_revision(decoder, &decoder->reply_offset, flags, REPLY_OFFSET_SHIFT, reply->position);
    if (flags & REPLY_HAS_DETAIL) reply->detail = read_result_detail(decoder);
}

static void read_effect(struct decoder *decoder)
{
    struct cursor *in = &decoder->input;
    struct trace_effect *effect = &decoder->last_effect;
    uint32_t flags = cursor_bounded(in, EFFECT_FLAGS_MAX);
    effect->outcome = unpack(decoder, flags, EFFECT_OUTCOME_SHIFT, OUTCOME_BITS, OUTCOME_COUNT);
    effect->store = unpack(decoder, flags, EFFECT_STORE_SHIFT, STORE_BITS, STORE_COUNT);
    if (flags & EFFECT_NEW_CLIENT) effect->client = cursor_u64(in);
    effect->sequence = cursor_delta(in, effect->sequence);
    effect->position = cursor_delta(in, effect->position);
    effect->number = flags & EFFECT_HAS_NUMBER ? (int64_t)cursor_delta(in, 0) : 0;
    effect->revision = read_revision(decoder, &decoder->effect_offset, flags, EFFECT_OFFSET_SHIFT,
                                     effect->position);
    effect->detail = flags & EFFECT_HAS_DETAIL ? read_result_detail(decoder) : (struct bytes){0};
    effect->term = flags & EFFECT_HAS_TERM ? cursor_varint(in) : 0;
    decoder->record.effect = *effect;
}

static void read_message(struct decoder *decoder, struct record *record)
{
    struct cursor *in = &decoder->input;
    uint32_t replica = cursor_bounded(in, REPLICA_ID_MAX);
    record->message = (struct trace_message){.peer = replica != 0 ? replica : cursor_u64(in)};
    expect(decoder, replica != 0 || (record->message.peer & CLIENT_ID_BIT) != 0);
    record->message.topics = cursor_bounded(in, UINT32_MAX);
    if (record->kind == RECORD_SEND) {
        read_clock(decoder);
    } else if (cursor_bounded(in, 1) == 1) {
        read_clock(decoder);
        record->message.peer_counter = cursor_delta(in, clock_get(&record->clock, replica));
    } else {
        record->clock.width = 0;
    }
}

static void read_context(struct decoder *decoder, struct record *record)
{
    decoder->has_context = true;
    decoder->clock_width = 0;
    decoder->last_effect = (struct trace_effect){0};
    decoder->sequence = decoder->position = 0;
    decoder->reply_offset = decoder->effect_offset = (struct revision_offset){0};
    record->counter = cursor_varint(&decoder->input);
    record->wall_us = cursor_varint(&decoder->input);
    expect(decoder, record->counter <= INT64_MAX);
    read_clock(decoder);
}

static bool is_role(Role role)
{
    switch (role) {
    case ROLE__FOLLOWER:
    case ROLE__CANDIDATE:
    case ROLE__LEADER: return true;
    case ANY_UNKNOWN(ROLE): return false;
    }
}

static void read_body(struct decoder *decoder, struct record *record)
{
    struct cursor *in = &decoder->input;
    switch (record->kind) {
    case RECORD_CONTEXT: read_context(decoder, record); break;
    case RECORD_START:
        record->start.previous = cursor_varint(in);
        record->start.restored = cursor_bounded(in, 1) == 1;
        read_clock(decoder);
        break;
    case RECORD_STOP: break;
    case RECORD_SEND:
    case RECORD_RECEIVE: read_message(decoder, record); break;
    case RECORD_REQUEST: read_request(decoder, &record->request); break;
    case RECORD_REPLY: read_reply(decoder, &record->reply); break;
    case RECORD_EFFECT: read_effect(decoder); break;
    case RECORD_ROLE:
        record->role.role = (Role)cursor_bounded(in, UINT8_MAX);
        expect(decoder, is_role(record->role.role));
        record->role.term = cursor_varint(in);
        record->role.leader = cursor_bounded(in, REPLICA_ID_MAX);
        break;
    case RECORD_TRACK: read_clock(decoder); break;
    case RECORD_CLIENT_EVENTS:
        record->client_events.client = cursor_u64(in);
        record->client_events.records = cursor_sized(in);
        break;
    case RECORD_GAP:
        record->gap.incarnation = cursor_bounded(in, INCARNATION_MAX);
        record->gap.first_block = cursor_varint(in);
        record->gap.block_count = cursor_varint(in);
        break;
    default: cursor_fail(in); /* No kind has this number. */
    }
}

/* Flattened, because a call for each field costs more than reading it. */
__attribute__((flatten)) const struct record *decoder_next(struct decoder *decoder)
{
    if (decoder->input.left == 0) return NULL;
    struct record *record = &decoder->record;
    record->kind = (enum record_kind)cursor_bounded(&decoder->input, RECORD_KIND_MAX);
    expect(decoder, decoder->has_context || record->kind == RECORD_CONTEXT);
    if (record_is_event(record->kind)) {
        record->counter++;
        decoder->sequence = decoder->position = 0;
        decoder->reply_offset = (struct revision_offset){0};
    }
    read_body(decoder, record);
    return decoder->input.failed ? NULL : record;
}
