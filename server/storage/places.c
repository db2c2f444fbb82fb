#include "server/storage/places.h"

#include "proto/support/table_memory.h"

/* A key is in one of so many slots, from its home on. */
#define PROBES_MAX 4

struct place {
    const uint8_t *key; /* NULL in a free slot. */
    const uint8_t *stored;
    uint32_t stored_size;
    uint16_t key_size;
    uint16_t mark; /* The hash's top bits. */
};

static uint16_t mark_of(uint64_t hash)
{
    return (uint16_t)(hash >> 48);
}

static struct place *slot_at(const struct places *places, uint64_t hash, size_t probe)
{
    return &places->slots[(hash + probe) & (places->slot_count - 1)];
}

void places_init(struct places *places, uint64_t key_count)
{
    size_t count = PROBES_MAX;
    while (count < 2 * key_count && count < PLACES_MAX) count *= 2;
    *places = (struct places){table_memory_allocate(count * sizeof(struct place)), count};
}

void places_free(struct places *places)
{
    table_memory_free(places->slots, places->slot_count * sizeof(struct place));
    *places = (struct places){0};
}

/* The first slot that may hold the key, or NULL. */
static const struct place *find_marked(const struct places *places, uint64_t hash)
{
    for (size_t probe = 0; places->slots != NULL && probe < PROBES_MAX; probe++) {
        const struct place *place = slot_at(places, hash, probe);
        if (place->key == NULL) break;
        if (place->mark == mark_of(hash)) return place;
    }
    return NULL;
}

bool places_find(const struct places *places, struct bytes key, uint64_t hash, struct bytes *stored)
{
    const struct place *place = find_marked(places, hash);
    if (place == NULL || !bytes_equal(bytes_of(place->key, place->key_size), key)) return false;
    *stored = bytes_of(place->stored, place->stored_size);
    return true;
}

void places_note(struct places *places, struct bytes key, uint64_t hash, struct bytes stored)
{
    struct place *chosen = slot_at(places, hash, mark_of(hash) % PROBES_MAX);
    for (size_t probe = 0; probe < PROBES_MAX; probe++) {
        struct place *place = slot_at(places, hash, probe);
        if (place->key != NULL && place->mark != mark_of(hash)) continue;
        chosen = place;
        break;
    }
    *chosen = (struct place){key.data, stored.data, (uint32_t)stored.size, (uint16_t)key.size,
                             mark_of(hash)};
}

void places_prefetch_slot(const struct places *places, uint64_t hash)
{
    if (places->slots == NULL) return;
    __builtin_prefetch(slot_at(places, hash, 0));
    __builtin_prefetch(slot_at(places, hash, 2));
}

void places_prefetch_stored(const struct places *places, uint64_t hash)
{
    const struct place *place = find_marked(places, hash);
    if (place == NULL) return;
    __builtin_prefetch(place->key);
    prefetch_bytes(bytes_of(place->stored, place->stored_size));
}
