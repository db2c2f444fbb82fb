/* A plain get, put or delete fits in `struct attempt`. Any other request or reply is kept beside
 * its key as the trace encodes it, so that a new kind of operation needs no code here. */
#include "tracer/audit/check/forward/internal.h"

#define TEXT_UNIT 32

uint8_t *attempt_reserve_text(struct attempts *attempts, struct attempt *attempt, size_t size)
{
    if (attempt->text != NULL && size <= attempt->text_capacity) return attempt->text;
    uint32_t capacity = (uint32_t)(size / TEXT_UNIT + 1) * TEXT_UNIT;
    attempts->text_size += capacity - attempt->text_capacity;
    attempt->text_capacity = capacity;
    return attempt->text = reallocate(attempt->text, capacity, 1);
}

static bool is_plain_action(Action action)
{
    return action == ACTION__GET || action == ACTION__PUT || action == ACTION__DEL;
}

static bool is_plain_request(const struct trace_request *request)
{
    return is_plain_action(request->action) &&
           (request->condition == CONDITION__ALWAYS || request->condition == CONDITION__IF_ABSENT ||
            request->condition == CONDITION__IF_PRESENT);
}

static bool is_plain_reply(const struct attempt *attempt, const struct trace_reply *reply)
{
    return is_plain_action((Action)attempt->action) && (attempt->is_read || !reply->has_value) &&
           reply->number == 0 && reply->item_count == 0 && !reply->more && reply->detail.size == 0;
}

/* Writes the annotations at `offset` of the text, after the send that the decoder expects. */
static uint32_t put_annotations(struct attempts *attempts, struct attempt *attempt, size_t offset)
{
    recorder_clear(&attempts->recorder);
    recorder_send(&attempts->recorder, 1, 0, &attempts->annotations);
    struct bytes records = buffer_bytes(&attempts->recorder.records);
    bytes_copy_to(attempt_reserve_text(attempts, attempt, offset + records.size) + offset, records);
    return (uint32_t)records.size;
}

void attempt_set_request(struct forward *forward, struct attempt *attempt,
                         const struct trace_request *request)
{
    struct attempts *attempts = &forward->attempts;
    attempt->key = key_hash(request->store, request->key);
    attempt->key_size = (uint16_t)request->key.size;
    bytes_copy_to(attempt_reserve_text(attempts, attempt, request->key.size), request->key);
    attempt->store = (uint8_t)request->store;
    attempt->action = (uint8_t)request->action;
    attempt->condition = (uint8_t)request->condition;
    attempt->consistency = (uint8_t)request->consistency;
    attempt->outcome = OUTCOME__UNKNOWN;
    attempt->value = value_of_digest(request->value);
    attempt->is_integer = request->value.is_integer;
    attempt->return_previous = request->return_previous;
    attempt->has_own_quorum = request->quorum != 0;
    attempt->is_read = action_is_read(request->action);
    bool is_on_raft = !store_has_registers(request->store);
    attempt->is_logged =
        !attempt->is_read || (is_on_raft && request->consistency == CONSISTENCY__LOG);
    attempt->is_weak =
        forward->options.is_as_promised &&
        (request->store == STORE__QUORUM ||
         (is_on_raft && !attempt->is_logged && request->consistency != CONSISTENCY__LINEARIZABLE));
    attempt->request_summary = summarise_request(request, attempt->key);
    if (is_plain_request(request)) return;
    annotations_put_request(&attempts->annotations, request);
    attempt->request_size = put_annotations(attempts, attempt, attempt->key_size);
}

static void keep_reply(struct forward *forward, struct attempt *attempt,
                       const struct trace_reply *reply)
{
    annotations_put_reply(&forward->attempts.annotations, reply);
    attempt->reply_size =
        put_annotations(&forward->attempts, attempt, attempt->key_size + attempt->request_size);
}

void attempt_set_effect(struct forward *forward, struct attempt *attempt,
                        const struct trace_effect *effect)
{
    attempt->position = effect->position;
    attempt->outcome = (uint8_t)effect->outcome;
    attempt->version = (uint64_t)effect->number;
    attempt->revision = effect->revision;
    if (effect->detail.size == 0) return;
    keep_reply(forward, attempt,
               &(struct trace_reply){.sequence = effect->sequence,
                                     .outcome = effect->outcome,
                                     .position = effect->position,
                                     .number = effect->number,
                                     .revision = effect->revision,
                                     .detail = effect->detail});
}

void attempt_set_reply(struct forward *forward, struct attempt *attempt,
                       const struct trace_reply *reply)
{
    attempt->outcome = (uint8_t)reply->outcome;
    attempt->position = reply->position;
    attempt->version = reply->version;
    attempt->has_value = reply->has_value;
    if (attempt->is_read) attempt->value = value_of_digest(reply->value);
    attempt->answer_summary = summarise_reply(reply);
    attempt->revision = reply->revision;
    attempt->reply_size = 0;
    if (!is_plain_reply(attempt, reply)) keep_reply(forward, attempt, reply);
}

static const struct record *decode(struct decoder *decoder, struct bytes records,
                                   enum record_kind kind)
{
    decoder_reset(decoder, records);
    const struct record *record = decoder_next(decoder);
    while (record != NULL && record->kind != kind) record = decoder_next(decoder);
    return record;
}

/* These two fail only on a saved state that was tampered with, and restoring it tries them. */
bool attempt_request(struct forward *forward, const struct attempt *attempt,
                     struct trace_request *request)
{
    static const struct trace_request blank;
    if (attempt->request_size > 0) {
        const struct record *record = decode(
            &forward->attempts.request_decoder,
            bytes_of(attempt->text + attempt->key_size, attempt->request_size), RECORD_REQUEST);
        *request = record != NULL ? record->request : blank;
        request->key = attempt_key(attempt);
        return record != NULL && request->action == attempt->action;
    }
    *request = blank;
    request->sequence = attempt->sequence;
    request->store = (Store)attempt->store;
    request->action = (Action)attempt->action;
    request->condition = (Condition)attempt->condition;
    request->consistency = (Consistency)attempt->consistency;
    request->return_previous = attempt->return_previous;
    request->quorum = attempt->has_own_quorum;
    request->key = attempt_key(attempt);
    if (!attempt->is_read)
        request->value =
            (struct digest){attempt->value.high, attempt->value.low, attempt->is_integer};
    return is_plain_request(request);
}

bool attempt_reply(struct forward *forward, const struct attempt *attempt,
                   struct trace_reply *reply)
{
    *reply = (struct trace_reply){.sequence = attempt->sequence,
                                  .outcome = (Outcome)attempt->outcome,
                                  .position = attempt->position,
                                  .revision = attempt->revision};
    if (!attempt->is_answered && attempt->reply_size == 0) {
        reply->number = (int64_t)attempt->version;
    } else if (attempt->reply_size == 0) {
        reply->version = attempt->version;
        reply->has_value = attempt->has_value;
        if (reply->has_value)
            reply->value = (struct digest){attempt->value.high, attempt->value.low, false};
    } else {
        const uint8_t *text = attempt->text + attempt->key_size + attempt->request_size;
        const struct record *record = decode(&forward->attempts.reply_decoder,
                                             bytes_of(text, attempt->reply_size), RECORD_REPLY);
        if (record == NULL) return false;
        *reply = record->reply;
    }
    return true;
}

/* A bijection of the summary for each term, so two that differ in one term never collide. */
static uint64_t fold(uint64_t summary, uint64_t term)
{
    summary = (summary ^ term) * 0x9e3779b97f4a7c15U;
    return summary ^ summary >> 29;
}

static uint64_t fold_items(uint64_t summary, const struct trace_item *items, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        summary = fold(bytes_hash(items[i].key, summary), items[i].version);
        summary = fold(fold(summary, items[i].value.high), items[i].value.low);
    }
    return summary;
}

uint64_t summarise_request(const struct trace_request *request, struct value key)
{
    uint64_t summary = fold(key.low, pair_key(request->action, request->condition));
    summary = fold(fold(summary, request->value.high), request->value.low);
    if (is_plain_request(request)) return summary;
    summary = fold(fold(summary, request->expected_value.high), request->expected_value.low);
    summary = fold(fold(summary, request->expected_version), (uint64_t)request->delta);
    if (request->detail.size > 0) summary = bytes_hash(request->detail, summary);
    return fold_items(summary, request->items, request->item_count);
}

/* Without the revision, which a client of release 0.1.0 does not record. */
uint64_t summarise_reply(const struct trace_reply *reply)
{
    uint64_t summary = fold(0, pair_key(reply->outcome, 2U * reply->has_value + reply->more));
    summary = fold(fold(fold(summary, reply->version), reply->position), (uint64_t)reply->number);
    summary = fold(fold(summary, reply->value.high), reply->value.low);
    if (reply->detail.size > 0) summary = bytes_hash(reply->detail, summary);
    return fold_items(summary, reply->items, reply->item_count);
}
