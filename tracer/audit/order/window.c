/* A trace that begins in mid-life. The streams begin at different times, so the window opens at the
 * horizon: an operation that a missing event had heard of is not checked, because paths from it may
 * run through what is missing. What such operations wrote, and what was there before, is given. */
#include "tracer/audit/order/causality.h"
#include "tracer/audit/order/gather.h"

#include <stdlib.h>

static bool began_before_window(const struct history *history, const struct operation *operation)
{
    struct stamp_list entries = operation_entries(history, operation);
    for (size_t i = 0; i < entries.count; i++) {
        if (entries.stamps[i].tick <= history->spacetime.axes[entries.stamps[i].axis].horizon)
            return true;
    }
    return false;
}

static void make_given(struct operation *operation)
{
    operation->is_given = true;
    operation->state = OPERATION_PENDING;
    operation->invoked = operation->responded = NONE;
    operation->responded_at = 0;
    operation->invocation_stands_in = operation->response_stands_in = false;
}

static void set_aside(struct history *history, struct operation *operation)
{
    history->skipped_count += !operation->is_echo;
    if (operation->store != STORE__RAFT && !operation_is_read(operation)) {
        make_given(operation);
        return;
    }
    if (operation->store == STORE__RAFT && operation->has_position)
        history->given_through = max_u64(history->given_through, operation->position);
    operation->state = OPERATION_SKIPPED;
}

/* The first attempt may lie before the window, and with it the effect and the true invocation. */
static void allow_for_earlier_attempt(struct history *history, struct operation *operation)
{
    if (operation->state == OPERATION_REFUSED) operation->state = OPERATION_PENDING;
    if (!operation_is_read(operation) && !operation->has_effect) {
        set_aside(history, operation);
    } else {
        operation->invocation_stands_in = true;
    }
}

static void add_given_write(struct history *history, const struct operation *reader)
{
    struct operation write = {
        .sequence = history->operation_count,
        .position = reader->position,
        .value = reader->value,
        .client = NONE,
        .key = reader->key,
        .details = NONE,
        .store = reader->store,
        .action = reader->outcome == OUTCOME__OK ? ACTION__PUT : ACTION__DEL,
        .outcome = OUTCOME__OK,
        .has_position = true,
    };
    make_given(&write);
    history_add_operation(history, &write);
}

/* A register's tag that is read, and that no write in the trace has, was written before it. */
static void add_given_writes(struct history *history)
{
    struct keyed_list list = {0};
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->store != STORE__RAFT && operation->position != 0 &&
            operation->state != OPERATION_SKIPPED)
            keyed_list_add(&list, operation->position, i);
    }
    sort_keyed(list.items, list.count);
    for (size_t i = 0; i < list.count; i++) {
        const struct operation *operation = &history->operations[list.items[i].item];
        list.items[i].key = pair_key(operation->store, operation->key);
    }
    sort_keyed(list.items, list.count);

    for (size_t first = 0, end = 0; first < list.count; first = end) {
        const struct operation *witness = &history->operations[list.items[first].item];
        bool is_written = false;
        for (; end < list.count && list.items[end].key == list.items[first].key; end++) {
            const struct operation *operation = &history->operations[list.items[end].item];
            if (operation->position != witness->position) break;
            is_written |= !operation_is_read(operation);
            /* Only the position of a read that found a value can be trusted. */
            if (operation->outcome == OUTCOME__OK) witness = operation;
        }
        if (!is_written) add_given_write(history, witness);
    }
    free(list.items);
}

void window_apply(struct history *history)
{
    for (size_t i = 0; i < history->operation_count; i++) {
        struct operation *operation = &history->operations[i];
        if (operation->state == OPERATION_SKIPPED) continue;
        if (began_before_window(history, operation)) {
            set_aside(history, operation);
        } else if (!operation->saw_first_attempt) {
            allow_for_earlier_attempt(history, operation);
        }
    }
    add_given_writes(history);
    remarks_add(&history->remarks, REMARK_NOTE,
                "The trace begins in mid-life: the state before it is taken as given. Operations "
                "that began before every replica's trace did, and so were not checked: %zu.",
                history->skipped_count);
}
