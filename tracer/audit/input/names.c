#include "tracer/audit/input/names.h"

#include <stdlib.h>

static void grow(struct names *names)
{
    size_t count = max_u64(64, 2 * names->slot_count);
    uint64_t *slots = allocate_zeroed(count, sizeof *slots);
    for (size_t i = 0; i < names->slot_count; i++) {
        if (names->slots[i] == 0) continue;
        size_t at = (names->slots[i] >> 32) & (count - 1);
        while (slots[at] != 0) at = (at + 1) & (count - 1);
        slots[at] = names->slots[i];
    }
    free(names->slots);
    names->slots = slots;
    names->slot_count = count;
}

/* The slot that holds `text`, or the free one where it belongs. */
static size_t find_slot(const struct names *names, struct bytes text, uint64_t hash)
{
    size_t at = hash & (names->slot_count - 1);
    for (; names->slots[at] != 0; at = (at + 1) & (names->slot_count - 1)) {
        uint32_t number = (uint32_t)names->slots[at] - 1;
        if (names->slots[at] >> 32 == hash && bytes_equal(names->texts[number], text)) break;
    }
    return at;
}

uint32_t names_number(const struct names *names, struct bytes text)
{
    if (names->count == 0) return UINT32_MAX;
    return (uint32_t)names->slots[find_slot(names, text, bytes_hash(text, 0) >> 32)] - 1;
}

uint32_t names_add(struct names *names, struct bytes text)
{
    if (2 * names->count >= names->slot_count) grow(names);
    uint64_t hash = bytes_hash(text, 0) >> 32;
    size_t at = find_slot(names, text, hash);
    if (names->slots[at] != 0) return (uint32_t)names->slots[at] - 1;
    REQUIRE(names->count < UINT32_MAX - 1);
    names->texts =
        array_reserve(names->texts, &names->capacity, names->count + 1, sizeof *names->texts);
    names->texts[names->count++] = arena_copy(&names->arena, text);
    names->slots[at] = hash << 32 | names->count;
    return (uint32_t)names->count - 1;
}

void names_free(struct names *names)
{
    free(names->texts);
    free(names->slots);
    arena_free(&names->arena);
    *names = (struct names){0};
}
