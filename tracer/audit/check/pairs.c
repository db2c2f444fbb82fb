/* The paper's diagnostics. Two operations are strongly connected if each has heard of the other,
 * weakly if only one has, and otherwise disconnected. */
#include "tracer/audit/check/checker.h"
#include "tracer/audit/check/hearing.h"

#include <stdlib.h>

/* Pairs that are out of order are visited one by one. Unless counts are asked for, only so many. */
#define UNASKED_STEPS_MAX 20000000

struct census {
    const struct history *history;
    struct budget budget;
    const uint32_t *operations; /* One object's. */
    size_t count;
    struct tails tails;

    uint64_t pairs, unheard, disconnected;
    bool is_conducive;
};

/* Every disconnected pair, and every pair that a conducive order forbids, has a later operation
 * that has not heard of an earlier one. */
static void visit_inversions(struct census *census)
{
    const struct history *history = census->history;
    for (size_t at = census->count, next_write = at; at-- > 0;) {
        uint32_t earlier = census->operations[at];
        if (!operation_is_read(&history->operations[earlier])) next_write = at;
        size_t end = tails_last_unaware(&census->tails, earlier, at + 1);
        if (!budget_spend(&census->budget, end > at ? end - at : 0)) return;
        for (size_t other = at + 1; other < end; other++) {
            if (has_heard(history, census->operations[other], earlier)) continue;
            bool is_disconnected = !has_heard(history, earlier, census->operations[other]);
            census->disconnected += is_disconnected;
            census->is_conducive &= is_disconnected && other < next_write;
        }
    }
}

static size_t stamp_place(const struct hearers *hearers, uint32_t axis, uint32_t tick)
{
    return keyed_lower_bound(hearers->stamps.items, hearers->stamps.count, pair_key(axis, tick));
}

/* Those that know of its entry, and those of its own client that do not yet. A client's responses
 * know more and more, so the second kind come first. */
static size_t count_hearers(const struct census *census, const struct hearers *hearers,
                            const struct operation *operation)
{
    const struct history *history = census->history;
    struct stamp entry = operation->entry;
    size_t count =
        stamp_place(hearers, entry.axis + 1, 0) - stamp_place(hearers, entry.axis, entry.tick);
    if (operation->invoked_at == 0) return count;
    struct stamp own = client_stamp(history, operation, operation->invoked_at);
    size_t first = stamp_place(hearers, own.axis, own.tick);
    size_t low = first, high = stamp_place(hearers, own.axis + 1, 0);
    while (low < high) {
        size_t middle = (low + high) / 2;
        uint32_t other = census->operations[hearers->stamps.items[middle].item];
        if (clock_knows(response_viewpoint(history, &history->operations[other]).clock, entry)) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return count + low - first;
}

static size_t count_unaware_one_by_one(struct census *census, const struct hearers *hearers,
                                       uint32_t operation)
{
    size_t first = hearers_first(hearers, operation), count = first;
    size_t end = tails_last_unaware(&census->tails, operation, first);
    for (size_t at = first; at < end; at++)
        count += !has_heard(census->history, census->operations[at], operation);
    return count;
}

static void count_unheard(struct census *census)
{
    const struct history *history = census->history;
    struct hearers hearers;
    hearers_init(&hearers, history, census->operations, census->count);
    size_t closed_count = 0;
    for (size_t at = 0; at < census->count; at++)
        closed_count += !operation_is_open(history, &history->operations[census->operations[at]]);
    for (size_t at = 0; at < census->count; at++) {
        const struct operation *operation = &history->operations[census->operations[at]];
        if (operation_is_ancient(history, operation)) continue;
        census->unheard += operation->has_more_entries
                               ? count_unaware_one_by_one(census, &hearers, census->operations[at])
                               : closed_count - count_hearers(census, &hearers, operation);
    }
    census->pairs += census->count * (census->count - 1) / 2;
    hearers_free(&hearers);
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
        if (operation->store == store && operation->state == OPERATION_COMPLETED)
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

    struct census census = {
        .history = checker->history,
        .budget = budget_share(&checker->budget, wants_counts ? 0 : UNASKED_STEPS_MAX),
        .is_conducive = true};
    struct keyed_list list = list_by_object(checker, store, judgement);
    struct sequence object = {0};
    for (size_t first = 0, end = 0; first < list.count; first = end) {
        for (object.count = 0; end < list.count && list.items[end].key == list.items[first].key;)
            sequence_add(&object, list.items[end++].item);
        census.operations = object.items;
        census.count = object.count;
        census.tails = (struct tails){
            .history = census.history, .operations = object.items, .count = object.count};
        if (!is_r3) visit_inversions(&census);
        if (wants_counts) count_unheard(&census);
        tails_free(&census.tails);
    }
    sequence_free(&object);
    free(list.items);

    enum verdict unrefuted =
        census.budget.overrun == OVERRUN_NONE ? VERDICT_HOLDS : VERDICT_UNKNOWN;
    connection->is_connected = census.disconnected > 0 ? VERDICT_VIOLATED : unrefuted;
    if (judgement->linearization_level != LEVEL_COUNT)
        connection->is_conducive = census.is_conducive ? unrefuted : VERDICT_VIOLATED;
    connection->has_counts = wants_counts && unrefuted == VERDICT_HOLDS;
    if (!connection->has_counts) return;
    connection->disconnected = census.disconnected;
    connection->weak = census.unheard - 2 * census.disconnected;
    connection->strong = census.pairs - connection->weak - census.disconnected;
}
