/* What the model knows of one key of Raft's keyspace. */
#pragma once

#include "tracer/audit/history/history.h"

enum {
    KNOWS_PRESENCE = 1,
    KNOWS_VERSION = 2,
    KNOWS_VALUE = 4,
    KNOWS_TYPE = 8,
    KNOWS_MOD_REVISION = 16,
    KNOWS_CREATION = 32, /* The create revision and the count of changes. */
    KNOWS_LEASE = 64,
    KNOWS_ALL = 127,
};

/* All zeroes is a key of which nothing is known. */
struct key_state {
    struct value value;
    uint64_t version, change_count;
    /* Without KNOWS_LEASE: the timeline's `blind_revokes` when the key was last known present. */
    int64_t lease;
    uint64_t mod_revision : 56, knows : 8;
    uint64_t create_revision : 56;
    bool is_present : 1, is_integer : 1;
};

#define REVISION_MASK (((uint64_t)1 << 56) - 1)

/* A key and a `range_end`, as operation.proto defines them. */
struct key_bounds {
    struct bytes first, end;
};

static inline bool bounds_are_open(struct key_bounds bounds)
{
    return bounds.end.size == 1 && bounds.end.data[0] == 0;
}

static inline bool key_is_beyond(struct bytes key, struct key_bounds bounds)
{
    if (bounds.end.size == 0) return bytes_compare(key, bounds.first) > 0;
    return !bounds_are_open(bounds) && bytes_compare(key, bounds.end) >= 0;
}

static inline bool key_is_within(struct bytes key, struct key_bounds bounds)
{
    if (bounds.end.size == 0) return bytes_equal(key, bounds.first);
    return bytes_compare(key, bounds.first) >= 0 && !key_is_beyond(key, bounds);
}

#define ALL_KEYS ((struct key_bounds){{NULL, 0}, {(const uint8_t *)"", 1}})
