/* Frames of reference for a piece of evidence. A frame is any order of the events that causality
 * agrees with. The telling ones put one response as early as it can go: its operation then ends
 * before everything that it has not heard of begins. Each frame is judged as a plain history. */
#include "tracer/audit/check/search.h"
#include "tracer/audit/report/html/scene.h"

#include <stdlib.h>

#define FRAME_SEARCH_STEPS_MAX 2000000

struct framer {
    struct scene *scene;
    const struct findings *findings;
    struct sequence ends; /* The events at which the operations begin or end. */
};

static size_t place_of(const struct sequence *sequence, uint32_t item)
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
static void add_with_past(const struct framer *framer, struct sequence *events, bool *is_taken,
                          uint32_t event)
{
    size_t at = place_of(&framer->ends, event);
    if (event == NONE || is_taken[at]) return;
    is_taken[at] = true;
    for (size_t i = 0; i < framer->ends.count; i++) {
        if (scene_event_precedes(framer->scene, framer->ends.items[i], event))
            add_with_past(framer, events, is_taken, framer->ends.items[i]);
    }
    sequence_add(events, event);
}

static bool ends_before(const struct scene *scene, const struct scene_frame *frame, size_t a,
                        size_t b)
{
    uint32_t end = scene->operations[a].end, start = scene->operations[b].start;
    return end != NONE && start != NONE &&
           place_of(&frame->events, end) < place_of(&frame->events, start);
}

static bool ranks_before(const struct framer *framer, size_t a, size_t b)
{
    const struct scene *scene = framer->scene;
    for (size_t i = 0; i < scene->evidence->link_count; i++) {
        const struct link *link = &scene->evidence->links[i];
        if (link->kind != LINK_RANK) continue;
        uint32_t early = scene->operations[a].number, late = scene->operations[b].number;
        if (link->before == early && link->after == late) return true;
        if (link->before == late && link->after == early) return false;
    }
    const struct operation *first = operation_at(scene, a), *second = operation_at(scene, b);
    /* A register's read that found nothing may follow a delete whose tombstone was purged. */
    bool floats = first->store != STORE__RAFT && first->position == 0;
    if (!first->has_position || !second->has_position || floats ||
        scene_object_of(scene->history, framer->findings, first) !=
            scene_object_of(scene->history, framer->findings, second))
        return false;
    return first->position < second->position ||
           (first->position == second->position && !operation_is_read(first) &&
            operation_is_read(second));
}

static void judge_by_rank(const struct framer *framer, struct scene_frame *frame)
{
    size_t count = framer->scene->operation_count;
    bool *is_placed = allocate_zeroed(count, sizeof *is_placed);
    for (uint32_t next = 0; next < count;) {
        bool is_ready = !is_placed[next];
        for (size_t i = 0; is_ready && i < count; i++)
            is_ready =
                is_placed[i] || i == next ||
                !(ends_before(framer->scene, frame, i, next) || ranks_before(framer, i, next));
        if (is_ready) sequence_add(&frame->order, next);
        is_placed[next] |= is_ready;
        next = is_ready ? 0 : next + 1;
    }
    frame->verdict = frame->order.count == count ? VERDICT_HOLDS : VERDICT_VIOLATED;
    free(is_placed);
}

/* Makes the frame a history with one axis, and asks the auditor's own search. */
static void judge_by_search(const struct framer *framer, struct scene_frame *frame)
{
    const struct scene *scene = framer->scene;
    struct history seen = *scene->history;
    seen.operation_count = scene->operation_count;
    seen.operations = allocate_zeroed(seen.operation_count, sizeof *seen.operations);
    spacetime_init(&seen.spacetime, 1);
    for (size_t i = 0; i < frame->events.count; i++) {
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
            operation->invoked = (uint32_t)place_of(&frame->events, shown->start);
            operation->entry = seen.spacetime.moments[operation->invoked].at;
        }
        if (shown->end != NONE)
            operation->responded = (uint32_t)place_of(&frame->events, shown->end);
        sequence_add(&all, i);
    }
    struct budget unlimited = {0}, budget = budget_share(&unlimited, FRAME_SEARCH_STEPS_MAX);
    struct question question = {
        {&seen, NULL}, framer->findings->used_versions, all.items, all.count, &budget};
    struct answer answer = {0};
    frame->verdict = search_order(&question, &answer);
    frame->order = answer.order;
    sequence_free(&all);
    spacetime_free(&seen.spacetime);
    free(seen.operations);
}

static bool look_alike(const struct scene *scene, const struct scene_frame *a,
                       const struct scene_frame *b)
{
    for (size_t i = 0; i < scene->operation_count; i++) {
        for (size_t j = 0; j < scene->operation_count; j++) {
            if (ends_before(scene, a, i, j) != ends_before(scene, b, i, j)) return false;
        }
    }
    return true;
}

/* The frame that sees the events of `early` as soon as it can, in that order. Empties `early`. */
static void add_frame(struct framer *framer, struct sequence *early)
{
    struct scene *scene = framer->scene;
    /* For R3 the rest overlap, so that each frame forces as little of the order as it can. */
    for (size_t i = 0; scene->evidence->level >= LEVEL_R3 && i < scene->operation_count; i++)
        sequence_add(early, scene->operations[i].start);
    sequence_append(early, framer->ends.items, framer->ends.count);
    struct scene_frame frame = {0};
    bool *is_taken = allocate_zeroed(framer->ends.count, sizeof *is_taken);
    for (size_t i = 0; i < early->count; i++)
        add_with_past(framer, &frame.events, is_taken, early->items[i]);
    free(is_taken);
    early->count = 0;

    bool is_new = scene->frame_count < SCENE_FRAMES_MAX;
    for (size_t i = 0; is_new && i < scene->frame_count; i++)
        is_new = !look_alike(scene, &frame, &scene->frames[i]);
    if (!is_new) {
        sequence_free(&frame.events);
        return;
    }
    bool is_ranked = scene->evidence->kind == EVIDENCE_CYCLE && scene->history->is_ranked &&
                     framer->findings->used_versions;
    (is_ranked ? judge_by_rank : judge_by_search)(framer, &frame);
    if (frame.verdict != VERDICT_HOLDS) frame.order.count = 0;
    scene->frames[scene->frame_count++] = frame;
}

/* A linearization that suits some observer suits the one who sees the invocations in its order. */
static void add_agreeable_frame(struct framer *framer, struct sequence *early)
{
    const struct scene *scene = framer->scene;
    struct keyed_list by_place = {0};
    for (size_t i = 0; i < scene->operation_count; i++) {
        if (scene->operations[i].place != 0)
            keyed_list_add(&by_place, scene->operations[i].place, scene->operations[i].start);
    }
    sort_keyed(by_place.items, by_place.count);
    for (size_t i = 0; i < by_place.count; i++) sequence_add(early, by_place.items[i].item);
    free(by_place.items);
    add_frame(framer, early);
}

/* In the order of the responses' moments, so that a frame departs from the walk only at need. */
static void list_ends(struct framer *framer)
{
    const struct scene *scene = framer->scene;
    struct keyed_list list = {0};
    for (size_t i = 0; i < scene->operation_count; i++) {
        keyed_list_add(&list, operation_at(scene, i)->responded, scene->operations[i].start);
        keyed_list_add(&list, operation_at(scene, i)->responded, scene->operations[i].end);
    }
    sort_keyed(list.items, list.count);
    for (size_t i = 0; i < list.count; i++) {
        uint32_t event = list.items[i].item;
        if (event != NONE && !sequence_contains(&framer->ends, event))
            sequence_add(&framer->ends, event);
    }
    free(list.items);
}

void scene_find_frames(struct scene *scene, const struct findings *findings)
{
    const struct evidence *evidence = scene->evidence;
    /* A part of the evidence proves nothing, and a wrong result is wrong in any order. */
    if (scene->operation_count < evidence->operations.count || evidence->kind < EVIDENCE_CYCLE)
        return;
    struct framer framer = {.scene = scene, .findings = findings};
    list_ends(&framer);
    struct sequence early = {0};
    for (size_t i = 0; evidence->kind == EVIDENCE_NO_ORDER && i < evidence->frame_count; i++) {
        const struct frame_event *seen = &evidence->frame[i];
        const struct scene_operation *shown =
            &scene->operations[place_of(&evidence->operations, seen->operation)];
        sequence_add(&early, seen->is_response ? shown->end : shown->start);
    }
    if (early.count > 0) add_frame(&framer, &early);
    for (size_t i = 0; i < evidence->culprit_count && scene->frame_count + 1 < SCENE_FRAMES_MAX;
         i++) {
        sequence_add(&early, scene->operations[i].end);
        add_frame(&framer, &early);
    }
    if (evidence->level == LEVEL_R2) add_agreeable_frame(&framer, &early);
    sequence_free(&early);
    sequence_free(&framer.ends);
}
