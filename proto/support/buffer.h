/* Growing bytes. All zeroes is an empty buffer. Fixed-width integers are little-endian. */
#pragma once

#include "proto/support/base.h"

#include <stdarg.h>

#define VARINT_SIZE_MAX 10

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

void buffer_free(struct buffer *buffer);
void buffer_grow(struct buffer *buffer, size_t extra);

/* Empties it, and gives the memory back if it has grown past `capacity_kept`. */
void buffer_reset(struct buffer *buffer, size_t capacity_kept);
void buffer_drop_front(struct buffer *buffer, size_t count);

void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments) PRINTF_LIKE(2, 0);

/* The contents with a terminator after them, valid until the next change. */
const char *buffer_string(struct buffer *buffer);

static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
    return bytes_of(buffer->data, buffer->size);
}

/* Room for `extra` bytes at the end, not yet counted in `size`. */
static inline uint8_t *buffer_reserve(struct buffer *buffer, size_t extra)
{
    if (buffer->data == NULL || buffer->capacity - buffer->size < extra) buffer_grow(buffer, extra);
    return buffer->data + buffer->size;
}

/* Adds `count` bytes for the caller to fill. */
static inline uint8_t *buffer_extend(struct buffer *buffer, size_t count)
{
    uint8_t *start = buffer_reserve(buffer, count);
    buffer->size += count;
    return start;
}

static inline void buffer_put(struct buffer *buffer, struct bytes bytes)
{
    bytes_copy_to(buffer_extend(buffer, bytes.size), bytes);
}

static inline void buffer_put_string(struct buffer *buffer, const char *text)
{
    buffer_put(buffer, bytes_of_string(text));
}

static inline void store_u32(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
    at[2] = (uint8_t)(value >> 16);
    at[3] = (uint8_t)(value >> 24);
}

static inline void store_u64(uint8_t *at, uint64_t value)
{
    store_u32(at, (uint32_t)value);
    store_u32(at + 4, (uint32_t)(value >> 32));
}

static inline void buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    *buffer_extend(buffer, 1) = value;
}

static inline void buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    store_u32(buffer_extend(buffer, 4), value);
}

static inline void buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    store_u64(buffer_extend(buffer, 8), value);
}

static inline void buffer_put_varint(struct buffer *buffer, uint64_t value)
{
    uint8_t *at = buffer_reserve(buffer, VARINT_SIZE_MAX);
    for (; value >= 0x80; value >>= 7) *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    buffer->size = (size_t)(at - buffer->data);
}

/* `value - base` as a zigzag varint: short when the two are close, in either direction. */
static inline void buffer_put_delta(struct buffer *buffer, uint64_t value, uint64_t base)
{
    uint64_t difference = value - base;
    buffer_put_varint(buffer, (difference << 1) ^ (0 - (difference >> 63)));
}

/* A varint length, then the bytes. */
static inline void buffer_put_sized(struct buffer *buffer, struct bytes bytes)
{
    buffer_put_varint(buffer, bytes.size);
    buffer_put(buffer, bytes);
}
