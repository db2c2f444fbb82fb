#include "tracer/audit/report/coverage.h"

#include "proto/clock/vector_clock.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#define TIME_TEXT_SIZE 48
#define US_PER_SECOND 1000000
#define US_PER_MS 1000
#define STREAMS_IN_SUMMARY_MAX 9

static const char *format_time(char text[TIME_TEXT_SIZE], uint64_t wall_us)
{
    time_t seconds = (time_t)(wall_us / US_PER_SECOND);
    struct tm parts = {0};
    gmtime_r(&seconds, &parts);
    size_t size = strftime(text, TIME_TEXT_SIZE, "%Y-%m-%dT%H:%M:%S", &parts);
    snprintf(text + size, TIME_TEXT_SIZE - size, ".%03uZ",
             (unsigned)(wall_us % US_PER_SECOND / US_PER_MS));
    return text;
}

static const char *result_name(enum span_result result)
{
    static const char *const names[] = {
        [SPAN_UNKNOWN] = "unknown", [SPAN_HOLDS] = "holds", [SPAN_VIOLATED] = "violated"};
    return names[result];
}

/* The last span is listed even if nothing was checked in it, and is then shown only if alone. */
static size_t spans_shown(const struct coverage *coverage)
{
    size_t count = coverage->spans_listed;
    const struct span *last = &coverage->spans[count > 0 ? count - 1 : 0];
    return count - (count > 1 && last->operations == 0 && last->result != SPAN_VIOLATED);
}

static bool is_open(const struct stream_end *stream)
{
    return stream->ending == STREAM_OPEN || stream->ending == STREAM_SILENT ||
           stream->cut < stream->last;
}

static void put_cut(struct buffer *out, const struct coverage *coverage)
{
    size_t count = 0;
    for (size_t i = 0; i < coverage->stream_count; i++) {
        const struct stream_end *stream = &coverage->streams[i];
        if (!is_open(stream) || count++ >= STREAMS_IN_SUMMARY_MAX) continue;
        if (count == 1) {
            char time[TIME_TEXT_SIZE];
            buffer_printf(out,
                          " The run may have gone on: this covers it up to a causally closed cut "
                          "at %s (",
                          format_time(time, coverage->spans[coverage->spans_listed - 1].to_us));
        }
        buffer_printf(out, "%sreplica %u at event %u.%" PRIu64 "%s", count == 1 ? "" : ", ",
                      stream->replica, counter_incarnation(stream->cut), counter_event(stream->cut),
                      stream->ending == STREAM_SILENT ? " and silent" : "");
    }
    if (count > STREAMS_IN_SUMMARY_MAX) buffer_put_string(out, ", and others");
    if (count > 0) buffer_put_string(out, ").");
}

void coverage_put_summary(struct buffer *out, const struct coverage *coverage)
{
    if (coverage_is_complete(coverage)) {
        buffer_printf(out, " This covers the whole %s.", coverage->is_of_file ? "history" : "run");
        return;
    }
    if (coverage->spans_listed == 0) return;
    uint64_t holes = coverage->holes_listed + coverage->holes_omitted;
    uint64_t spans = spans_shown(coverage) + coverage->spans_omitted;
    if (holes > 0)
        buffer_printf(out, " The trace has %" PRIu64 " hole%s, and this covers %" PRIu64 " span%s.",
                      holes, holes == 1 ? "" : "s", spans, spans == 1 ? "" : "s");
    if (coverage->lacks_beginning) buffer_put_string(out, " The run began before the trace does.");
    put_cut(out, coverage);
}

static const char *ending_name(enum stream_ending ending)
{
    static const char *const names[STREAM_ENDING_COUNT] = {[STREAM_OPEN] = "open",
                                                           [STREAM_STOPPED] = "stopped",
                                                           [STREAM_DIED] = "died",
                                                           [STREAM_SILENT] = "silent"};
    return names[ending];
}

void coverage_put_text(struct buffer *out, const struct coverage *coverage)
{
    if (coverage_is_complete(coverage) || coverage->stream_count == 0) return;
    char from[TIME_TEXT_SIZE], to[TIME_TEXT_SIZE];
    if (coverage->spans_omitted > 0)
        buffer_printf(out, "%" PRIu64 " earlier spans are not shown.\n", coverage->spans_omitted);
    for (size_t i = 0; i < spans_shown(coverage); i++) {
        const struct span *span = &coverage->spans[i];
        buffer_printf(out, "Span %" PRIu64 ": %s to %s, %" PRIu64 " operation%s, %s.\n",
                      coverage->spans_omitted + i + 1, format_time(from, span->from_us),
                      format_time(to, span->to_us), span->operations,
                      span->operations == 1 ? "" : "s", result_name(span->result));
    }
    for (size_t i = 0; i < coverage->stream_count; i++) {
        const struct stream_end *stream = &coverage->streams[i];
        buffer_printf(out, "The stream of replica %u ends at event %u.%" PRIu64 " (%s).\n",
                      stream->replica, counter_incarnation(stream->last),
                      counter_event(stream->last), ending_name(stream->ending));
    }
}

static void put_time(struct json_writer *json, const char *name, uint64_t wall_us)
{
    char text[TIME_TEXT_SIZE];
    if (wall_us == 0) {
        json_put_null(json, name);
    } else {
        json_put_string(json, name, format_time(text, wall_us));
    }
}

static void put_counter(struct json_writer *json, const char *name, uint64_t counter)
{
    if (counter == 0) {
        json_put_null(json, name);
        return;
    }
    json_begin_object(json, name);
    json_put_u64(json, "incarnation", counter_incarnation(counter));
    json_put_u64(json, "event", counter_event(counter));
    json_end_object(json);
}

static void put_span(struct json_writer *json, const struct span *span)
{
    json_begin_object(json, NULL);
    json_put_string(json, "verdict", result_name(span->result));
    json_put_u64(json, "operations", span->operations);
    json_put_u64(json, "events", span->events);
    json_put_bool(json, "mid_life", span->is_mid_life);
    put_time(json, "from", span->from_us);
    put_time(json, "to", span->to_us);
    json_end_object(json);
}

static void put_hole(struct json_writer *json, const struct hole *hole)
{
    static const char *const causes[HOLE_CAUSE_COUNT] = {
        [HOLE_LOST] = "lost",         [HOLE_DROPPED] = "dropped",
        [HOLE_DAMAGED] = "damaged",   [HOLE_ENDS_EARLY] = "ends_early",
        [HOLE_NO_STREAM] = "missing", [HOLE_CONTRADICTION] = "contradiction",
        [HOLE_OVERRUN] = "overrun"};
    json_begin_object(json, NULL);
    json_put_string(json, "cause", causes[hole->cause]);
    if (hole->replica != 0) json_put_u64(json, "replica", hole->replica);
    put_counter(json, "after", hole->after);
    put_counter(json, "before", hole->before);
    put_time(json, "time", hole->at_us);
    struct buffer why = {0};
    hole_describe(&why, hole);
    json_put_bytes(json, "why", buffer_bytes(&why));
    buffer_free(&why);
    json_end_object(json);
}

static void put_stream(struct json_writer *json, const struct stream_end *stream)
{
    json_begin_object(json, NULL);
    json_put_u64(json, "replica", stream->replica);
    json_put_string(json, "ending", ending_name(stream->ending));
    put_counter(json, "last", stream->last);
    put_counter(json, "cut", stream->cut);
    put_time(json, "time", stream->cut_us);
    json_end_object(json);
}

void coverage_put_json(struct json_writer *json, const struct coverage *coverage)
{
    json_put_bool(json, "complete", coverage_is_complete(coverage));
    json_begin_array(json, "spans");
    for (size_t i = 0; i < spans_shown(coverage); i++) put_span(json, &coverage->spans[i]);
    json_end_array(json);
    json_begin_array(json, "holes");
    for (size_t i = 0; i < coverage->holes_listed; i++) put_hole(json, &coverage->holes[i]);
    json_end_array(json);
    if (coverage->spans_omitted > 0) json_put_u64(json, "spans_omitted", coverage->spans_omitted);
    if (coverage->holes_omitted > 0) json_put_u64(json, "holes_omitted", coverage->holes_omitted);
    json_begin_array(json, "streams");
    for (size_t i = 0; i < coverage->stream_count; i++) put_stream(json, &coverage->streams[i]);
    json_end_array(json);
}
