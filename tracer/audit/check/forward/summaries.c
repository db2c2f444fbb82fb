#include "tracer/audit/check/forward/summaries_internal.h"

#include "proto/support/random.h"

#include <math.h>
#include <stdlib.h>

#define BLOOM_PROBES 4

void *ring_add(struct ring *ring)
{
    if (ring->count == ring->capacity && !ring_is_full(ring)) {
        ring->capacity = min_u64(ring->size_max, max_u64(64, 4 * ring->capacity));
        ring->items = reallocate(ring->items, ring->capacity, ring->item_size);
    }
    /* The line that is written a few items from now has long left the cache. */
    size_t ahead = (ring->count + PREFETCH_DISTANCE) & (ring->size_max - 1);
    if (ahead < ring->capacity) __builtin_prefetch(ring->items + ahead * ring->item_size, 1);
    return ring->items + (ring->count++ & (ring->size_max - 1)) * ring->item_size;
}

/* Joins each two steps of the older half, so a step's width grows with its age. */
static void thin(struct staircase *staircase)
{
    struct stair *steps = staircase->steps;
    size_t half = staircase->count / 2, joined = half / 2;
    for (size_t i = 0; i < joined; i++)
        steps[i] = (struct stair){steps[2 * i].from, steps[2 * i + 1].height};
    memmove(steps + joined, steps + 2 * joined, (staircase->count - 2 * joined) * sizeof *steps);
    staircase->count -= joined;
}

void staircase_raise(struct staircase *staircase, uint64_t from, uint64_t height)
{
    if (staircase->count > 0) {
        struct stair *last = &staircase->steps[staircase->count - 1];
        if (from >= last->from && height <= last->height) return;
        if (from <= last->from) {
            /* Out of turn: the steps from there on become one. */
            height = max_u64(height, last->height);
            while (staircase->count > 0 && staircase->steps[staircase->count - 1].from >= from)
                staircase->count--;
        }
    }
    if (staircase->count == STAIRCASE_STEPS_MAX) thin(staircase);
    if (staircase->count == staircase->capacity)
        staircase->steps = array_reserve(staircase->steps, &staircase->capacity,
                                         staircase->count + 1, sizeof *staircase->steps);
    staircase->steps[staircase->count++] = (struct stair){from, height};
}

/* Gallops back from the end, near which most answers lie. */
uint64_t staircase_at(const struct staircase *staircase, uint64_t at)
{
    size_t high = staircase->count, low = high;
    for (size_t stride = 1; low > 0 && staircase->steps[low - 1].from > at; stride *= 2) {
        high = low - 1;
        low -= min_u64(low, stride);
    }
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (staircase->steps[middle].from <= at) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low > 0 ? staircase->steps[low - 1].height : 0;
}

uint64_t staircase_first_above(const struct staircase *staircase, uint64_t height)
{
    size_t at = staircase->count;
    while (at > 0 && staircase->steps[at - 1].height > height) at--;
    return at < staircase->count ? staircase->steps[at].from : UINT64_MAX;
}

static size_t bloom_bit(uint64_t hash, unsigned probe)
{
    return mix_u64(hash + probe) % (8 * BLOOM_SIZE);
}

void bloom_add(struct bloom *bloom, uint64_t hash)
{
    if (bloom->bits == NULL) bloom->bits = allocate_zeroed(BLOOM_SIZE, 1);
    for (unsigned probe = 0; probe < BLOOM_PROBES; probe++) {
        size_t bit = bloom_bit(hash, probe);
        bloom->bits[bit / 8] |= (uint8_t)(1U << bit % 8);
    }
}

bool bloom_may_have(const struct bloom *bloom, uint64_t hash)
{
    for (unsigned probe = 0; bloom->bits != NULL && probe < BLOOM_PROBES; probe++) {
        size_t bit = bloom_bit(hash, probe);
        if (!(bloom->bits[bit / 8] >> bit % 8 & 1)) return false;
    }
    return bloom->bits != NULL;
}

void census_add(struct census *census, uint64_t hash)
{
    if (census->ranks == NULL) census->ranks = allocate_zeroed(CENSUS_SIZE, 1);
    uint8_t *rank = &census->ranks[hash % CENSUS_SIZE];
    *rank = (uint8_t)max_u64(*rank, (uint64_t)__builtin_clzll(hash | (CENSUS_SIZE - 1)) + 1);
}

uint64_t census_estimate(const struct census *census)
{
    if (census->ranks == NULL) return 0;
    double size = CENSUS_SIZE, sum = 0, empty = 0;
    for (size_t i = 0; i < CENSUS_SIZE; i++) {
        sum += 1 / (double)((uint64_t)1 << min_u64(census->ranks[i], 40));
        empty += census->ranks[i] == 0;
    }
    /* While some are empty, their share says more than the harmonic mean does. */
    double estimate = 0.7213 * size * size / sum;
    if (estimate < 4 * size && empty > 0) estimate = size * log(size / empty);
    return (uint64_t)(estimate + 0.5);
}

void images_add(struct images *images, const struct image *image)
{
    if (images->buckets == NULL)
        images->buckets = allocate_zeroed(IMAGE_BUCKETS, sizeof *images->buckets);
    uint64_t *bucket = &images->buckets[image->key.high % IMAGE_BUCKETS];
    struct image *kept = ring_add(&images->ring);
    *kept = *image;
    kept->previous = *bucket;
    *bucket = images->ring.count;
}

void images_prefetch(const struct images *images, struct value key)
{
    if (images->buckets != NULL) __builtin_prefetch(&images->buckets[key.high % IMAGE_BUCKETS], 1);
}

static bool shows(const struct image *image, struct value key, uint64_t position)
{
    return image->from <= position && position < image->until && value_equal(image->key, key);
}

struct image *images_find(struct images *images, struct value key, uint64_t position)
{
    if (images->buckets == NULL) return NULL;
    uint64_t *last = &images->last_found[key.high % COUNT_OF(images->last_found)];
    struct image *image = ring_at(&images->ring, *last - 1);
    if (image != NULL && shows(image, key, position)) return image;
    for (uint64_t number = images->buckets[key.high % IMAGE_BUCKETS];
         (image = ring_at(&images->ring, number - 1)) != NULL; number = image->previous) {
        if (!shows(image, key, position)) continue;
        *last = number;
        return image;
    }
    return NULL;
}

void images_clear(struct images *images)
{
    free(images->buckets);
    images->buckets = NULL;
    images->ring.count = 0;
}
