#include "tracer/audit/driver/stretch.h"

#include "proto/support/random.h"
#include "tracer/audit/check/check.h"
#include "tracer/audit/history/from_trace.h"

#include <stdlib.h>

/* A stretch has whole blocks, so it can reach across a hole at either end. */
#define SPANS_TRIED_MAX 8

struct position_range stretch_widen(const struct positions *positions, struct position_range range,
                                    uint64_t before, uint64_t after)
{
    const struct position *items = positions->items;
    uint64_t from = items[range.first].weight, to = items[range.last].weight;
    for (bool has_grown = true; has_grown;) {
        has_grown = range.first > 0 && from - items[range.first].weight < before &&
                    items[range.last].weight - items[range.first - 1].weight <= STRETCH_WEIGHT_MAX;
        range.first -= has_grown;
        if (range.last + 1 < positions->count && items[range.last].weight - to < after &&
            items[range.last + 1].weight - items[range.first].weight <= STRETCH_WEIGHT_MAX) {
            range.last++;
            has_grown = true;
        }
    }
    return range;
}

static bool has_event(const struct history *history, struct forward_event event)
{
    uint32_t axis = spacetime_axis_of(&history->spacetime, event.replica);
    return axis != NONE && axis_tick_exactly(&history->spacetime.axes[axis], event.counter) != 0;
}

bool stretch_load(struct stretch *stretch, const struct trace_set *traces,
                  const struct positions *positions, struct position_range range,
                  struct forward_event within, struct error *error)
{
    REQUIRE(range.first <= range.last && range.last < positions->count);
    const struct position *from = &positions->items[range.first];
    *stretch = (struct stretch){.operations_before = from->operation_count};
    if (!merge_stretch(traces, from->weight > 0 ? buffer_bytes(&from->saved) : (struct bytes){0},
                       buffer_bytes(&positions->items[range.last].saved), &stretch->traces, error))
        return false;
    for (;; stretch->traces.span++) {
        if (!history_from_trace(&stretch->history, &stretch->traces, NULL, error)) return false;
        struct coverage *coverage = &stretch->history.coverage;
        if (has_event(&stretch->history, within) || stretch->traces.span + 1 == SPANS_TRIED_MAX ||
            coverage->spans_listed == 0 ||
            stretch->traces.span >= coverage_last_span(coverage)->number)
            return true;
        history_free(&stretch->history);
    }
}

void stretch_check(struct stretch *stretch, const struct forward_options *options)
{
    struct check_options check = {.store_mask = options->store_mask,
                                  .is_as_promised = options->is_as_promised};
    findings_free(&stretch->findings);
    check_history(&stretch->history, &check, &stretch->findings);
}

static uint64_t hash_name(uint64_t client, uint64_t sequence)
{
    return mix_u64(mix_u64(client) + sequence) >> 32;
}

uint32_t stretch_find(struct stretch *stretch, uint64_t client, uint64_t sequence)
{
    const struct history *history = &stretch->history;
    struct keyed_list *index = &stretch->index;
    if (index->count == 0) {
        for (uint32_t i = 0; i < history->operation_count; i++) {
            const struct operation *operation = &history->operations[i];
            if (operation->client != NONE && !operation->is_duplicate)
                keyed_list_add(
                    index, hash_name(history->client_ids[operation->client], operation->sequence),
                    i);
        }
        sort_keyed(index->items, index->count);
    }
    uint64_t hash = hash_name(client, sequence);
    for (size_t at = keyed_lower_bound(index->items, index->count, hash);
         at < index->count && index->items[at].key == hash; at++) {
        const struct operation *operation = &history->operations[index->items[at].item];
        if (operation->sequence == sequence && history->client_ids[operation->client] == client)
            return index->items[at].item;
    }
    return NONE;
}

uint32_t stretch_find_answer(struct stretch *stretch, uint64_t client, uint64_t sequence,
                             struct forward_event answered)
{
    const struct history *history = &stretch->history;
    uint32_t first = stretch_find(stretch, client, sequence), found = NONE;
    if (first == NONE || !operation_is_of_watch(&history->operations[first])) return first;
    for (uint32_t i = first; i < history->operation_count; i++) {
        const struct operation *reply = &history->operations[i];
        if (reply->client != history->operations[first].client || reply->sequence != sequence ||
            reply->responded == NONE)
            continue;
        struct stamp sent = history->spacetime.moments[reply->responded].at;
        const struct axis *axis = &history->spacetime.axes[sent.axis];
        if (axis->replica == answered.replica && axis_counter(axis, sent.tick) == answered.counter)
            found = i;
    }
    return found;
}

void stretch_free(struct stretch *stretch)
{
    free(stretch->index.items);
    findings_free(&stretch->findings);
    history_free(&stretch->history);
    trace_set_free(&stretch->traces);
    *stretch = (struct stretch){0};
}
