/* Versions fix the order of an object's writes, and put each read after its write. So sorting by
 * position, writes first, gives the ranking. The positions themselves can be impossible: two
 * writes may share one, or one write have two. */
#include "proto/support/pages.h"
#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/rank/internal.h"

#include <stdlib.h>

struct ranker {
    const struct history *history;
    struct relation relation;
    struct ranking *ranking;
    struct evidence *evidence;
    /* For {client, sequence} with a duplicate: the copy that was ranked, or until then the ranker.
     */
    struct id_map applied;

    /* Of the register in hand. */
    struct keyed_list counted;
    struct sequence unranked_reads, spare_deletes;
};

/* A refused write is kept only to see whether another has its position. */
static bool has_rank(const struct operation *operation)
{
    return operation->state != OPERATION_SKIPPED && operation->has_position;
}

static bool takes_position(const struct history *history, const struct operation *operation)
{
    return history_is_keyspace(history, operation->store) ? operation_is_logged(operation)
                                                          : !operation_is_read(operation);
}

/* Raft's by position and the others by key. Those that take a position come before its readers. */
static struct keyed_list sort_store(struct ranker *ranker, unsigned store)
{
    const struct history *history = ranker->history;
    bool is_keyspace = history_is_keyspace(history, store);
    size_t count = history->operation_count;
    struct keyed_list list = {pages_allocate(count, sizeof *list.items), 0, count};
    struct keyed *end = list.items + count, *readers = end; /* They go from the end down. */
    for (uint32_t i = 0; i < count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->store != store || !has_rank(operation)) continue;
        *(takes_position(history, operation) ? &list.items[list.count++] : --readers) =
            (struct keyed){is_keyspace ? operation->position : operation->key, i};
        if (operation->is_duplicate)
            id_map_put(&ranker->applied, operation->client, operation->sequence, ranker);
    }
    size_t reader_count = (size_t)(end - readers);
    keyed_reverse(readers, reader_count);
    memmove(list.items + list.count, readers, reader_count * sizeof *readers);
    list.count += reader_count;
    sort_keyed(list.items, list.count);
    return list;
}

/* Those that take a position come first, so it is enough to look at the second of each. */
static bool check_positions_differ(struct ranker *ranker, const struct keyed *sorted, size_t count)
{
    const struct history *history = ranker->history;
    for (size_t i = 1; i < count; i++) {
        bool is_second =
            sorted[i].key == sorted[i - 1].key && (i == 1 || sorted[i].key != sorted[i - 2].key);
        if (!is_second || !takes_position(history, &history->operations[sorted[i].item])) continue;
        evidence_of_pair(ranker->evidence, EVIDENCE_SAME_POSITION, sorted[i - 1].item,
                         sorted[i].item);
        return false;
    }
    return true;
}

static bool check_applied_once(struct ranker *ranker, uint32_t number)
{
    if (ranker->applied.count == 0) return true;
    struct operation *operation = &ranker->history->operations[number];
    void *earlier = id_map_get(&ranker->applied, operation->client, operation->sequence);
    if (earlier == NULL) return true;
    if (earlier == ranker) {
        id_map_put(&ranker->applied, operation->client, operation->sequence, operation);
        return true;
    }
    evidence_of_pair(ranker->evidence, EVIDENCE_APPLIED_TWICE,
                     history_number(ranker->history, earlier), number);
    return false;
}

static bool is_not_found(const struct operation *operation)
{
    return operation->action == ACTION__GET && operation->outcome == OUTCOME__NOT_FOUND;
}

static bool add_object(struct ranker *ranker, const struct keyed *sorted, size_t count,
                       bool has_choices)
{
    const struct history *history = ranker->history;
    unsigned marks = MARK_OPENS_OBJECT | MARK_OPENS_RANK;
    for (size_t i = 0; i < count; i++) {
        const struct operation *operation = &history->operations[sorted[i].item];
        REQUIRE(i == 0 || sorted[i - 1].key <= sorted[i].key);
        bool takes = takes_position(history, operation);
        if (takes || (i > 0 && sorted[i].key != sorted[i - 1].key)) marks |= MARK_OPENS_RANK;
        if (operation->state == OPERATION_REFUSED) continue;
        if (!check_applied_once(ranker, sorted[i].item)) return false;
        if (has_choices && (is_not_found(operation) || (operation->action == ACTION__DEL &&
                                                        operation->state == OPERATION_PENDING)))
            marks |= MARK_IS_CHOSEN;
        ranking_add(ranker->ranking, sorted[i].item, marks);
        marks = takes ? MARK_OPENS_RANK : 0;
    }
    return true;
}

/* Divides one position's write and reads: those that count there, reads that are yet to get a
 * rank, and a pending delete that one of them may need. A pending write counts only if it is read.
 */
static void classify_position(struct ranker *ranker, const struct keyed *sorted, size_t count)
{
    const struct operation *operations = ranker->history->operations;
    const struct operation *write = &operations[sorted[0].item];
    if (operation_is_read(write)) write = NULL;
    bool is_delete =
        write != NULL && write->action == ACTION__DEL && write->state != OPERATION_REFUSED;
    bool names_delete = is_delete && write->client != NONE;

    size_t first = ranker->counted.count;
    for (size_t i = 0; i < count; i++) {
        if (is_not_found(&operations[sorted[i].item]) && !names_delete) {
            sequence_add(&ranker->unranked_reads, sorted[i].item);
        } else {
            keyed_list_add(&ranker->counted, sorted[i].key, sorted[i].item);
        }
    }
    if (write == NULL || write->state == OPERATION_COMPLETED || ranker->counted.count > first + 1)
        return;
    ranker->counted.count = first;
    if (is_delete) sequence_add(&ranker->spare_deletes, sorted[0].item);
}

static bool add_register(struct ranker *ranker, struct keyed *operations, size_t count)
{
    bool has_deletes = false;
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_DISTANCE < count)
            history_prefetch(ranker->history, operations[i + PREFETCH_DISTANCE].item);
        const struct operation *operation = &ranker->history->operations[operations[i].item];
        operations[i].key = operation->position;
        has_deletes |= operation->action == ACTION__DEL;
    }
    sort_keyed(operations, count);
    if (!check_positions_differ(ranker, operations, count)) return false;

    ranker->counted.count = ranker->unranked_reads.count = ranker->spare_deletes.count = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && operations[end].key == operations[first].key) end++;
        classify_position(ranker, operations + first, end - first);
    }
    if (ranker->unranked_reads.count > 0)
        rank_not_found_reads(ranker->relation, &ranker->counted, &ranker->unranked_reads,
                             &ranker->spare_deletes);
    return add_object(ranker, ranker->counted.items, ranker->counted.count,
                      has_deletes && ranker->unranked_reads.count > 0);
}

bool rank_store(struct relation relation, unsigned store, struct ranking *ranking,
                struct evidence *evidence)
{
    REQUIRE(relation.history->is_ranked && ranking->order.count == 0);
    struct ranker ranker = {.history = relation.history,
                            .relation = relation,
                            .ranking = ranking,
                            .evidence = evidence};
    struct keyed_list list = sort_store(&ranker, store);
    ranking_reserve(ranking, list.count);
    bool ok = true;
    if (history_is_keyspace(ranker.history, store)) {
        ok = check_positions_differ(&ranker, list.items, list.count) &&
             add_object(&ranker, list.items, list.count, false);
    } else {
        for (size_t first = 0, end = 0; ok && first < list.count; first = end) {
            while (end < list.count && list.items[end].key == list.items[first].key) end++;
            ok = add_register(&ranker, list.items + first, end - first);
        }
    }
    free(list.items);
    free(ranker.counted.items);
    sequence_free(&ranker.unranked_reads);
    sequence_free(&ranker.spare_deletes);
    id_map_free(&ranker.applied);
    return ok;
}
