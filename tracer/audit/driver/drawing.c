#include "tracer/audit/driver/drawing.h"

#include "proto/support/text.h"
#include "tracer/audit/driver/stretch.h"

/* On either side. One key's operations are few, so its stretch is longer. */
#define MARGIN POSITION_INTERVAL
#define KEY_MARGIN (4 * POSITION_INTERVAL)

struct target {
    enum { TARGET_SOUGHT, TARGET_FOUND, TARGET_DRAWN } stage;
    struct forward_event event;
    uint64_t number, sequence; /* Of the window's operation. The number is 0 for an event. */
    uint64_t weight;           /* Where it was found. */
};

struct drawing {
    const struct drawing_request *request;
    struct buffer *scenes;
    struct error *error;
    struct merge *merge;
    struct positions positions;
    struct buffer escaped;

    struct place place;
    bool is_past_place;
    uint64_t last_with_key; /* The number of the latest such operation before the place, or 0. */
    struct target targets[DRAWN_SCENES_MAX]; /* The window, and then the handovers. */
    size_t target_count;
};

/* A key is named by its bytes, or as the reports print it. */
static bool is_named(struct drawing *drawing, struct bytes key)
{
    struct bytes typed = bytes_of_string(drawing->request->key);
    if (key.size >= typed.size || memchr(typed.data, '\\', typed.size) == NULL)
        return bytes_equal(key, typed);
    drawing->escaped.size = 0;
    text_put_escaped(&drawing->escaped, key);
    return bytes_equal(buffer_bytes(&drawing->escaped), typed);
}

static bool has_key(struct drawing *drawing, const struct trace_request *request)
{
    bool has = drawing->request->key == NULL || is_named(drawing, request->key);
    for (size_t i = 0; !has && i < request->item_count; i++)
        has = is_named(drawing, request->items[i].key);
    return has;
}

static void seek_window(struct drawing *drawing, const struct merge_step *step)
{
    const struct record *record = step->record;
    const struct place *place = &drawing->place;
    struct target found = {
        TARGET_FOUND, {step->replica, record->counter}, 0, 0, drawing->positions.weight};
    if (place->kind == PLACE_EVENT && step->replica == place->replica &&
        record->counter == place->counter) {
        drawing->is_past_place = true;
        if (drawing->request->key == NULL) drawing->targets[0] = found;
    }
    if (record->kind != RECORD_REQUEST || record->request.attempt != 0) return;
    found.number = drawing->positions.operation_count + 1;
    found.sequence = record->request.sequence;
    drawing->is_past_place |= place->kind == PLACE_NUMBER && found.number >= place->number;
    uint32_t mask = drawing->request->check.store_mask;
    if ((mask != 0 && !(mask >> record->request.store & 1)) || !has_key(drawing, &record->request))
        return;
    if (drawing->is_past_place) drawing->targets[0] = found;
    drawing->last_with_key = found.number;
}

static void seek(struct drawing *drawing, const struct merge_step *step)
{
    if (drawing->targets[0].stage == TARGET_SOUGHT) seek_window(drawing, step);
    for (size_t i = 1; step->record->kind == RECORD_ROLE && i < drawing->target_count; i++) {
        struct target *target = &drawing->targets[i];
        if (target->stage != TARGET_SOUGHT || step->replica != target->event.replica ||
            step->record->counter != target->event.counter)
            continue;
        target->stage = TARGET_FOUND;
        target->weight = drawing->positions.weight;
    }
}

static uint32_t find_centre(const struct history *history, const struct target *target)
{
    struct stamp at = {spacetime_axis_of(&history->spacetime, target->event.replica), 0};
    if (at.axis == NONE) return 0;
    at.tick = axis_tick(&history->spacetime.axes[at.axis], target->event.counter);
    for (uint32_t i = 0; target->number != 0 && i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->entry.axis == at.axis && operation->entry.tick == at.tick &&
            operation->sequence == target->sequence)
            return i;
    }
    return window_centre_at(history, at);
}

static bool draw_stretch(struct drawing *drawing, size_t index, const struct stretch *stretch,
                         bool is_whole_run)
{
    const struct drawing_request *request = drawing->request;
    const struct target *target = &drawing->targets[index];
    struct html_report report = {
        .traces = &stretch->traces, .history = &stretch->history, .findings = &stretch->findings};
    struct html_subject subject = {.operations_before = stretch->operations_before,
                                   .is_whole_run = is_whole_run};
    if (index > 0) {
        subject.handover = &request->timeline->handovers[index - 1];
    } else {
        if (!window_parse(&report.window, &stretch->history, request->key, NULL, drawing->error))
            return false;
        report.window.around = request->around;
        report.window.has_centre = request->around != NULL;
        report.window.centre = find_centre(&stretch->history, target);
        /* The two checkers take the replicas' turns differently, so only this number is exact. */
        if (target->number > report.window.centre)
            subject.operations_before = target->number - 1 - report.window.centre;
    }
    return html_draw(&drawing->scenes[index], &report, &subject, drawing->error);
}

static bool draw_if_due(struct drawing *drawing, size_t index, bool ends_span)
{
    struct positions *positions = &drawing->positions;
    struct target *target = &drawing->targets[index];
    uint64_t margin = index == 0 && drawing->request->key != NULL ? KEY_MARGIN : MARGIN;
    if (target->stage != TARGET_FOUND ||
        (!ends_span && positions->weight - target->weight < margin))
        return true;
    target->stage = TARGET_DRAWN;
    positions_add(positions, drawing->merge);
    struct position_range range = {positions_before(positions, target->event),
                                   positions->count - 1};
    if (range.first == SIZE_MAX) range.first = 0;
    range = stretch_widen(positions, range, margin, 0);
    bool is_whole_run = ends_span && positions->items[range.first].weight == 0 &&
                        positions->operation_count == drawing->request->operation_count;
    struct stretch stretch;
    bool ok = stretch_load(&stretch, drawing->request->traces, positions, range, target->event,
                           drawing->error);
    if (ok) stretch_check(&stretch, &drawing->request->check);
    ok = ok && draw_stretch(drawing, index, &stretch, is_whole_run);
    stretch_free(&stretch);
    return ok;
}

static bool is_done(const struct drawing *drawing)
{
    for (size_t i = 0; i < drawing->target_count; i++) {
        if (drawing->targets[i].stage != TARGET_DRAWN) return false;
    }
    return true;
}

static bool run_pass(struct drawing *drawing)
{
    drawing->merge = merge_create(drawing->request->traces, (struct merge_options){0}, NULL);
    bool ok = true;
    while (ok && !is_done(drawing)) {
        const struct merge_step *step = merge_next(drawing->merge);
        if (step->kind == MERGE_FAILED) *drawing->error = *merge_error(drawing->merge);
        ok = step->kind != MERGE_FAILED;
        if (!ok || step->kind == MERGE_END) break;
        if (step->kind == MERGE_RECORD) seek(drawing, step);
        bool ends_span = step->kind == MERGE_SPAN_ENDS;
        bool has_moved = positions_take(&drawing->positions, drawing->merge, step);
        for (size_t i = 0; ok && (has_moved || ends_span) && i < drawing->target_count; i++)
            ok = draw_if_due(drawing, i, ends_span);
    }
    merge_destroy(drawing->merge);
    positions_free(&drawing->positions);
    drawing->positions = (struct positions){0};
    return ok;
}

/* Nothing that the window wants follows the place, so it takes the last before it. */
static bool look_back(struct drawing *drawing)
{
    const struct drawing_request *request = drawing->request;
    if (drawing->place.kind == PLACE_EVENT && !drawing->is_past_place)
        return error_set(drawing->error,
                         "--around %s: the audited part of the trace has no such event",
                         request->around);
    if (drawing->last_with_key == 0)
        return request->key == NULL ||
               error_set(drawing->error, "--key: no operation has the key '%s'", request->key);
    drawing->place = (struct place){PLACE_NUMBER, .number = drawing->last_with_key};
    drawing->is_past_place = false;
    drawing->target_count = 1;
    return run_pass(drawing);
}

bool driver_draw(const struct drawing_request *request, struct buffer scenes[DRAWN_SCENES_MAX],
                 struct error *error)
{
    struct drawing drawing = {.request = request,
                              .scenes = scenes,
                              .error = error,
                              .place = {PLACE_NUMBER, .number = 1},
                              .target_count = 1};
    if (request->around != NULL &&
        !(place_parse(&drawing.place, request->around, true, error) &&
          place_resolve(&drawing.place, request->around, request->operation_count, error)))
        return false;
    for (size_t i = 0; i < request->timeline->handover_count; i++) {
        const struct handover *handover = &request->timeline->handovers[i];
        drawing.targets[drawing.target_count++].event =
            (struct forward_event){handover->replica, handover->counter};
    }
    bool ok =
        run_pass(&drawing) && (drawing.targets[0].stage == TARGET_DRAWN || look_back(&drawing));
    buffer_free(&drawing.escaped);
    return ok;
}
