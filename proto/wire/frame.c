#include "proto/wire/frame.h"

#include "proto/support/cursor.h"

#define LENGTH_DELIMITED 2 /* Protobuf's wire type for a nested message. */
#define CAPACITY_KEPT (2 * FRAME_SIZE_FULL)

static void begin_frame(struct frame_builder *builder)
{
    if (builder->bytes.size == 0) buffer_put_u32(&builder->bytes, 0);
}

static uint8_t *add_field(struct frame_builder *builder, enum frame_field field, size_t size)
{
    begin_frame(builder);
    buffer_put_varint(&builder->bytes, (uint64_t)field << 3 | LENGTH_DELIMITED);
    buffer_put_varint(&builder->bytes, size);
    builder->message_count++;
    return buffer_extend(&builder->bytes, size);
}

void frame_add(struct frame_builder *builder, enum frame_field field,
               const ProtobufCMessage *message)
{
    size_t size = protobuf_c_message_get_packed_size(message);
    protobuf_c_message_pack(message, add_field(builder, field, size));
}

void frame_add_packed(struct frame_builder *builder, enum frame_field field, struct bytes message)
{
    bytes_copy_to(add_field(builder, field, message.size), message);
}

static void finish_frame(struct buffer *out, size_t start, const Frame *rest)
{
    message_pack(out, &rest->base);
    size_t body_size = out->size - start - FRAME_HEADER_SIZE;
    REQUIRE(body_size <= FRAME_SIZE_MAX);
    store_u32(out->data + start, (uint32_t)body_size);
}

struct bytes frame_seal(struct frame_builder *builder, const Frame *rest)
{
    begin_frame(builder);
    finish_frame(&builder->bytes, 0, rest);
    return buffer_bytes(&builder->bytes);
}

void frame_put(struct buffer *out, const Frame *frame)
{
    size_t start = out->size;
    buffer_put_u32(out, 0);
    finish_frame(out, start, frame);
}

void frame_reset(struct frame_builder *builder)
{
    buffer_reset(&builder->bytes, CAPACITY_KEPT);
    builder->message_count = 0;
}

void frame_builder_free(struct frame_builder *builder)
{
    buffer_free(&builder->bytes);
    builder->message_count = 0;
}

void frame_feed(struct frame_splitter *splitter, struct bytes input)
{
    splitter->input = input;
}

static struct bytes take_input(struct frame_splitter *splitter, size_t wanted)
{
    struct bytes taken = bytes_of(splitter->input.data, min_u64(wanted, splitter->input.size));
    if (taken.size > 0)
        splitter->input = bytes_of(taken.data + taken.size, splitter->input.size - taken.size);
    return taken;
}

static bool hold_up_to(struct frame_splitter *splitter, size_t size)
{
    struct buffer *held = &splitter->held;
    if (held->size < size && splitter->input.size > 0)
        buffer_put(held, take_input(splitter, size - held->size));
    return held->size >= size;
}

enum frame_split frame_split(struct frame_splitter *splitter, size_t size_max, struct bytes *body)
{
    if (splitter->held_used > 0) buffer_reset(&splitter->held, CAPACITY_KEPT);
    splitter->held_used = 0;

    /* A frame that lies whole in the input is not copied. */
    if (splitter->held.size == 0 && splitter->input.size >= FRAME_HEADER_SIZE) {
        size_t size = load_u32(splitter->input.data);
        if (size <= size_max && size <= splitter->input.size - FRAME_HEADER_SIZE) {
            take_input(splitter, FRAME_HEADER_SIZE);
            *body = take_input(splitter, size);
            return FRAME_READY;
        }
    }
    if (!hold_up_to(splitter, FRAME_HEADER_SIZE)) return FRAME_INCOMPLETE;
    size_t size = load_u32(splitter->held.data);
    if (size > size_max) return FRAME_OVERSIZED;
    if (!hold_up_to(splitter, FRAME_HEADER_SIZE + size)) return FRAME_INCOMPLETE;
    splitter->held_used = splitter->held.size;
    *body = bytes_of(splitter->held.data + FRAME_HEADER_SIZE, size);
    return FRAME_READY;
}

void frame_splitter_free(struct frame_splitter *splitter)
{
    buffer_free(&splitter->held);
    *splitter = (struct frame_splitter){0};
}

Frame *frame_decode(struct bytes body, struct arena *arena)
{
    return message_unpack(&frame__descriptor, body, arena);
}

Tag tag_make(uint64_t sender, uint64_t counter, const struct vector_clock *clock)
{
    Tag tag = TAG__INIT;
    tag.sender = sender;
    tag.counter = counter;
    tag.n_replicas = tag.n_counters = clock->width;
    tag.replicas = (uint32_t *)clock->replicas;
    tag.counters = (uint64_t *)clock->counters;
    return tag;
}

bool tag_read_clock(const Tag *tag, struct vector_clock *clock)
{
    if (tag->n_replicas != tag->n_counters || tag->n_replicas > CLOCK_WIDTH_MAX) return false;
    clock->width = tag->n_replicas;
    for (size_t i = 0; i < clock->width; i++) {
        clock->replicas[i] = tag->replicas[i];
        clock->counters[i] = tag->counters[i];
    }
    return clock_is_valid(clock);
}

bool hello_check(const Frame *frame, struct error *error)
{
    if (frame->hello == NULL || frame->hello->wire_version == 0)
        return error_set(error, "the first frame is not a Lightcone handshake");
    if (frame->hello->wire_version > WIRE_VERSION)
        return error_set(error,
                         "wire version %u is newer than Lightcone %s speaks (%d): upgrade it",
                         frame->hello->wire_version, LIGHTCONE_VERSION, WIRE_VERSION);
    return true;
}
