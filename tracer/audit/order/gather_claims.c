/* A client's events are untrusted bytes. They can only move an invocation earlier, and choose and
 * date one of the answers that a replica recorded. Whatever else they say changes no operation. */
#include "tracer/audit/order/gather.h"

#include "proto/support/random.h"

#include <inttypes.h>

struct claim {
    enum { CLAIM_SENT, CLAIM_RECEIVED } kind;
    const struct client *client;
    uint64_t sequence;
    uint32_t client_counter;
    const struct vector_clock *tag; /* Of a send. */
    uint64_t replica, counter;      /* The send that was received. */
    uint64_t reply_hash;
};

static uint64_t hash_reply(const struct trace_reply *reply)
{
    uint64_t hash = mix_u64((uint64_t)reply->outcome << 2 | (uint64_t)reply->has_value << 1 |
                            (uint64_t)reply->more);
    hash = mix_u64(hash + reply->version) + reply->position;
    hash = mix_u64(hash) + (uint64_t)reply->number;
    if (reply->has_value) hash = mix_u64(hash + reply->value.high) + reply->value.low;
    for (size_t i = 0; i < reply->item_count; i++) {
        const struct trace_item *item = &reply->items[i];
        hash = bytes_hash(item->key, hash) + item->version;
        hash = mix_u64(hash + item->value.high) + item->value.low;
    }
    return hash;
}

static void take_answer(struct operation *operation, const struct operation *answer)
{
    operation->outcome = answer->outcome;
    operation->version = answer->version;
    operation->has_value = answer->has_value;
    operation->value = answer->value;
    operation->details = answer->details;
    operation->responded = answer->responded;
    /* A write keeps its first position: another one is already on record as an echo. */
    if (operation_is_read(operation)) operation->position = answer->position;
}

/* Returns false if the trace lacks the replica's send, so far. */
static bool settle_receive(struct gather *gather, const struct claim *claim)
{
    struct history *history = gather->history;
    uint32_t axis = spacetime_axis_of(&history->spacetime, claim->replica);
    if (axis == NONE) return false;
    uint32_t tick = axis_tick(&history->spacetime.axes[axis], claim->counter);
    if (axis_counter(&history->spacetime.axes[axis], tick) != claim->counter) return false;

    struct operation *operation = gather_find(gather, claim->client, claim->sequence);
    if (operation == NULL || operation->state != OPERATION_COMPLETED ||
        operation->invoked_at == 0 || claim->client_counter <= operation->invoked_at ||
        (operation->responded_at != 0 && operation->responded_at <= claim->client_counter))
        return true;
    uint32_t number = history_number(history, operation);
    struct stamp first = history->spacetime.moments[operation->responded].at;
    const struct operation *answer = operation;
    if (first.axis != axis || first.tick != tick)
        answer = id_map_get(&gather->answers, number, pair_key(axis, tick));
    if (answer == NULL) return true;

    struct trace_reply sent = history_reply(history, answer);
    if (hash_reply(&sent) != claim->reply_hash) {
        if (gather->disputed++ == 0) gather->first_disputed = number;
        return true;
    }
    if (answer != operation) take_answer(operation, answer);
    operation->responded_at = claim->client_counter;
    operation->response_stands_in = false;
    return true;
}

static void settle_send(struct gather *gather, const struct claim *claim)
{
    struct operation *operation = gather_find(gather, claim->client, claim->sequence);
    if (operation == NULL || claim->client_counter >= operation->invoked_at) return;
    uint64_t id = gather->history->client_ids[claim->client->number];
    operation->invoked_at = claim->client_counter;
    operation->invoked = walk_client_moment(gather->walk, id, claim->tag);
    operation->invocation_stands_in = false;
}

static void defer(struct gather *gather, const struct claim *claim)
{
    gather->claims = array_reserve(gather->claims, &gather->claim_capacity, gather->claim_count + 1,
                                   sizeof *gather->claims);
    gather->claims[gather->claim_count++] = *claim;
}

/* The last send of a chunk is the frame that brought it, which the replica records for itself. An
 * earlier one may have been lost on its way, so its requests are read once more, for their place.
 */
static void claim_earlier_sends(struct gather *gather, const struct client *client,
                                struct bytes records, uint64_t last_send)
{
    struct claim claim = {.kind = CLAIM_SENT, .client = client};
    decoder_reset(&gather->client_decoder, records);
    for (const struct record *record; (record = decoder_next(&gather->client_decoder)) != NULL;) {
        if (record->kind == RECORD_SEND && record->counter != last_send) {
            struct vector_clock *tag = arena_allocate(&gather->arena, sizeof *tag);
            *tag = record->clock;
            claim.tag = tag;
            claim.client_counter = narrow_client_counter(record->counter);
        } else if (record_is_event(record->kind)) {
            claim.client_counter = 0;
        } else if (record->kind == RECORD_REQUEST && record->request.attempt == 0 &&
                   claim.client_counter != 0) {
            claim.sequence = record->request.sequence;
            defer(gather, &claim);
        }
    }
}

void gather_client_events(struct gather *gather, const struct walk_step *step)
{
    const struct trace_client_events *events = &step->record->client_events;
    struct claim claim = {.kind = CLAIM_RECEIVED, .client = gather_client(gather, events->client)};
    uint64_t disputed_before = gather->disputed;
    size_t claims_before = gather->claim_count, send_count = 0;
    uint64_t last_send = 0;

    decoder_reset(&gather->client_decoder, events->records);
    for (const struct record *record; (record = decoder_next(&gather->client_decoder)) != NULL;) {
        if (record_is_event(record->kind)) claim.client_counter = 0;
        if (record->kind == RECORD_SEND) {
            send_count++;
            last_send = record->counter;
        } else if (record->kind == RECORD_RECEIVE && record->message.peer_counter != 0) {
            claim.client_counter = narrow_client_counter(record->counter);
            claim.replica = record->message.peer;
            claim.counter = record->message.peer_counter;
        } else if (record->kind == RECORD_REPLY && claim.client_counter != 0 &&
                   outcome_is_result(record->reply.outcome)) {
            claim.sequence = record->reply.sequence;
            claim.reply_hash = hash_reply(&record->reply);
            if (!settle_receive(gather, &claim)) defer(gather, &claim);
        }
    }
    if (decoder_failed(&gather->client_decoder)) {
        gather->unreadable_chunks++;
        gather->disputed = disputed_before;
        gather->claim_count = claims_before;
    } else if (send_count > 1) {
        gather->frames[step->at.axis].brought_earlier_sends = true;
        claim_earlier_sends(gather, claim.client, events->records, last_send);
    }
}

static bool is_before_window(const struct history *history, const struct claim *claim)
{
    uint32_t axis = spacetime_axis_of(&history->spacetime, claim->replica);
    return history->trace.is_mid_life &&
           (axis == NONE || axis_tick(&history->spacetime.axes[axis], claim->counter) == 0);
}

void gather_settle_claims(struct gather *gather)
{
    struct history *history = gather->history;
    const struct claim *unconfirmed = NULL;
    for (size_t i = 0; i < gather->claim_count; i++) {
        const struct claim *claim = &gather->claims[i];
        if (claim->kind == CLAIM_SENT) {
            settle_send(gather, claim);
        } else if (!settle_receive(gather, claim) && !is_before_window(history, claim)) {
            unconfirmed = claim;
        }
    }
    if (unconfirmed != NULL && !history->remarks.has[REMARK_LOSS])
        remarks_add(&history->remarks, REMARK_LOSS,
                    "Client %016" PRIx64 " had a result from replica %" PRIu64
                    " that the trace of that replica lacks. Restart the replica so that it uploads "
                    "its spool, or add its data directory.",
                    history->client_ids[unconfirmed->client->number], unconfirmed->replica);
    if (gather->disputed > 0) {
        const struct operation *first = &history->operations[gather->first_disputed];
        remarks_add(&history->remarks, REMARK_LOSS,
                    "Clients recorded results that differ from what the replicas sent (%" PRIu64
                    "; the first is operation %" PRIu64 " of client %016" PRIx64
                    "). The trace cannot show which side is wrong.",
                    gather->disputed, first->sequence, history->client_ids[first->client]);
    }
    if (gather->unreadable_chunks > 0)
        remarks_add(&history->remarks, REMARK_NOTE,
                    "Batches of clients' events that could not be read: %" PRIu64
                    ". The replicas' own events stand in for them.",
                    gather->unreadable_chunks);
}
