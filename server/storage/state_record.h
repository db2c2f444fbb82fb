/* One change of one key, as it lies in a block. Integers are little-endian.
 *
 *     checksum (4), flags (2), key size (2), value size (4), version (8), key,
 *     [size (1), revisions, their checksum (4)], value, [the revision that replaced it (8)]
 *
 * The first checksum covers all that follows it. The second covers what lies between the two, so
 * that the revisions can be trusted without reading the value. Flags tell which of the parts in
 * brackets are there. A later release can add one under a new flag, which this one then refuses. */
#pragma once

#include "proto/support/cursor.h"
#include "server/core/keyspace.h"

#define STATE_RECORD_HEADER_SIZE 20
#define RECORD_KEY_SIZE_MAX (LEASE_KEY_PREFIX_SIZE + KEY_SIZE_MAX)

struct state_record {
    struct bytes whole;
    struct bytes key;
    bool is_erasure; /* The key is gone. A register's tombstone is a cell, and no erasure. */
    struct cell cell;
    uint64_t replaced_at; /* 0 unless it is a copy that reclaim made for reads of the past. */
};

enum state_record_result { RECORD_READ, RECORD_MALFORMED, RECORD_NEWER };

/* In both, a NULL cell is an erasure, and so is a deleted one that has a `mod_revision`. The cell's
 * value may lie in the record that it replaces. */
size_t state_record_size(struct bytes key, const struct cell *cell);
void state_record_write(uint8_t *out, struct bytes key, const struct cell *cell);

/* The same for a copy of a record, with `replaced_at` set. */
size_t state_record_past_size(const struct state_record *record);
void state_record_write_past(uint8_t *out, const struct state_record *record, uint64_t replaced_at);

/* Takes the record at the start of `bytes`, and leaves its checksums to the two calls below. */
enum state_record_result state_record_read(struct bytes bytes, struct state_record *record);
bool state_record_is_sound(const struct state_record *record);
bool state_record_has_sound_revisions(const struct state_record *record);

/* A cell's revisions, count of changes and lease, as four varints. Dumps use the same form. */
size_t cell_revisions_size(const struct cell *cell);
void cell_revisions_write(uint8_t *out, const struct cell *cell);
/* Set `deleted` first. Numbers that no such cell can have fail `in`. */
void cell_revisions_read(struct cursor *in, struct cell *cell);
