#include "server/storage/location_cache.h"

#include "proto/support/table_memory.h"

/* A key is in one of so many slots, from its home on. */
#define PROBES_MAX 4

struct location {
    const uint8_t *key; /* NULL in a free slot. */
    const uint8_t *stored;
    uint32_t stored_size;
    uint16_t key_size;
    uint16_t fingerprint; /* The hash's top bits. */
};

static uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)(hash >> 48);
}

static struct location *slot_at(const struct location_cache *cache, uint64_t hash, size_t probe)
{
    return &cache->slots[(hash + probe) & (cache->slot_count - 1)];
}

void location_cache_init(struct location_cache *cache, uint64_t key_count)
{
    size_t count = PROBES_MAX;
    while (count < 2 * key_count && count < LOCATION_CACHE_SLOTS_MAX) count *= 2;
    *cache = (struct location_cache){table_memory_allocate(count * sizeof(struct location)), count};
}

void location_cache_free(struct location_cache *cache)
{
    table_memory_free(cache->slots, cache->slot_count * sizeof(struct location));
    *cache = (struct location_cache){0};
}

/* The first slot that may hold the key, or NULL. */
static const struct location *find_candidate(const struct location_cache *cache, uint64_t hash)
{
    for (size_t probe = 0; cache->slots != NULL && probe < PROBES_MAX; probe++) {
        const struct location *location = slot_at(cache, hash, probe);
        if (location->key == NULL) break;
        if (location->fingerprint == fingerprint_of(hash)) return location;
    }
    return NULL;
}

bool location_cache_find(const struct location_cache *cache, struct bytes key, uint64_t hash,
                         struct bytes *stored)
{
    const struct location *location = find_candidate(cache, hash);
    if (location == NULL || !bytes_equal(bytes_of(location->key, location->key_size), key))
        return false;
    *stored = bytes_of(location->stored, location->stored_size);
    return true;
}

void location_cache_put(struct location_cache *cache, struct bytes key, uint64_t hash,
                        struct bytes stored)
{
    struct location *chosen = slot_at(cache, hash, fingerprint_of(hash) % PROBES_MAX);
    for (size_t probe = 0; probe < PROBES_MAX; probe++) {
        struct location *location = slot_at(cache, hash, probe);
        if (location->key != NULL && location->fingerprint != fingerprint_of(hash)) continue;
        chosen = location;
        break;
    }
    *chosen = (struct location){key.data, stored.data, (uint32_t)stored.size, (uint16_t)key.size,
                                fingerprint_of(hash)};
}

void location_cache_prefetch_slot(const struct location_cache *cache, uint64_t hash)
{
    if (cache->slots == NULL) return;
    __builtin_prefetch(slot_at(cache, hash, 0));
    __builtin_prefetch(slot_at(cache, hash, 2));
}

void location_cache_prefetch_stored(const struct location_cache *cache, uint64_t hash)
{
    const struct location *location = find_candidate(cache, hash);
    if (location == NULL) return;
    __builtin_prefetch(location->key);
    prefetch_bytes(bytes_of(location->stored, location->stored_size));
}
