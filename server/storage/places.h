/* Where keys that were read before lie in one view of the database. It spares a read the descent of
 * the tree, whose cache misses follow one another and so cannot be fetched ahead. It holds no
 * values, and forgets keys when it is crowded. All zeroes is empty. */
#pragma once

#include "proto/support/base.h"

#define PLACES_MAX ((size_t)1 << 18)

struct places {
    struct place *slots;
    size_t slot_count;
};

/* Makes room for about so many keys. */
void places_init(struct places *places, uint64_t key_count);
void places_free(struct places *places);

bool places_find(const struct places *places, struct bytes key, uint64_t hash,
                 struct bytes *stored);

/* `key` and `stored` are the view's own bytes. */
void places_note(struct places *places, struct bytes key, uint64_t hash, struct bytes stored);

/* The two steps of fetching ahead. The second reads what the first fetches. */
void places_prefetch_slot(const struct places *places, uint64_t hash);
void places_prefetch_stored(const struct places *places, uint64_t hash);
