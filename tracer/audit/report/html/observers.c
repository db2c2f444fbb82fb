/* Observers for a piece of evidence. An observer sees any order of the events that
 * happens-before agrees with. The telling ones see one response as early as it can be: its
 * operation then ends before everything that it has not heard of begins. Each order is judged as
 * a plain history. */
#include "tracer/audit/check/search/search.h"
#include "tracer/audit/report/html/scene_internal.h"

#include <stdlib.h>

#define OBSERVER_SEARCH_STEPS_MAX 2000000

struct finder {
    struct scene *scene;
    const struct findings *findings;
    struct sequence ends; /* The events at which the operations begin or end. */
};

static size_t index_of(const struct sequence *sequence, uint32_t item)
{
    size_t at = 0;
    while (at < sequence->count && sequence->items[at] != item) at++;
    return at;
}

static const struct operation *operation_at(const struct scene *scene, size_t at)
{
    return &scene->history->operations[scene->operations[at].number];
}

/* Adds the event after all that it follows. The depth is at most the count of the ends. */
static void add_with_past(const struct finder *finder, struct sequence *events, bool *is_taken,
                          uint32_t event)
{
    size_t at = index_of(&finder->ends, event);
    if (event == NONE || is_taken[at]) return;
    is_taken[at] = true;
    for (size_t i = 0; i < finder->ends.count; i++) {
        if (scene_event_precedes(finder->scene, finder->ends.items[i], event))
            add_with_past(finder, events, is_taken, finder->ends.items[i]);
    }
    sequence_add(events, event);
}

static bool ends_before(const struct scene *scene, const struct scene_observer *observer, size_t a,
                        size_t b)
{
    uint32_t end = scene->operations[a].end, start = scene->operations[b].start;
    return end != NONE && start != NONE &&
           index_of(&observer->events, end) < index_of(&observer->events, start);
}

static bool ranks_before(const struct finder *finder, size_t a, size_t b)
{
    const struct scene *scene = finder->scene;
    for (size_t i = 0; i < scene->evidence->link_count; i++) {
        const struct link *link = &scene->evidence->links[i];
        if (link->kind != LINK_RANK) continue;
        uint32_t early = scene->operations[a].number, late = scene->operations[b].number;
        if (link->before == early && link->after == late) return true;
        if (link->before == late && link->after == early) return false;
    }
    const struct operation *first = operation_at(scene, a), *second = operation_at(scene, b);
    /* A register's read that found nothing may follow a delete whose tombstone was purged. */
    bool is_unranked = store_has_registers(first->store) && first->position == 0;
    if (!first->has_position || !second->has_position || is_unranked ||
        scene_object_of(scene->history, finder->findings, first) !=
            scene_object_of(scene->history, finder->findings, second))
        return false;
    return first->position < second->position ||
           (first->position == second->position && !operation_is_read(first) &&
            operation_is_read(second));
}

static void judge_by_rank(const struct finder *finder, struct scene_observer *observer)
{
    size_t count = finder->scene->operation_count;
    bool *is_linearized = allocate_zeroed(count, sizeof *is_linearized);
    for (uint32_t next = 0; next < count;) {
        bool is_ready = !is_linearized[next];
        for (size_t i = 0; is_ready && i < count; i++)
            is_ready =
                is_linearized[i] || i == next ||
                !(ends_before(finder->scene, observer, i, next) || ranks_before(finder, i, next));
        if (is_ready) sequence_add(&observer->order, next);
        is_linearized[next] |= is_ready;
        next = is_ready ? 0 : next + 1;
    }
    observer->verdict = observer->order.count == count ? VERDICT_HOLDS : VERDICT_VIOLATED;
    free(is_linearized);
}

/* Makes the observer's order a history with one axis, and asks the auditor's own search. */
static void judge_by_search(const struct finder *finder, struct scene_observer *observer)
{
    const struct scene *scene = finder->scene;
    struct history seen = *scene->history;
    seen.operation_count = scene->operation_count;
    seen.operations = allocate_zeroed(seen.operation_count, sizeof *seen.operations);
    spacetime_init(&seen.spacetime, 1);
    for (size_t i = 0; i < observer->events.count; i++) {
        struct stamp stamp = {0, axis_extend(seen.spacetime.axes, i + 1)};
        spacetime_add_stamp(&seen.spacetime, stamp);
        spacetime_add_moment(&seen.spacetime, stamp);
    }
    struct sequence all = {0};
    for (uint32_t i = 0; i < seen.operation_count; i++) {
        const struct scene_operation *shown = &scene->operations[i];
        struct operation *operation = &seen.operations[i];
        *operation = *operation_at(scene, i);
        operation->invoked_at = operation->responded_at = 0;
        operation->has_more_entries = false;
        if (shown->start != NONE) {
            operation->invoked = (uint32_t)index_of(&observer->events, shown->start);
            operation->entry = seen.spacetime.moments[operation->invoked].at;
        }
        if (shown->end != NONE)
            operation->responded = (uint32_t)index_of(&observer->events, shown->end);
        sequence_add(&all, i);
    }
    struct budget unlimited = {0}, budget = budget_share(&unlimited, OBSERVER_SEARCH_STEPS_MAX);
    struct search_query query = {
        {&seen, NULL}, finder->findings->used_versions, all.items, all.count, &budget};
    struct search_result result = {0};
    observer->verdict = search_order(&query, &result);
    observer->order = result.order;
    sequence_free(&all);
    spacetime_free(&seen.spacetime);
    free(seen.operations);
}

static bool look_alike(const struct scene *scene, const struct scene_observer *a,
                       const struct scene_observer *b)
{
    for (size_t i = 0; i < scene->operation_count; i++) {
        for (size_t j = 0; j < scene->operation_count; j++) {
            if (ends_before(scene, a, i, j) != ends_before(scene, b, i, j)) return false;
        }
    }
    return true;
}

/* The observer that sees the events of `early` as soon as it can, in that order. Empties `early`.
 */
static void add_observer(struct finder *finder, struct sequence *early)
{
    struct scene *scene = finder->scene;
    /* For R3 the rest overlap, so that each observer forces as little of the order as it can. */
    for (size_t i = 0; scene->evidence->level >= LEVEL_R3 && i < scene->operation_count; i++)
        sequence_add(early, scene->operations[i].start);
    sequence_append(early, finder->ends.items, finder->ends.count);
    struct scene_observer observer = {0};
    bool *is_taken = allocate_zeroed(finder->ends.count, sizeof *is_taken);
    for (size_t i = 0; i < early->count; i++)
        add_with_past(finder, &observer.events, is_taken, early->items[i]);
    free(is_taken);
    early->count = 0;

    bool is_new = scene->observer_count < SCENE_OBSERVERS_MAX;
    for (size_t i = 0; is_new && i < scene->observer_count; i++)
        is_new = !look_alike(scene, &observer, &scene->observers[i]);
    if (!is_new) {
        sequence_free(&observer.events);
        return;
    }
    bool is_ranked = scene->evidence->kind == EVIDENCE_CYCLE && scene->history->is_ranked &&
                     finder->findings->used_versions;
    (is_ranked ? judge_by_rank : judge_by_search)(finder, &observer);
    if (observer.verdict != VERDICT_HOLDS) observer.order.count = 0;
    scene->observers[scene->observer_count++] = observer;
}

/* A linearization that suits some observer suits the one who sees the invocations in its order. */
static void add_agreeing_observer(struct finder *finder, struct sequence *early)
{
    const struct scene *scene = finder->scene;
    struct keyed_list by_ordinal = {0};
    for (size_t i = 0; i < scene->operation_count; i++) {
        if (scene->operations[i].ordinal != 0)
            keyed_list_add(&by_ordinal, scene->operations[i].ordinal, scene->operations[i].start);
    }
    sort_keyed(by_ordinal.items, by_ordinal.count);
    for (size_t i = 0; i < by_ordinal.count; i++) sequence_add(early, by_ordinal.items[i].item);
    free(by_ordinal.items);
    add_observer(finder, early);
}

/* In the order of the responses' moments, so that an observer departs from the walk only at need.
 */
static void list_ends(struct finder *finder)
{
    const struct scene *scene = finder->scene;
    struct keyed_list list = {0};
    for (size_t i = 0; i < scene->operation_count; i++) {
        keyed_list_add(&list, operation_at(scene, i)->responded, scene->operations[i].start);
        keyed_list_add(&list, operation_at(scene, i)->responded, scene->operations[i].end);
    }
    sort_keyed(list.items, list.count);
    for (size_t i = 0; i < list.count; i++) {
        uint32_t event = list.items[i].item;
        if (event != NONE && !sequence_contains(&finder->ends, event))
            sequence_add(&finder->ends, event);
    }
    free(list.items);
}

void scene_find_observers(struct scene *scene, const struct findings *findings)
{
    const struct evidence *evidence = scene->evidence;
    /* A part of the evidence proves nothing, and a wrong result is wrong in any order. */
    if (scene->operation_count < evidence->operations.count || !evidence_is_about_order(evidence))
        return;
    struct finder finder = {.scene = scene, .findings = findings};
    list_ends(&finder);
    struct sequence early = {0};
    for (size_t i = 0; evidence->kind == EVIDENCE_NO_ORDER && i < evidence->observed_count; i++) {
        const struct observed_event *seen = &evidence->observed[i];
        const struct scene_operation *shown =
            &scene->operations[index_of(&evidence->operations, seen->operation)];
        sequence_add(&early, seen->is_response ? shown->end : shown->start);
    }
    if (early.count > 0) add_observer(&finder, &early);
    for (size_t i = 0;
         i < evidence->culprit_count && scene->observer_count + 1 < SCENE_OBSERVERS_MAX; i++) {
        sequence_add(&early, scene->operations[i].end);
        add_observer(&finder, &early);
    }
    if (evidence->level == LEVEL_R2) add_agreeing_observer(&finder, &early);
    sequence_free(&early);
    sequence_free(&finder.ends);
}
