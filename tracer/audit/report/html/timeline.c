#include "tracer/audit/report/html/timeline_internal.h"

#include "tracer/audit/report/words.h"

#include <inttypes.h>
#include <stdlib.h>

struct survey {
    struct timeline *timeline;
    uint64_t led_term;
    struct replica_state {
        uint64_t wall_us, counter;
        uint64_t event_us; /* Of its latest event. */
        bool is_running, is_left_out;
    } replicas[REPLICA_ID_MAX + 1];
};

static void add_mark(struct timeline *timeline, struct mark mark)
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
static void mark_cut(struct survey *survey, uint32_t replica)
{
    const struct replica_state *state = &survey->replicas[replica];
    if (state->is_running)
        add_mark(survey->timeline,
                 (struct mark){MARK_CUT, replica, state->event_us, state->counter, {0}});
}

static void note_leader(struct survey *survey, const struct walk_step *step)
{
    struct timeline *timeline = survey->timeline;
    const struct trace_role *role = &step->record->role;
    if (role->role != ROLE__LEADER || role->term <= survey->led_term || !step->is_closed) return;
    bool is_first = survey->led_term == 0;
    survey->led_term = role->term;
    if (is_first) return;
    if (timeline->handover_count == TIMELINE_HANDOVERS_KEPT)
        memmove(timeline->handovers, timeline->handovers + 1,
                --timeline->handover_count * sizeof *timeline->handovers);
    timeline->handovers[timeline->handover_count++] = (struct handover){step->at, role->term};
}

static void visit(void *context, const struct walk_step *step)
{
    struct survey *survey = context;
    struct timeline *timeline = survey->timeline;
    const struct record *record = step->record;
    struct replica_state *state = &survey->replicas[step->replica];
    if (record->kind == RECORD_CONTEXT) {
        state->wall_us = record->wall_us;
        timeline->first_us = min_u64(timeline->first_us, record->wall_us);
        timeline->last_us = max_u64(timeline->last_us, record->wall_us);
        return;
    }
    struct mark mark = {MARK_LEFT_OUT, step->replica, state->wall_us, record->counter, {0}};
    if (!step->is_closed && !state->is_left_out) add_mark(timeline, mark);
    state->is_left_out = !step->is_closed;
    if (record_is_event(record->kind)) {
        bool is_new = counter_incarnation(record->counter) != counter_incarnation(state->counter);
        if (is_new) mark_cut(survey, step->replica);
        mark.kind = record->kind == RECORD_STOP ? MARK_STOP : MARK_START;
        if (is_new || record->kind == RECORD_STOP) add_mark(timeline, mark);
        state->is_running = record->kind != RECORD_STOP;
        state->counter = record->counter;
        state->event_us = state->wall_us;
    } else if (record->kind == RECORD_ROLE) {
        mark.kind = MARK_ROLE;
        mark.role = record->role;
        add_mark(timeline, mark);
        note_leader(survey, step);
    } else if (record->kind == RECORD_GAP) {
        mark.kind = MARK_GAP;
        add_mark(timeline, mark);
    }
}

bool timeline_survey(struct timeline *timeline, const struct trace_set *traces, struct error *error)
{
    struct survey survey = {.timeline = timeline};
    timeline->first_us = UINT64_MAX;
    bool ok = walk_trace(traces, &(struct walk_visitor){&survey, visit, NULL}, error);
    for (uint32_t replica = 1; replica <= REPLICA_ID_MAX; replica++) mark_cut(&survey, replica);
    timeline->first_us = min_u64(timeline->first_us, timeline->last_us);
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

void timeline_put(struct json_writer *json, const struct timeline *timeline)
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

void timeline_free(struct timeline *timeline)
{
    free(timeline->marks);
    *timeline = (struct timeline){0};
}
