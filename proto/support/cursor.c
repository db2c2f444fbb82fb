#include "proto/support/cursor.h"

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

uint64_t cursor_long_varint(struct cursor *cursor)
{
    const uint8_t *at = cursor->at;
    size_t size_max = min_u64(cursor->left, VARINT_SIZE_MAX);
    uint64_t value = 0;
    for (size_t i = 0; i < size_max; i++) {
        value |= (uint64_t)(at[i] & 0x7f) << 7 * i;
        if (at[i] >= 0x80) continue;
        cursor->at += i + 1;
        cursor->left -= i + 1;
        return value;
    }
    cursor_fail(cursor);
    return 0;
}
