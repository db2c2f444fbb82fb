/* Once a tombstone is purged, a read that finds nothing cannot say which delete it follows. It
 * may stand before the first write or after any delete. Whatever must precede it pushes it
 * later, and nothing is gained by going further. So each such read starts at position 0 and is
 * raised until none moves, which gives the least solution. */
#include "tracer/audit/check/graph/clock_index.h"
#include "tracer/audit/check/rank/internal.h"

#include <stdlib.h>

struct read_ranker {
    struct relation relation;
    struct keyed_list fixed, deletes, reads; /* Keyed by position. */

    struct keyed_list *ranked; /* All of them, as they stand. */
    struct sequence order;
    struct suffix_meets suffixes;
};

static bool is_spare(const struct read_ranker *ranker, struct keyed deletion)
{
    size_t at = keyed_lower_bound(ranker->fixed.items, ranker->fixed.count, deletion.key);
    return at == ranker->fixed.count || ranker->fixed.items[at].item != deletion.item;
}

/* A spare delete is ranked only while some read stands after it. */
static void merge(struct read_ranker *ranker)
{
    struct keyed_list *ranked = ranker->ranked;
    ranked->count = 0;
    sort_keyed(ranker->reads.items, ranker->reads.count);
    for (size_t i = 0; i < ranker->deletes.count; i++) {
        struct keyed deletion = ranker->deletes.items[i];
        size_t at = keyed_lower_bound(ranker->reads.items, ranker->reads.count, deletion.key);
        if (at < ranker->reads.count && ranker->reads.items[at].key == deletion.key &&
            is_spare(ranker, deletion))
            keyed_list_add(ranked, deletion.key, deletion.item);
    }
    keyed_list_append(ranked, &ranker->fixed);
    keyed_list_append(ranked, &ranker->reads);
    sort_keyed(ranked->items, ranked->count);

    ranker->order.count = 0;
    for (size_t i = 0; i < ranked->count; i++) sequence_add(&ranker->order, ranked->items[i].item);
    suffixes_free(&ranker->suffixes);
    ranker->suffixes = (struct suffix_meets){.history = ranker->relation.history,
                                             .operations = ranker->order.items,
                                             .count = ranker->order.count};
}

/* The highest position of anything that must precede the operation, or its own if that is higher.
 * What precedes an operation has not heard of it, so the search serves for both relations. */
static uint64_t least_position(struct read_ranker *ranker, struct keyed operation)
{
    const struct keyed_list *ranked = ranker->ranked;
    if (operation.key == UINT64_MAX) return operation.key;
    size_t from = keyed_lower_bound(ranked->items, ranked->count, operation.key + 1);
    for (size_t end = suffixes_last_unaware(&ranker->suffixes, operation.item, from); end > from;
         end--) {
        if (must_precede(ranker->relation, ranked->items[end - 1].item, operation.item))
            return ranked->items[end - 1].key;
    }
    return operation.key;
}

/* A read that fits after no delete stays where it is, and the checks find it there. */
static bool raise_read(struct read_ranker *ranker, struct keyed *read)
{
    uint64_t least = least_position(ranker, *read);
    if (least == read->key) return false;
    const struct keyed_list *deletes = &ranker->deletes;
    for (size_t at = keyed_lower_bound(deletes->items, deletes->count, least); at < deletes->count;
         at++) {
        if (!must_precede(ranker->relation, read->item, deletes->items[at].item)) {
            /* Reads only rise, so the rounds end. */
            REQUIRE(deletes->items[at].key > read->key);
            read->key = deletes->items[at].key;
            return true;
        }
        if (!is_spare(ranker, deletes->items[at])) break;
    }
    return false;
}

static void list_deletes(struct read_ranker *ranker, const struct sequence *spare_deletes)
{
    const struct operation *operations = ranker->relation.history->operations;
    for (size_t i = 0; i < ranker->fixed.count; i++) {
        struct keyed write = ranker->fixed.items[i];
        if (operations[write.item].action == ACTION__DEL &&
            operations[write.item].state != OPERATION_REFUSED)
            keyed_list_add(&ranker->deletes, write.key, write.item);
    }
    for (size_t i = 0; i < spare_deletes->count; i++) {
        struct keyed spare = {operations[spare_deletes->items[i]].position,
                              spare_deletes->items[i]};
        if (least_position(ranker, spare) == spare.key)
            keyed_list_add(&ranker->deletes, spare.key, spare.item);
    }
    sort_keyed(ranker->deletes.items, ranker->deletes.count);
}

void rank_not_found_reads(struct relation relation, struct keyed_list *ranked,
                          const struct sequence *unranked_reads,
                          const struct sequence *spare_deletes)
{
    struct read_ranker ranker = {.relation = relation, .ranked = ranked};
    keyed_list_append(&ranker.fixed, ranked);
    for (size_t i = 0; i < unranked_reads->count; i++)
        keyed_list_add(&ranker.reads, 0, unranked_reads->items[i]);
    merge(&ranker);
    list_deletes(&ranker, spare_deletes);
    for (bool moved = ranker.deletes.count > 0; moved;) {
        moved = false;
        for (size_t i = 0; i < ranker.reads.count; i++)
            moved |= raise_read(&ranker, &ranker.reads.items[i]);
        if (moved) merge(&ranker);
    }
    free(ranker.fixed.items);
    free(ranker.deletes.items);
    free(ranker.reads.items);
    sequence_free(&ranker.order);
    suffixes_free(&ranker.suffixes);
}
