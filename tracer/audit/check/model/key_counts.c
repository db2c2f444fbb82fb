#include "tracer/audit/check/model/key_counts.h"

#include <stdlib.h>

static void add_stretch(struct key_counts *counts, struct bytes start)
{
    size_t capacity = counts->capacity;
    counts->starts =
        array_reserve(counts->starts, &capacity, counts->count + 1, sizeof *counts->starts);
    counts->sums =
        array_reserve(counts->sums, &counts->capacity, counts->count + 1, sizeof *counts->sums);
    counts->starts[counts->count] = arena_copy(&counts->text, start);
    counts->sums[counts->count++] = 0;
}

void key_counts_list_key(struct key_counts *counts, struct bytes key)
{
    if (counts->count == 0) {
        add_stretch(counts, (struct bytes){0});
    } else if (counts->sums[counts->count - 1] >=
               min_u64(2 + counts->count / 8, STRETCH_KEYS_MAX)) {
        add_stretch(counts, key);
    }
    counts->sums[counts->count - 1]++;
    counts->key_count++;
}

void key_counts_finish(struct key_counts *counts)
{
    for (size_t at = 0; at < counts->count; at++) {
        size_t parent = at | (at + 1);
        if (parent < counts->count) counts->sums[parent] += counts->sums[at];
    }
}

size_t key_counts_stretch_of(const struct key_counts *counts, struct bytes key)
{
    REQUIRE(counts->count > 0);
    size_t low = 1;
    for (size_t high = counts->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (bytes_compare(counts->starts[middle], key) <= 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low - 1;
}

void key_counts_note(struct key_counts *counts, struct bytes key, bool is_present)
{
    if (counts->count == 0) return;
    for (size_t at = key_counts_stretch_of(counts, key); at < counts->count; at |= at + 1) {
        REQUIRE(is_present || counts->sums[at] > 0);
        counts->sums[at] += is_present ? 1 : UINT64_MAX;
    }
}

uint64_t key_counts_count_before(const struct key_counts *counts, size_t stretch)
{
    REQUIRE(stretch <= counts->count);
    uint64_t sum = 0;
    for (; stretch > 0; stretch &= stretch - 1) sum += counts->sums[stretch - 1];
    return sum;
}

void key_counts_free(struct key_counts *counts)
{
    free(counts->starts);
    free(counts->sums);
    arena_free(&counts->text);
    *counts = (struct key_counts){0};
}
