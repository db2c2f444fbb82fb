#include "tracer/audit/check/graph/clock_index.h"

#include <stdlib.h>

#define SUFFIX_STRIDE 16

void meet_add(struct meet *meet, const struct history *history, const struct operation *operation)
{
    if (operation_is_open(history, operation) ||
        (meet->is_bounded && operation->responded == meet->last_moment))
        return;
    meet->last_moment = operation->responded;
    struct clock_view clock = moment_clock(&history->spacetime, operation->responded);
    if (!meet->is_bounded) {
        meet->stamps =
            array_reserve(meet->stamps, &meet->capacity, clock.width, sizeof *meet->stamps);
        bytes_copy_to(meet->stamps, bytes_of(clock.stamps, clock.width * sizeof *clock.stamps));
        meet->width = clock.width;
        meet->is_bounded = true;
        return;
    }
    size_t kept = 0;
    for (size_t i = 0; i < meet->width; i++) {
        struct stamp stamp = meet->stamps[i];
        stamp.tick = (uint32_t)min_u64(stamp.tick, clock_tick(clock, stamp.axis));
        if (stamp.tick != 0) meet->stamps[kept++] = stamp;
    }
    meet->width = kept;
}

static size_t suffix_count(const struct suffix_meets *suffixes)
{
    return (suffixes->count + SUFFIX_STRIDE - 1) / SUFFIX_STRIDE;
}

static void build_suffixes(struct suffix_meets *suffixes)
{
    suffixes->meets =
        arena_allocate(&suffixes->arena, suffix_count(suffixes) * sizeof *suffixes->meets);
    struct meet running = {0};
    for (size_t at = suffixes->count; at-- > 0;) {
        meet_add(&running, suffixes->history,
                 &suffixes->history->operations[suffixes->operations[at]]);
        if (at % SUFFIX_STRIDE != 0) continue;
        struct meet *kept = &suffixes->meets[at / SUFFIX_STRIDE];
        *kept = running;
        size_t size = running.width * sizeof *running.stamps;
        kept->stamps = arena_allocate(&suffixes->arena, size);
        bytes_copy_to(kept->stamps, bytes_of(running.stamps, size));
    }
    free(running.stamps);
}

/* An index from which on everything has certainly heard of the operation. */
static size_t aware_from(struct suffix_meets *suffixes, const struct operation *operation,
                         size_t from)
{
    if (suffixes->count - from <= SUFFIX_STRIDE) return suffixes->count;
    if (suffixes->meets == NULL) build_suffixes(suffixes);
    size_t low = from / SUFFIX_STRIDE, high = suffix_count(suffixes);
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (meet_knows(&suffixes->meets[middle], suffixes->history, operation)) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return min_u64(low * SUFFIX_STRIDE, suffixes->count);
}

size_t suffixes_last_unaware(struct suffix_meets *suffixes, uint32_t operation, size_t from)
{
    REQUIRE(from <= suffixes->count);
    size_t end = aware_from(suffixes, &suffixes->history->operations[operation], from);
    for (; end > from; end--) {
        uint32_t other = suffixes->operations[end - 1];
        if (other != operation && !has_heard(suffixes->history, other, operation)) return end;
    }
    return 0;
}

void suffixes_free(struct suffix_meets *suffixes)
{
    arena_free(&suffixes->arena);
    suffixes->meets = NULL;
}

void response_index_init(struct response_index *by_stamp, const struct history *history,
                         const uint32_t *operations, size_t count)
{
    *by_stamp = (struct response_index){.history = history, .first_open = count};
    struct keyed_list *list = &by_stamp->stamps;
    for (uint32_t at = 0; at < count; at++) {
        const struct operation *operation = &history->operations[operations[at]];
        if (operation_is_open(history, operation)) {
            by_stamp->first_open = min_u64(by_stamp->first_open, at);
            continue;
        }
        struct causal_past view = response_past(history, operation);
        for (size_t i = 0; i < view.clock.width; i++)
            keyed_list_add(list, pair_key(view.clock.stamps[i].axis, view.clock.stamps[i].tick),
                           at);
        if (view.own.tick != 0) keyed_list_add(list, pair_key(view.own.axis, view.own.tick), at);
    }
    sort_keyed(list->items, list->count);
    by_stamp->earliest = reallocate(NULL, list->count, sizeof *by_stamp->earliest);
    for (size_t i = list->count; i-- > 0;) {
        bool ends_axis =
            i + 1 == list->count || list->items[i + 1].key >> 32 != list->items[i].key >> 32;
        by_stamp->earliest[i] =
            (uint32_t)min_u64(list->items[i].item, ends_axis ? NONE : by_stamp->earliest[i + 1]);
    }
}

static size_t first_to_know(const struct response_index *by_stamp, struct stamp stamp)
{
    const struct keyed_list *list = &by_stamp->stamps;
    size_t at = keyed_lower_bound(list->items, list->count, pair_key(stamp.axis, stamp.tick));
    bool found = at < list->count && list->items[at].key >> 32 == stamp.axis;
    return found ? by_stamp->earliest[at] : SIZE_MAX;
}

size_t response_index_first_aware(const struct response_index *by_stamp, uint32_t operation)
{
    const struct history *history = by_stamp->history;
    const struct operation *target = &history->operations[operation];
    if (operation_begins_before_all(history, target)) return 0;
    size_t first = by_stamp->first_open;
    struct stamp_list entries = operation_entries(history, target);
    for (size_t i = 0; i < entries.count; i++)
        first = min_u64(first, first_to_know(by_stamp, entries.stamps[i]));
    if (target->invoked_at == 0) return first;
    return min_u64(first,
                   first_to_know(by_stamp, client_stamp(history, target, target->invoked_at)));
}

void response_index_free(struct response_index *by_stamp)
{
    free(by_stamp->stamps.items);
    free(by_stamp->earliest);
}
