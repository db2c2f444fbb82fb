/* Terms, restarts and gaps, placed by the replicas' wall clocks. Those are only for display. */
#pragma once

#include "proto/support/json_writer.h"
#include "tracer/audit/order/merge.h"

#define TIMELINE_MARKS_MAX 2000
#define TIMELINE_HANDOVERS_KEPT 3

/* All zeroes is empty. */
struct html_timeline {
    struct mark {
        enum mark_kind { MARK_START, MARK_STOP, MARK_CUT, MARK_ROLE, MARK_GAP, MARK_LEFT_OUT } kind;
        uint32_t replica;
        uint64_t wall_us, counter;
        struct trace_role role;
    } * marks;
    size_t mark_count, mark_capacity, marks_omitted;
    uint64_t first_us, last_us;

    /* The latest elections of a leader that was not the first, oldest first. */
    struct handover {
        uint32_t replica;
        uint64_t counter, term;
    } handovers[TIMELINE_HANDOVERS_KEPT];
    size_t handover_count;

    uint64_t led_term;
    struct replica_life *replicas; /* By id. */
};

/* Takes every step of a merge, to its end. */
void html_timeline_take(struct html_timeline *timeline, const struct merge_step *step);

/* The same with a merge of its own. */
bool html_timeline_survey(struct html_timeline *timeline, const struct trace_set *traces,
                          struct error *error);

void html_timeline_put(struct json_writer *json, const struct html_timeline *timeline);
void html_timeline_free(struct html_timeline *timeline);
