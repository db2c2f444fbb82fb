#include "tracer/audit/order/coverage.h"

#include "proto/clock/vector_clock.h"

#include <inttypes.h>
#include <stdlib.h>

bool coverage_is_complete(const struct coverage *coverage)
{
    if (coverage_has_holes(coverage) || coverage->lacks_beginning || coverage->events_left_out > 0)
        return false;
    for (size_t i = 0; i < coverage->stream_count; i++) {
        enum stream_ending ending = coverage->streams[i].ending;
        if (ending != STREAM_STOPPED && ending != STREAM_DIED) return false;
    }
    return coverage->is_of_file || coverage->stream_count > 0;
}

static void put_event(struct buffer *out, const char *relation, uint64_t counter)
{
    if (counter == 0) return;
    buffer_printf(out, " %s event %" PRIu64 " of incarnation %u", relation, counter_event(counter),
                  counter_incarnation(counter));
}

static void put_bounds(struct buffer *out, const struct hole *hole)
{
    put_event(out, "after", hole->after);
    put_event(out, hole->after != 0 ? "and before" : "before", hole->before);
}

void hole_describe(struct buffer *out, const struct hole *hole)
{
    if (hole->replica == 0) {
        buffer_put_string(out, "A file was left out: its header is damaged.");
        return;
    }
    buffer_printf(out, "The trace of replica %u ", hole->replica);
    switch (hole->cause) {
    case HOLE_LOST:
    case HOLE_DAMAGED:
        buffer_put_string(out, hole->cause == HOLE_LOST ? "has lost events" : "is damaged");
        put_bounds(out, hole);
        buffer_put_string(out, ". Add its data directory if the spool there still has them.");
        return;
    case HOLE_DROPPED:
        buffer_put_string(out, "has lost events");
        put_bounds(out, hole);
        buffer_put_string(out, ": the replica dropped them before they were collected. Keep the "
                               "collector running, or raise --spool-size.");
        return;
    case HOLE_ENDS_EARLY:
    case HOLE_NO_STREAM:
        buffer_put_string(out, hole->cause == HOLE_NO_STREAM ? "is missing" : "ends early,");
        put_bounds(out, hole);
        buffer_put_string(out, ", and others heard more from it. Restart that replica so that it "
                               "uploads its spool, or add its data directory.");
        return;
    case HOLE_CONTRADICTION:
        buffer_printf(
            out,
            "contradicts another account of its past, in incarnation %u. A replica's data "
            "directory may have been rolled back, or copied.",
            counter_incarnation(hole->before));
        return;
    case HOLE_OVERRUN:
        buffer_put_string(out, "has a send");
        put_bounds(out, hole);
        buffer_put_string(out, " that was received too many frames later to be matched.");
        return;
    case HOLE_CAUSE_COUNT: break;
    }
    REQUIRE(false);
}

void coverage_diagnose(const struct coverage *coverage, struct diagnostics *diagnostics)
{
    struct buffer text = {0};
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        text.size = 0;
        hole_describe(&text, &coverage->holes[i]);
        diagnostics_add(diagnostics, DIAGNOSTIC_LOSS, "%s", buffer_string(&text));
    }
    diagnostics->omitted += coverage->holes_omitted;
    buffer_free(&text);
}

struct span *coverage_begin_span(struct coverage *coverage, uint64_t number)
{
    struct span *spans = coverage->spans;
    size_t count = coverage->spans_listed;
    if (count > 0 && spans[count - 1].operations == 0 && spans[count - 1].result != SPAN_VIOLATED)
        count--;
    if (count == COVERAGE_LISTED_MAX) {
        memmove(spans, spans + 1, --count * sizeof *spans);
        coverage->spans_omitted++;
    }
    spans[count] = (struct span){.number = number};
    coverage->spans_listed = count + 1;
    return &spans[count];
}

void coverage_add_hole(struct coverage *coverage, struct hole hole)
{
    struct hole *holes = coverage->holes;
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        if (holes[i].cause == hole.cause && holes[i].replica == hole.replica &&
            holes[i].after == hole.after && holes[i].before == hole.before)
            return;
    }
    if (coverage->holes_listed == COVERAGE_LISTED_MAX) {
        memmove(holes, holes + 1, --coverage->holes_listed * sizeof *holes);
        coverage->holes_omitted++;
    }
    holes[coverage->holes_listed++] = hole;
}

const struct stream_end *coverage_stream(const struct coverage *coverage, uint64_t replica)
{
    for (size_t i = 0; i < coverage->stream_count; i++) {
        if (coverage->streams[i].replica == replica) return &coverage->streams[i];
    }
    return NULL;
}

void coverage_copy(struct coverage *to, const struct coverage *from)
{
    free(to->streams);
    *to = *from;
    to->streams = allocate_zeroed(from->stream_count, sizeof *to->streams);
    for (size_t i = 0; i < from->stream_count; i++) to->streams[i] = from->streams[i];
}

void coverage_free(struct coverage *coverage)
{
    free(coverage->streams);
    *coverage = (struct coverage){0};
}

static void put_numbers(struct buffer *out, const uint64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) buffer_put_varint(out, numbers[i]);
}

void coverage_save(const struct coverage *coverage, struct buffer *out)
{
    uint64_t totals[] = {
        coverage->cluster,           coverage->events,          coverage->events_left_out,
        coverage->requests_left_out, coverage->lacks_beginning, coverage->spans_omitted,
        coverage->holes_omitted,     coverage->spans_listed,    coverage->holes_listed};
    put_numbers(out, totals, COUNT_OF(totals));
    for (size_t i = 0; i < coverage->spans_listed; i++) {
        const struct span *span = &coverage->spans[i];
        uint64_t numbers[] = {span->number,      span->from_us,    span->to_us, span->events,
                              span->is_mid_life, span->operations, span->result};
        put_numbers(out, numbers, COUNT_OF(numbers));
    }
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        const struct hole *hole = &coverage->holes[i];
        uint64_t numbers[] = {hole->cause, hole->replica, hole->after, hole->before, hole->at_us};
        put_numbers(out, numbers, COUNT_OF(numbers));
    }
}

void coverage_restore(struct coverage *coverage, struct cursor *in)
{
    coverage->cluster = cursor_varint(in);
    coverage->events = cursor_varint(in);
    coverage->events_left_out = cursor_varint(in);
    coverage->requests_left_out = cursor_varint(in);
    coverage->lacks_beginning = cursor_bounded(in, 1) == 1;
    coverage->spans_omitted = cursor_varint(in);
    coverage->holes_omitted = cursor_varint(in);
    coverage->spans_listed = cursor_bounded(in, COVERAGE_LISTED_MAX);
    coverage->holes_listed = cursor_bounded(in, COVERAGE_LISTED_MAX);
    for (size_t i = 0; i < coverage->spans_listed; i++) {
        struct span *span = &coverage->spans[i];
        span->number = cursor_varint(in);
        span->from_us = cursor_varint(in);
        span->to_us = cursor_varint(in);
        span->events = cursor_varint(in);
        span->is_mid_life = cursor_bounded(in, 1) == 1;
        span->operations = cursor_varint(in);
        span->result = (enum span_result)cursor_bounded(in, SPAN_VIOLATED);
    }
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        struct hole *hole = &coverage->holes[i];
        hole->cause = (enum hole_cause)cursor_bounded(in, HOLE_CAUSE_COUNT - 1);
        hole->replica = cursor_bounded(in, REPLICA_ID_MAX);
        hole->after = cursor_varint(in);
        hole->before = cursor_varint(in);
        hole->at_us = cursor_varint(in);
    }
}
