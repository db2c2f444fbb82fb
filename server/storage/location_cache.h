/* A cache of where keys lie in one view of the database. It spares a read the descent of the tree,
 * whose cache misses follow one another and so cannot be prefetched. It holds no values, and
 * forgets keys when it is crowded. All zeroes is empty.
 *
 * It halves a replica's CPU time for a get among 100,000 keys (kv-bench, 64 and 512 in flight,
 * alternating runs). Among a million, most of which do not fit, it gains nothing. */
#pragma once

#include "proto/support/base.h"

#define LOCATION_CACHE_SLOTS_MAX ((size_t)1 << 18)

struct location_cache {
    struct location *slots;
    size_t slot_count;
};

/* Makes room for about so many keys. */
void location_cache_init(struct location_cache *cache, uint64_t key_count);
void location_cache_free(struct location_cache *cache);

bool location_cache_find(const struct location_cache *cache, struct bytes key, uint64_t hash,
                         struct bytes *stored);

/* `key` and `stored` are the view's own bytes. */
void location_cache_put(struct location_cache *cache, struct bytes key, uint64_t hash,
                        struct bytes stored);

/* The two steps of fetching ahead. The second reads what the first fetches. */
void location_cache_prefetch_slot(const struct location_cache *cache, uint64_t hash);
void location_cache_prefetch_stored(const struct location_cache *cache, uint64_t hash);
