#include "tracer/audit/history/history.h"

#include "proto/support/pages.h"

#include <stdlib.h>

struct operation *history_add_operation(struct history *history)
{
    REQUIRE(history->operation_count < OPERATION_COUNT_MAX);
    const size_t size = sizeof *history->operations;
    history->operations = pages_reserve(history->operations, &history->operation_capacity,
                                        history->operation_count + 1, size);
    return &history->operations[history->operation_count++];
}

struct operation_details *history_edit_details(struct history *history, struct operation *operation)
{
    if (operation->details == NONE) {
        history->details = array_reserve(history->details, &history->details_capacity,
                                         history->details_count + 1, sizeof *history->details);
        history->details[history->details_count] = (struct operation_details){0};
        operation->details = (uint32_t)history->details_count++;
    }
    REQUIRE(operation->details < history->details_count);
    return &history->details[operation->details];
}

const struct operation_details *history_details(const struct history *history,
                                                const struct operation *operation)
{
    static const struct operation_details none;
    return operation->details == NONE ? &none : &history->details[operation->details];
}

void history_add_entry(struct history *history, uint32_t operation, struct stamp stamp)
{
    REQUIRE(operation < history->operation_count);
    REQUIRE(stamp.axis < history->spacetime.axis_count && stamp.tick >= 1);
    struct operation *target = &history->operations[operation];
    struct entry_list *list =
        target->has_more_entries ? id_map_get(&history->entries, operation, 0) : NULL;
    struct stamp *known = list != NULL ? list->stamps : &target->entry;
    size_t count = list != NULL ? list->count : 1;
    for (size_t i = 0; i < count; i++) {
        if (known[i].axis != stamp.axis) continue;
        known[i].tick = (uint32_t)min_u64(known[i].tick, stamp.tick);
        target->entry = known[0];
        return;
    }
    /* One entry for each axis. */
    REQUIRE(count < history->spacetime.axis_count);
    list = arena_allocate(&history->arena, sizeof *list + (count + 1) * sizeof stamp);
    memcpy(list->stamps, known, count * sizeof stamp);
    list->stamps[count] = stamp;
    list->count = count + 1;
    id_map_put(&history->entries, operation, 0, list);
    target->has_more_entries = true;
}

const char *history_store_name(const struct history *history, unsigned store)
{
    return history->kind == HISTORY_OF_TRACE ? store_name((Store)store) : "history";
}

void history_take_coverage(struct history *history, const struct coverage *coverage)
{
    coverage_copy(&history->coverage, coverage);
    history->trace.cluster = coverage->cluster;
    history->trace.events = coverage->events;
    history->trace.events_left_out = coverage->events_left_out;
    history->trace.requests_left_out = coverage->requests_left_out;
}

void history_free(struct history *history)
{
    pages_free(history->operations, history->operation_capacity, sizeof *history->operations);
    free(history->details);
    spacetime_free(&history->spacetime);
    id_map_free(&history->entries);
    names_free(&history->keys);
    diagnostics_free(&history->diagnostics);
    coverage_free(&history->coverage);
    arena_free(&history->arena);
    arena_free(&history->scratch);
    free(history->client_ids);
    free(history->hops);
    free(history->file_name);
    names_free(&history->processes);
    names_free(&history->values);
    free(history->lines);
    *history = (struct history){0};
}
