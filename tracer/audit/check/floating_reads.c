/* Once a tombstone is purged, a read that finds nothing cannot say which delete it follows. It may
 * stand before the first write or after any delete. Whatever must precede it pushes it later, and
 * nothing is gained by going further, so the earliest place that they allow is as good as any. */
#include "tracer/audit/check/checker.h"
#include "tracer/audit/check/hearing.h"

#include <stdlib.h>

struct placer {
    struct relation relation;
    struct keyed_list fixed, deletes, reads; /* Keyed by position. */

    struct keyed_list *ranked; /* All of them, as they stand. */
    struct sequence order;
    struct tails tails;
};

static bool is_spare(const struct placer *placer, struct keyed deletion)
{
    size_t at = keyed_lower_bound(placer->fixed.items, placer->fixed.count, deletion.key);
    return at == placer->fixed.count || placer->fixed.items[at].item != deletion.item;
}

/* A spare delete is ranked only while some read stands after it. */
static void merge(struct placer *placer)
{
    struct keyed_list *ranked = placer->ranked;
    ranked->count = 0;
    sort_keyed(placer->reads.items, placer->reads.count);
    for (size_t i = 0; i < placer->deletes.count; i++) {
        struct keyed deletion = placer->deletes.items[i];
        size_t at = keyed_lower_bound(placer->reads.items, placer->reads.count, deletion.key);
        if (at < placer->reads.count && placer->reads.items[at].key == deletion.key &&
            is_spare(placer, deletion))
            keyed_list_add(ranked, deletion.key, deletion.item);
    }
    keyed_list_append(ranked, &placer->fixed);
    keyed_list_append(ranked, &placer->reads);
    sort_keyed(ranked->items, ranked->count);

    placer->order.count = 0;
    for (size_t i = 0; i < ranked->count; i++) sequence_add(&placer->order, ranked->items[i].item);
    tails_free(&placer->tails);
    placer->tails = (struct tails){.history = placer->relation.history,
                                   .operations = placer->order.items,
                                   .count = placer->order.count};
}

/* The highest position of anything that must precede the operation, or its own if that is higher.
 * What precedes an operation has not heard of it, so the search serves for both relations. */
static uint64_t least_position(struct placer *placer, struct keyed operation)
{
    const struct keyed_list *ranked = placer->ranked;
    if (operation.key == UINT64_MAX) return operation.key;
    size_t from = keyed_lower_bound(ranked->items, ranked->count, operation.key + 1);
    for (size_t end = tails_last_unaware(&placer->tails, operation.item, from); end > from; end--) {
        if (must_precede(placer->relation, ranked->items[end - 1].item, operation.item))
            return ranked->items[end - 1].key;
    }
    return operation.key;
}

/* A read that fits after no delete stays where it is, and the checks find it there. */
static bool raise_read(struct placer *placer, struct keyed *read)
{
    uint64_t least = least_position(placer, *read);
    if (least == read->key) return false;
    const struct keyed_list *deletes = &placer->deletes;
    for (size_t at = keyed_lower_bound(deletes->items, deletes->count, least); at < deletes->count;
         at++) {
        if (!must_precede(placer->relation, read->item, deletes->items[at].item)) {
            read->key = deletes->items[at].key;
            return true;
        }
        if (!is_spare(placer, deletes->items[at])) break;
    }
    return false;
}

static void list_deletes(struct placer *placer, const struct sequence *spare_deletes)
{
    const struct operation *operations = placer->relation.history->operations;
    for (size_t i = 0; i < placer->fixed.count; i++) {
        struct keyed write = placer->fixed.items[i];
        if (operations[write.item].action == ACTION__DEL &&
            operations[write.item].state != OPERATION_REFUSED)
            keyed_list_add(&placer->deletes, write.key, write.item);
    }
    for (size_t i = 0; i < spare_deletes->count; i++) {
        struct keyed spare = {operations[spare_deletes->items[i]].position,
                              spare_deletes->items[i]};
        if (least_position(placer, spare) == spare.key)
            keyed_list_add(&placer->deletes, spare.key, spare.item);
    }
    sort_keyed(placer->deletes.items, placer->deletes.count);
}

void place_floating_reads(struct relation relation, struct keyed_list *ranked,
                          const struct sequence *floating, const struct sequence *spare_deletes)
{
    struct placer placer = {.relation = relation, .ranked = ranked};
    keyed_list_append(&placer.fixed, ranked);
    for (size_t i = 0; i < floating->count; i++)
        keyed_list_add(&placer.reads, 0, floating->items[i]);
    merge(&placer);
    list_deletes(&placer, spare_deletes);
    for (bool moved = placer.deletes.count > 0; moved;) {
        moved = false;
        for (size_t i = 0; i < placer.reads.count; i++)
            moved |= raise_read(&placer, &placer.reads.items[i]);
        if (moved) merge(&placer);
    }
    free(placer.fixed.items);
    free(placer.deletes.items);
    free(placer.reads.items);
    sequence_free(&placer.order);
    tails_free(&placer.tails);
}
