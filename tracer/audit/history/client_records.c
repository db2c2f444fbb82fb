/* A client's events are untrusted bytes. They can only move an invocation earlier, and choose and
 * date one of the answers that a replica recorded. Whatever else they say changes no operation. */
#include "tracer/audit/history/builder_internal.h"

#include "proto/support/random.h"

#include <inttypes.h>

/* What a reply says, in a fixed size. */
struct answer_summary {
    uint64_t version, position, items_hash;
    int64_t number;
    struct value value;
    Outcome outcome;
    bool has_value, more;
    uint64_t revision; /* A client of release 0.1.0 records none. */
};

struct client_record {
    enum { CLIENT_SENT, CLIENT_RECEIVED } kind;
    const struct client *client;
    uint64_t sequence;
    uint32_t client_counter;
    const struct vector_clock *tag; /* Of a send. */
    uint64_t replica, counter;      /* The send that was received. */
    struct stamp sent;              /* The same. The tick is 0 while the trace lacks it. */
    struct answer_summary answer;
};

static void summarise(struct answer_summary *summary, const struct trace_reply *reply)
{
    uint64_t hash = reply->detail.size > 0 ? bytes_hash(reply->detail, 0) : 0;
    for (size_t i = 0; i < reply->item_count; i++) {
        const struct trace_item *item = &reply->items[i];
        hash = bytes_hash(item->key, hash) + item->version;
        hash = mix_u64(hash + item->value.high) + item->value.low;
    }
    *summary = (struct answer_summary){reply->version,
                                       reply->position,
                                       hash,
                                       reply->number,
                                       value_of_digest(reply->value),
                                       reply->outcome,
                                       reply->has_value,
                                       reply->more,
                                       reply->revision};
}

static bool says_the_same(const struct answer_summary *recorded, const struct trace_reply *reply)
{
    struct answer_summary sent;
    summarise(&sent, reply);
    return recorded->outcome == sent.outcome && recorded->version == sent.version &&
           recorded->position == sent.position && recorded->number == sent.number &&
           recorded->has_value == sent.has_value && value_equal(recorded->value, sent.value) &&
           recorded->more == sent.more && recorded->items_hash == sent.items_hash &&
           (recorded->revision == 0 || recorded->revision == sent.revision);
}

static void take_answer(struct operation *operation, const struct operation *answer)
{
    REQUIRE(answer->state == OPERATION_COMPLETED && answer->sequence == operation->sequence);
    operation->outcome = answer->outcome;
    operation->version = answer->version;
    operation->has_value = answer->has_value;
    operation->value = answer->value;
    operation->details = answer->details;
    operation->revision = answer->revision;
    operation->responded = answer->responded;
    /* A write keeps its first position: another one is already on record as a duplicate. */
    if (operation_is_read(operation)) operation->position = answer->position;
}

static void locate_send(const struct spacetime *spacetime, struct client_record *reported)
{
    uint32_t axis = spacetime_axis_of(spacetime, reported->replica);
    reported->sent = (struct stamp){axis, 0};
    if (axis != NONE)
        reported->sent.tick = axis_tick_exactly(&spacetime->axes[axis], reported->counter);
}

/* One frame can have several replies of a watch, of which `reply` is the last. */
static void match_watch_reply(struct history_builder *builder, struct operation *reply,
                              const struct client_record *reported)
{
    struct history *history = builder->history;
    for (uint32_t frame = reply->responded; reply->responded == frame;) {
        struct trace_reply sent = history_reply(history, reply);
        if (says_the_same(&reported->answer, &sent)) {
            if (reply->responded_at == 0 && reported->client_counter > reply->invoked_at)
                reply->responded_at = reported->client_counter;
            return;
        }
        if (reply->state != OPERATION_DELIVERY) break;
        reply = &history->operations[history_details(history, reply)->previous_reply];
    }
    if (builder->disputed++ == 0) builder->first_disputed = history_number(history, reply);
}

/* Returns false if the trace lacks the replica's send, so far. */
static bool match_receive(struct history_builder *builder, const struct client_record *reported)
{
    struct history *history = builder->history;
    struct stamp at = reported->sent;
    if (at.tick == 0) return false;
    struct operation *operation = builder_find(builder, reported->client, reported->sequence);
    if (operation == NULL) {
        operation = builder_find_watch_reply(builder, reported->client, reported->sequence, at);
        if (operation != NULL) match_watch_reply(builder, operation, reported);
        return true;
    }
    if (operation->state != OPERATION_COMPLETED || operation->invoked_at == 0 ||
        reported->client_counter <= operation->invoked_at ||
        (operation->responded_at != 0 && operation->responded_at <= reported->client_counter))
        return true;
    uint32_t number = history_number(history, operation);
    struct stamp first = history->spacetime.moments[operation->responded].at;
    const struct operation *answer = operation;
    if (first.axis != at.axis || first.tick != at.tick)
        answer = id_map_get(&builder->answers, number, pair_key(at.axis, at.tick));
    if (answer == NULL) return true;

    struct trace_reply sent = history_reply(history, answer);
    if (!says_the_same(&reported->answer, &sent)) {
        if (builder->disputed++ == 0) builder->first_disputed = number;
        return true;
    }
    if (answer != operation) take_answer(operation, answer);
    operation->responded_at = reported->client_counter;
    operation->response_stands_in = false;
    return true;
}

static void match_send(struct history_builder *builder, const struct client_record *reported)
{
    struct operation *operation = builder_find(builder, reported->client, reported->sequence);
    if (operation == NULL || reported->client_counter >= operation->invoked_at) return;
    operation->invoked_at = reported->client_counter;
    operation->invoked = walk_client_moment(builder->walk, reported->client->id, reported->tag);
    operation->invocation_stands_in = false;
}

static void defer(struct history_builder *builder, const struct client_record *reported)
{
    builder->unmatched = array_reserve(builder->unmatched, &builder->unmatched_capacity,
                                       builder->unmatched_count + 1, sizeof *builder->unmatched);
    builder->unmatched[builder->unmatched_count++] = *reported;
}

/* The last send of a chunk is the frame that brought it, which the replica records for itself. An
 * earlier one may have been lost on its way, so its requests are read once more, for their
 * invocations.
 */
static void defer_earlier_sends(struct history_builder *builder, const struct client *client,
                                struct bytes records, uint64_t last_send)
{
    struct client_record reported = {.kind = CLIENT_SENT, .client = client};
    decoder_reset(&builder->client_decoder, records);
    for (const struct record *record; (record = decoder_next(&builder->client_decoder)) != NULL;) {
        if (record->kind == RECORD_SEND && record->counter != last_send) {
            struct vector_clock *tag = arena_allocate(&builder->arena, sizeof *tag);
            *tag = record->clock;
            reported.tag = tag;
            reported.client_counter = narrow_client_counter(record->counter);
        } else if (record_is_event(record->kind)) {
            reported.client_counter = 0;
        } else if (record->kind == RECORD_REQUEST && record->request.attempt == 0 &&
                   reported.client_counter != 0) {
            reported.sequence = record->request.sequence;
            defer(builder, &reported);
        }
    }
}

void builder_add_client_events(struct history_builder *builder, const struct walk_step *step)
{
    const struct trace_client_events *events = &step->record->client_events;
    struct client_record reported = {.kind = CLIENT_RECEIVED,
                                     .client = builder_client(builder, events->client)};
    uint64_t disputed_before = builder->disputed;
    size_t unmatched_before = builder->unmatched_count, send_count = 0;
    uint64_t last_send = 0;

    decoder_reset(&builder->client_decoder, events->records);
    for (const struct record *record; (record = decoder_next(&builder->client_decoder)) != NULL;) {
        if (record_is_event(record->kind)) reported.client_counter = 0;
        if (record->kind == RECORD_SEND) {
            send_count++;
            last_send = record->counter;
        } else if (record->kind == RECORD_RECEIVE && record->message.peer_counter != 0) {
            reported.client_counter = narrow_client_counter(record->counter);
            reported.replica = record->message.peer;
            reported.counter = record->message.peer_counter;
            locate_send(&builder->history->spacetime, &reported);
        } else if (record->kind == RECORD_REPLY && reported.client_counter != 0 &&
                   outcome_is_result(record->reply.outcome)) {
            reported.sequence = record->reply.sequence;
            summarise(&reported.answer, &record->reply);
            if (!match_receive(builder, &reported)) defer(builder, &reported);
        }
    }
    if (decoder_failed(&builder->client_decoder)) {
        builder->unreadable_chunks++;
        builder->disputed = disputed_before;
        builder->unmatched_count = unmatched_before;
    } else if (send_count > 1) {
        builder->frames[step->at.axis].brought_earlier_sends = true;
        defer_earlier_sends(builder, reported.client, events->records, last_send);
    }
}

static bool is_before_window(const struct history *history, const struct client_record *reported)
{
    uint32_t axis = reported->sent.axis;
    return history->trace.is_mid_life &&
           (axis == NONE || axis_tick(&history->spacetime.axes[axis], reported->counter) == 0);
}

/* While all streams grow, a client can have had a reply that its replica has yet to upload. */
static bool is_beyond_live_cut(const struct coverage *coverage,
                               const struct client_record *reported)
{
    const struct stream_end *sender = coverage_stream(coverage, reported->replica);
    if (sender == NULL || reported->counter <= sender->cut) return false;
    for (size_t i = 0; i < coverage->stream_count; i++) {
        const struct stream_end *other = &coverage->streams[i];
        if (other->ending != STREAM_OPEN && other->cut_us >= sender->cut_us) return false;
        if (other->cut_us > sender->cut_us + RAGGED_END_US_MAX) return false;
    }
    return true;
}

void builder_match_client_records(struct history_builder *builder)
{
    struct history *history = builder->history;
    const struct client_record *unconfirmed = NULL;
    for (size_t i = 0; i < builder->unmatched_count; i++) {
        struct client_record *reported = &builder->unmatched[i];
        if (reported->kind == CLIENT_SENT) {
            match_send(builder, reported);
            continue;
        }
        locate_send(&history->spacetime, reported);
        if (!match_receive(builder, reported) && !is_before_window(history, reported) &&
            !is_beyond_live_cut(&history->coverage, reported))
            unconfirmed = reported;
    }
    if (unconfirmed != NULL && !history->diagnostics.has[DIAGNOSTIC_LOSS])
        diagnostics_add(
            &history->diagnostics, DIAGNOSTIC_LOSS,
            "Client %016" PRIx64 " had a result from replica %" PRIu64
            " that the trace of that replica lacks. Restart the replica so that it uploads "
            "its spool, or add its data directory.",
            unconfirmed->client->id, unconfirmed->replica);
    if (builder->disputed > 0) {
        const struct operation *first = &history->operations[builder->first_disputed];
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_LOSS,
                        "Clients recorded results that differ from what the replicas sent (%" PRIu64
                        "; the first is operation %" PRIu64 " of client %016" PRIx64
                        "). The trace cannot show which side is wrong.",
                        builder->disputed, first->sequence, history->client_ids[first->client]);
    }
    if (builder->unreadable_chunks > 0)
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_NOTE,
                        "Batches of clients' events that could not be read: %" PRIu64
                        ". The replicas' own events stand in for them.",
                        builder->unreadable_chunks);
}
