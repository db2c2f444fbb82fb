/* Without clocks, one operation precedes another if its "ok" comes before the other's invocation.
 * A file can say so in two ways, by its lines and by its times. Equal times order nothing, as in
 * Porcupine, so the two disagree only where they put such a pair in opposite orders. */
#include "tracer/audit/input/event_times_internal.h"

#include <ctype.h>
#include <stdlib.h>
#include <time.h>

#define BILLION 1000000000U
#define TIME_TEXT_SIZE_MAX 64

/* Returns the rest of the text. */
static const char *parse_fraction(const char *text, uint32_t *billionths)
{
    if (*text != '.') return text;
    uint32_t weight = BILLION;
    for (text++; isdigit((uint8_t)*text); text++) {
        weight /= 10;
        *billionths += weight * (uint32_t)(*text - '0');
    }
    return text;
}

static bool parse_number(const char *text, struct event_time *time)
{
    char *rest;
    time->whole = strtoll(text, &rest, 10);
    if (rest == text || *parse_fraction(rest, &time->billionths) != '\0') return false;
    if (text[0] == '-' && time->billionths > 0 && time->whole > INT64_MIN) {
        time->whole--;
        time->billionths = BILLION - time->billionths;
    }
    return true;
}

static bool parse_date(const char *text, struct event_time *time)
{
    struct tm date = {0}, zone = {0};
    const char *rest = strptime(text, "%Y-%m-%d", &date);
    if (rest == NULL || (*rest != 'T' && *rest != ' ')) return false;
    rest = strptime(rest + 1, "%H:%M:%S", &date);
    if (rest != NULL) rest = parse_fraction(rest, &time->billionths);
    if (rest != NULL && *rest != '\0') rest = strptime(rest, "%z", &zone);
    time->whole = timegm(&date) - zone.tm_gmtoff;
    return rest != NULL && *rest == '\0';
}

bool event_time_parse(const struct datum *datum, struct event_time *time)
{
    if (datum == NULL || datum->text.size == 0 || datum->text.size > TIME_TEXT_SIZE_MAX)
        return false;
    char text[TIME_TEXT_SIZE_MAX + 1];
    bytes_copy_to(text, datum->text);
    text[datum->text.size] = '\0';
    *time = (struct event_time){0};
    return parse_number(text, time) || parse_date(text, time);
}

static void find_disagreement(struct event_log *log)
{
    const struct event *latest[EVENT_OK + 1] = {NULL}; /* Of each type, in the lines so far. */
    for (size_t i = 0; i < log->count; i++) {
        const struct event *event = &log->events[i];
        if (!event->has_time || event->type > EVENT_OK) continue;
        const struct event *other = latest[event->type == EVENT_OK ? EVENT_INVOKE : EVENT_OK];
        if (other != NULL && event_time_is_before(event->time, other->time)) {
            log->disagreement = (struct disagreement){other->line, event->line};
            return;
        }
        const struct event **own = &latest[event->type];
        if (*own == NULL || event_time_is_before((*own)->time, event->time)) *own = event;
    }
}

/* The sort is stable, because `place` is the last thing that it compares. */
struct placed_event {
    struct event event;
    size_t place;
};

static int compare_times(const void *left, const void *right)
{
    const struct placed_event *a = left, *b = right;
    if (event_time_is_before(a->event.time, b->event.time)) return -1;
    if (event_time_is_before(b->event.time, a->event.time)) return 1;
    return (a->place > b->place) - (a->place < b->place);
}

/* Gives each operation a slot of its own, since one may now begin before its process's last has
 * ended. */
static void separate_slots(struct event_log *log, struct placed_event *sorted)
{
    uint32_t *current = allocate_zeroed(log->processes.count, sizeof *current);
    log->slot_count = 1; /* Nothing runs in slot 0. */
    for (size_t i = 0; i < log->count; i++) {
        struct event *event = &sorted[i].event;
        if (event->type == EVENT_INVOKE) current[event->process] = log->slot_count++;
        event->slot = current[event->process];
    }
    free(current);
}

static void sort_by_time(struct event_log *log)
{
    struct placed_event *sorted = reallocate(NULL, log->count, sizeof *sorted);
    for (size_t i = 0; i < log->count; i++) sorted[i] = (struct placed_event){log->events[i], i};
    if (!log->has_call_records) {
        qsort(sorted, log->count, sizeof *sorted, compare_times);
        separate_slots(log, sorted);
    }
    /* At one time the invocations come first, so that nothing ends before them. */
    for (size_t i = 0; i < log->count; i++)
        sorted[i].place = i + (sorted[i].event.type == EVENT_INVOKE ? 0 : log->count);
    qsort(sorted, log->count, sizeof *sorted, compare_times);
    for (size_t i = 0; i < log->count; i++) log->events[i] = sorted[i].event;
    free(sorted);
    log->is_ordered_by_time = true;
}

bool event_log_apply_order(struct event_log *log, enum event_order order, struct error *error)
{
    if (log->has_clocks)
        return order == ORDER_UNSAID ||
               error_set(error, "its clocks order its events: leave out --order");
    if (log->has_call_records && order == ORDER_BY_LINES)
        return error_set(error, "only their times can order records of a call and a return: leave "
                                "out --order");
    if (!log->has_call_records && order != ORDER_BY_TIME) {
        if (order == ORDER_UNSAID) find_disagreement(log);
        return true;
    }
    for (size_t i = 0; i < log->count; i++) {
        if (!log->events[i].has_time)
            return error_set(error, "line %u: the event has no \"time\" that is a number or a date",
                             log->events[i].line);
    }
    sort_by_time(log);
    return true;
}
