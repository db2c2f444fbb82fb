/* Tells a history file to the streaming checker as the trace of one register store. Each process is
 * a replica, and each operation has a client of its own with no clock, so every interval is exact.
 * A version is a timestamp, and a read of the initial value finds nothing. */
#include "tracer/audit/check/forward/internal.h"

#include <stdlib.h>

#define STORE_TOLD STORE__ABD

struct teller {
    const struct history *history;
    struct forward *forward;
    const uint32_t *only_writes; /* Without versions: each key's write, or NONE. */
    uint64_t counters[SLOTS_MAX];
    struct merge_step step;
};

/* With at most one write of a key, and that of a new value, the versions can only be 0 and 1. */
static bool find_only_writes(const struct history *history, uint32_t *writes)
{
    memset(writes, 0xff, history->keys.count * sizeof *writes);
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *write = &history->operations[i];
        if (operation_is_read(write) || write->state == OPERATION_REFUSED) continue;
        if (writes[write->key] != NONE || write->is_append ||
            value_equal(write->value, history->initial))
            return false;
        writes[write->key] = i;
    }
    return true;
}

static uint64_t version_of(const struct teller *teller, const struct operation *operation)
{
    if (teller->only_writes == NULL) return operation->has_position ? operation->position : 0;
    return !operation_is_read(operation) ||
           !value_equal(operation->value, teller->history->initial);
}

/* The initial value is told as the zeroes that a register without a value compares equal to. */
static struct digest digest_told(const struct history *history, struct value value)
{
    return value_equal(value, history->initial) ? (struct digest){0}
                                                : (struct digest){1, value.low, false};
}

static void tell(struct teller *teller, struct record record)
{
    record.counter = teller->counters[teller->step.slot];
    teller->step.record = &record;
    forward_take(teller->forward, &teller->step);
    teller->step.record = NULL;
}

static void tell_event(struct teller *teller, uint32_t moment, enum record_kind kind,
                       uint64_t client)
{
    const struct spacetime *spacetime = &teller->history->spacetime;
    struct stamp at = spacetime->moments[moment].at;
    for (uint32_t axis = 0; axis < spacetime->axis_count; axis++)
        teller->counters[axis] = clock_tick(moment_clock(spacetime, moment), axis);
    teller->counters[at.axis] = at.tick;
    teller->step = (struct merge_step){.kind = MERGE_RECORD,
                                       .replica = at.axis + 1,
                                       .slot = at.axis,
                                       .clock = {teller->counters, spacetime->axis_count}};
    tell(teller, (struct record){.kind = kind, .message.peer = client});
}

static void tell_invocation(struct teller *teller, const struct operation *operation,
                            uint64_t client)
{
    const struct history *history = teller->history;
    tell_event(teller, operation->invoked, RECORD_RECEIVE, client);
    struct trace_request request = history_request(history, operation);
    request.sequence = 1;
    request.store = STORE_TOLD;
    if (!operation_is_read(operation)) request.value = digest_told(history, operation->value);
    if (request.condition == CONDITION__IF_VALUE)
        request.expected_value =
            digest_told(history, history_details(history, operation)->expected);
    tell(teller, (struct record){.kind = RECORD_REQUEST, .request = request});
    uint64_t version = version_of(teller, operation);
    if (operation->state == OPERATION_REFUSED) {
        tell_event(teller, operation->invoked, RECORD_SEND, client);
        tell(teller, (struct record){.kind = RECORD_REPLY, .reply = {1, OUTCOME__UNAVAILABLE}});
    } else if (!operation_is_read(operation) && version != 0) {
        tell(teller, (struct record){.kind = RECORD_EFFECT,
                                     .effect = {client, 1, STORE_TOLD, version, OUTCOME__OK}});
    }
}

static void tell_response(struct teller *teller, const struct operation *operation, uint64_t client)
{
    tell_event(teller, operation->responded, RECORD_SEND, client);
    uint64_t version = version_of(teller, operation);
    struct trace_reply reply = {.sequence = 1, .version = version, .position = version};
    if (operation_is_read(operation)) {
        reply.has_value = version != 0 || !value_equal(operation->value, teller->history->initial);
        reply.outcome = reply.has_value ? OUTCOME__OK : OUTCOME__NOT_FOUND;
        if (reply.has_value) reply.value = digest_told(teller->history, operation->value);
    }
    tell(teller, (struct record){.kind = RECORD_REPLY, .reply = reply});
}

static void tell_history(struct teller *teller)
{
    const struct history *history = teller->history;
    struct keyed_list events = {0};
    for (uint32_t i = 0; i < history->operation_count; i++) {
        keyed_list_add(&events, history->operations[i].invoked, i);
        if (history->operations[i].responded != NONE)
            keyed_list_add(&events, history->operations[i].responded, i);
    }
    sort_keyed(events.items, events.count);
    for (size_t i = 0; i < events.count; i++) {
        const struct operation *operation = &history->operations[events.items[i].item];
        (events.items[i].key == operation->invoked ? tell_invocation : tell_response)(
            teller, operation, CLIENT_ID_BIT | events.items[i].item);
    }
    free(events.items);
    forward_end_span(teller->forward);
}

static bool check_fits(const struct history *history, struct error *error)
{
    if (history->spacetime.axis_count > SLOTS_MAX)
        return error_set(error, "the streaming checker takes at most %d processes", SLOTS_MAX);
    for (size_t i = 0; i < history->keys.count; i++) {
        if (history->keys.texts[i].size > KEY_SIZE_MAX || history->keys.texts[i].size == 0)
            return error_set(error, "the streaming checker takes keys of at most %d bytes",
                             KEY_SIZE_MAX);
    }
    return true;
}

bool forward_check_history(const struct history *history, struct forward_findings *findings,
                           struct error *error)
{
    REQUIRE(history->kind != HISTORY_OF_TRACE);
    if (!check_fits(history, error)) return false;
    uint32_t *writes = reallocate(NULL, history->keys.count + 1, sizeof *writes);
    if (!history->is_ranked && (history->has_versions || !find_only_writes(history, writes))) {
        free(writes);
        return error_set(error,
                         "the streaming checker follows the order that versions give, and "
                         "this history has writes that none puts in order. Only the in-memory "
                         "checker searches for one");
    }
    struct teller teller = {history, forward_create(&(struct forward_options){0}, NULL),
                            .only_writes = history->is_ranked ? NULL : writes};
    tell_history(&teller);
    forward_findings(teller.forward, findings, NULL);
    forward_destroy(teller.forward);
    free(writes);
    /* A history file has one store, numbered 0, and holds trivially if nothing in it ran. */
    struct findings *found = &findings->findings;
    if (found->whole.completed_count + found->whole.pending_count == 0) {
        found->whole.undecided.message[0] = '\0';
        levels_settle(found->whole.levels, LEVEL_R3_WHOLE, VERDICT_HOLDS);
    }
    found->stores[0] = found->stores[STORE_TOLD];
    found->stores[STORE_TOLD] = (struct judgement){.linearization_level = LEVEL_COUNT};
    found->used_versions = history->is_ranked;
    return true;
}
