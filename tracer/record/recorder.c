/* Most numbers are stored as differences from the record before, and an event's counter not at all:
 * the decoder counts. So the first record after each `recorder_clear` is a context, which gives the
 * counter and the clock in full, and what follows it can be decoded without what came before. */
#include "tracer/record/recorder.h"

#include "tracer/record/encoding_internal.h"

#define CAPACITY_KEPT MIB

static bool is_replica(uint64_t process)
{
    return process <= REPLICA_ID_MAX;
}

static bool is_process(uint64_t id)
{
    return is_replica(id) ? id != 0 : (id & CLIENT_ID_BIT) != 0;
}

void recorder_init(struct recorder *recorder, uint64_t process, bool enabled)
{
    REQUIRE(is_process(process));
    *recorder = (struct recorder){.process = process, .enabled = enabled};
}

void recorder_clear(struct recorder *recorder)
{
    buffer_reset(&recorder->records, CAPACITY_KEPT);
}

void recorder_free(struct recorder *recorder)
{
    buffer_free(&recorder->records);
}

/* 0 for the same replicas as last time, or else 1 + their number and their ids; then counters. */
static void put_clock(struct recorder *recorder, const struct vector_clock *clock)
{
    struct buffer *out = &recorder->records;
    struct vector_clock *last = &recorder->last_clock;
    if (clock_tracks_same(clock, last)) {
        buffer_put_u8(out, 0);
    } else {
        buffer_put_varint(out, clock->width + 1);
        for (size_t i = 0; i < clock->width; i++) buffer_put_varint(out, clock->replicas[i]);
        clock_track(last, clock);
    }
    for (size_t i = 0; i < clock->width; i++) {
        buffer_put_delta(out, clock->counters[i], last->counters[i]);
        last->counters[i] = clock->counters[i];
    }
}

/* Returns where to write the record's body, or NULL if recording is off. */
static struct buffer *begin_record(struct recorder *recorder, enum record_kind kind)
{
    REQUIRE(kind <= RECORD_KIND_MAX);
    if (!recorder->enabled) return NULL;
    struct buffer *out = &recorder->records;
    if (out->size == 0) {
        recorder->last_clock.width = 0;
        recorder->last_effect = (struct trace_effect){0};
        recorder->effect_offset = (struct revision_offset){0};
        buffer_put_u8(out, RECORD_CONTEXT);
        buffer_put_varint(out, recorder->counter);
        buffer_put_varint(out, recorder->wall_us);
        put_clock(recorder, &recorder->clock);
    }
    buffer_put_u8(out, (uint8_t)kind);
    return out;
}

static struct buffer *begin_event(struct recorder *recorder, enum record_kind kind)
{
    struct buffer *out = begin_record(recorder, kind);
    recorder->counter++;
    if (is_replica(recorder->process)) {
        REQUIRE(counter_event(recorder->counter) != 0); /* It has not run into the incarnation. */
        clock_set(&recorder->clock, (uint32_t)recorder->process, recorder->counter);
    }
    return out;
}

static void put_peer(struct buffer *out, uint64_t peer, unsigned topics)
{
    REQUIRE(is_process(peer));
    buffer_put_varint(out, is_replica(peer) ? peer : 0);
    if (!is_replica(peer)) buffer_put_u64(out, peer);
    buffer_put_varint(out, topics);
}

static void put_annotations(struct buffer *out, struct annotations *annotations)
{
    if (annotations == NULL) return;
    if (out != NULL) buffer_put(out, buffer_bytes(&annotations->bytes));
    annotations_reset(annotations);
}

void recorder_start(struct recorder *recorder, uint32_t incarnation,
                    const struct vector_clock *stored, bool restored)
{
    REQUIRE(is_replica(recorder->process) && incarnation <= INCARNATION_MAX);
    REQUIRE(recorder->records.size == 0);
    recorder->clock = *stored;
    recorder->counter = counter_make(incarnation, 0);
    struct buffer *out = begin_event(recorder, RECORD_START);
    if (out == NULL) return;
    buffer_put_varint(out, clock_get(stored, (uint32_t)recorder->process));
    buffer_put_u8(out, restored);
    put_clock(recorder, &recorder->clock);
}

void recorder_stop(struct recorder *recorder)
{
    begin_event(recorder, RECORD_STOP);
}

void recorder_send(struct recorder *recorder, uint64_t peer, unsigned topics,
                   struct annotations *annotations)
{
    struct buffer *out = begin_event(recorder, RECORD_SEND);
    if (out != NULL) {
        put_peer(out, peer, topics);
        put_clock(recorder, &recorder->clock);
    }
    put_annotations(out, annotations);
}

void recorder_receive(struct recorder *recorder, const struct trace_message *message,
                      const struct vector_clock *tag, struct annotations *annotations)
{
    struct buffer *out = begin_event(recorder, RECORD_RECEIVE);
    if (out != NULL) {
        put_peer(out, message->peer, message->topics);
        buffer_put_u8(out, tag != NULL);
        if (tag != NULL) {
            put_clock(recorder, tag);
            uint32_t sender = is_replica(message->peer) ? (uint32_t)message->peer : 0;
            buffer_put_delta(out, message->peer_counter, clock_get(tag, sender));
        }
    }
    put_annotations(out, annotations);

    if (tag == NULL || !is_replica(message->peer)) return;
    if (!is_replica(recorder->process)) clock_track(&recorder->clock, tag);
    clock_merge(&recorder->clock, tag);
}

void recorder_track(struct recorder *recorder, const struct vector_clock *model)
{
    if (clock_tracks_same(&recorder->clock, model)) return;
    struct buffer *out = begin_record(recorder, RECORD_TRACK);
    clock_track(&recorder->clock, model);
    /* A replica that dropped its own counter would send tags that hide its events. */
    REQUIRE(is_replica(recorder->process));
    REQUIRE(clock_get(&recorder->clock, (uint32_t)recorder->process) >= recorder->counter);
    if (out != NULL) put_clock(recorder, &recorder->clock);
}

void recorder_effect(struct recorder *recorder, const struct trace_effect *effect)
{
    struct buffer *out = begin_record(recorder, RECORD_EFFECT);
    if (out == NULL) return;
    struct trace_effect *last = &recorder->last_effect;
    unsigned flags = field_pack(effect->outcome, OUTCOME_COUNT, EFFECT_OUTCOME_SHIFT) |
                     field_pack(effect->store, STORE_COUNT, EFFECT_STORE_SHIFT);
    if (effect->client != last->client) flags |= EFFECT_NEW_CLIENT;
    if (effect->number != 0) flags |= EFFECT_HAS_NUMBER;
    if (effect->detail.size > 0) flags |= EFFECT_HAS_DETAIL;
    if (effect->term != 0) flags |= EFFECT_HAS_TERM;
    flags |= offset_form_of(recorder->effect_offset, effect->position, effect->revision)
             << EFFECT_OFFSET_SHIFT;
    buffer_put_varint(out, flags);
    if (flags & EFFECT_NEW_CLIENT) buffer_put_u64(out, effect->client);
    buffer_put_delta(out, effect->sequence, last->sequence);
    buffer_put_delta(out, effect->position, last->position);
    if (flags & EFFECT_HAS_NUMBER) buffer_put_delta(out, (uint64_t)effect->number, 0);
    put_revision(out, &recorder->effect_offset, effect->position, effect->revision);
    if (flags & EFFECT_HAS_DETAIL) buffer_put_sized(out, effect->detail);
    if (flags & EFFECT_HAS_TERM) buffer_put_varint(out, effect->term);
    *last = *effect;
}

void recorder_role(struct recorder *recorder, const struct trace_role *role)
{
    struct buffer *out = begin_record(recorder, RECORD_ROLE);
    if (out == NULL) return;
    buffer_put_varint(out, (unsigned)role->role);
    buffer_put_varint(out, role->term);
    buffer_put_varint(out, role->leader);
}

void recorder_client_events(struct recorder *recorder, uint64_t client, struct bytes records)
{
    struct buffer *out = begin_record(recorder, RECORD_CLIENT_EVENTS);
    if (out == NULL) return;
    REQUIRE(client & CLIENT_ID_BIT);
    buffer_put_u64(out, client);
    buffer_put_sized(out, records);
}

void recorder_gap(struct recorder *recorder, const struct trace_gap *gap)
{
    struct buffer *out = begin_record(recorder, RECORD_GAP);
    if (out == NULL) return;
    buffer_put_varint(out, gap->incarnation);
    buffer_put_varint(out, gap->first_block);
    buffer_put_varint(out, gap->block_count);
}
