/* The manifest names the files that make up the state, and the part of the log that they reflect.
 * Replacing it, by a rename, is what commits a checkpoint.
 *
 * It is one block: a checksum, then fields that each have a number and a length. A later release
 * can add one, which this release then refuses as newer. */
#pragma once

#include "proto/support/cursor.h"
#include "server/core/keyspace.h"
#include "server/core/membership.h"
#include "server/storage/database.h"

#define MANIFEST_DRAFT_FILE DATABASE_FILE ".new"

/* What the state's contents correspond to. It is committed with them. */
struct checkpoint {
    uint64_t applied, term;
    uint64_t batch; /* Register records from this batch on may be missing. 0: no checkpoint yet. */
    uint64_t store_id; /* Of the data directory. 0 just after a restore or a migration. */
    struct membership members;
};

/* As in `struct revisions`. All zeroes until revisions begin. */
struct revision_marks {
    uint64_t current, compacted;
    bool was_compacted;
    uint64_t imported;
    bool is_importing;
};

/* Their stored form, which has the last two only after an import. `in` holds nothing else, and
 * marks that no history can have fail it. */
void revision_marks_put(struct buffer *out, const struct revision_marks *marks);
struct revision_marks revision_marks_take(struct cursor *in);

struct listed_file {
    unsigned table;
    uint64_t number;
    uint64_t size, checksum; /* Of its blocks. */
};

struct manifest {
    struct checkpoint checkpoint;
    struct revision_marks marks;
    struct listed_file *files; /* Those of each table from the oldest to the newest. */
    size_t file_count, file_capacity;
};

struct state_file_name {
    char text[sizeof "state-0123456789abcdef.mdb"];
};

struct state_file_name state_file_name(uint64_t number);
bool state_file_parse_name(const char *name, uint64_t *number);

void manifest_add_file(struct manifest *manifest, struct listed_file file);

/* Free it either way. */
bool manifest_read(struct database *database, struct manifest *manifest, struct error *error);

/* Atomic and durable, with the names of its files. After a failure with `error->is_out_of_space`,
 * the old one stands and there is no draft. After any other, either may stand. */
bool manifest_write(struct database *database, const struct manifest *manifest,
                    struct error *error);

void manifest_free(struct manifest *manifest);
