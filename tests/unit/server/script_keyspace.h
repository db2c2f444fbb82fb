/* The plainest keyspace that could work: a sorted array for each table. */
#pragma once

#include "proto/support/arena.h"
#include "server/core/keyspace.h"

#define PLAIN_KEYS_MAX 512

struct plain_keyspace {
    struct keyspace keyspace;
    struct arena arena;
    struct plain_table {
        size_t count;
        struct plain_row {
            struct bytes key;
            struct cell cell;
        } rows[PLAIN_KEYS_MAX];
    } tables[TABLE_COUNT];

    struct revisions revisions;
    struct plain_change {
        struct bytes key;
        struct point after;
        struct cell cell, previous;
    } * changes;
    size_t change_count;
};

void plain_keyspace_init(struct plain_keyspace *plain);
void plain_keyspace_free(struct plain_keyspace *plain);

/* plain_revisions.c. A change of the raft store is noted before it is made. NULL is an erasure. */
void plain_revisions_init(struct plain_keyspace *plain);
void plain_revisions_note(struct plain_keyspace *plain, struct bytes key, const struct cell *cell);
