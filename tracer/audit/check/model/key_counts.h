/* How many keys are present in each stretch of the keyspace. A range with a limit still reports the
 * count of all its keys, and with this a page of a long list is checked without walking the rest.
 */
#pragma once

#include "proto/support/arena.h"

/* Stretches grow to this from 2, so that a keyspace of any size has several. */
#define STRETCH_KEYS_MAX 16

/* What a count may walk at the two ends of its range, while the stretches are even. */
#define COUNT_WALK_USUAL (3 * STRETCH_KEYS_MAX)

/* All zeroes is none. */
struct key_counts {
    struct bytes *starts; /* Of the stretches, in order. The first is empty. */
    uint64_t *sums;       /* A Fenwick tree of their counts. */
    size_t count, capacity;
    struct arena text;

    uint64_t key_count;    /* When they were made. */
    uint64_t walked_count; /* Keys that were walked since then, only to be counted. */
};

/* Making them: every key that is present, in order, after `key_counts_free`. */
void key_counts_list_key(struct key_counts *counts, struct bytes key);
void key_counts_finish(struct key_counts *counts);

/* A key has appeared or gone. It does nothing while there are no counts. */
void key_counts_note(struct key_counts *counts, struct bytes key, bool is_present);

size_t key_counts_stretch_of(const struct key_counts *counts, struct bytes key);
uint64_t key_counts_count_before(const struct key_counts *counts, size_t stretch);

void key_counts_free(struct key_counts *counts);
