/* Builds a history from one walk of a trace. Requests and replies belong to the send or receive
 * that they follow, and so get its clock. What depends on the whole trace is settled after the
 * walk: which writes were refused, where a client took news, and what a mid-life trace takes as
 * given. */
#include "tracer/audit/history/builder_internal.h"
#include "tracer/audit/history/window.h"

#include <inttypes.h>
#include <stdlib.h>

/* How many of its client's later connections are tried as paths from a pending invocation. */
#define HOPS_PER_OPERATION_MAX 256

static void begin_frame(struct history_builder *builder, const struct walk_step *step)
{
    const struct trace_message *message = &step->record->message;
    struct frame_context *frame = &builder->frames[step->at.axis];
    bool brought_earlier_sends = frame->brought_earlier_sends;
    *frame = (struct frame_context){0};
    if (step->record->kind == RECORD_RECEIVE && (message->topics & TOPIC_CATCH_UP) != 0)
        keyed_list_add(&builder->catch_ups, pair_key(step->at.axis, step->at.tick), 0);
    if (step->record->kind < RECORD_SEND || message->peer <= REPLICA_ID_MAX) return;

    frame->client = builder_client(builder, message->peer);
    frame->moment = step->moment;
    frame->is_receive = step->record->kind == RECORD_RECEIVE;
    if (!frame->is_receive) return;
    frame->client_counter = narrow_client_counter(message->peer_counter);
    if (brought_earlier_sends || frame->client->last_axis != step->at.axis)
        builder_add_hop(builder, step->at);
    frame->client->last_axis = step->at.axis;
}

static void visit(void *context, const struct walk_step *step)
{
    struct history_builder *builder = context;
    if (!step->is_closed) return;
    switch (step->record->kind) {
    case RECORD_REQUEST: builder_add_request(builder, step); break;
    case RECORD_REPLY: builder_add_reply(builder, step); break;
    case RECORD_EFFECT: builder_add_effect(builder, step); break;
    case RECORD_CLIENT_EVENTS: builder_add_client_events(builder, step); break;
    case RECORD_START:
    case RECORD_STOP:
    case RECORD_SEND:
    case RECORD_RECEIVE: begin_frame(builder, step); break;
    case RECORD_CONTEXT:
    case RECORD_ROLE:
    case RECORD_TRACK:
    case RECORD_GAP: break;
    }
}

static void show_progress(void *context, uint64_t done, uint64_t total)
{
    const struct history_builder *builder = context;
    progress_show(builder->progress, "reading", done, total);
}

static int compare_hops(const void *left, const void *right)
{
    const struct hop *a = left, *b = right;
    uint64_t first = pair_key(a->client, a->client_counter);
    uint64_t second = pair_key(b->client, b->client_counter);
    return (first > second) - (first < second);
}

/* A client that moves to another replica takes the news of its unanswered requests with it. */
static void add_entries_from_hops(struct history *history)
{
    if (history->hop_count == 0) return;
    qsort(history->hops, history->hop_count, sizeof *history->hops, compare_hops);
    struct keyed *index = reallocate(NULL, history->hop_count, sizeof *index);
    uint32_t *last_hop = allocate_zeroed(history->client_count, sizeof *last_hop);
    for (uint32_t i = 0; i < history->hop_count; i++) {
        const struct hop *hop = &history->hops[i];
        index[i] = (struct keyed){pair_key(hop->client, hop->client_counter), i};
        last_hop[hop->client] = hop->client_counter;
    }
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->invoked_at == 0 || operation->invoked_at > last_hop[operation->client])
            continue;
        uint64_t from = pair_key(operation->client, operation->invoked_at);
        uint64_t to = pair_key(operation->client,
                               operation->responded_at != 0 ? operation->responded_at : NONE);
        size_t at = keyed_lower_bound(index, history->hop_count, from);
        size_t end = min_u64(history->hop_count, at + HOPS_PER_OPERATION_MAX);
        for (; at < end && index[at].key < to; at++)
            history_add_entry(history, i, history->hops[at].at);
    }
    free(last_hop);
    free(index);
}

/* A duplicate was copied before all the attempts were in. */
static void finish_duplicate(struct history_builder *builder, uint32_t number)
{
    struct history *history = builder->history;
    struct operation *duplicate = &history->operations[number];
    const struct operation *original =
        builder_find(builder, builder_client(builder, history->client_ids[duplicate->client]),
                     duplicate->sequence);
    REQUIRE(original != NULL && !original->is_duplicate);
    duplicate->entry = original->entry;
    duplicate->has_more_entries = original->has_more_entries;
    if (original->has_more_entries)
        id_map_put(&history->entries, number, 0,
                   id_map_get(&history->entries, history_number(history, original), 0));
    duplicate->invoked = original->invoked;
    duplicate->invoked_at = original->invoked_at;
    duplicate->invocation_stands_in = original->invocation_stands_in;
    duplicate->saw_first_attempt = original->saw_first_attempt;
    duplicate->has_open_attempt = original->has_open_attempt;
    /* The operation may have come to rest at this very position. */
    if (original->position == duplicate->position) duplicate->state = OPERATION_SKIPPED;
}

static void finish_operations(struct history_builder *builder)
{
    struct history *history = builder->history;
    builder_number_keys(builder);
    builder_match_client_records(builder);
    for (uint32_t i = 0; i < history->operation_count; i++) {
        struct operation *operation = &history->operations[i];
        if (operation_is_of_watch(operation)) continue;
        REQUIRE((operation->state == OPERATION_COMPLETED) == (operation->responded != NONE));
        if (operation->is_duplicate) finish_duplicate(builder, i);
        if (operation->state == OPERATION_PENDING && !operation->has_open_attempt)
            operation->state = OPERATION_REFUSED;
    }
    add_entries_from_hops(history);
    if (history->trace.is_mid_life) {
        window_apply(history, builder->orphan_timestamps);
        window_allow_for_late_deletes(history, &builder->catch_ups);
    } else if (builder->unrequested > 0) {
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_DISTRUST,
                        "Replicas executed or answered operations whose requests the trace lacks "
                        "(%" PRIu64 " records).",
                        builder->unrequested);
    }
    if (builder->reused_sequences > 0)
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_DISTRUST,
                        "Clients sent different requests under one sequence number (%" PRIu64
                        " times), so the trace cannot show which was executed.",
                        builder->reused_sequences);
}

static void builder_free(struct history_builder *builder)
{
    for (size_t i = 0; i < builder->clients.capacity; i++) {
        struct client *client = builder->clients.slots[i].value;
        if (client != NULL) free(client->operations);
    }
    for (size_t i = 0; i < STORE_COUNT; i++) free(builder->orphan_timestamps[i].items);
    free(builder->catch_ups.items);
    free(builder->frames);
    free(builder->unmatched);
    id_map_free(&builder->clients);
    id_map_free(&builder->sparse);
    id_map_free(&builder->answers);
    id_map_free(&builder->duplicates);
    id_map_free(&builder->retries);
    id_map_free(&builder->watches);
    id_map_free(&builder->deliveries);
    decoder_free(&builder->client_decoder);
    arena_free(&builder->arena);
}

static bool build_span(struct history_builder *builder, bool walks_remainder, struct error *error)
{
    struct history *history = builder->history;
    history->kind = HISTORY_OF_TRACE;
    history->has_versions = history->is_ranked = true;
    bool has_span = walk_begin_span(builder->walk, &history->spacetime);
    builder->frames = allocate_zeroed(history->spacetime.axis_count, sizeof *builder->frames);
    struct walk_visitor visitor = {builder, visit,
                                   builder->progress != NULL ? show_progress : NULL};
    return (!has_span || walk_span(builder->walk, &visitor, &history->trace, error)) &&
           (!walks_remainder || walk_remainder(builder->walk, &visitor, error));
}

bool history_from_trace(struct history *history, const struct trace_set *traces,
                        const struct progress *progress, struct error *error)
{
    struct walk *walk = walk_create(traces, &history->diagnostics);
    struct history_builder builder = {.history = history, .walk = walk, .progress = progress};
    bool ok = build_span(&builder, true, error);
    if (ok) {
        history_take_coverage(history, merge_coverage(walk_merge(walk)));
        coverage_diagnose(&history->coverage, &history->diagnostics);
        finish_operations(&builder);
    }
    builder_free(&builder);
    walk_destroy(walk);
    return ok;
}

bool history_from_span(struct history *history, struct walk *walk, const struct progress *progress,
                       struct error *error)
{
    struct history_builder builder = {.history = history, .walk = walk, .progress = progress};
    history->diagnostics.has[DIAGNOSTIC_LOSS] = true;
    bool ok = build_span(&builder, false, error);
    if (ok) finish_operations(&builder);
    builder_free(&builder);
    return ok;
}
