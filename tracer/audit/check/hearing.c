#include "tracer/audit/check/hearing.h"

#include <stdlib.h>

#define TAIL_STRIDE 16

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

static size_t tail_count(const struct tails *tails)
{
    return (tails->count + TAIL_STRIDE - 1) / TAIL_STRIDE;
}

static void build_tails(struct tails *tails)
{
    tails->meets = arena_allocate(&tails->arena, tail_count(tails) * sizeof *tails->meets);
    struct meet running = {0};
    for (size_t at = tails->count; at-- > 0;) {
        meet_add(&running, tails->history, &tails->history->operations[tails->operations[at]]);
        if (at % TAIL_STRIDE != 0) continue;
        struct meet *kept = &tails->meets[at / TAIL_STRIDE];
        *kept = running;
        size_t size = running.width * sizeof *running.stamps;
        kept->stamps = arena_allocate(&tails->arena, size);
        bytes_copy_to(kept->stamps, bytes_of(running.stamps, size));
    }
    free(running.stamps);
}

/* A place from which on everything has certainly heard of the operation. */
static size_t aware_from(struct tails *tails, const struct operation *operation, size_t from)
{
    if (tails->count - from <= TAIL_STRIDE) return tails->count;
    if (tails->meets == NULL) build_tails(tails);
    size_t low = from / TAIL_STRIDE, high = tail_count(tails);
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (meet_knows(&tails->meets[middle], tails->history, operation)) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return min_u64(low * TAIL_STRIDE, tails->count);
}

size_t tails_last_unaware(struct tails *tails, uint32_t operation, size_t from)
{
    size_t end = aware_from(tails, &tails->history->operations[operation], from);
    for (; end > from; end--) {
        uint32_t other = tails->operations[end - 1];
        if (other != operation && !has_heard(tails->history, other, operation)) return end;
    }
    return 0;
}

void tails_free(struct tails *tails)
{
    arena_free(&tails->arena);
    tails->meets = NULL;
}

void hearers_init(struct hearers *hearers, const struct history *history,
                  const uint32_t *operations, size_t count)
{
    *hearers = (struct hearers){.history = history, .first_open = count};
    struct keyed_list *list = &hearers->stamps;
    for (uint32_t at = 0; at < count; at++) {
        const struct operation *operation = &history->operations[operations[at]];
        if (operation_is_open(history, operation)) {
            hearers->first_open = min_u64(hearers->first_open, at);
            continue;
        }
        struct viewpoint view = response_viewpoint(history, operation);
        for (size_t i = 0; i < view.clock.width; i++)
            keyed_list_add(list, pair_key(view.clock.stamps[i].axis, view.clock.stamps[i].tick),
                           at);
        if (view.own.tick != 0) keyed_list_add(list, pair_key(view.own.axis, view.own.tick), at);
    }
    sort_keyed(list->items, list->count);
    hearers->earliest = reallocate(NULL, list->count, sizeof *hearers->earliest);
    for (size_t i = list->count; i-- > 0;) {
        bool ends_axis =
            i + 1 == list->count || list->items[i + 1].key >> 32 != list->items[i].key >> 32;
        hearers->earliest[i] =
            (uint32_t)min_u64(list->items[i].item, ends_axis ? NONE : hearers->earliest[i + 1]);
    }
}

static size_t first_to_know(const struct hearers *hearers, struct stamp stamp)
{
    const struct keyed_list *list = &hearers->stamps;
    size_t at = keyed_lower_bound(list->items, list->count, pair_key(stamp.axis, stamp.tick));
    bool found = at < list->count && list->items[at].key >> 32 == stamp.axis;
    return found ? hearers->earliest[at] : SIZE_MAX;
}

size_t hearers_first(const struct hearers *hearers, uint32_t operation)
{
    const struct history *history = hearers->history;
    const struct operation *target = &history->operations[operation];
    if (operation_is_ancient(history, target)) return 0;
    size_t first = hearers->first_open;
    struct stamp_list entries = operation_entries(history, target);
    for (size_t i = 0; i < entries.count; i++)
        first = min_u64(first, first_to_know(hearers, entries.stamps[i]));
    if (target->invoked_at == 0) return first;
    return min_u64(first,
                   first_to_know(hearers, client_stamp(history, target, target->invoked_at)));
}

void hearers_free(struct hearers *hearers)
{
    free(hearers->stamps.items);
    free(hearers->earliest);
}
