#include "server/storage/overlay.h"

#include "proto/support/table_memory.h"

#include <stdlib.h>

/* Its slots, its pointer, and its element in a checkpoint's list of changes. */
#define ENTRY_OVERHEAD 96

size_t overlay_size(const struct overlay *overlay)
{
    return overlay->arena.allocated + overlay->count * ENTRY_OVERHEAD;
}

static struct overlay_slot *find_slot(const struct overlay *overlay, struct bytes key,
                                      uint64_t hash)
{
    REQUIRE(overlay->count < overlay->slot_count); /* A free slot ends the search. */
    size_t mask = overlay->slot_count - 1;
    for (size_t at = hash & mask;; at = (at + 1) & mask) {
        struct overlay_slot *slot = &overlay->slots[at];
        if (slot->entry == NULL ||
            (slot->hash == hash && bytes_equal(overlay_key(slot->entry), key)))
            return slot;
    }
}

const struct overlay_entry *overlay_find(const struct overlay *overlay, struct bytes key,
                                         uint64_t hash)
{
    return overlay->count == 0 ? NULL : find_slot(overlay, key, hash)->entry;
}

void overlay_prefetch_slot(const struct overlay *overlay, uint64_t hash)
{
    if (overlay->count > 0) __builtin_prefetch(&overlay->slots[hash & (overlay->slot_count - 1)]);
}

bool overlay_prefetch_entry(const struct overlay *overlay, uint64_t hash)
{
    if (overlay->count == 0) return false;
    size_t mask = overlay->slot_count - 1;
    for (size_t at = hash & mask; overlay->slots[at].entry != NULL; at = (at + 1) & mask) {
        if (overlay->slots[at].hash != hash) continue;
        /* A value usually follows its entry, and is usually as long as the others. */
        prefetch_bytes(
            bytes_of(overlay->slots[at].entry, overlay->arena.allocated / overlay->count));
        return true;
    }
    return false;
}

static void grow(struct overlay *overlay)
{
    size_t slot_count = max_u64(64, 2 * overlay->slot_count);
    struct overlay_slot *slots = table_memory_allocate(slot_count * sizeof *slots);
    for (size_t i = 0; i < overlay->slot_count; i++) {
        if (overlay->slots[i].entry == NULL) continue;
        size_t at = overlay->slots[i].hash & (slot_count - 1);
        while (slots[at].entry != NULL) at = (at + 1) & (slot_count - 1);
        slots[at] = overlay->slots[i];
    }
    table_memory_free(overlay->slots, overlay->slot_count * sizeof *overlay->slots);
    overlay->slots = slots;
    overlay->slot_count = slot_count;
}

static struct overlay_entry *add_entry(struct overlay *overlay, struct bytes key)
{
    struct overlay_entry *entry =
        arena_allocate(&overlay->arena, sizeof(struct overlay_entry) + key.size);
    *entry = (struct overlay_entry){.key_size = (uint16_t)key.size};
    bytes_copy_to(entry->key, key);
    overlay->entries = array_reserve(overlay->entries, &overlay->capacity, overlay->count + 1,
                                     sizeof(struct overlay_entry *));
    overlay->entries[overlay->count++] = entry;
    return entry;
}

void overlay_put(struct overlay *overlay, struct bytes key, uint64_t hash, const struct cell *cell)
{
    REQUIRE(key.size > 0 && key.size <= KEY_SIZE_MAX); /* The database takes no other. */
    REQUIRE(cell == NULL || cell->value.size < UINT32_MAX / 2);
    if (2 * overlay->count >= overlay->slot_count) grow(overlay);
    struct overlay_slot *slot = find_slot(overlay, key, hash);
    if (slot->entry == NULL) *slot = (struct overlay_slot){hash, add_entry(overlay, key)};

    struct overlay_entry *entry = slot->entry;
    entry->stored_size = cell != NULL ? (uint32_t)(STORED_HEADER_SIZE + cell->value.size) : 0;
    if (cell == NULL) return;
    if (entry->stored_size > entry->capacity) { /* Half as much again, if it keeps growing. */
        entry->capacity =
            (uint32_t)max_u64(entry->stored_size, entry->capacity + entry->capacity / 2);
        entry->stored = arena_allocate(&overlay->arena, entry->capacity);
    }
    entry->batch = cell->batch;
    stored_encode(entry->stored, cell);
}

static int compare_entries(const void *a, const void *b)
{
    return bytes_compare(overlay_key(*(struct overlay_entry *const *)a),
                         overlay_key(*(struct overlay_entry *const *)b));
}

static size_t first_after(struct overlay_entry *const *entries, size_t count, struct bytes key)
{
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (bytes_compare(overlay_key(entries[middle]), key) <= 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

/* Sorts only the entries added since last time, and merges them in from the back. */
static void sort(struct overlay *overlay)
{
    const size_t width = sizeof(struct overlay_entry *);
    struct overlay_entry **entries = overlay->entries;
    size_t old_count = overlay->sorted_count;
    size_t new_count = overlay->count - old_count;
    struct overlay_entry **added = allocate(new_count * width);
    memcpy(added, entries + old_count, new_count * width);
    qsort(added, new_count, width, compare_entries);
    for (; new_count > 0; new_count--) {
        size_t at = first_after(entries, old_count, overlay_key(added[new_count - 1]));
        /* A key has one entry, which every later put changes. */
        REQUIRE(at == 0 || compare_entries(&entries[at - 1], &added[new_count - 1]) < 0);
        memmove(entries + at + new_count, entries + at, (old_count - at) * width);
        entries[at + new_count - 1] = added[new_count - 1];
        old_count = at;
    }
    free(added);
    overlay->sorted_count = overlay->count;
}

size_t overlay_seek(struct overlay *overlay, struct bytes after)
{
    REQUIRE(overlay->sorted_count <= overlay->count);
    if (overlay->sorted_count < overlay->count) sort(overlay);
    return first_after(overlay->entries, overlay->count, after);
}

void overlay_free(struct overlay *overlay)
{
    arena_free(&overlay->arena);
    free(overlay->entries);
    table_memory_free(overlay->slots, overlay->slot_count * sizeof *overlay->slots);
    *overlay = (struct overlay){0};
}
