/* A client's events are untrusted bytes. They can only move an invocation earlier, and choose and
 * date one of the answers that a replica recorded. Whatever else they say changes no operation. */
#include "tracer/audit/order/gather.h"

#include "proto/support/random.h"

#include <inttypes.h>

/* What a reply says, in a fixed size. */
struct answer_summary {
    uint64_t version, position, items_hash;
    int64_t number;
    struct value value;
    Outcome outcome;
    bool has_value, more;
};

struct claim {
    enum { CLAIM_SENT, CLAIM_RECEIVED } kind;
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
    uint64_t hash = 0;
    for (size_t i = 0; i < reply->item_count; i++) {
        const struct trace_item *item = &reply->items[i];
        hash = bytes_hash(item->key, hash) + item->version;
        hash = mix_u64(hash + item->value.high) + item->value.low;
    }
    *summary = (struct answer_summary){
        reply->version, reply->position,  hash,       reply->number, value_of_digest(reply->value),
        reply->outcome, reply->has_value, reply->more};
}

static bool says_the_same(const struct answer_summary *claimed, const struct trace_reply *reply)
{
    struct answer_summary sent;
    summarise(&sent, reply);
    return claimed->outcome == sent.outcome && claimed->version == sent.version &&
           claimed->position == sent.position && claimed->number == sent.number &&
           claimed->has_value == sent.has_value && value_equal(claimed->value, sent.value) &&
           claimed->more == sent.more && claimed->items_hash == sent.items_hash;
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

static void locate_send(const struct spacetime *spacetime, struct claim *claim)
{
    uint32_t axis = spacetime_axis_of(spacetime, claim->replica);
    claim->sent = (struct stamp){axis, 0};
    if (axis != NONE) claim->sent.tick = axis_tick_exactly(&spacetime->axes[axis], claim->counter);
}

/* Returns false if the trace lacks the replica's send, so far. */
static bool settle_receive(struct gather *gather, const struct claim *claim)
{
    struct history *history = gather->history;
    struct stamp at = claim->sent;
    if (at.tick == 0) return false;
    struct operation *operation = gather_find(gather, claim->client, claim->sequence);
    if (operation == NULL || operation->state != OPERATION_COMPLETED ||
        operation->invoked_at == 0 || claim->client_counter <= operation->invoked_at ||
        (operation->responded_at != 0 && operation->responded_at <= claim->client_counter))
        return true;
    uint32_t number = history_number(history, operation);
    struct stamp first = history->spacetime.moments[operation->responded].at;
    const struct operation *answer = operation;
    if (first.axis != at.axis || first.tick != at.tick)
        answer = id_map_get(&gather->answers, number, pair_key(at.axis, at.tick));
    if (answer == NULL) return true;

    struct trace_reply sent = history_reply(history, answer);
    if (!says_the_same(&claim->answer, &sent)) {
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
    operation->invoked_at = claim->client_counter;
    operation->invoked = walk_client_moment(gather->walk, claim->client->id, claim->tag);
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
            locate_send(&gather->history->spacetime, &claim);
        } else if (record->kind == RECORD_REPLY && claim.client_counter != 0 &&
                   outcome_is_result(record->reply.outcome)) {
            claim.sequence = record->reply.sequence;
            summarise(&claim.answer, &record->reply);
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
    uint32_t axis = claim->sent.axis;
    return history->trace.is_mid_life &&
           (axis == NONE || axis_tick(&history->spacetime.axes[axis], claim->counter) == 0);
}

void gather_settle_claims(struct gather *gather)
{
    struct history *history = gather->history;
    const struct claim *unconfirmed = NULL;
    for (size_t i = 0; i < gather->claim_count; i++) {
        struct claim *claim = &gather->claims[i];
        if (claim->kind == CLAIM_SENT) {
            settle_send(gather, claim);
            continue;
        }
        locate_send(&history->spacetime, claim);
        if (!settle_receive(gather, claim) && !is_before_window(history, claim))
            unconfirmed = claim;
    }
    if (unconfirmed != NULL && !history->remarks.has[REMARK_LOSS])
        remarks_add(&history->remarks, REMARK_LOSS,
                    "Client %016" PRIx64 " had a result from replica %" PRIu64
                    " that the trace of that replica lacks. Restart the replica so that it uploads "
                    "its spool, or add its data directory.",
                    unconfirmed->client->id, unconfirmed->replica);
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
