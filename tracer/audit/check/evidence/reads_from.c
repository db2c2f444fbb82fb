#include "tracer/audit/check/evidence/reads_from_internal.h"

#include "proto/support/random.h"

#include <stdlib.h>

/* How many of a reader's latest sources are tried as having overwritten the earlier ones. */
#define OVERWRITERS_TRIED_MAX 8

static const struct operation *operation_at(const struct reads_from *reads_from, uint32_t index)
{
    return &reads_from->relation.history->operations[reads_from->operations.items[index]];
}

/* The key in the high half, and in the low half a hash of the value. */
static uint64_t writer_key(const struct reads_from *reads_from, uint32_t index, struct value value)
{
    const struct operation *operation = operation_at(reads_from, index);
    return pair_key(operation->key * STORE_COUNT + operation->store,
                    (uint32_t)mix_u64(value.high + value.low));
}

void reads_from_init(struct reads_from *reads_from, struct relation relation,
                     const uint32_t *operations, size_t count)
{
    const struct history *history = relation.history;
    *reads_from = (struct reads_from){
        .relation = relation,
        .accesses = reallocate(NULL, count, sizeof *reads_from->accesses),
        .lists = allocate_zeroed(count, sizeof *reads_from->lists),
        .is_listed = allocate_zeroed(count, sizeof *reads_from->is_listed),
        .is_included = allocate_zeroed(count, sizeof *reads_from->is_included),
    };
    struct keyed *sorted = reallocate(NULL, count, sizeof *sorted);
    for (size_t i = 0; i < count; i++)
        sorted[i] = (struct keyed){history->operations[operations[i]].responded, operations[i]};
    sort_keyed(sorted, count);
    for (uint32_t index = 0; index < count; index++) {
        sequence_add(&reads_from->operations, sorted[index].item);
        struct access *access = &reads_from->accesses[index];
        access_of(history, operation_at(reads_from, index), access);
        reads_from->has_appends |= access->change == CHANGE_APPEND;
        if (access->change != CHANGE_NONE)
            keyed_list_add(&reads_from->writers, writer_key(reads_from, index, access->written),
                           index);
    }
    sort_keyed(reads_from->writers.items, reads_from->writers.count);
    free(sorted);
}

void reads_from_free(struct reads_from *reads_from)
{
    for (size_t i = 0; i < reads_from->operations.count; i++) sequence_free(&reads_from->lists[i]);
    sequence_free(&reads_from->operations);
    free(reads_from->accesses);
    free(reads_from->lists);
    free(reads_from->is_listed);
    free(reads_from->is_included);
    free(reads_from->writers.items);
}

static bool could_be_read_by(const struct reads_from *reads_from, const struct access *write,
                             const struct access *read)
{
    if (read->test == TEST_UNEQUAL) return true;
    if (!reads_from->has_appends)
        return value_equal(write->written, read->tested) ||
               (read->test == TEST_EQUAL_OR_UNSET &&
                value_equal(write->written, (struct value){0}));
    const struct history *history = reads_from->relation.history;
    struct bytes seen = access_text(history, read->tested);
    if (write->change == CHANGE_SET)
        return bytes_start_with(seen, access_text(history, write->written));
    struct bytes added = access_appended_text(history, write->written);
    return memmem(seen.data, seen.size, added.data, added.size) != NULL;
}

static bool is_before(const struct reads_from *reads_from, uint32_t a, uint32_t b)
{
    return must_precede(reads_from->relation, reads_from->operations.items[a],
                        reads_from->operations.items[b]);
}

/* The writes that could give what the reader saw, latest response first. */
static struct keyed_list list_candidates(const struct reads_from *reads_from, uint32_t reader)
{
    const struct access *read = &reads_from->accesses[reader];
    const struct keyed_list *writers = &reads_from->writers;
    uint64_t low = writer_key(reads_from, reader, read->tested), high = low;
    if (reads_from->has_appends || read->test != TEST_EQUAL) {
        low &= ~(uint64_t)UINT32_MAX;
        high |= UINT32_MAX;
    }
    struct keyed_list candidates = {0};
    for (size_t at = keyed_lower_bound(writers->items, writers->count, low);
         at < writers->count && writers->items[at].key <= high; at++) {
        uint32_t writer = writers->items[at].item;
        if (writer != reader && could_be_read_by(reads_from, &reads_from->accesses[writer], read))
            keyed_list_add(&candidates, NONE - writer, writer);
    }
    sort_keyed(candidates.items, candidates.count);
    return candidates;
}

/* A write is no source if it comes after the reader, or if another source must lie between them. */
static void list_sources(struct reads_from *reads_from, uint32_t reader)
{
    struct keyed_list candidates = list_candidates(reads_from, reader);
    struct sequence *list = &reads_from->lists[reader];
    uint32_t overwriters[OVERWRITERS_TRIED_MAX];
    size_t overwriter_count = 0;
    for (size_t i = 0; i < candidates.count; i++) {
        uint32_t writer = candidates.items[i].item;
        bool is_excluded = is_before(reads_from, reader, writer);
        for (size_t j = 0; !is_excluded && j < overwriter_count; j++)
            is_excluded = is_before(reads_from, writer, overwriters[j]);
        if (is_excluded) continue;
        sequence_add(list, writer);
        if (overwriter_count < OVERWRITERS_TRIED_MAX &&
            reads_from->accesses[writer].change == CHANGE_SET &&
            is_before(reads_from, writer, reader))
            overwriters[overwriter_count++] = writer;
    }
    /* A value from the future is better shown with its write than as one that nobody wrote. */
    if (list->count == 0 && candidates.count > 0 &&
        !value_equal(reads_from->accesses[reader].tested, reads_from->relation.history->initial))
        sequence_add(list, candidates.items[candidates.count - 1].item);
    free(candidates.items);
}

static void include(struct reads_from *reads_from, const struct sequence *indexes,
                    struct sequence *closed)
{
    for (size_t i = 0; i < indexes->count; i++) {
        if (!reads_from->is_included[indexes->items[i]]) sequence_add(closed, indexes->items[i]);
        reads_from->is_included[indexes->items[i]] = true;
    }
}

void reads_from_close(struct reads_from *reads_from, const struct sequence *seeds,
                      struct sequence *closed)
{
    closed->count = 0;
    include(reads_from, seeds, closed);
    for (size_t i = 0; i < closed->count; i++) {
        uint32_t index = closed->items[i];
        if (reads_from->accesses[index].test == TEST_NONE) continue;
        if (!reads_from->is_listed[index]) list_sources(reads_from, index);
        reads_from->is_listed[index] = true;
        include(reads_from, &reads_from->lists[index], closed);
    }
    for (size_t i = 0; i < closed->count; i++) reads_from->is_included[closed->items[i]] = false;
}
