/* A trace that begins in mid-life. The streams begin at different times, so the window opens at the
 * horizon: an operation that a missing event had heard of is not checked, because paths from it may
 * run through what is missing. What such operations wrote, and what was there before, is given. */
#include "tracer/audit/history/window.h"

#include "tracer/audit/history/happens_before.h"

#include <stdlib.h>

/* Deletes that may have been given stop at one for each operation, and this many more. */
#define GIVEN_WRITES_SPARE 65536

static bool began_before_window(const struct history *history, const struct operation *operation)
{
    struct stamp_list entries = operation_entries(history, operation);
    for (size_t i = 0; i < entries.count; i++) {
        if (entries.stamps[i].tick <= history->spacetime.axes[entries.stamps[i].axis].horizon)
            return true;
    }
    return false;
}

static bool knows_horizon(const struct spacetime *spacetime, uint32_t moment)
{
    struct clock_view clock = moment_clock(spacetime, moment);
    for (uint32_t axis = 0; axis < spacetime->axis_count; axis++) {
        /* Missing events have no ticks. Only an axis's first shows that they were heard of. */
        uint64_t needed = max_u64(spacetime->axes[axis].horizon, spacetime->axes[axis].lacks_start);
        if (clock_tick(clock, axis) < needed) return false;
    }
    return true;
}

/* For each axis, a tick from which on it has heard of all the missing events, or NONE. */
static uint32_t *find_informed_ticks(const struct spacetime *spacetime)
{
    uint32_t *ticks = allocate_zeroed(spacetime->axis_count + 1, sizeof *ticks);
    for (size_t axis = 0; axis < spacetime->axis_count; axis++) ticks[axis] = NONE;
    for (uint32_t moment = 0; moment < spacetime->moment_count; moment++) {
        struct stamp at = spacetime->moments[moment].at;
        if (at.axis < spacetime->axis_count && ticks[at.axis] == NONE &&
            knows_horizon(spacetime, moment))
            ticks[at.axis] = at.tick;
    }
    return ticks;
}

static bool has_entry_on(const struct history *history, const struct operation *operation,
                         uint32_t axis)
{
    struct stamp_list entries = operation_entries(history, operation);
    for (size_t i = 0; i < entries.count; i++) {
        if (entries.stamps[i].axis == axis) return true;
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
    history->skipped_count += !operation->is_duplicate;
    if (store_has_registers(operation->store) && !operation_is_read(operation)) {
        make_given(operation);
        return;
    }
    if (!store_has_registers(operation->store) && operation->has_position)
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

/* A retry follows the sending of the first attempt, and may overtake it on the way. So an attempt
 * that arrived after all that is missing rules one out only if it can explain the effect. */
static bool explains_effect(const struct operation *operation)
{
    if (!operation->has_effect || operation->invoked_at == 0) return true;
    return operation->has_known_cause &&
           (store_has_registers(operation->store) || operation->state != OPERATION_REFUSED);
}

/* The first attempt is in the window, but a retry at another replica may be among the missing
 * events. If that one did the work, the operation was not refused, and was heard of by another
 * path. */
static void allow_for_later_attempt(struct history *history, struct operation *operation,
                                    const uint32_t *informed_ticks)
{
    const struct spacetime *spacetime = &history->spacetime;
    if (operation->responded != NONE &&
        !has_entry_on(history, operation, spacetime->moments[operation->responded].at.axis))
        operation->invocation_stands_in = true;
    if (operation_is_read(operation) || !operation->has_position ||
        (operation->entry.tick >= informed_ticks[operation->entry.axis] &&
         explains_effect(operation)) ||
        knows_horizon(spacetime, operation->invoked))
        return;
    if (operation->state == OPERATION_REFUSED) {
        set_aside(history, operation);
    } else if (!operation->has_known_cause) {
        operation->invocation_stands_in = true;
    }
}

/* The write that `reader` would have seen if it had read at that position. A certificate names it
 * as client 0 with this sequence number, so released certificates depend on the order in which
 * given writes are added, and on how many operations come before them. */
static void add_given_write(struct history *history, const struct operation *reader,
                            uint64_t position)
{
    REQUIRE(store_has_registers(reader->store));
    struct operation write = {
        .sequence = history->operation_count,
        .position = position,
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
    *history_add_operation(history) = write;
}

/* A timestamp that is read, and that no write in the trace has, was written before it. */
static void explain_timestamps_read(struct history *history, const struct keyed *sorted,
                                    size_t count)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        const struct operation *witness = &history->operations[sorted[first].item];
        bool is_explained = sorted[first].key == 0;
        for (; end < count && sorted[end].key == sorted[first].key; end++) {
            const struct operation *operation = &history->operations[sorted[end].item];
            is_explained |= !operation_is_read(operation);
            /* Only the position of a read that found a value can be trusted. */
            if (operation->outcome == OUTCOME__OK) witness = operation;
        }
        if (!is_explained) add_given_write(history, witness, witness->position);
    }
}

/* A write whose request lies before the window may have been a delete of any key. If its tombstone
 * was purged unread, only a read that finds nothing shows it. Returns false if the history would
 * need more than `count_max` operations. */
static bool allow_for_orphan_deletes(struct history *history, const struct keyed *sorted,
                                     size_t count, const struct keyed_list *orphans,
                                     size_t count_max)
{
    size_t lowest = keyed_lower_bound(sorted, count, 1);
    uint32_t reader = NONE;
    for (size_t i = 0; i < lowest; i++) {
        if (history->operations[sorted[i].item].outcome == OUTCOME__NOT_FOUND)
            reader = sorted[i].item;
    }
    if (lowest == count || reader == NONE || reader < sorted[lowest].item) return true;
    for (size_t i = keyed_lower_bound(orphans->items, orphans->count, sorted[lowest].key);
         i < orphans->count; i++) {
        uint64_t timestamp = orphans->items[i].key;
        size_t at = keyed_lower_bound(sorted, count, timestamp);
        if ((at < count && sorted[at].key == timestamp) ||
            (i > 0 && orphans->items[i - 1].key == timestamp))
            continue;
        if (history->operation_count >= count_max) return false;
        add_given_write(history, &history->operations[reader], timestamp);
    }
    return true;
}

static void add_given_writes(struct history *history, unsigned store, struct keyed_list *orphans)
{
    struct keyed_list list = {0};
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->store == store && operation->has_position &&
            operation->state != OPERATION_SKIPPED)
            keyed_list_add(&list, operation->key, i);
    }
    sort_keyed(list.items, list.count);
    sort_keyed(orphans->items, orphans->count);
    size_t count_max = 2 * history->operation_count + GIVEN_WRITES_SPARE;
    bool has_all = true;
    for (size_t first = 0, end = 0; first < list.count; first = end) {
        for (uint64_t key = list.items[first].key; end < list.count && list.items[end].key == key;
             end++)
            list.items[end].key = history->operations[list.items[end].item].position;
        sort_keyed(list.items + first, end - first);
        explain_timestamps_read(history, list.items + first, end - first);
        has_all &=
            allow_for_orphan_deletes(history, list.items + first, end - first, orphans, count_max);
    }
    if (!has_all)
        diagnostics_add(
            &history->diagnostics, DIAGNOSTIC_DISTRUST,
            "On %s, too many writes from before the trace may have been deletes to allow "
            "for them all. Add the earlier segments.",
            store_name((Store)store));
    free(list.items);
}

void window_apply(struct history *history, struct keyed_list orphan_timestamps[STORE_COUNT])
{
    REQUIRE(history->kind == HISTORY_OF_TRACE);
    uint32_t *informed_ticks = find_informed_ticks(&history->spacetime);
    for (size_t i = 0; i < history->operation_count; i++) {
        struct operation *operation = &history->operations[i];
        if (operation->state == OPERATION_SKIPPED || operation_is_of_watch(operation)) continue;
        if (began_before_window(history, operation)) {
            set_aside(history, operation);
        } else if (!operation->saw_first_attempt) {
            allow_for_earlier_attempt(history, operation);
        } else {
            allow_for_later_attempt(history, operation, informed_ticks);
        }
    }
    free(informed_ticks);
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if (store_has_registers(store)) add_given_writes(history, store, &orphan_timestamps[store]);
    }
    diagnostics_add(
        &history->diagnostics, DIAGNOSTIC_NOTE,
        "The trace begins in mid-life: the state before it is taken as given. Operations "
        "that began before every replica's trace did, and so were not checked: %zu.",
        history->skipped_count);
}

static bool knows_later_catch_up(const struct keyed_list *catch_ups, struct clock_view clock,
                                 struct clock_view earlier)
{
    for (size_t i = 0; i < clock.width; i++) {
        struct stamp known = clock.stamps[i];
        size_t at = keyed_lower_bound(catch_ups->items, catch_ups->count,
                                      pair_key(known.axis, clock_tick(earlier, known.axis) + 1));
        if (at < catch_ups->count && catch_ups->items[at].key <= pair_key(known.axis, known.tick))
            return true;
    }
    return false;
}

/* Such a delete leaves no record, and its timestamp can be any. But it is purged only once
 * anti-entropy has taken it everywhere, and what begins after that is above it. So it can explain a
 * read that finds nothing only if some anti-entropy came since the key was last seen with a value.
 * The read is then treated as one whose invocation is unknown, which can make no violation. */
static void doubt_reads(struct history *history, unsigned store, const struct keyed_list *catch_ups,
                        uint32_t *last_seen)
{
    for (size_t key = 0; key < history->keys.count; key++) last_seen[key] = NONE;
    for (uint32_t i = 0; i < history->operation_count; i++) {
        struct operation *operation = &history->operations[i];
        if (operation->store != store || operation->state != OPERATION_COMPLETED) continue;
        if (operation->position != 0) last_seen[operation->key] = i;
        if (operation->position != 0 || operation->outcome != OUTCOME__NOT_FOUND) continue;
        uint32_t seen = last_seen[operation->key];
        uint32_t since =
            seen != NONE && !has_heard(history, seen, i) ? history->operations[seen].invoked : NONE;
        operation->invocation_stands_in |=
            knows_later_catch_up(catch_ups, response_past(history, operation).clock,
                                 moment_clock(&history->spacetime, since));
    }
}

void window_allow_for_late_deletes(struct history *history, struct keyed_list *catch_ups)
{
    if (catch_ups->count == 0) return;
    sort_keyed(catch_ups->items, catch_ups->count);
    uint32_t *last_seen = allocate_zeroed(history->keys.count, sizeof *last_seen);
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if (store_has_registers(store)) doubt_reads(history, store, catch_ups, last_seen);
    }
    free(last_seen);
}
