/* A hash map from a pair of integers to a pointer that it does not own. All zeroes is empty. */
#pragma once

#include "proto/support/base.h"

struct id_map {
    struct id_slot {
        uint64_t high, low;
        void *value; /* NULL in a free slot. */
    } * slots;
    size_t capacity;
    size_t count;
};

void *id_map_get(const struct id_map *map, uint64_t high, uint64_t low);

/* Adds or replaces. `value` is not NULL. */
void id_map_put(struct id_map *map, uint64_t high, uint64_t low, void *value);

/* Returns what was there, or NULL. */
void *id_map_remove(struct id_map *map, uint64_t high, uint64_t low);
void id_map_free(struct id_map *map);
