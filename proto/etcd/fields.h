/* Protobuf's wire format, a field at a time. A response with keys is written straight from the
 * store's reply, and a large one over several turns, so it cannot wait to be a protobuf-c struct.
 */
#pragma once

#include "proto/support/cursor.h"

enum wire_type { WIRE_VARINT = 0, WIRE_FIXED_64 = 1, WIRE_SIZED = 2, WIRE_FIXED_32 = 5 };

struct field {
    uint32_t number;
    enum wire_type type;
    uint64_t value;     /* Of a varint. */
    struct bytes bytes; /* Of any other. */
};

/* False at the end, and for a malformed field, which also fails the cursor. */
bool field_next(struct cursor *in, struct field *field);

static inline void field_put_tag(struct buffer *out, uint32_t number, enum wire_type type)
{
    buffer_put_varint(out, (uint64_t)number << 3 | type);
}

/* These two leave out a default value, as proto3 does. */
static inline void field_put_number(struct buffer *out, uint32_t number, uint64_t value)
{
    if (value == 0) return;
    field_put_tag(out, number, WIRE_VARINT);
    buffer_put_varint(out, value);
}

static inline void field_put_bytes(struct buffer *out, uint32_t number, struct bytes bytes)
{
    if (bytes.size == 0) return;
    field_put_tag(out, number, WIRE_SIZED);
    buffer_put_sized(out, bytes);
}

/* What those two write, for a field whose number is below 16. */
static inline size_t field_number_size(uint64_t value)
{
    return value == 0 ? 0 : 2 + (size_t)(63 - __builtin_clzll(value)) / 7;
}

static inline size_t field_bytes_size(size_t size)
{
    return field_number_size(size) + size;
}

/* For a message whose size is not known yet. `field_end` takes what `field_begin` returned. */
size_t field_begin(struct buffer *out, uint32_t number);
void field_end(struct buffer *out, size_t start);
