/* Reads what buffer.h writes. A read past the end gives zero and sets `failed`, which stays set,
 * so a decoder checks once, when it is done. */
#pragma once

#include "proto/support/buffer.h"

struct cursor {
    const uint8_t *at;
    size_t left;
    bool failed;
};

static inline struct cursor cursor_over(struct bytes bytes)
{
    return (struct cursor){bytes.data, bytes.size, false};
}

static inline uint32_t load_u32(const uint8_t *at)
{
    return (uint32_t)at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

static inline uint64_t load_u64(const uint8_t *at)
{
    return load_u32(at) | (uint64_t)load_u32(at + 4) << 32;
}

static inline void cursor_fail(struct cursor *cursor)
{
    cursor->failed = true;
    cursor->left = 0;
}

static inline struct bytes cursor_take(struct cursor *cursor, size_t count)
{
    if (count > cursor->left) cursor_fail(cursor);
    if (cursor->failed || count == 0) return (struct bytes){0};
    struct bytes taken = {cursor->at, count};
    cursor->at += count;
    cursor->left -= count;
    return taken;
}

static inline uint64_t cursor_u64(struct cursor *cursor)
{
    struct bytes taken = cursor_take(cursor, 8);
    return taken.size > 0 ? load_u64(taken.data) : 0;
}

struct bytes cursor_sized(struct cursor *cursor);
uint8_t cursor_u8(struct cursor *cursor);
uint32_t cursor_u32(struct cursor *cursor);
uint64_t cursor_long_varint(struct cursor *cursor);

static inline uint64_t cursor_varint(struct cursor *cursor)
{
    if (cursor->left == 0 || *cursor->at >= 0x80) return cursor_long_varint(cursor);
    cursor->left--;
    return *cursor->at++;
}

/* A varint that must not exceed `limit`. */
static inline uint32_t cursor_bounded(struct cursor *cursor, uint32_t limit)
{
    uint64_t value = cursor_varint(cursor);
    if (value <= limit) return (uint32_t)value;
    cursor_fail(cursor);
    return 0;
}

static inline uint64_t cursor_delta(struct cursor *cursor, uint64_t base)
{
    uint64_t zigzag = cursor_varint(cursor);
    return base + ((zigzag >> 1) ^ (0 - (zigzag & 1)));
}
