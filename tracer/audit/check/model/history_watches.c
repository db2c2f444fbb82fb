/* The watches of a history, once its log has been replayed. First each reply is held against the
 * changes (watch.h), which also gives the position of the last write that it shows. Then one pass
 * along the log finds any delivery that has not heard of a write up to there. */
#include "tracer/audit/check/model/model.h"
#include "tracer/audit/check/model/watch.h"
#include "tracer/audit/history/happens_before.h"

#include <stdlib.h>

struct watch_checker {
    const struct history *history;
    struct timeline *timeline;
    struct delivery_fault *fault;
    struct keyed_list writes;     /* By position. */
    struct keyed_list deliveries; /* By the position that they show. */
    bool may_lack_effects;
    size_t partial_count;
};

static uint32_t write_at(const struct watch_checker *checker, uint64_t position)
{
    const struct keyed_list *writes = &checker->writes;
    size_t at = keyed_lower_bound(writes->items, writes->count, position);
    return at < writes->count && writes->items[at].key == position ? writes->items[at].item : NONE;
}

static void check_reply(struct watch_checker *checker, struct watch *watch, uint32_t number)
{
    struct trace_reply reply =
        history_reply(checker->history, &checker->history->operations[number]);
    /* The write may be one whose effect lies beyond the trace's end. So do all later ones. */
    if (checker->may_lack_effects && watch->at.has_begun &&
        watch_is_ahead(checker->timeline, &reply)) {
        checker->partial_count++;
        return;
    }
    struct delivery_verdict verdict;
    watch_check(watch, checker->timeline, &reply, &verdict);
    checker->partial_count += verdict.is_partial || verdict.lacks_past;
    if (verdict.aspect != NULL) {
        *checker->fault =
            (struct delivery_fault){DELIVERY_WRONG, number, write_at(checker, verdict.position),
                                    verdict.aspect, verdict.explanation};
    } else if (verdict.position != 0) {
        keyed_list_add(&checker->deliveries, verdict.position, number);
    }
}

static void check_replies(struct watch_checker *checker)
{
    const struct history *history = checker->history;
    struct id_map watches = {0};
    struct arena arena = {0};
    for (uint32_t i = 0; i < history->operation_count && checker->fault->kind == DELIVERY_RIGHT;
         i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->action != ACTION__WATCH || operation->responded == NONE) continue;
        if (operation->state == OPERATION_WATCH) {
            struct trace_request request = history_request(history, operation);
            struct watch *begun = arena_allocate(&arena, sizeof *begun);
            *begun = watch_of(&request);
            id_map_put(&watches, i, 0, begun);
            check_reply(checker, begun, i);
        } else if (operation->state == OPERATION_DELIVERY) {
            check_reply(checker,
                        id_map_get(&watches, history_details(history, operation)->watch, 0), i);
        }
    }
    id_map_free(&watches);
    arena_free(&arena);
}

/* Only the replica's send counts, whatever its client knew besides. */
static void require_heard(struct watch_checker *checker, uint32_t delivery, uint32_t write)
{
    const struct history *history = checker->history;
    const struct operation *sent = &history->operations[delivery];
    if (write == NONE) return;
    const struct operation *shown = &history->operations[write];
    if (clock_knows_invocation(history, response_past(history, sent).clock, shown) ||
        operation_is_open(history, sent) || operation_begins_before_all(history, shown))
        return;
    bool is_early = clock_knows(invocation_past(history, shown).clock,
                                history->spacetime.moments[sent->responded].at);
    if (checker->fault->kind < (is_early ? DELIVERY_EARLY : DELIVERY_UNHEARD))
        *checker->fault = (struct delivery_fault){
            .kind = is_early ? DELIVERY_EARLY : DELIVERY_UNHEARD, delivery, write};
}

/* Of the writes so far: the last to enter at each axis, and those that entered at several. */
struct frontier {
    uint32_t *latest;
    struct sequence retried;
};

static bool frontier_implies(const struct frontier *frontier, const struct history *history,
                             const struct operation *write)
{
    struct stamp_list entries = operation_entries(history, write);
    for (size_t i = 0; i < entries.count; i++) {
        uint32_t latest = frontier->latest[entries.stamps[i].axis];
        if (latest != NONE && history->operations[latest].entry.tick >= entries.stamps[i].tick)
            return true;
    }
    return false;
}

static void frontier_add(struct frontier *frontier, const struct history *history, uint32_t number)
{
    const struct operation *write = &history->operations[number];
    if (operation_begins_before_all(history, write) || frontier_implies(frontier, history, write))
        return;
    if (write->has_more_entries) {
        sequence_add(&frontier->retried, number);
    } else {
        frontier->latest[write->entry.axis] = number;
    }
}

static void check_heard(struct watch_checker *checker)
{
    const struct history *history = checker->history;
    const struct keyed_list *writes = &checker->writes;
    size_t axis_count = history->spacetime.axis_count, next = 0;
    struct frontier frontier = {.latest = reallocate(NULL, axis_count, sizeof *frontier.latest)};
    struct sequence *retried = &frontier.retried;
    for (size_t axis = 0; axis < axis_count; axis++) frontier.latest[axis] = NONE;
    sort_keyed(checker->deliveries.items, checker->deliveries.count);
    for (size_t at = 0; at < checker->deliveries.count; at++) {
        struct keyed delivery = checker->deliveries.items[at];
        for (; next < writes->count && writes->items[next].key <= delivery.key; next++)
            frontier_add(&frontier, history, writes->items[next].item);
        require_heard(checker, delivery.item, write_at(checker, delivery.key));
        for (size_t axis = 0; axis < axis_count; axis++)
            require_heard(checker, delivery.item, frontier.latest[axis]);
        for (size_t i = retried->count; i-- > 0;) {
            require_heard(checker, delivery.item, retried->items[i]);
            if (frontier_implies(&frontier, history, &history->operations[retried->items[i]]))
                retried->items[i] = retried->items[--retried->count];
        }
    }
    free(frontier.latest);
    sequence_free(retried);
}

size_t deliveries_check(const struct history *history, struct timeline *timeline,
                        const struct sequence *order, struct delivery_fault *fault)
{
    struct watch_checker checker = {.history = history, .timeline = timeline, .fault = fault};
    *fault = (struct delivery_fault){.kind = DELIVERY_RIGHT};
    if (!history->has_watches) return history->unchecked_deliveries;
    for (size_t i = 0; i < order->count; i++) {
        const struct operation *write = &history->operations[order->items[i]];
        if (history_is_keyspace(history, write->store) && !operation_is_read(write))
            keyed_list_add(&checker.writes, write->position, order->items[i]);
    }
    checker.may_lack_effects = history->trace.is_mid_life;
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *write = &history->operations[i];
        checker.may_lack_effects |= history_is_keyspace(history, write->store) &&
                                    write->state == OPERATION_PENDING && !write->has_position &&
                                    !operation_is_read(write);
    }
    check_replies(&checker);
    if (fault->kind == DELIVERY_RIGHT) check_heard(&checker);
    free(checker.writes.items);
    free(checker.deliveries.items);
    return checker.partial_count + history->unchecked_deliveries;
}
