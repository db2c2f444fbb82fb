#include "proto/etcd/fields.h"

#define FIELD_NUMBER_MAX ((1U << 29) - 1)
#define LENGTH_SIZE_MAX 5

/* A longer message is not moved up to its length. That is padded, as a varint may be. */
#define MOVED_SIZE_MAX (64 * KIB)

bool field_next(struct cursor *in, struct field *field)
{
    if (in->left == 0) return false;
    uint64_t tag = cursor_varint(in);
    *field = (struct field){.number = (uint32_t)(tag >> 3), .type = (enum wire_type)(tag & 7)};
    switch (field->type) {
    case WIRE_VARINT: field->value = cursor_varint(in); break;
    case WIRE_FIXED_64: field->bytes = cursor_take(in, 8); break;
    case WIRE_SIZED: field->bytes = cursor_sized(in); break;
    case WIRE_FIXED_32: field->bytes = cursor_take(in, 4); break;
    default: cursor_fail(in);
    }
    if (tag >> 3 == 0 || tag >> 3 > FIELD_NUMBER_MAX) cursor_fail(in);
    return !in->failed;
}

size_t field_begin(struct buffer *out, uint32_t number)
{
    field_put_tag(out, number, WIRE_SIZED);
    buffer_extend(out, LENGTH_SIZE_MAX);
    return out->size;
}

void field_end(struct buffer *out, size_t start)
{
    REQUIRE(start >= LENGTH_SIZE_MAX && start <= out->size && out->size - start <= INT32_MAX);
    size_t size = out->size - start;
    uint8_t *body = out->data + start;
    uint8_t *at = body - LENGTH_SIZE_MAX;
    size_t rest = size;
    for (; size > MOVED_SIZE_MAX ? at + 1 < body : rest >= 0x80; rest >>= 7)
        *at++ = (uint8_t)(rest | 0x80);
    *at++ = (uint8_t)rest;
    if (at == body) return;
    memmove(at, body, size);
    out->size -= (size_t)(body - at);
}
