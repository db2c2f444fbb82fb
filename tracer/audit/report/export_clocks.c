/* In a history file a process runs one operation at a time, and every clock names every process
 * that it has heard from. So a client becomes as many processes as it had operations in flight. */
#include "tracer/audit/history/happens_before.h"
#include "tracer/audit/report/export_internal.h"

#include <stdlib.h>

#define PROCESSES_MAX 4096

struct processes {
    const struct history *history;
    struct exits exits;
    struct sequence lists[PROCESSES_MAX];
    size_t count;
};

/* The invocation and the response of a process's Nth operation are its events 2N and 2N + 1. */
struct process_event {
    uint32_t operation;
    bool is_response;
};

static bool assign_processes(struct processes *processes, const struct sequence *operations)
{
    const struct history *history = processes->history;
    struct keyed_list sorted = {0};
    for (size_t i = 0; i < operations->count; i++)
        keyed_list_add(&sorted, operations->items[i], operations->items[i]);
    sort_keyed(sorted.items, sorted.count);
    for (size_t i = 0; i < sorted.count; i++) {
        const struct operation *operation = &history->operations[sorted.items[i].item];
        sorted.items[i].key = pair_key(operation->client, operation->invoked_at);
    }
    sort_keyed(sorted.items, sorted.count);
    size_t at = 0;
    for (size_t i = 0, first_of_client = 0; i < sorted.count && at < PROCESSES_MAX; i++) {
        if (i > 0 && sorted.items[i].key >> 32 != sorted.items[i - 1].key >> 32)
            first_of_client = processes->count;
        for (at = first_of_client; at < processes->count; at++) {
            const struct sequence *list = &processes->lists[at];
            if (precedes(history, &processes->exits, list->items[list->count - 1],
                         sorted.items[i].item))
                break;
        }
        if (at < PROCESSES_MAX) sequence_add(&processes->lists[at], sorted.items[i].item);
        if (at < PROCESSES_MAX && at == processes->count) processes->count++;
    }
    free(sorted.items);
    return at < PROCESSES_MAX;
}

static bool knows(const struct processes *processes, struct process_event later,
                  struct process_event earlier)
{
    const struct history *history = processes->history;
    const struct operation *own = &history->operations[later.operation];
    const struct operation *other = &history->operations[earlier.operation];
    if (own->is_given || other->is_given) return !own->is_given && !earlier.is_response;
    struct causal_past view =
        later.is_response ? response_past(history, own) : invocation_past(history, own);
    return earlier.is_response ? past_knows_response(&processes->exits, view, earlier.operation)
                               : past_knows_invocation(history, view, other);
}

/* Operations that travel in one frame share an event. Their numbers order them. */
static bool follows(const struct processes *processes, struct process_event later,
                    struct process_event earlier)
{
    return knows(processes, later, earlier) &&
           (earlier.operation < later.operation || !knows(processes, earlier, later));
}

static struct process_event event_at(const struct sequence *list, size_t at)
{
    return (struct process_event){list->items[at / 2], at % 2 == 1};
}

static void export_process(struct exporter *exporter, const struct processes *processes,
                           size_t process)
{
    const struct sequence *own = &processes->lists[process];
    size_t *clock = allocate_zeroed(processes->count, sizeof *clock);
    struct buffer *out = &exporter->output->text;
    for (size_t at = 0; at < 2 * own->count; at++) {
        struct process_event event = event_at(own, at);
        if (event.is_response && processes->history->operations[event.operation].responded == NONE)
            break;
        export_begin_event(exporter, event.operation, process, event.is_response);
        buffer_printf(out, ",\"clock\":{\"%zu\":%zu", process, at + 1);
        for (size_t other = 0; other < processes->count; other++) {
            const struct sequence *list = &processes->lists[other];
            if (other == process) continue;
            while (clock[other] < 2 * list->count &&
                   follows(processes, event, event_at(list, clock[other])))
                clock[other]++;
            if (clock[other] > 0) buffer_printf(out, ",\"%zu\":%zu", other, clock[other]);
        }
        buffer_put_string(out, "}}");
        output_end_line(exporter->output);
    }
    free(clock);
}

bool export_with_clocks(struct exporter *exporter, struct error *error)
{
    struct processes *processes = allocate_zeroed(1, sizeof *processes);
    processes->history = exporter->history;
    exits_find(&processes->exits, exporter->history);
    bool ok = assign_processes(processes, &exporter->operations) ||
              error_set(error,
                        "with clocks this history needs more than %d processes: "
                        "use --format jepsen, which has none",
                        PROCESSES_MAX);
    for (size_t i = 0; ok && i < processes->count; i++) export_process(exporter, processes, i);
    for (size_t i = 0; i < processes->count; i++) sequence_free(&processes->lists[i]);
    exits_free(&processes->exits);
    free(processes);
    return ok;
}
