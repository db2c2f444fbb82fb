/* The members of a record that holds a whole operation, under the names that people give them. */
#pragma once

#include "tracer/audit/input/datum.h"
#include "tracer/audit/input/names.h"

enum call_member {
    CALL_CLIENT,
    CALL_START,
    CALL_END,
    CALL_INPUT,
    CALL_OUTPUT,
    CALL_FUNCTION,
    CALL_KEY,
    CALL_VALUE,
    CALL_EXPECTED,
    CALL_RESULT, /* The value in the output. */
    CALL_STATUS,
    CALL_ERROR,
    CALL_OK,        /* Beside the times: whether an answer came. */
    CALL_OUTPUT_OK, /* In the output: what the answer was. */
    CALL_SWAPPED,
    CALL_FOUND,
    CALL_UNKNOWN,
    CALL_MEMBER_COUNT,
};

struct call_members {
    const struct datum *of[CALL_MEMBER_COUNT]; /* NULL where absent. */
};

#define IGNORED_NAMES_MAX 8

bool call_members_have_start(const struct datum *map);

/* Fails on an unknown member that may change the meaning. Adds the others to `ignored`. */
bool call_members_read(struct call_members *members, const struct datum *map, struct names *ignored,
                       struct error *error);

/* Whether it is a string among the `words`, which are in lower case and have a space after each.
 * Case, '_', '-' and blanks in the string do not count. */
bool call_word_is_among(const struct datum *datum, const char *words);

/* Absent, null, "" or 0, which is how Go writes a member that was not set. */
bool call_datum_is_unset(const struct datum *datum);
bool call_datum_is(const struct datum *datum, const char *literal);
