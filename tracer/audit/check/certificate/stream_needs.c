/* What a response must have heard of: each operation so far, at one of its entries at least. */
#include "tracer/audit/check/certificate/stream_internal.h"

static bool knows_one(const uint64_t *clock, size_t width, const struct entries *entries)
{
    for (const struct entry_event *at = entries->items; at < entries->items + entries->count;
         at++) {
        if (at->slot < width && clock[at->slot] >= at->counter) return true;
    }
    return false;
}

bool needs_are_met(struct needs *needs, const uint64_t *clock, size_t width)
{
    bool are_met = true;
    for (size_t slot = 0; slot < needs->width; slot++)
        are_met &= (slot < width ? clock[slot] : 0) >= needs->latest[slot];
    for (size_t i = needs->retried_count; i-- > 0;) {
        struct entries *retried = &needs->retried[i];
        are_met &= knows_one(clock, width, retried);
        if (knows_one(needs->latest, needs->width, retried))
            *retried = needs->retried[--needs->retried_count];
    }
    return are_met;
}

/* With no room aside, one entry must do. */
void needs_add(struct needs *needs, const struct entries *entries)
{
    if (entries->count > 1 && needs->retried_count < RETRIED_MAX) {
        needs->retried[needs->retried_count++] = *entries;
        return;
    }
    struct entry_event entry = entries->items[entries->count - 1];
    needs->latest[entry.slot] = max_u64(needs->latest[entry.slot], entry.counter);
    needs->width = max_u64(needs->width, entry.slot + 1);
}

void needs_clear(struct needs *needs)
{
    memset(needs->latest, 0, needs->width * sizeof *needs->latest);
    needs->width = needs->retried_count = 0;
}
