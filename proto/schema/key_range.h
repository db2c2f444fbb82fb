/* A range of keys, as operation.proto writes one. The auditor has its own reading of it. */
#pragma once

#include "proto/schema/message.h"

struct key_range {
    struct bytes first; /* Included. */
    struct bytes end;   /* Not included. Empty if the range is one key, or has no upper bound. */
    bool is_one_key;
};

static inline struct key_range key_range_of(ProtobufCBinaryData key, ProtobufCBinaryData range_end)
{
    bool is_unbounded = range_end.len == 1 && range_end.data[0] == 0;
    return (struct key_range){bytes_of_field(key),
                              is_unbounded ? (struct bytes){0} : bytes_of_field(range_end),
                              range_end.len == 0};
}

/* Whether the range lies wholly below the key. */
static inline bool key_range_ends_before(struct key_range range, struct bytes key)
{
    if (range.is_one_key) return bytes_compare(range.first, key) < 0;
    return range.end.size > 0 && bytes_compare(range.end, key) <= 0;
}

static inline bool key_range_has(struct key_range range, struct bytes key)
{
    return bytes_compare(range.first, key) <= 0 && !key_range_ends_before(range, key);
}

static inline bool key_range_is_empty(struct key_range range)
{
    return key_range_ends_before(range, range.first);
}
