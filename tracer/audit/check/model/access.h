/* An operation without its version: what it demands of one key's value, and what it does to it. */
#pragma once

#include "tracer/audit/history/history.h"

enum test { TEST_NONE, TEST_EQUAL, TEST_UNEQUAL, TEST_EQUAL_OR_UNSET };
enum change { CHANGE_NONE, CHANGE_SET, CHANGE_APPEND };

/* An unset key holds the value that is all zeroes. */
struct access {
    enum test test;
    enum change change;
    struct value tested, written;
};

enum access_status {
    ACCESS_KNOWN,
    ACCESS_IRRELEVANT,     /* It took no effect and has no result. */
    ACCESS_NEEDS_VERSIONS, /* It spans keys, or means nothing without them. */
};

enum access_status access_of(const struct history *history, const struct operation *operation,
                             struct access *access);

/* Appends the store's operations that have a known access, key by key. Returns how many were left
 * out because they need versions, or share a key with a write that does. */
size_t access_list_known(const struct history *history, unsigned store, struct sequence *known);

/* The text of a value in a history file, such that appending joins texts. */
struct bytes access_text(const struct history *history, struct value value);
struct bytes access_appended_text(const struct history *history, struct value value);
