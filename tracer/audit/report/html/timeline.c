#include "tracer/audit/report/html/timeline.h"

#include "tracer/audit/report/words.h"

#include <inttypes.h>
#include <stdlib.h>

struct replica_life {
    uint64_t wall_us, counter;
    uint64_t event_us; /* Of its latest event. */
    bool is_running, is_left_out;
};

static void add_mark(struct html_timeline *timeline, struct mark mark)
{
    if (timeline->mark_count == TIMELINE_MARKS_MAX) {
        timeline->marks_omitted++;
        return;
    }
    timeline->marks = array_reserve(timeline->marks, &timeline->mark_capacity,
                                    timeline->mark_count + 1, sizeof mark);
    timeline->marks[timeline->mark_count++] = mark;
}

/* An incarnation's records end without a stop. */
static void mark_cut(struct html_timeline *timeline, uint32_t replica)
{
    const struct replica_life *state = &timeline->replicas[replica];
    if (state->is_running)
        add_mark(timeline, (struct mark){MARK_CUT, replica, state->event_us, state->counter, {0}});
}

static void note_leader(struct html_timeline *timeline, const struct merge_step *step)
{
    const struct trace_role *role = &step->record->role;
    if (role->role != ROLE__LEADER || role->term <= timeline->led_term ||
        step->kind == MERGE_LEFT_OUT)
        return;
    bool is_first = timeline->led_term == 0;
    timeline->led_term = role->term;
    if (is_first) return;
    if (timeline->handover_count == TIMELINE_HANDOVERS_KEPT)
        memmove(timeline->handovers, timeline->handovers + 1,
                --timeline->handover_count * sizeof *timeline->handovers);
    timeline->handovers[timeline->handover_count++] =
        (struct handover){step->replica, step->record->counter, role->term};
}

static void take_record(struct html_timeline *timeline, const struct merge_step *step)
{
    const struct record *record = step->record;
    struct replica_life *state = &timeline->replicas[step->replica];
    if (record->kind == RECORD_CONTEXT) {
        state->wall_us = record->wall_us;
        if (timeline->last_us == 0 || record->wall_us < timeline->first_us)
            timeline->first_us = record->wall_us;
        timeline->last_us = max_u64(timeline->last_us, record->wall_us);
        return;
    }
    struct mark mark = {MARK_LEFT_OUT, step->replica, state->wall_us, record->counter, {0}};
    if (step->kind == MERGE_LEFT_OUT && !state->is_left_out) add_mark(timeline, mark);
    state->is_left_out = step->kind == MERGE_LEFT_OUT;
    if (record_is_event(record->kind)) {
        bool is_new = counter_incarnation(record->counter) != counter_incarnation(state->counter);
        if (is_new) mark_cut(timeline, step->replica);
        mark.kind = record->kind == RECORD_STOP ? MARK_STOP : MARK_START;
        if (is_new || record->kind == RECORD_STOP) add_mark(timeline, mark);
        state->is_running = record->kind != RECORD_STOP;
        state->counter = record->counter;
        state->event_us = state->wall_us;
    } else if (record->kind == RECORD_ROLE) {
        mark.kind = MARK_ROLE;
        mark.role = record->role;
        add_mark(timeline, mark);
        note_leader(timeline, step);
    } else if (record->kind == RECORD_GAP) {
        mark.kind = MARK_GAP;
        add_mark(timeline, mark);
    }
}

void html_timeline_take(struct html_timeline *timeline, const struct merge_step *step)
{
    if (timeline->replicas == NULL)
        timeline->replicas = allocate_zeroed(REPLICA_ID_MAX + 1, sizeof *timeline->replicas);
    if (step->kind == MERGE_RECORD || step->kind == MERGE_LEFT_OUT) take_record(timeline, step);
    for (uint32_t replica = 1; step->kind == MERGE_END && replica <= REPLICA_ID_MAX; replica++)
        mark_cut(timeline, replica);
}

bool html_timeline_survey(struct html_timeline *timeline, const struct trace_set *traces,
                          struct error *error)
{
    struct merge *merge = merge_create(traces, (struct merge_options){0}, NULL);
    const struct merge_step *step;
    do {
        step = merge_next(merge);
        html_timeline_take(timeline, step);
    } while (step->kind != MERGE_END && step->kind != MERGE_FAILED);
    bool ok = step->kind == MERGE_END;
    if (!ok) *error = *merge_error(merge);
    merge_destroy(merge);
    return ok;
}

static const char *mark_name(const struct mark *mark)
{
    switch (mark->kind) {
    case MARK_START: return "start";
    case MARK_STOP: return "stop";
    case MARK_CUT: return "cut";
    case MARK_GAP: return "gap";
    case MARK_LEFT_OUT: return "left-out";
    case MARK_ROLE: return words_role(mark->role.role);
    }
    REQUIRE(false);
}

void html_timeline_put(struct json_writer *json, const struct html_timeline *timeline)
{
    struct buffer text = {0};
    json_begin_object(json, "timeline");
    json_put_u64(json, "from", timeline->first_us);
    json_put_u64(json, "to", timeline->last_us);
    json_put_u64(json, "omitted", timeline->marks_omitted);
    json_begin_array(json, "marks");
    for (size_t i = 0; i < timeline->mark_count; i++) {
        const struct mark *mark = &timeline->marks[i];
        json_begin_object(json, NULL);
        json_put_string(json, "kind", mark_name(mark));
        json_put_u64(json, "replica", mark->replica);
        json_put_u64(json, "time", mark->wall_us);
        text.size = 0;
        words_put_counter(&text, mark->counter);
        json_put_bytes(json, "event", buffer_bytes(&text));
        text.size = 0;
        buffer_printf(&text, "%" PRIu64, mark->role.term);
        if (mark->kind == MARK_ROLE) json_put_bytes(json, "term", buffer_bytes(&text));
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
    buffer_free(&text);
}

void html_timeline_free(struct html_timeline *timeline)
{
    free(timeline->marks);
    free(timeline->replicas);
    *timeline = (struct html_timeline){0};
}
