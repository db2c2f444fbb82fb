#include "tracer/audit/history/from_events_internal.h"

#include <stdlib.h>

struct pairing {
    struct history *history;
    const struct event_log *log;
    struct running {
        const struct event *invocation; /* NULL while the slot is idle. */
        uint32_t operation;
    } * running;        /* For each slot. */
    uint32_t *ordinals; /* For each event: how many invocations the file has up to it. */
    uint32_t empty;     /* The value that means the same as null, or NONE. */
    size_t versioned_count, result_count;
};

static struct value value_numbered(const struct pairing *pairing, uint32_t number)
{
    return (struct value){0, number == pairing->empty ? VALUE_NULL : number};
}

static void invoke(struct pairing *pairing, const struct event *event, uint32_t moment)
{
    struct history *history = pairing->history;
    struct operation operation = {
        .sequence = pairing->ordinals[event - pairing->log->events],
        .value = value_numbered(pairing, event->value),
        .client = event->process,
        .key = event->key,
        .details = NONE,
        .entry = history->spacetime.moments[moment].at,
        .invoked = moment,
        .responded = NONE,
        .action = ACTION__PUT,
        .outcome = OUTCOME__UNKNOWN,
    };
    switch (event->function) {
    case FUNCTION_READ: operation.action = ACTION__GET; break;
    case FUNCTION_WRITE: break;
    case FUNCTION_CAS:
        operation.condition = CONDITION__IF_VALUE;
        history_edit_details(history, &operation)->expected =
            value_numbered(pairing, event->expected);
        break;
    case FUNCTION_APPEND: operation.is_append = true; break;
    case FUNCTION_OTHER: REQUIRE(false); /* The reader refuses an invocation of one. */
    }
    pairing->running[event->slot] = (struct running){event, (uint32_t)history->operation_count};
    history->lines[history->operation_count] = (struct source_lines){event->line, 0};
    *history_add_operation(history) = operation;
}

static const char *difference(const struct event *invocation, const struct event *completion)
{
    if (completion->function != invocation->function && completion->function != FUNCTION_OTHER)
        return "function";
    if (completion->has_key && completion->key != invocation->key) return "key";
    if (invocation->function != FUNCTION_READ && invocation->has_value && completion->has_value &&
        (completion->value != invocation->value || completion->expected != invocation->expected))
        return "value";
    return NULL;
}

static bool complete(struct pairing *pairing, const struct event *event, uint32_t moment,
                     struct error *error)
{
    struct running running = pairing->running[event->slot];
    if (running.invocation == NULL)
        return event->type == EVENT_INFO ||
               error_set(error,
                         "line %u: this completes an operation, but its process has none "
                         "running",
                         event->line);
    const char *what = difference(running.invocation, event);
    if (what != NULL)
        return error_set(error, "line %u: the %s is not that of the invocation on line %u",
                         event->line, what, running.invocation->line);
    pairing->running[event->slot].invocation = NULL;
    pairing->history->lines[running.operation].response = event->line;

    struct operation *operation = &pairing->history->operations[running.operation];
    if (event->type == EVENT_FAIL) operation->state = OPERATION_REFUSED;
    if (event->type != EVENT_OK) return true;
    REQUIRE(operation->state == OPERATION_PENDING && operation->invoked < moment);
    operation->state = OPERATION_COMPLETED;
    operation->outcome = OUTCOME__OK;
    operation->responded = moment;
    operation->has_value = event->function == FUNCTION_READ;
    if (event->has_value) operation->value = value_numbered(pairing, event->value);
    operation->position = operation->version = event->version;
    operation->has_position = event->has_version;
    pairing->result_count++;
    pairing->versioned_count += event->has_version;
    return true;
}

static void settle_versions(const struct pairing *pairing)
{
    struct history *history = pairing->history;
    history->has_versions =
        pairing->result_count > 0 && pairing->versioned_count == pairing->result_count;
    history->is_ranked = history->has_versions && history_find_pending_versions(history);
    if (pairing->versioned_count > 0 && !history->has_versions)
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_NOTE,
                        "Only %zu of the %zu results have a version, so versions were ignored.",
                        pairing->versioned_count, pairing->result_count);
}

bool history_from_events(struct history *history, struct event_log *log, uint32_t initial,
                         struct error *error)
{
    history->coverage.is_of_file = true;
    struct pairing pairing = {
        .history = history,
        .log = log,
        .running = allocate_zeroed(max_u64(log->processes.count, log->slot_count),
                                   sizeof *pairing.running),
        .ordinals = allocate_zeroed(log->count, sizeof *pairing.ordinals),
        .empty = NONE,
    };
    uint32_t invocation_count = 0;
    for (size_t i = 0; i < log->count; i++) {
        invocation_count += log->events[i].type == EVENT_INVOKE;
        pairing.ordinals[i] = invocation_count;
        if ((log->events[i].function == FUNCTION_APPEND || log->is_empty_unset) &&
            pairing.empty == NONE)
            pairing.empty = names_add(&log->values, bytes_of_string("\"\""));
    }
    history->kind = log->has_clocks ? HISTORY_WITH_CLOCKS : HISTORY_WITHOUT_CLOCKS;
    history->is_ordered_by_time = log->is_ordered_by_time;
    history->initial = value_numbered(&pairing, initial);
    history->lines = allocate_zeroed(invocation_count, sizeof *history->lines);

    struct sequence sorted = {0};
    bool ok = events_order(&history->spacetime, log, &sorted, error);
    for (uint32_t moment = 0; ok && moment < sorted.count; moment++) {
        const struct event *event = &log->events[sorted.items[moment]];
        if (event->type == EVENT_INVOKE) {
            invoke(&pairing, event, moment);
        } else {
            ok = complete(&pairing, event, moment, error);
        }
    }
    history->client_count = log->processes.count;
    history->processes = log->processes;
    history->keys = log->keys;
    history->values = log->values;
    log->processes = log->keys = log->values = (struct names){0};
    if (ok && log->valueless_read_line != 0 && !log->has_read_value)
        ok = error_set(error,
                       "line %u: no read's result has a \"value\": write null for an unset key",
                       log->valueless_read_line);
    event_log_diagnose(log, &history->diagnostics);
    if (ok) settle_versions(&pairing);
    sequence_free(&sorted);
    free(pairing.running);
    free(pairing.ordinals);
    return ok;
}
