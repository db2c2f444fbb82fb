/* The paper's sufficient condition for R3, which is reported and decides nothing
 * (docs/auditing/verdicts.md, "Connected pairs"). Two operations are strongly connected if each has
 * heard of the other, weakly if only one has, and otherwise disconnected. */
#include "tracer/audit/check/graph/clock_index.h"
#include "tracer/audit/check/internal.h"
#include "tracer/audit/check/rank/promises.h"

#include <stdlib.h>

/* Pairs that are out of order are visited one by one. Unless counts are asked for, only so many. */
#define UNASKED_STEPS_MAX 20000000

struct pair_count {
    const struct history *history;
    struct budget budget;
    const uint32_t *operations; /* One object's. */
    size_t count;
    struct suffix_meets suffixes;

    uint64_t pairs, unheard, disconnected;
    bool is_conducive;
};

/* Every disconnected pair, and every pair that a conducive order forbids, has a later operation
 * that has not heard of an earlier one. */
static void visit_inversions(struct pair_count *pair_count)
{
    const struct history *history = pair_count->history;
    for (size_t at = pair_count->count, next_write = at; at-- > 0;) {
        uint32_t earlier = pair_count->operations[at];
        if (!operation_is_read(&history->operations[earlier])) next_write = at;
        size_t end = suffixes_last_unaware(&pair_count->suffixes, earlier, at + 1);
        if (!budget_spend(&pair_count->budget, end > at ? end - at : 0)) return;
        for (size_t other = at + 1; other < end; other++) {
            if (has_heard(history, pair_count->operations[other], earlier)) continue;
            bool is_disconnected = !has_heard(history, earlier, pair_count->operations[other]);
            pair_count->disconnected += is_disconnected;
            pair_count->is_conducive &= is_disconnected && other < next_write;
        }
    }
}

static size_t stamp_index(const struct response_index *by_stamp, uint32_t axis, uint32_t tick)
{
    return keyed_lower_bound(by_stamp->stamps.items, by_stamp->stamps.count, pair_key(axis, tick));
}

/* Those that know of its entry, and those of its own client that do not yet. A client's responses
 * know more and more, so the second kind come first. */
static size_t count_aware(const struct pair_count *pair_count,
                          const struct response_index *by_stamp, const struct operation *operation)
{
    const struct history *history = pair_count->history;
    struct stamp entry = operation->entry;
    size_t count =
        stamp_index(by_stamp, entry.axis + 1, 0) - stamp_index(by_stamp, entry.axis, entry.tick);
    if (operation->invoked_at == 0) return count;
    struct stamp own = client_stamp(history, operation, operation->invoked_at);
    size_t first = stamp_index(by_stamp, own.axis, own.tick);
    size_t low = first, high = stamp_index(by_stamp, own.axis + 1, 0);
    while (low < high) {
        size_t middle = (low + high) / 2;
        uint32_t other = pair_count->operations[by_stamp->stamps.items[middle].item];
        if (clock_knows(response_past(history, &history->operations[other]).clock, entry)) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return count + low - first;
}

static size_t count_unaware_one_by_one(struct pair_count *pair_count,
                                       const struct response_index *by_stamp, uint32_t operation)
{
    size_t first = response_index_first_aware(by_stamp, operation), count = first;
    size_t end = suffixes_last_unaware(&pair_count->suffixes, operation, first);
    for (size_t at = first; at < end; at++)
        count += !has_heard(pair_count->history, pair_count->operations[at], operation);
    return count;
}

static void count_unheard(struct pair_count *pair_count)
{
    const struct history *history = pair_count->history;
    struct response_index by_stamp;
    response_index_init(&by_stamp, history, pair_count->operations, pair_count->count);
    size_t closed_count = 0;
    for (size_t at = 0; at < pair_count->count; at++)
        closed_count +=
            !operation_is_open(history, &history->operations[pair_count->operations[at]]);
    for (size_t at = 0; at < pair_count->count; at++) {
        const struct operation *operation = &history->operations[pair_count->operations[at]];
        if (operation_begins_before_all(history, operation)) continue;
        pair_count->unheard +=
            operation->has_more_entries
                ? count_unaware_one_by_one(pair_count, &by_stamp, pair_count->operations[at])
                : closed_count - count_aware(pair_count, &by_stamp, operation);
    }
    pair_count->pairs += pair_count->count * (pair_count->count - 1) / 2;
    response_index_free(&by_stamp);
}

/* By object, each in the order of the linearization or else of the responses. */
static struct keyed_list list_by_object(const struct checker *checker, unsigned store,
                                        const struct judgement *judgement)
{
    const struct history *history = checker->history;
    struct keyed_list list = {0};
    for (size_t i = 0; i < judgement->linearization.count; i++)
        keyed_list_add(&list, 0, judgement->linearization.items[i]);
    bool has_order = judgement->linearization_level != LEVEL_COUNT;
    for (uint32_t i = 0; !has_order && i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->store == store && operation->state == OPERATION_COMPLETED &&
            !operation_is_weak(checker, operation))
            keyed_list_add(&list, operation->responded, i);
    }
    sort_keyed(list.items, list.count);
    bool is_one = checker->uses_ranks && history_is_keyspace(history, store);
    for (size_t i = 0; i < list.count; i++)
        list.items[i].key = is_one ? 0 : history->operations[list.items[i].item].key;
    sort_keyed(list.items, list.count);
    return list;
}

void measure_connection(struct checker *checker, unsigned store, struct judgement *judgement)
{
    struct connection *connection = &judgement->connection;
    bool wants_counts = checker->options->counts_pairs;
    bool is_r3 = judgement->levels[LEVEL_R3] == VERDICT_HOLDS;
    if (is_r3) connection->is_connected = connection->is_conducive = VERDICT_HOLDS;
    if (is_r3 && !wants_counts) return;

    struct pair_count pair_count = {
        .history = checker->history,
        .budget = budget_share(&checker->budget, wants_counts ? 0 : UNASKED_STEPS_MAX),
        .is_conducive = true};
    struct keyed_list list = list_by_object(checker, store, judgement);
    struct sequence object = {0};
    for (size_t first = 0, end = 0; first < list.count; first = end) {
        for (object.count = 0; end < list.count && list.items[end].key == list.items[first].key;)
            sequence_add(&object, list.items[end++].item);
        pair_count.operations = object.items;
        pair_count.count = object.count;
        pair_count.suffixes = (struct suffix_meets){
            .history = pair_count.history, .operations = object.items, .count = object.count};
        if (!is_r3) visit_inversions(&pair_count);
        if (wants_counts) count_unheard(&pair_count);
        suffixes_free(&pair_count.suffixes);
    }
    sequence_free(&object);
    free(list.items);

    enum verdict unrefuted =
        pair_count.budget.overrun == OVERRUN_NONE ? VERDICT_HOLDS : VERDICT_UNKNOWN;
    connection->is_connected = pair_count.disconnected > 0 ? VERDICT_VIOLATED : unrefuted;
    if (judgement->linearization_level != LEVEL_COUNT)
        connection->is_conducive = pair_count.is_conducive ? unrefuted : VERDICT_VIOLATED;
    connection->has_counts = wants_counts && unrefuted == VERDICT_HOLDS;
    if (!connection->has_counts) return;
    connection->disconnected = pair_count.disconnected;
    connection->weak = pair_count.unheard - 2 * pair_count.disconnected;
    connection->strong = pair_count.pairs - connection->weak - pair_count.disconnected;
}
