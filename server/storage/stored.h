/* How cells and the checkpoint lie in the database. LMDB has no checksums, so each value starts
 * with one. It covers the key too, so a value that has strayed to another key does not pass. */
#pragma once

#include "server/core/keyspace.h"
#include "server/core/membership.h"
#include "server/storage/database.h"

/* A checksum of the key and the rest, the version, and the tombstone mark. */
#define STORED_HEADER_SIZE 13

/* What the database's contents correspond to. It is committed with them. */
struct checkpoint {
    uint64_t applied, term;
    uint64_t batch; /* Register records from this batch on may be missing. 0: no checkpoint yet. */
    /* The raft store and its sessions have two spaces each: a snapshot fills the spare ones. */
    unsigned generation;
    struct membership members;
};

/* Takes an `enum table_id`. */
unsigned stored_space(unsigned table, unsigned generation);

/* Fills all of `out` but the checksum, which `stored_seal` adds. */
void stored_encode(uint8_t *out, const struct cell *cell);
void stored_seal(uint8_t *stored, size_t size, struct bytes key);
struct cell stored_decode(struct bytes stored);
bool stored_is_sound(struct bytes key, struct bytes stored);

/* Returns false. */
bool stored_report_damage(const struct database *database, const char *how, struct error *error);

/* The change borrows from `scratch`. */
struct database_change checkpoint_change(const struct checkpoint *checkpoint,
                                         struct buffer *scratch);
bool checkpoint_read(const struct database *database, struct database_view *view,
                     struct checkpoint *checkpoint, struct error *error);
