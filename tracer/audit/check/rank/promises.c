/* Two rules cover every weak operation. A read has heard of the writes that it shows, or R2 is
 * violated. And a read that was promised to be fresh shows every write that precedes it, or R1
 * is. Nothing need have heard of a weak read, and weak reads need not agree on an order. */
#include "tracer/audit/check/rank/promises.h"

#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/graph/clock_index.h"

#include <stdlib.h>

bool operation_is_weak(const struct checker *checker, const struct operation *operation)
{
    if (!checker->options->is_as_promised || checker->history->kind != HISTORY_OF_TRACE ||
        !checker->uses_ranks)
        return false;
    switch ((Store)operation->store) {
    case STORE__RAFT:
        return !operation_is_logged(operation) &&
               operation->consistency != CONSISTENCY__LINEARIZABLE;
    case STORE__ABD:
    case STORE__ABD_SINGLE: return false;
    case STORE__QUORUM: return true;
    case ANY_UNKNOWN(STORE): break;
    }
    REQUIRE(false);
}

static uint32_t newer_of(const struct history *history, uint32_t a, uint32_t b)
{
    if (a == NONE || b == NONE) return a == NONE ? b : a;
    return history->operations[a].position >= history->operations[b].position ? a : b;
}

/* An index lists writes under events that know of them. */
static void index_add(struct keyed_list *index, struct stamp_list events, uint32_t write)
{
    for (size_t i = 0; i < events.count; i++)
        keyed_list_add(index, pair_key(events.stamps[i].axis, events.stamps[i].tick), write);
}

/* Afterwards each event has the newest write that it or an earlier one on its axis lists. */
static void index_finish(struct keyed_list *index, const struct history *history)
{
    sort_keyed(index->items, index->count);
    for (struct keyed *at = index->items; index->count > 0 && ++at < index->items + index->count;) {
        if (at->key >> 32 == at[-1].key >> 32) at->item = newer_of(history, at->item, at[-1].item);
    }
}

/* The newest write that is listed in that past, or NONE. */
static uint32_t index_newest(const struct keyed_list *index, const struct history *history,
                             struct causal_past past)
{
    uint32_t newest = NONE;
    for (size_t i = 0; index->count > 0 && i <= past.clock.width; i++) {
        struct stamp stamp = i < past.clock.width ? past.clock.stamps[i] : past.own;
        size_t end =
            keyed_lower_bound(index->items, index->count, pair_key(stamp.axis, stamp.tick) + 1);
        if (end > 0 && index->items[end - 1].key >> 32 == stamp.axis)
            newest = newer_of(history, newest, index->items[end - 1].item);
    }
    return newest;
}

static uint32_t newest_preceding(const struct keyed_list *responses, const struct history *history,
                                 const struct operation *read)
{
    if (operation_begins_before_all(history, read)) return NONE;
    return index_newest(responses, history, invocation_past(history, read));
}

/* `first` has the lower rank, and yet must come after `second`. */
static bool report(struct checker *checker, struct evidence *evidence, uint32_t first,
                   uint32_t second, enum link_kind because)
{
    struct cycle cycle = {allocate_zeroed(2, sizeof *cycle.links), 2, true, false};
    cycle.links[0] = (struct link){first, second, LINK_RANK};
    cycle.links[1] = (struct link){second, first, because};
    evidence_of_cycle(evidence, checker, because == LINK_PRECEDES ? LEVEL_R1 : LEVEL_R2, &cycle);
    return false;
}

static bool check_leases_fresh(struct checker *checker, const struct ranking *ranking,
                               const struct sequence *reads, struct evidence *evidence)
{
    const struct history *history = checker->history;
    struct keyed_list responses = {0};
    bool ok = true, is_indexed = false;
    for (size_t i = 0; ok && i < reads->count; i++) {
        const struct operation *read = &history->operations[reads->items[i]];
        if (read->consistency != CONSISTENCY__LEASE) continue;
        for (size_t at = 0; !is_indexed && at < ranking->order.count; at++) {
            uint32_t write = ranking->order.items[at];
            if (!operation_is_read(&history->operations[write]))
                index_add(&responses, operation_exits(some_observer(checker).exits, write), write);
        }
        if (!is_indexed) index_finish(&responses, history);
        is_indexed = true;
        uint32_t write = newest_preceding(&responses, history, read);
        ok = write == NONE || history->operations[write].position <= read->position ||
             report(checker, evidence, reads->items[i], write, LINK_PRECEDES);
    }
    free(responses.items);
    return ok;
}

/* Goes from the last entry of the log back, keeping the meet of the weak reads that show it. */
static bool check_log_heard(struct checker *checker, const struct ranking *ranking,
                            const struct sequence *reads, struct evidence *evidence)
{
    const struct history *history = checker->history;
    struct suffix_meets suffixes = {
        .history = history, .operations = reads->items, .count = reads->count};
    struct meet meet = {0};
    bool ok = true;
    for (size_t at = ranking->order.count, first = reads->count; ok && at-- > 0;) {
        const struct operation *entry = &history->operations[ranking->order.items[at]];
        if (!operation_is_logged(entry)) continue;
        while (first > 0 &&
               history->operations[reads->items[first - 1]].position >= entry->position)
            meet_add(&meet, history, &history->operations[reads->items[--first]]);
        if (meet_knows(&meet, history, entry)) continue;
        size_t unaware = suffixes_last_unaware(&suffixes, ranking->order.items[at], first);
        ok = unaware == 0 || report(checker, evidence, ranking->order.items[at],
                                    reads->items[unaware - 1], LINK_UNHEARD);
    }
    free(meet.stamps);
    suffixes_free(&suffixes);
    return ok;
}

bool check_weak_reads(struct checker *checker, struct ranking *ranking, struct evidence *evidence)
{
    struct sequence reads = {0};
    size_t kept = 0;
    unsigned marks = 0;
    for (size_t at = 0; at < ranking->order.count; at++) {
        uint32_t operation = ranking->order.items[at];
        marks |= ranking->marks.data[at];
        if (operation_is_weak(checker, &checker->history->operations[operation])) {
            sequence_add(&reads, operation);
            continue;
        }
        ranking->order.items[kept] = operation;
        ranking->marks.data[kept++] = (uint8_t)marks;
        marks = 0;
    }
    ranking->order.count = ranking->marks.size = kept;
    bool ok = reads.count == 0 || (check_leases_fresh(checker, ranking, &reads, evidence) &&
                                   check_log_heard(checker, ranking, &reads, evidence));
    sequence_free(&reads);
    return ok;
}

/* One key at a time. */
struct regular_check {
    struct checker *checker;
    struct evidence *evidence;
    struct keyed_list acknowledged; /* An index of writes to a majority, by their responses. */
    struct keyed_list deletes;      /* An index by their invocations. */
    uint32_t given_delete;          /* The newest that everything has heard of, or NONE. */
    uint32_t unheard, unaware;      /* A write and a read that break R2, or NONE. */
};

static void index_write(struct regular_check *check, uint32_t number)
{
    const struct history *history = check->checker->history;
    const struct operation *write = &history->operations[number];
    if (!write->has_own_quorum)
        index_add(&check->acknowledged,
                  operation_exits(some_observer(check->checker).exits, number), number);
    if (write->action != ACTION__DEL) return;
    if (operation_begins_before_all(history, write)) {
        check->given_delete = number;
        return;
    }
    struct stamp own = client_stamp(history, write, write->invoked_at);
    index_add(&check->deletes, operation_entries(history, write), number);
    index_add(&check->deletes, (struct stamp_list){&own, own.tick != 0}, number);
}

/* `sorted` is by timestamp, each write before its readers. */
static bool check_results(struct regular_check *check, const struct keyed *sorted, size_t count)
{
    const struct history *history = check->checker->history;
    struct register_model model = register_model_initial(history);
    for (size_t i = 0; i < count; i++) {
        uint32_t number = sorted[i].item;
        const struct operation *operation = &history->operations[number];
        bool is_read = operation_is_read(operation);
        if (!is_read && i > 0 && sorted[i - 1].key == sorted[i].key) {
            evidence_of_pair(check->evidence, EVIDENCE_SAME_POSITION, sorted[i - 1].item, number);
            return false;
        }
        if (operation->state == OPERATION_REFUSED) continue;
        /* A read that finds nothing may follow any delete, or come before every write. */
        bool names_write = !is_read || operation->outcome != OUTCOME__NOT_FOUND;
        struct register_model unset = register_model_initial(history);
        struct fault fault;
        if (!register_model_step(names_write ? &model : &unset, history, number, &fault)) {
            evidence_of_fault(check->evidence, history, number, &fault);
            return false;
        }
        if (!is_read) index_write(check, number);
        if (is_read && names_write && !has_heard(history, number, model.writer)) {
            check->unheard = model.writer;
            check->unaware = number;
        }
    }
    return true;
}

/* The timestamp of the newest write that the read may have seen. */
static uint64_t newest_shown(const struct regular_check *check, const struct operation *read)
{
    const struct history *history = check->checker->history;
    if (read->outcome != OUTCOME__NOT_FOUND) return read->position;
    if (operation_is_open(history, read) && check->deletes.count > 0) return UINT64_MAX;
    uint32_t heard = index_newest(&check->deletes, history, response_past(history, read));
    heard = newer_of(history, heard, check->given_delete);
    return heard != NONE ? history->operations[heard].position : 0;
}

static bool check_key(struct regular_check *check, struct keyed *operations, size_t count)
{
    const struct history *history = check->checker->history;
    for (size_t i = 0; i < count; i++)
        operations[i].key = history->operations[operations[i].item].position;
    sort_keyed(operations, count);
    check->acknowledged.count = check->deletes.count = 0;
    check->given_delete = NONE;
    if (!check_results(check, operations, count)) return false;
    index_finish(&check->acknowledged, history);
    index_finish(&check->deletes, history);
    for (size_t i = 0; i < count; i++) {
        const struct operation *read = &history->operations[operations[i].item];
        if (!operation_is_read(read) || read->has_own_quorum) continue;
        uint32_t write = newest_preceding(&check->acknowledged, history, read);
        if (write != NONE && history->operations[write].position > newest_shown(check, read))
            return report(check->checker, check->evidence, operations[i].item, write,
                          LINK_PRECEDES);
    }
    return true;
}

bool check_regular(struct checker *checker, unsigned store, struct evidence *evidence)
{
    const struct history *history = checker->history;
    struct keyed_list list = {0};
    for (int takes_reads = 0; takes_reads <= 1; takes_reads++) {
        for (uint32_t i = 0; i < history->operation_count; i++) {
            const struct operation *operation = &history->operations[i];
            if (operation->store == store && operation->has_position &&
                operation->state != OPERATION_SKIPPED &&
                operation_is_read(operation) == takes_reads)
                keyed_list_add(&list, operation->key, i);
        }
    }
    sort_keyed(list.items, list.count);
    struct regular_check check = {.checker = checker, .evidence = evidence, .unheard = NONE};
    bool ok = true;
    for (size_t first = 0, end = 0; ok && first < list.count; first = end) {
        while (end < list.count && list.items[end].key == list.items[first].key) end++;
        ok = check_key(&check, list.items + first, end - first);
    }
    free(list.items);
    free(check.acknowledged.items);
    free(check.deletes.items);
    return ok && (check.unheard == NONE ||
                  report(checker, evidence, check.unheard, check.unaware, LINK_UNHEARD));
}
