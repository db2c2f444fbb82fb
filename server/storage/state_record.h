/* One change of one key, as it lies in a block. Integers are little-endian.
 *
 *     checksum (4), flags (2), key size (2), value size (4), version (8), key, value
 *
 * The checksum covers all that follows it. A later release can add a field under a new flag, which
 * this one then refuses as newer. */
#pragma once

#include "proto/support/cursor.h"
#include "server/core/keyspace.h"

#define STATE_RECORD_HEADER_SIZE 20
#define RECORD_KEY_SIZE_MAX 4096
_Static_assert(KEY_SIZE_MAX <= RECORD_KEY_SIZE_MAX, "a record takes every key");

struct state_record {
    struct bytes whole;
    struct bytes key;
    bool is_erasure; /* The key is gone. A register's tombstone is a cell, and no erasure. */
    struct cell cell;
};

enum state_record_result { RECORD_READ, RECORD_MALFORMED, RECORD_NEWER };

/* In both, a NULL cell is an erasure. The cell's value may lie in the record that it replaces. */
size_t state_record_size(struct bytes key, const struct cell *cell);
void state_record_write(uint8_t *out, struct bytes key, const struct cell *cell);

/* Takes the record at the start of `bytes`, and leaves its checksum to `state_record_is_sound`. */
enum state_record_result state_record_read(struct bytes bytes, struct state_record *record);
bool state_record_is_sound(const struct state_record *record);
