/* A history file's vector clocks are input, so they are checked before anything relies on them.
 * No two events of a process share a counter, and an event knows all that the events in its past
 * knew. Then the clocks define a partial order, and the events are sorted to agree with it. */
#include "tracer/audit/history/from_events_internal.h"

#include <stdlib.h>

struct ordering {
    const struct event_log *log;
    struct spacetime *spacetime;
    struct keyed *by_process; /* The events, by process and then by their own counter. */
    size_t *starts;           /* For each process, its first index there. */
    /* For each process, while one event is checked: its counter there, and whether an event that
     * was compared already knows as much. */
    uint64_t *counters;
    bool *is_covered;
};

static const struct clock_part *parts_of(const struct event_log *log, const struct event *event)
{
    return log->clock_parts + event->clock_start;
}

static uint64_t counter_in(const struct event_log *log, const struct event *event, uint32_t process)
{
    const struct clock_part *parts = parts_of(log, event);
    for (size_t i = 0; i < event->clock_width; i++) {
        if (parts[i].process == process) return parts[i].counter;
    }
    return 0;
}

static const struct event *event_at(const struct ordering *ordering, uint32_t process,
                                    uint32_t tick)
{
    REQUIRE(tick >= 1 && tick <= ordering->spacetime->axes[process].length);
    return &ordering->log->events[ordering->by_process[ordering->starts[process] + tick - 1].item];
}

static bool number_events(struct ordering *ordering, struct error *error)
{
    const struct event_log *log = ordering->log;
    struct keyed *sorted = ordering->by_process;
    for (uint32_t i = 0; i < log->count; i++) {
        sorted[i] = (struct keyed){counter_in(log, &log->events[i], log->events[i].process), i};
        if (sorted[i].key == 0)
            return error_set(error,
                             "line %u: the clock has no counter above 0 for the event's own "
                             "process",
                             log->events[i].line);
    }
    sort_keyed(sorted, log->count);
    for (size_t i = 0; i < log->count; i++) sorted[i].key = log->events[sorted[i].item].process;
    sort_keyed(sorted, log->count);

    for (size_t i = 0; i < log->count; i++) {
        const struct event *event = &log->events[sorted[i].item];
        struct axis *axis = &ordering->spacetime->axes[event->process];
        uint64_t counter = counter_in(log, event, event->process);
        if (axis->length == 0) ordering->starts[event->process] = i;
        if (axis_counter(axis, axis->length) == counter)
            return error_set(error,
                             "line %u: the event has the same process and counter as the "
                             "one on line %u",
                             event->line, log->events[sorted[i - 1].item].line);
        axis_extend(axis, counter);
    }
    return true;
}

static bool check_follows(struct ordering *ordering, const struct event *event,
                          const struct event *earlier, struct error *error)
{
    const struct clock_part *parts = parts_of(ordering->log, earlier);
    for (size_t i = 0; i < earlier->clock_width; i++) {
        uint64_t known = ordering->counters[parts[i].process];
        if (parts[i].process == event->process && parts[i].counter >= known)
            return error_set(error,
                             "line %u: the clocks contradict each other: this event and the "
                             "one on line %u each follow the other",
                             event->line, earlier->line);
        if (parts[i].counter > known) {
            struct bytes name = ordering->log->processes.texts[parts[i].process];
            return error_set(error,
                             "line %u: the clocks contradict each other: this event follows the "
                             "one on line %u, but knows less of process '%.*s'",
                             event->line, earlier->line, (int)min_u64(name.size, 40), name.data);
        }
        if (parts[i].counter == known) ordering->is_covered[parts[i].process] = true;
    }
    return true;
}

/* An event must know all that the latest event it follows in each process knew. */
static bool check_event(struct ordering *ordering, const struct event *event, struct error *error)
{
    const struct clock_part *parts = parts_of(ordering->log, event);
    const struct axis *axes = ordering->spacetime->axes;
    for (size_t i = 0; i < event->clock_width; i++) {
        ordering->counters[parts[i].process] = parts[i].counter;
        ordering->is_covered[parts[i].process] = parts[i].process == event->process;
    }
    uint32_t own = axis_tick(&axes[event->process], ordering->counters[event->process]);
    bool ok = own == 1 ||
              check_follows(ordering, event, event_at(ordering, event->process, own - 1), error);
    for (size_t i = 0; ok && i < event->clock_width; i++) {
        if (ordering->is_covered[parts[i].process]) continue;
        uint32_t tick = axis_tick(&axes[parts[i].process], parts[i].counter);
        ok = tick == 0 ||
             check_follows(ordering, event, event_at(ordering, parts[i].process, tick), error);
    }
    for (size_t i = 0; i < event->clock_width; i++) ordering->counters[parts[i].process] = 0;
    return ok;
}

/* An event follows more events than any that it follows, so that count orders the moments. */
static void make_moments(struct ordering *ordering, struct sequence *sorted)
{
    const struct event_log *log = ordering->log;
    struct spacetime *spacetime = ordering->spacetime;
    struct keyed *by_past = ordering->by_process;
    for (uint32_t i = 0; i < log->count; i++) {
        const struct clock_part *parts = parts_of(log, &log->events[i]);
        by_past[i] = (struct keyed){0, i};
        for (size_t j = 0; j < log->events[i].clock_width; j++)
            by_past[i].key += axis_tick(&spacetime->axes[parts[j].process], parts[j].counter);
    }
    sort_keyed(by_past, log->count);
    for (size_t i = 0; i < log->count; i++) {
        const struct event *event = &log->events[by_past[i].item];
        const struct clock_part *parts = parts_of(log, event);
        struct stamp own = {0};
        for (size_t j = 0; j < event->clock_width; j++) {
            uint32_t axis = parts[j].process;
            struct stamp stamp = {axis, axis_tick(&spacetime->axes[axis], parts[j].counter)};
            spacetime_add_stamp(spacetime, stamp);
            if (axis == event->process) own = stamp;
        }
        spacetime_add_moment(spacetime, own);
        sequence_add(sorted, by_past[i].item);
    }
}

static void order_by_line(struct spacetime *spacetime, const struct event_log *log,
                          struct sequence *sorted)
{
    spacetime_init(spacetime, 1);
    for (uint32_t i = 0; i < log->count; i++) {
        struct stamp stamp = {0, axis_extend(&spacetime->axes[0], i + 1)};
        spacetime_add_stamp(spacetime, stamp);
        spacetime_add_moment(spacetime, stamp);
        sequence_add(sorted, i);
    }
}

bool events_order(struct spacetime *spacetime, const struct event_log *log, struct sequence *sorted,
                  struct error *error)
{
    if (!log->has_clocks) {
        order_by_line(spacetime, log, sorted);
        return true;
    }
    size_t process_count = log->processes.count;
    spacetime_init(spacetime, process_count);
    struct ordering ordering = {
        .log = log,
        .spacetime = spacetime,
        .by_process = reallocate(NULL, log->count, sizeof *ordering.by_process),
        .starts = allocate_zeroed(process_count, sizeof *ordering.starts),
        .counters = allocate_zeroed(process_count, sizeof *ordering.counters),
        .is_covered = allocate_zeroed(process_count, sizeof *ordering.is_covered),
    };
    bool ok = number_events(&ordering, error);
    for (size_t i = 0; ok && i < log->count; i++)
        ok = check_event(&ordering, &log->events[i], error);
    if (ok) make_moments(&ordering, sorted);
    free(ordering.by_process);
    free(ordering.starts);
    free(ordering.counters);
    free(ordering.is_covered);
    return ok;
}
