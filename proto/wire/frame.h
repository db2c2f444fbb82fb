/* Frames to and from bytes, with no socket in sight.
 *
 * Protobuf fields may be concatenated, so a frame is built by appending one message at a time as
 * a turn of the loop produces them, and is sealed with its tag when it leaves. */
#pragma once

#include "proto/clock/vector_clock.h"
#include "proto/schema/frame.pb-c.h"
#include "proto/schema/message.h"
#include "proto/support/error.h"

#define WIRE_VERSION 1
#define FRAME_HEADER_SIZE 4
#define FRAME_SIZE_MAX (8 * MIB)
#define HELLO_SIZE_MAX (8 * KIB)

/* A sender seals a frame once it holds this much, which keeps it within what a receiver takes. */
#define FRAME_SIZE_FULL (256 * KIB)
#define FRAME_MESSAGES_FULL 4096

/* The repeated fields of Frame. A test compares the numbers with the schema. */
enum frame_field {
    FRAME_REQUEST = 3,
    FRAME_REPLY = 4,
    FRAME_RAFT = 5,
    FRAME_REGISTER = 6,
    FRAME_RELAY = 16,
};

/* All zeroes is empty. */
struct frame_builder {
    struct buffer bytes;
    size_t message_count;
};

void frame_add(struct frame_builder *builder, enum frame_field field,
               const ProtobufCMessage *message);
void frame_add_packed(struct frame_builder *builder, enum frame_field field, struct bytes message);

static inline bool frame_is_full(const struct frame_builder *builder)
{
    return builder->bytes.size >= FRAME_SIZE_FULL || builder->message_count >= FRAME_MESSAGES_FULL;
}

/* Adds the fields of `rest` and returns the whole frame, valid until `frame_reset`. */
struct bytes frame_seal(struct frame_builder *builder, const Frame *rest);
void frame_reset(struct frame_builder *builder);
void frame_builder_free(struct frame_builder *builder);

/* Appends a frame that needs no builder. */
void frame_put(struct buffer *out, const Frame *frame);

/* Cuts a byte stream into frames. All zeroes is empty. */
struct frame_splitter {
    struct buffer held; /* The start of a frame whose end has not come. */
    size_t held_used;
    struct bytes input;
};

enum frame_split { FRAME_READY, FRAME_INCOMPLETE, FRAME_OVERSIZED };

/* Borrows `input` until `frame_split` returns anything but FRAME_READY. */
void frame_feed(struct frame_splitter *splitter, struct bytes input);

/* `body` is valid until the next call. */
enum frame_split frame_split(struct frame_splitter *splitter, size_t size_max, struct bytes *body);
void frame_splitter_free(struct frame_splitter *splitter);

/* The frame lives in `arena`. NULL if it is malformed. */
Frame *frame_decode(struct bytes body, struct arena *arena);

/* The tag borrows from `clock`. */
Tag tag_make(uint64_t sender, uint64_t counter, const struct vector_clock *clock);
bool tag_read_clock(const Tag *tag, struct vector_clock *clock);

/* Fails unless the frame is a Hello in a version that this release speaks. */
bool hello_check(const Frame *frame, struct error *error);
