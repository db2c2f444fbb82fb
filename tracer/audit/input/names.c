#include "tracer/audit/input/names.h"

#include <stdlib.h>
#include <xxhash.h>

struct name_slot {
    uint64_t hash_low;
    uint32_t hash_high;
    uint32_t number_plus_one; /* 0 in a free slot. */
};

/* Texts are told apart by 96 bits of their hash, much as a trace's values are by their digests.
 * Comparing the texts too would triple the cache misses, which are most of the cost. */
static struct name_slot slot_for(struct bytes text)
{
    XXH128_hash_t hash = XXH3_128bits(text.data, text.size);
    return (struct name_slot){hash.low64, (uint32_t)hash.high64, 0};
}

/* The slot that has the hash, or the free one where it belongs. */
static struct name_slot *find(const struct names *names, struct name_slot wanted)
{
    for (size_t at = wanted.hash_low;; at++) {
        struct name_slot *slot = &names->slots[at & (names->slot_count - 1)];
        if (slot->number_plus_one == 0 ||
            (slot->hash_low == wanted.hash_low && slot->hash_high == wanted.hash_high))
            return slot;
    }
}

static void grow(struct names *names)
{
    struct names old = *names;
    names->slot_count = max_u64(64, 2 * old.slot_count);
    names->slots = allocate_zeroed(names->slot_count, sizeof *names->slots);
    for (size_t i = 0; i < old.slot_count; i++) {
        if (old.slots[i].number_plus_one != 0) *find(names, old.slots[i]) = old.slots[i];
    }
    free(old.slots);
}

uint32_t names_number(const struct names *names, struct bytes text)
{
    return names->count == 0 ? UINT32_MAX : find(names, slot_for(text))->number_plus_one - 1;
}

static uint32_t add_hashed(struct names *names, struct bytes text, struct name_slot wanted)
{
    if (5 * names->count >= 4 * names->slot_count) grow(names);
    struct name_slot *slot = find(names, wanted);
    if (slot->number_plus_one != 0) return slot->number_plus_one - 1;
    REQUIRE(names->count < UINT32_MAX - 1);
    names->texts =
        array_reserve(names->texts, &names->capacity, names->count + 1, sizeof *names->texts);
    names->texts[names->count++] = arena_copy(&names->arena, text);
    *slot = wanted;
    slot->number_plus_one = (uint32_t)names->count;
    return slot->number_plus_one - 1;
}

uint32_t names_add(struct names *names, struct bytes text)
{
    return add_hashed(names, text, slot_for(text));
}

void names_add_batch(struct names *names, const struct bytes *texts, size_t count,
                     uint32_t *numbers)
{
    REQUIRE(count <= NAMES_BATCH_MAX);
    if (names->slot_count == 0) grow(names);
    struct name_slot wanted[NAMES_BATCH_MAX];
    for (size_t i = 0; i < count; i++) {
        wanted[i] = slot_for(texts[i]);
        __builtin_prefetch(&names->slots[wanted[i].hash_low & (names->slot_count - 1)]);
    }
    for (size_t i = 0; i < count; i++) numbers[i] = add_hashed(names, texts[i], wanted[i]);
}

void names_free(struct names *names)
{
    free(names->texts);
    free(names->slots);
    arena_free(&names->arena);
    *names = (struct names){0};
}
