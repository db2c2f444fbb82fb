#include "tracer/audit/check/search/memo_internal.h"

#include "proto/support/random.h"

#include <stdlib.h>

struct memo_slot {
    struct fingerprint fingerprint;
    size_t last_visit; /* Its index plus one. 0 in a free slot. */
};

struct fingerprint fingerprint_of(uint64_t a, uint64_t b, uint64_t c)
{
    return (struct fingerprint){mix_u64(mix_u64(mix_u64(a + 1) + b) + c),
                                mix_u64(mix_u64(mix_u64(~c) ^ a) - b)};
}

static struct memo_slot *find(const struct memo *memo, struct fingerprint fingerprint)
{
    /* A free slot ends the probe. */
    REQUIRE(memo->count < memo->slot_count);
    for (size_t at = fingerprint.low;; at++) {
        struct memo_slot *slot = &memo->slots[at & (memo->slot_count - 1)];
        if (slot->last_visit == 0 || (slot->fingerprint.high == fingerprint.high &&
                                      slot->fingerprint.low == fingerprint.low))
            return slot;
    }
}

static void grow(struct memo *memo)
{
    struct memo old = *memo;
    memo->slot_count = max_u64(16, 2 * old.slot_count);
    memo->slots = allocate_zeroed(memo->slot_count, sizeof *memo->slots);
    for (size_t i = 0; i < old.slot_count; i++) {
        if (old.slots[i].last_visit != 0) *find(memo, old.slots[i].fingerprint) = old.slots[i];
    }
    free(old.slots);
}

static bool is_subset(const uint64_t *part, const uint64_t *whole, size_t words)
{
    for (size_t i = 0; i < words; i++) {
        if (part[i] & ~whole[i]) return false;
    }
    return true;
}

bool memo_add(struct memo *memo, struct fingerprint fingerprint, const uint64_t *used)
{
    if (4 * memo->count >= 3 * memo->slot_count) grow(memo);
    struct memo_slot *slot = find(memo, fingerprint);
    bool is_new = slot->last_visit == 0;
    memo->count += is_new;
    slot->fingerprint = fingerprint;
    if (memo->used_words == 0) {
        slot->last_visit = 1;
        return is_new;
    }
    for (size_t visit = slot->last_visit; visit != 0; visit = memo->visits[visit - 1]) {
        if (is_subset(memo->visits + visit, used, memo->used_words)) return false;
    }
    size_t at = memo->visit_size;
    memo->visit_size += 1 + memo->used_words;
    memo->visits =
        array_reserve(memo->visits, &memo->visit_capacity, memo->visit_size, sizeof *used);
    memo->visits[at] = slot->last_visit;
    memcpy(memo->visits + at + 1, used, memo->used_words * sizeof *used);
    slot->last_visit = at + 1;
    return true;
}

size_t memo_size(const struct memo *memo)
{
    bool is_nearly_full = 32 * memo->count >= 23 * memo->slot_count;
    return memo->slot_count * sizeof *memo->slots * (is_nearly_full ? 3 : 1) +
           memo->visit_capacity * sizeof *memo->visits;
}

void memo_free(struct memo *memo)
{
    free(memo->slots);
    free(memo->visits);
    *memo = (struct memo){0};
}
