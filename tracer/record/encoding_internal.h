/* The layout of records, which the encoders and the decoder share. Every number here is stored.
 *
 * Small fields are packed into one varint. A value that outgrows its field fails the build here,
 * and then needs a new TRACE_FORMAT_VERSION. */
#pragma once

#include "proto/support/cursor.h"
#include "tracer/record/record.h"

#define RECORD_KIND_MAX 127 /* A kind is written as a byte and read as a varint. */

enum value_form { VALUE_NONE = 0, VALUE_BYTES = 1, VALUE_INTEGER = 2 };

enum {
    ACTION_BITS = 4,
    STORE_BITS = 3,
    CONDITION_BITS = 3,
    CONSISTENCY_BITS = 3,
    OUTCOME_BITS = 4
};
_Static_assert(ACTION_COUNT <= 2 << ACTION_BITS, "a trace has no room for this action");
_Static_assert(STORE_COUNT <= 1 << STORE_BITS, "a trace has no room for this store");
_Static_assert(CONDITION_COUNT <= 1 << CONDITION_BITS, "a trace has no room for this condition");
_Static_assert(CONSISTENCY_COUNT <= 1 << CONSISTENCY_BITS, "a trace has no room for this mode");
_Static_assert(OUTCOME_COUNT <= 1 << OUTCOME_BITS, "a trace has no room for this outcome");

/* What begins a request, lowest bit first. */
enum {
    REQUEST_ACTION_SHIFT = 0,
    REQUEST_STORE_SHIFT = 4,
    REQUEST_CONDITION_SHIFT = 7,
    REQUEST_CONSISTENCY_SHIFT = 10,
    REQUEST_RETURN_PREVIOUS = 1 << 13,
    REQUEST_RETRIED = 1 << 14,
    REQUEST_ACTION_HIGH = 1 << 15, /* The action's fifth bit. */
    REQUEST_FLAGS_MAX = (1 << 16) - 1,
};
_Static_assert(REQUEST_ACTION_SHIFT + ACTION_BITS == REQUEST_STORE_SHIFT &&
                   REQUEST_STORE_SHIFT + STORE_BITS == REQUEST_CONDITION_SHIFT &&
                   REQUEST_CONDITION_SHIFT + CONDITION_BITS == REQUEST_CONSISTENCY_SHIFT &&
                   1 << (REQUEST_CONSISTENCY_SHIFT + CONSISTENCY_BITS) == REQUEST_RETURN_PREVIOUS,
               "a request's fields overlap");

/* What begins a reply. */
enum {
    REPLY_OUTCOME_SHIFT = 0,
    REPLY_HAS_VALUE = 1 << 4,
    REPLY_VERSION_IS_POSITION = 1 << 5,
    REPLY_HAS_VERSION = 1 << 6,
    REPLY_HAS_NUMBER = 1 << 7,
    REPLY_HAS_ITEMS = 1 << 8,
    REPLY_MORE = 1 << 9,
    REPLY_OFFSET_SHIFT = 10,
    REPLY_HAS_DETAIL = 1 << 12,
    REPLY_FLAGS_MAX = (1 << 13) - 1,
};
_Static_assert(1 << (REPLY_OUTCOME_SHIFT + OUTCOME_BITS) == REPLY_HAS_VALUE,
               "a reply's fields overlap");

/* What begins an effect. */
enum {
    EFFECT_OUTCOME_SHIFT = 0,
    EFFECT_NEW_CLIENT = 1 << 4,
    EFFECT_STORE_SHIFT = 5,
    EFFECT_HAS_NUMBER = 1 << 8,
    EFFECT_OFFSET_SHIFT = 9,
    EFFECT_HAS_DETAIL = 1 << 11,
    EFFECT_HAS_TERM = 1 << 12,
    EFFECT_FLAGS_MAX = (1 << 13) - 1,
};
_Static_assert(1 << (EFFECT_OUTCOME_SHIFT + OUTCOME_BITS) == EFFECT_NEW_CLIENT &&
                   1 << (EFFECT_STORE_SHIFT + STORE_BITS) == EFFECT_HAS_NUMBER,
               "an effect's fields overlap");

/* A revision is stored as its offset from the position, and only when that differs from the last
 * one. In a run of puts and gets it stays the same. Format 1 has OFFSET_SAME throughout. */
enum offset_form { OFFSET_SAME, OFFSET_NEW, OFFSET_NONE, OFFSET_FORM_COUNT };
enum { OFFSET_BITS = 2 };

/* The flags in a detail. */
enum {
    STEP_KIND_MASK = 3,
    STEP_KEEPS_VALUE = 4,
    STEP_KEEPS_LEASE = 8,
    STEP_RETURN_PREVIOUS = 16,
    STEP_FLAGS_MAX = 31,
};
enum {
    RANGE_KEYS_ONLY = 1,
    RANGE_COUNT_ONLY = 2,
    RANGE_DESCENDING = 4,
    RANGE_HAS_FILTERS = 8,
    RANGE_SEES_IMPORT = 16,
    RANGE_FLAGS_MAX = 31,
};
enum {
    WATCH_WITH_PREVIOUS = 1,
    WATCH_WITHOUT_PUTS = 2,
    WATCH_WITHOUT_DELETES = 4,
    WATCH_FLAGS_MAX = 7,
};
enum { PART_STEPS = 1, PART_LEASES = 2, PART_EVENTS = 4, PARTS_MAX = 7 };
enum { RESULT_SUCCEEDED = 1, RESULT_MORE = 2, RESULT_KEY_COUNT_SHIFT = 2 };

/* An event is one byte, with its distance from the revision before. After EVENT_FAR that follows.
 */
enum {
    EVENT_DELETED = 1,
    EVENT_HAS_PREVIOUS = 2,
    EVENT_DISTANCE_SHIFT = 2,
    EVENT_FAR = 31,
    EVENT_FLAGS_MAX = 127,
};
#define EVENTS_MAX MIB /* Far more than fit in a reply. */

/* `count` is that of the enumeration. The decoder would refuse a value beyond it. */
static inline unsigned field_pack(unsigned value, unsigned count, unsigned shift)
{
    REQUIRE(value < count);
    return value << shift;
}

static inline enum offset_form offset_form_of(struct revision_offset last, uint64_t position,
                                              uint64_t revision)
{
    if (revision == 0) return last.is_set ? OFFSET_NONE : OFFSET_SAME;
    return last.is_set && last.amount == position - revision ? OFFSET_SAME : OFFSET_NEW;
}

static inline void put_revision(struct buffer *out, struct revision_offset *last, uint64_t position,
                                uint64_t revision)
{
    if (offset_form_of(*last, position, revision) == OFFSET_NEW) {
        buffer_put_delta(out, position - revision, last->amount);
        last->amount = position - revision;
    }
    last->is_set = revision != 0;
}

static inline void put_digest(struct buffer *out, struct digest digest)
{
    buffer_put_u8(out, digest.is_integer ? VALUE_INTEGER : VALUE_BYTES);
    buffer_put_u64(out, digest.high);
    buffer_put_u64(out, digest.low);
}

static inline struct bytes read_key(struct cursor *in)
{
    return cursor_take(in, cursor_bounded(in, KEY_SIZE_MAX));
}

/* Returns whether there was one. */
static inline bool read_digest(struct cursor *in, struct digest *digest)
{
    uint32_t form = cursor_bounded(in, VALUE_INTEGER);
    *digest = (struct digest){.is_integer = form == VALUE_INTEGER};
    if (form == VALUE_NONE) return false;
    digest->high = cursor_u64(in);
    digest->low = cursor_u64(in);
    return true;
}
