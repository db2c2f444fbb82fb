#include "proto/support/cursor.h"

void cursor_fail(struct cursor *cursor)
{
    cursor->failed = true;
    cursor->left = 0;
}

struct bytes cursor_take(struct cursor *cursor, size_t count)
{
    if (count > cursor->left) cursor_fail(cursor);
    if (cursor->failed || count == 0) return (struct bytes){0};
    struct bytes taken = {cursor->at, count};
    cursor->at += count;
    cursor->left -= count;
    return taken;
}

struct bytes cursor_sized(struct cursor *cursor)
{
    return cursor_take(cursor, cursor_varint(cursor));
}

uint8_t cursor_u8(struct cursor *cursor)
{
    struct bytes taken = cursor_take(cursor, 1);
    return taken.size > 0 ? taken.data[0] : 0;
}

uint32_t cursor_u32(struct cursor *cursor)
{
    struct bytes taken = cursor_take(cursor, 4);
    return taken.size > 0 ? load_u32(taken.data) : 0;
}

uint64_t cursor_u64(struct cursor *cursor)
{
    struct bytes taken = cursor_take(cursor, 8);
    return taken.size > 0 ? load_u64(taken.data) : 0;
}

uint64_t cursor_long_varint(struct cursor *cursor)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && cursor->left > 0; shift += 7) {
        uint8_t byte = *cursor->at++;
        cursor->left--;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) return value;
    }
    cursor_fail(cursor);
    return 0;
}
