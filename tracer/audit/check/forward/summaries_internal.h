/* Ways to remember an endless past in a fixed size. All zeroes is an empty one of each, and none
 * takes memory before it is used. */
#pragma once

#include "tracer/audit/check/model/keyspace.h"

/* The latest items of a sequence, which are numbered from 0. */
struct ring {
    uint8_t *items;
    size_t item_size, size_max; /* Set by the owner. The second is a power of two. */
    size_t capacity;
    uint64_t count; /* Ever added. */
};

/* Room for the next item. In a ring that `is_full` it still holds the oldest. */
void *ring_add(struct ring *ring);

static inline bool ring_is_full(const struct ring *ring)
{
    return ring->count >= ring->size_max;
}

static inline uint64_t ring_oldest(const struct ring *ring)
{
    return ring_is_full(ring) ? ring->count - ring->size_max : 0;
}

/* NULL unless it is still there. */
static inline void *ring_at(const struct ring *ring, uint64_t number)
{
    if (number >= ring->count || number < ring_oldest(ring)) return NULL;
    return ring->items + (number & (ring->size_max - 1)) * ring->item_size;
}

/* A function that only rises. Old steps are merged, so it may be overstated and never understated.
 */
#define STAIRCASE_STEPS_MAX 1024

struct staircase {
    struct stair {
        uint64_t from, height;
    } * steps;
    size_t count, capacity;
};

/* From `from` on it is at least `height`. */
void staircase_raise(struct staircase *staircase, uint64_t from, uint64_t height);
uint64_t staircase_at(const struct staircase *staircase, uint64_t at);

/* The least argument at which it exceeds `height`, or UINT64_MAX. */
uint64_t staircase_first_above(const struct staircase *staircase, uint64_t height);

/* A Bloom filter: it has all that was added, and as it fills, more and more that was not. */
#define BLOOM_SIZE MIB

struct bloom {
    uint8_t *bits;
};

void bloom_add(struct bloom *bloom, uint64_t hash);
bool bloom_may_have(const struct bloom *bloom, uint64_t hash);

/* Counts distinct hashes with a standard error of 0.4% (HyperLogLog, Flajolet et al., 2007). */
#define CENSUS_SIZE 65536

struct census {
    uint8_t *ranks;
};

void census_add(struct census *census, uint64_t hash);
uint64_t census_estimate(const struct census *census);

/* A state that a key had. Each says for which positions it is true, so which of them are kept bears
 * only on what can be decided. */
struct image {
    struct value key;
    struct key_state state;
    uint64_t from, until;
    uint64_t previous; /* In its bucket: a number in the ring, from 1. */
};

#define IMAGE_BUCKETS 16384

struct images {
    struct ring ring;
    uint64_t *buckets;
    uint64_t last_found[64]; /* Reads of a lagging replica ask the same again and again. */
};

void images_add(struct images *images, const struct image *image);
struct image *images_find(struct images *images, struct value key, uint64_t position);
void images_prefetch(const struct images *images, struct value key);
void images_clear(struct images *images);
