/* protobuf-c messages in and out of our buffers and arenas. */
#pragma once

#include "proto/support/arena.h"
#include "proto/support/buffer.h"

#include <protobuf-c/protobuf-c.h>

/* Decoding can cost many times the input, so it stops at this much memory. */
#define MESSAGE_DECODED_SIZE_MAX (64 * MIB)

static inline struct bytes bytes_of_field(ProtobufCBinaryData field)
{
    return bytes_of(field.data, field.len);
}

/* protobuf-c has no const bytes; packing does not write to them. */
static inline ProtobufCBinaryData field_of_bytes(struct bytes bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

void message_pack(struct buffer *out, const ProtobufCMessage *message);

/* The message lives in `arena`. NULL if the bytes are malformed or decode to too much. */
void *message_unpack(const ProtobufCMessageDescriptor *type, struct bytes packed,
                     struct arena *arena);

/* `case ANY_UNKNOWN(ACTION):` takes the numbers of a protobuf enumeration that this release does
 * not know. The product is compiled with -Wswitch-enum, so a new value still needs its own case.
 * The first label here is the padding value that protobuf-c adds to each enumeration. */
#define ANY_UNKNOWN(ENUMERATION) _##ENUMERATION##_IS_INT_SIZE : default
