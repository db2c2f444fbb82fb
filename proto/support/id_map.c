#include "proto/support/id_map.h"

#include "proto/support/random.h"

#include <stdlib.h>

static size_t home_of(const struct id_map *map, uint64_t high, uint64_t low)
{
    return mix_u64(mix_u64(high) + low) & (map->capacity - 1);
}

/* The slot that holds the key, or the free one where it belongs. */
static struct id_slot *find(const struct id_map *map, uint64_t high, uint64_t low)
{
    for (size_t at = home_of(map, high, low);; at = (at + 1) & (map->capacity - 1)) {
        struct id_slot *slot = &map->slots[at];
        if (slot->value == NULL || (slot->high == high && slot->low == low)) return slot;
    }
}

static void grow(struct id_map *map)
{
    struct id_map old = *map;
    map->capacity = max_u64(16, 2 * old.capacity);
    map->slots = allocate_zeroed(map->capacity, sizeof *map->slots);
    for (size_t i = 0; i < old.capacity; i++) {
        const struct id_slot *slot = &old.slots[i];
        if (slot->value != NULL) *find(map, slot->high, slot->low) = *slot;
    }
    free(old.slots);
}

void *id_map_get(const struct id_map *map, uint64_t high, uint64_t low)
{
    return map->count == 0 ? NULL : find(map, high, low)->value;
}

void id_map_put(struct id_map *map, uint64_t high, uint64_t low, void *value)
{
    REQUIRE(value != NULL);
    if (2 * map->count >= map->capacity) grow(map);
    struct id_slot *slot = find(map, high, low);
    if (slot->value == NULL) map->count++;
    *slot = (struct id_slot){high, low, value};
}

void *id_map_remove(struct id_map *map, uint64_t high, uint64_t low)
{
    if (map->count == 0) return NULL;
    struct id_slot *found = find(map, high, low);
    void *value = found->value;
    if (value == NULL) return NULL;

    /* Pull back each later slot of the run whose probe passes through the hole. */
    size_t mask = map->capacity - 1;
    size_t hole = (size_t)(found - map->slots);
    for (size_t at = (hole + 1) & mask; map->slots[at].value != NULL; at = (at + 1) & mask) {
        size_t home = home_of(map, map->slots[at].high, map->slots[at].low);
        if (((at - home) & mask) < ((at - hole) & mask)) continue;
        map->slots[hole] = map->slots[at];
        hole = at;
    }
    map->slots[hole].value = NULL;
    map->count--;
    return value;
}

void id_map_free(struct id_map *map)
{
    free(map->slots);
    *map = (struct id_map){0};
}
