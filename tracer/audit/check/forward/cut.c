/* An operation may leave the window once nothing that is still to come can belong before it. An
 * awaited operation can belong only before those that have heard of it, so it holds back just
 * those, and only for so long. After that it is overtaken, and keeps a floor in their place: the
 * highest rank that left without having heard of it. */
#include "tracer/audit/check/forward/internal.h"

/* On raft a write that has no position yet will get a higher one than any so far. */
static bool may_rank_low(const struct attempt *waiting)
{
    return waiting->store != STORE__RAFT || (waiting->is_read && !waiting->is_weak);
}

static bool has_heard_of_any(const struct forward *forward, const struct attempt *attempt,
                             const uint64_t *entries)
{
    struct order_clock clock = answer_clock(forward, attempt);
    for (size_t slot = 0; slot < clock.width; slot++) {
        if (clock.counters[slot] >= entries[slot]) return true;
    }
    return false;
}

static size_t count_safe(const struct forward *forward, struct object *object)
{
    uint64_t entries[SLOTS_MAX];
    bool is_held = false;
    for (size_t i = 0; i < object->waiting.count; i++) {
        const struct attempt *waiting = object->waiting.items[i];
        object->keeps_images |= waiting->is_overtaken;
        if (waiting->is_overtaken || !may_rank_low(waiting)) continue;
        if (!is_held) memset(entries, 0xff, forward->width * sizeof *entries);
        is_held = true;
        entries[waiting->entry_slot] = min_u64(entries[waiting->entry_slot], waiting->entry);
    }
    size_t safe = 0, age_min = limit(forward, WINDOW_AGE_MIN);
    for (size_t i = 0; i < object->ranked.count; i++) {
        const struct attempt *attempt = object->ranked.items[i];
        if (attempt->is_awaited && !attempt->is_answered && !attempt->is_overtaken) break;
        if (!attempt->is_answered) continue;
        if (forward->serial - attempt->ranked_at < age_min ||
            (is_held && has_heard_of_any(forward, attempt, entries)))
            break;
        safe = i + 1;
    }
    return safe;
}

size_t choose_cut(struct forward *forward, struct object *object, enum sweep_kind kind)
{
    object->keeps_images = false;
    size_t safe = count_safe(forward, object), cut = safe;
    uint64_t age_max = kind == SWEEP_DUE ? limit(forward, WINDOW_AGE_MAX) : 0;
    for (size_t i = 0; i < object->ranked.count; i++) {
        const struct attempt *attempt = object->ranked.items[i];
        object->keeps_images |= attempt->is_overtaken;
        /* A read leaves even if it does not count, since nothing can come of it. */
        if (i >= safe && (attempt->counts || attempt->is_read) &&
            (forward->serial - attempt->ranked_at >= age_max || is_late(object, attempt)))
            cut = i + 1;
    }
    object->keeps_images |= cut > safe;
    return cut;
}

/* For each index: the least that any listener from there on knows of the slot. */
static void find_meets(struct forward *forward, const struct object *object, size_t count,
                       uint32_t slot)
{
    forward->meets =
        array_reserve(forward->meets, &forward->meets_capacity, count + 1, sizeof *forward->meets);
    uint64_t least = UINT64_MAX;
    for (size_t i = count; i-- > 0;) {
        const struct attempt *attempt = object->ranked.items[i];
        if (listens(forward, object, attempt))
            least = min_u64(least, counter_in(answer_clock(forward, attempt), slot));
        forward->meets[i] = least;
    }
}

void raise_to_unaware(struct forward *forward, const struct object *object, size_t count,
                      const struct attempt_list *askers, bool raises_least)
{
    for (uint32_t slot = 0; slot < forward->width; slot++) {
        bool has_meets = false;
        for (size_t i = 0; i < askers->count; i++) {
            struct attempt *asker = askers->items[i];
            if (asker->entry_slot != slot) continue;
            if (!has_meets) find_meets(forward, object, count, slot);
            has_meets = true;
            size_t low = 0;
            for (size_t high = count; low < high;) {
                size_t middle = (low + high) / 2;
                if (forward->meets[middle] < asker->entry) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            uint64_t *raised = raises_least ? &asker->least : &asker->floor;
            if (low > 0) *raised = max_u64(*raised, object->ranked.items[low - 1]->rank);
        }
    }
}

static void add_asker(struct attempt_list *askers, const struct object *object,
                      struct attempt *attempt)
{
    if (!attempt->is_overtaken) attempt->floor = object->frontier.answered_through;
    attempt_list_add(askers, attempt);
}

void note_overtaken(struct forward *forward, struct object *object, size_t cut)
{
    struct attempt_list *askers = &forward->scratch;
    askers->count = 0;
    for (size_t i = 0; i < object->waiting.count; i++) {
        if (may_rank_low(object->waiting.items[i]))
            add_asker(askers, object, object->waiting.items[i]);
    }
    uint64_t known[SLOTS_MAX];
    memset(known, 0, forward->width * sizeof *known);
    for (size_t i = 0; i < object->ranked.count; i++) {
        struct attempt *attempt = object->ranked.items[i];
        if (i >= cut ? attempt->is_overtaken : !attempt->counts) add_asker(askers, object, attempt);
        if (i >= cut || !attempt->is_answered) continue;
        struct order_clock clock = answer_clock(forward, attempt);
        for (size_t slot = 0; slot < clock.width; slot++)
            known[slot] = max_u64(known[slot], clock.counters[slot]);
    }
    raise_to_unaware(forward, object, cut, askers, false);
    for (size_t i = 0; i < askers->count; i++) {
        struct attempt *asker = askers->items[i];
        asker->is_overtaken |= known[asker->entry_slot] >= asker->entry;
    }
}
