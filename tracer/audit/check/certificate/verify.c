/* A linearization is its own proof, and checking one follows the definition. It must list every
 * completed operation once and nothing that took no effect. Replayed on the model, it must give
 * every result. And it must respect the level's relation: for R1 nothing comes after an
 * operation that it precedes, and for R3 everything has heard of all that come before it.
 * Watches are not listed: their deliveries must be those of the changes that the replay makes. */
#include "tracer/audit/check/certificate/verify.h"

#include "tracer/audit/check/model/model.h"
#include "tracer/audit/history/happens_before.h"
#include "tracer/audit/input/event_log.h"

#include <stdlib.h>

/* One key of a history file. */
struct cell {
    bool is_started;
    struct buffer text; /* Its value as JSON. */
    uint64_t version;
    bool is_version_open; /* A pending write made it: `version` is the least that it can be. */
};

struct verifier {
    const struct certificate *certificate;
    const struct history *history;
    uint32_t *culprit;
    struct error *error;

    struct cell *cells;
    struct register_model *registers[STORE_COUNT];
    struct keyspace *keyspace;
    const struct operation *last_on_raft;
};

static bool reject(struct verifier *verifier, uint32_t operation, const char *why)
{
    *verifier->culprit = operation;
    return error_set(verifier->error, "%s", why);
}

static size_t object_of(const struct history *history, const struct operation *operation)
{
    if (history_is_keyspace(history, operation->store)) return 0;
    return (size_t)operation->key * STORE_COUNT + operation->store;
}

static bool opens_run(const struct verifier *verifier, size_t at)
{
    const struct operation *operations = verifier->history->operations;
    const uint32_t *order = verifier->certificate->order.items;
    return at == 0 || (verifier->certificate->level == LEVEL_R3 &&
                       object_of(verifier->history, &operations[order[at]]) !=
                           object_of(verifier->history, &operations[order[at - 1]]));
}

static bool verify_membership(struct verifier *verifier)
{
    const struct history *history = verifier->history;
    const struct sequence *order = &verifier->certificate->order;
    bool *is_listed = allocate_zeroed(history->operation_count, sizeof *is_listed);
    bool *has_run = allocate_zeroed(history->keys.count * STORE_COUNT, sizeof *has_run);
    bool ok = true;
    for (size_t at = 0; ok && at < order->count; at++) {
        uint32_t number = order->items[at];
        REQUIRE(number < history->operation_count);
        const struct operation *operation = &history->operations[number];
        bool may_have_run = operation->state == OPERATION_PENDING &&
                            !operation_is_read(operation) &&
                            (history->kind != HISTORY_OF_TRACE || operation->has_position);
        if (is_listed[number]) {
            ok = reject(verifier, number, "is listed twice");
        } else if (operation->state != OPERATION_COMPLETED && !may_have_run) {
            ok = reject(verifier, number, "is listed, but took no effect");
        } else if (opens_run(verifier, at) && has_run[object_of(history, operation)]) {
            ok = reject(verifier, number, "is apart from the other operations of its object");
        }
        is_listed[number] = has_run[object_of(history, operation)] = true;
    }
    for (uint32_t i = 0; ok && i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->state == OPERATION_COMPLETED && !is_listed[i] &&
            (verifier->certificate->store_mask >> operation->store & 1))
            ok = reject(verifier, i, "has a result, but is not listed");
    }
    free(is_listed);
    free(has_run);
    return ok;
}

/* An operation that took effect at two positions has a copy for each. */
static bool verify_applied_once(struct verifier *verifier)
{
    const struct sequence *order = &verifier->certificate->order;
    struct id_map duplicates = {0};
    bool ok = true;
    for (int is_checking = 0; is_checking <= 1; is_checking++) {
        for (size_t at = 0; ok && at < order->count; at++) {
            struct operation *operation = &verifier->history->operations[order->items[at]];
            if (operation->is_duplicate && !is_checking)
                id_map_put(&duplicates, operation->client, operation->sequence, operation);
            const void *duplicate = id_map_get(&duplicates, operation->client, operation->sequence);
            if (is_checking && duplicate != NULL && duplicate != operation)
                ok = reject(verifier, order->items[at], "takes effect twice");
        }
    }
    id_map_free(&duplicates);
    return ok;
}

static bool holds_value(const struct cell *cell, const struct history *history, struct value value)
{
    return bytes_equal(buffer_bytes(&cell->text), history->values.texts[value.low]);
}

static bool step_version(struct cell *cell, const struct operation *operation)
{
    bool was_open = cell->is_version_open;
    uint64_t before = cell->version;
    cell->is_version_open = operation->state != OPERATION_COMPLETED;
    cell->version = cell->is_version_open ? before + 1 : operation->version;
    if (!operation_is_read(operation)) return cell->version > before;
    return was_open ? cell->version >= before : cell->version == before;
}

static bool step_cell(struct verifier *verifier, const struct operation *operation)
{
    const struct history *history = verifier->history;
    struct cell *cell = &verifier->cells[operation->key];
    if (!cell->is_started) buffer_put(&cell->text, history->values.texts[history->initial.low]);
    cell->is_started = true;
    if (verifier->certificate->uses_versions && !step_version(cell, operation)) return false;
    if (operation_is_read(operation)) return holds_value(cell, history, operation->value);
    if (operation->condition == CONDITION__IF_VALUE &&
        !holds_value(cell, history, history_details(history, operation)->expected))
        return false;

    struct bytes written = history->values.texts[operation->value.low];
    if (operation->is_append && operation->value.low == VALUE_NULL) return true;
    if (!operation->is_append || holds_value(cell, history, (struct value){0, VALUE_NULL})) {
        cell->text.size = 0;
    } else {
        cell->text.size--;
        written = bytes_of(written.data + 1, written.size - 1);
    }
    buffer_put(&cell->text, written);
    return true;
}

static bool step_store(struct verifier *verifier, uint32_t number)
{
    const struct history *history = verifier->history;
    const struct operation *operation = &history->operations[number];
    struct fault fault;
    if (!store_has_registers(operation->store)) {
        const struct operation *last = verifier->last_on_raft;
        verifier->last_on_raft = operation;
        if (last != NULL &&
            (operation->position < last->position ||
             (operation->position == last->position && operation_is_logged(operation))))
            return false;
        return keyspace_step(verifier->keyspace, number, &fault);
    }
    struct register_model **registers = &verifier->registers[operation->store];
    if (*registers == NULL) *registers = allocate_zeroed(history->keys.count, sizeof **registers);
    return register_model_step(&(*registers)[operation->key], history, number, &fault);
}

static bool verify_deliveries(struct verifier *verifier)
{
    const struct certificate *certificate = verifier->certificate;
    if (!(certificate->store_mask >> STORE__RAFT & 1)) return true;
    struct delivery_fault fault;
    deliveries_check(verifier->history, keyspace_timeline(verifier->keyspace), &certificate->order,
                     &fault);
    if (fault.kind == DELIVERY_RIGHT ||
        (fault.kind == DELIVERY_UNHEARD && certificate->level == LEVEL_R1))
        return true;
    return reject(verifier, fault.delivery,
                  fault.kind == DELIVERY_WRONG ? "does not deliver the changes that the order gives"
                                               : "shows a write that it has not heard of");
}

static bool verify_results(struct verifier *verifier)
{
    const struct history *history = verifier->history;
    const struct sequence *order = &verifier->certificate->order;
    bool is_trace = history->kind == HISTORY_OF_TRACE;
    if (is_trace) verifier->keyspace = keyspace_create(history);
    verifier->cells = allocate_zeroed(history->keys.count, sizeof *verifier->cells);
    bool ok = true;
    for (size_t at = 0; ok && at < order->count; at++) {
        uint32_t number = order->items[at];
        ok = (is_trace ? step_store(verifier, number)
                       : step_cell(verifier, &history->operations[number])) ||
             reject(verifier, number, "does not have the result that its place gives");
    }
    ok = ok && (!is_trace || verify_deliveries(verifier));
    for (size_t i = 0; i < history->keys.count; i++) buffer_free(&verifier->cells[i].text);
    for (size_t i = 0; i < STORE_COUNT; i++) free(verifier->registers[i]);
    free(verifier->cells);
    keyspace_destroy(verifier->keyspace);
    return ok;
}

/* For each axis: how many of the run's later responses know of it, and the least that they know. */
struct knowledge {
    size_t run, count;
    uint32_t least;
};

static bool is_known_to_all(const struct history *history, const struct operation *operation,
                            const struct knowledge *axes, size_t run, size_t later_count)
{
    struct stamp_list entries = operation_entries(history, operation);
    for (size_t i = 0; i < entries.count; i++) {
        const struct knowledge *axis = &axes[entries.stamps[i].axis];
        if (axis->run == run && axis->count == later_count && axis->least >= entries.stamps[i].tick)
            return true;
    }
    return false;
}

/* The rule for R3, from the end of each object's run back. */
static bool verify_all_heard(struct verifier *verifier)
{
    const struct history *history = verifier->history;
    const struct sequence *order = &verifier->certificate->order;
    struct knowledge *axes = allocate_zeroed(history->spacetime.axis_count, sizeof *axes);
    bool ok = true;
    for (size_t at = order->count, end = at, later_count = 0; ok && at-- > 0;) {
        const struct operation *operation = &history->operations[order->items[at]];
        bool is_known = later_count == 0 || operation->is_given ||
                        is_known_to_all(history, operation, axes, end, later_count);
        for (size_t later = at + 1; ok && !is_known && later < end; later++)
            ok = has_heard(history, order->items[later], order->items[at]) ||
                 reject(verifier, order->items[later], "comes after one that it has not heard of");

        struct clock_view clock = moment_clock(&history->spacetime, operation->responded);
        later_count += operation->responded != NONE;
        for (size_t i = 0; i < clock.width; i++) {
            struct knowledge *axis = &axes[clock.stamps[i].axis];
            if (axis->run != end) *axis = (struct knowledge){end, 0, NONE};
            axis->count++;
            axis->least = (uint32_t)min_u64(axis->least, clock.stamps[i].tick);
        }
        if (!opens_run(verifier, at)) continue;
        end = at;
        later_count = 0;
    }
    free(axes);
    return ok;
}

/* The rule for R1: no invocation so far knows of the next operation's response. */
static bool verify_causal(struct verifier *verifier)
{
    const struct history *history = verifier->history;
    const struct sequence *order = &verifier->certificate->order;
    struct exits exits = {0};
    exits_find(&exits, history);
    /* For each axis: the most that any invocation so far knows. */
    uint32_t *known =
        allocate_zeroed(history->spacetime.axis_count + history->client_count, sizeof *known);
    bool ok = true;
    for (size_t at = 0; ok && at < order->count; at++) {
        struct stamp_list own = operation_exits(&exits, order->items[at]);
        for (size_t i = 0; ok && i < own.count; i++)
            ok = known[own.stamps[i].axis] < own.stamps[i].tick ||
                 reject(verifier, order->items[at], "comes after one that began after it ended");
        const struct operation *operation = &history->operations[order->items[at]];
        if (operation->is_given) continue;
        struct causal_past view = invocation_past(history, operation);
        for (size_t i = 0; i <= view.clock.width; i++) {
            struct stamp stamp = i < view.clock.width ? view.clock.stamps[i] : view.own;
            known[stamp.axis] = (uint32_t)max_u64(known[stamp.axis], stamp.tick);
        }
    }
    free(known);
    exits_free(&exits);
    return ok;
}

bool certificate_verify(const struct certificate *certificate, const struct history *history,
                        uint32_t *culprit, struct error *error)
{
    REQUIRE(certificate->level < LEVEL_COUNT && certificate->level != LEVEL_R2);
    struct verifier verifier = {
        .certificate = certificate, .history = history, .culprit = culprit, .error = error};
    return verify_membership(&verifier) && verify_applied_once(&verifier) &&
           verify_results(&verifier) &&
           (certificate->level == LEVEL_R1 ? verify_causal(&verifier)
                                           : verify_all_heard(&verifier));
}
