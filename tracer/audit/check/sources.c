#include "tracer/audit/check/sources.h"

#include "proto/support/random.h"

#include <stdlib.h>

/* How many of a reader's latest sources are tried as having overwritten the earlier ones. */
#define OVERWRITERS_TRIED_MAX 8

static const struct operation *operation_at(const struct sources *sources, uint32_t place)
{
    return &sources->relation.history->operations[sources->operations.items[place]];
}

/* The key in the high half, and in the low half a hash of the value. */
static uint64_t writer_key(const struct sources *sources, uint32_t place, struct value value)
{
    const struct operation *operation = operation_at(sources, place);
    return pair_key(operation->key * STORE_COUNT + operation->store,
                    (uint32_t)mix_u64(value.high + value.low));
}

void sources_init(struct sources *sources, struct relation relation, const uint32_t *operations,
                  size_t count)
{
    const struct history *history = relation.history;
    *sources = (struct sources){
        .relation = relation,
        .accesses = reallocate(NULL, count, sizeof *sources->accesses),
        .lists = allocate_zeroed(count, sizeof *sources->lists),
        .is_listed = allocate_zeroed(count, sizeof *sources->is_listed),
        .is_included = allocate_zeroed(count, sizeof *sources->is_included),
    };
    struct keyed *sorted = reallocate(NULL, count, sizeof *sorted);
    for (size_t i = 0; i < count; i++)
        sorted[i] = (struct keyed){history->operations[operations[i]].responded, operations[i]};
    sort_keyed(sorted, count);
    for (uint32_t place = 0; place < count; place++) {
        sequence_add(&sources->operations, sorted[place].item);
        struct access *access = &sources->accesses[place];
        access_of(history, operation_at(sources, place), access);
        sources->has_appends |= access->change == CHANGE_APPEND;
        if (access->change != CHANGE_NONE)
            keyed_list_add(&sources->writers, writer_key(sources, place, access->written), place);
    }
    sort_keyed(sources->writers.items, sources->writers.count);
    free(sorted);
}

void sources_free(struct sources *sources)
{
    for (size_t i = 0; i < sources->operations.count; i++) sequence_free(&sources->lists[i]);
    sequence_free(&sources->operations);
    free(sources->accesses);
    free(sources->lists);
    free(sources->is_listed);
    free(sources->is_included);
    free(sources->writers.items);
}

static bool could_feed(const struct sources *sources, const struct access *write,
                       const struct access *read)
{
    if (read->test == TEST_UNEQUAL) return true;
    if (!sources->has_appends)
        return value_equal(write->written, read->tested) ||
               (read->test == TEST_EQUAL_OR_UNSET &&
                value_equal(write->written, (struct value){0}));
    const struct history *history = sources->relation.history;
    struct bytes seen = access_text(history, read->tested);
    if (write->change == CHANGE_SET)
        return bytes_start_with(seen, access_text(history, write->written));
    struct bytes added = access_appended_text(history, write->written);
    return memmem(seen.data, seen.size, added.data, added.size) != NULL;
}

static bool is_before(const struct sources *sources, uint32_t a, uint32_t b)
{
    return must_precede(sources->relation, sources->operations.items[a],
                        sources->operations.items[b]);
}

/* The writes that could give what the reader saw, latest response first. */
static struct keyed_list list_feeders(const struct sources *sources, uint32_t reader)
{
    const struct access *read = &sources->accesses[reader];
    const struct keyed_list *writers = &sources->writers;
    uint64_t low = writer_key(sources, reader, read->tested), high = low;
    if (sources->has_appends || read->test != TEST_EQUAL) {
        low &= ~(uint64_t)UINT32_MAX;
        high |= UINT32_MAX;
    }
    struct keyed_list feeders = {0};
    for (size_t at = keyed_lower_bound(writers->items, writers->count, low);
         at < writers->count && writers->items[at].key <= high; at++) {
        uint32_t writer = writers->items[at].item;
        if (writer != reader && could_feed(sources, &sources->accesses[writer], read))
            keyed_list_add(&feeders, NONE - writer, writer);
    }
    sort_keyed(feeders.items, feeders.count);
    return feeders;
}

/* A write is no source if it comes after the reader, or if another source must lie between them. */
static void list_sources(struct sources *sources, uint32_t reader)
{
    struct keyed_list feeders = list_feeders(sources, reader);
    struct sequence *list = &sources->lists[reader];
    uint32_t overwriters[OVERWRITERS_TRIED_MAX];
    size_t overwriter_count = 0;
    for (size_t i = 0; i < feeders.count; i++) {
        uint32_t writer = feeders.items[i].item;
        bool is_excluded = is_before(sources, reader, writer);
        for (size_t j = 0; !is_excluded && j < overwriter_count; j++)
            is_excluded = is_before(sources, writer, overwriters[j]);
        if (is_excluded) continue;
        sequence_add(list, writer);
        if (overwriter_count < OVERWRITERS_TRIED_MAX &&
            sources->accesses[writer].change == CHANGE_SET && is_before(sources, writer, reader))
            overwriters[overwriter_count++] = writer;
    }
    /* A value from the future is better shown with its write than as one that nobody wrote. */
    if (list->count == 0 && feeders.count > 0 &&
        !value_equal(sources->accesses[reader].tested, sources->relation.history->initial))
        sequence_add(list, feeders.items[feeders.count - 1].item);
    free(feeders.items);
}

static void include(struct sources *sources, const struct sequence *places, struct sequence *closed)
{
    for (size_t i = 0; i < places->count; i++) {
        if (!sources->is_included[places->items[i]]) sequence_add(closed, places->items[i]);
        sources->is_included[places->items[i]] = true;
    }
}

void sources_close(struct sources *sources, const struct sequence *seeds, struct sequence *closed)
{
    closed->count = 0;
    include(sources, seeds, closed);
    for (size_t i = 0; i < closed->count; i++) {
        uint32_t place = closed->items[i];
        if (sources->accesses[place].test == TEST_NONE) continue;
        if (!sources->is_listed[place]) list_sources(sources, place);
        sources->is_listed[place] = true;
        include(sources, &sources->lists[place], closed);
    }
    for (size_t i = 0; i < closed->count; i++) sources->is_included[closed->items[i]] = false;
}
