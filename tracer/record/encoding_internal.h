/* The layout of records, which the encoders and the decoder share. Every number here is stored.
 *
 * Small fields are packed into one varint. A value that outgrows its field fails the build here,
 * and then needs a new TRACE_FORMAT_VERSION. */
#pragma once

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
_Static_assert(ACTION_COUNT <= 1 << ACTION_BITS, "a trace has no room for this action");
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
    REQUEST_FLAGS_MAX = (1 << 15) - 1,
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
    REPLY_FLAGS_MAX = (1 << 10) - 1,
};
_Static_assert(1 << (REPLY_OUTCOME_SHIFT + OUTCOME_BITS) == REPLY_HAS_VALUE,
               "a reply's fields overlap");

/* What begins an effect. */
enum {
    EFFECT_OUTCOME_SHIFT = 0,
    EFFECT_NEW_CLIENT = 1 << 4,
    EFFECT_STORE_SHIFT = 5,
    EFFECT_HAS_NUMBER = 1 << 8,
    EFFECT_FLAGS_MAX = (1 << 9) - 1,
};
_Static_assert(1 << (EFFECT_OUTCOME_SHIFT + OUTCOME_BITS) == EFFECT_NEW_CLIENT &&
                   1 << (EFFECT_STORE_SHIFT + STORE_BITS) == EFFECT_HAS_NUMBER,
               "an effect's fields overlap");

/* `count` is that of the enumeration. The decoder would refuse a value beyond it. */
static inline unsigned field_pack(unsigned value, unsigned count, unsigned shift)
{
    REQUIRE(value < count);
    return value << shift;
}
