/* The flag bits that the encoders and the decoder share. They are stored. */
#pragma once

enum value_form { VALUE_NONE, VALUE_BYTES, VALUE_INTEGER };

/* A request's mode packs these fields, lowest first. */
enum {
    MODE_ACTION_SHIFT = 0,
    MODE_STORE_SHIFT = 4,
    MODE_CONDITION_SHIFT = 7,
    MODE_CONSISTENCY_SHIFT = 10,
    MODE_RETURN_PREVIOUS = 1 << 13,
    MODE_RETRIED = 1 << 14,
    MODE_MAX = (1 << 15) - 1,
};

/* A reply's shape holds its outcome in the low four bits. */
enum {
    SHAPE_OUTCOME_MASK = 15,
    SHAPE_HAS_VALUE = 1 << 4,
    SHAPE_VERSION_IS_POSITION = 1 << 5,
    SHAPE_HAS_VERSION = 1 << 6,
    SHAPE_HAS_NUMBER = 1 << 7,
    SHAPE_HAS_ITEMS = 1 << 8,
    SHAPE_MORE = 1 << 9,
    SHAPE_MAX = (1 << 10) - 1,
};

/* An effect's shape holds its outcome in the low four bits, then these. */
enum {
    EFFECT_NEW_CLIENT = 1 << 4,
    EFFECT_STORE_SHIFT = 5,
    EFFECT_HAS_NUMBER = 1 << 8,
    EFFECT_MAX = (1 << 9) - 1,
};
