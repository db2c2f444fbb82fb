/* The verifier's life, and its first stage: every record about an operation becomes a fact. */
#include "proto/support/random.h"
#include "tracer/audit/check/certificate/stream_watches_internal.h"
#include "tracer/record/decoder.h"

#include <stdlib.h>

#define STEPS_PER_PROGRESS 65536

struct gatherer {
    struct stream_verifier *verifier;
    struct decoder decoder;
    struct frame {
        uint64_t client; /* 0 between replicas. */
        bool is_receive;
    } frames[REPLICA_ID_MAX];
};

struct stream_verifier *stream_verifier_create(void)
{
    struct stream_verifier *verifier = allocate_zeroed(1, sizeof *verifier);
    verifier->facts = sorter_create(SORTER_RUN_LENGTH, SORTER_FAN_IN);
    verifier->listed = sorter_create(SORTER_RUN_LENGTH, SORTER_FAN_IN);
    verifier->watches = proof_watches_create(verifier);
    return verifier;
}

void stream_verifier_destroy(struct stream_verifier *verifier)
{
    sorter_destroy(verifier->facts);
    sorter_destroy(verifier->listed);
    proof_watches_destroy(verifier->watches);
    buffer_free(&verifier->scratch);
    buffer_free(&verifier->culprit);
    free(verifier->culprit_items.items);
    diagnostics_free(&verifier->result.diagnostics);
    id_map_free(&verifier->orphans);
    id_map_free(&verifier->unlisted);
    free(verifier);
}

/* In mid-life the two verifiers need not agree on what is taken as given. */
void proof_end(struct stream_verifier *verifier, enum proof proof, const char *why)
{
    if (verifier->result.proof != PROOF_VALID) return;
    verifier->result.proof =
        proof == PROOF_INVALID && verifier->is_mid_life ? PROOF_UNDECIDED : proof;
    error_set(&verifier->result.why, "%s", why);
}

static struct proof_event name_event(const struct stream_verifier *verifier,
                                     struct entry_event event)
{
    return (struct proof_event){event.counter != 0 ? verifier->replicas[event.slot] : 0,
                                event.counter};
}

void proof_blame(struct stream_verifier *verifier, enum proof proof, const char *why,
                 struct operation_name name, struct bytes request, struct entry_event received,
                 struct entry_event answered)
{
    struct proof_result *result = &verifier->result;
    if (result->proof != PROOF_VALID) return;
    proof_end(verifier, proof, why);
    buffer_put(&verifier->culprit, request);
    struct cursor in = cursor_over(buffer_bytes(&verifier->culprit));
    request_take(&in, &result->request, &verifier->culprit_items);
    result->has_culprit = true;
    result->client = name.client;
    result->request.sequence = name.sequence;
    result->received = name_event(verifier, received);
    result->answered = name_event(verifier, answered);
}

static struct buffer *begin_fact(struct stream_verifier *verifier, enum fact fact, uint64_t first,
                                 uint64_t second)
{
    verifier->scratch.size = 0;
    buffer_put_varint(&verifier->scratch, fact);
    buffer_put_varint(&verifier->scratch, first);
    buffer_put_varint(&verifier->scratch, second);
    return &verifier->scratch;
}

static void end_fact(struct stream_verifier *verifier, uint64_t client, uint64_t sequence)
{
    sorter_add(verifier->facts, (struct sort_key){{client, sequence, 0, 0}},
               buffer_bytes(&verifier->scratch));
}

void stream_verifier_list(struct stream_verifier *verifier, struct operation_name name,
                          uint64_t line)
{
    verifier->result.listed_count++;
    begin_fact(verifier, FACT_LINE, line, name.position);
    end_fact(verifier, name.client, name.client != 0 ? name.sequence : line);
}

static uint64_t hash_reply(const struct trace_reply *reply)
{
    const uint64_t numbers[] = {reply->outcome,          reply->version,   reply->position,
                                (uint64_t)reply->number, reply->has_value, reply->more,
                                reply->value.high,       reply->value.low};
    uint64_t hash = bytes_hash(bytes_of(numbers, sizeof numbers), 0);
    for (size_t i = 0; i < reply->item_count; i++) {
        const struct trace_item *item = &reply->items[i];
        hash = mix_u64(bytes_hash(item->key, hash) + item->version) + item->value.low;
    }
    return bytes_hash(reply->detail, hash);
}

static void add_reply(struct stream_verifier *verifier, uint64_t client,
                      const struct merge_step *step)
{
    const struct trace_reply *reply = &step->record->reply;
    if (outcome_is_result(reply->outcome)) {
        struct buffer *out = begin_fact(verifier, FACT_ANSWER, step->slot, step->record->counter);
        buffer_put_u64(out, hash_reply(reply));
        buffer_put_varint(out, step->clock.width);
        for (size_t i = 0; i < step->clock.width; i++)
            buffer_put_varint(out, step->clock.counters[i]);
        reply_put(out, reply);
        end_fact(verifier, client, reply->sequence);
    } else if (outcome_is_refusal(reply->outcome)) {
        begin_fact(verifier, FACT_REFUSAL, 0, 0);
        end_fact(verifier, client, reply->sequence);
    }
}

static void add_effect(struct stream_verifier *verifier, const struct trace_effect *effect)
{
    if (!outcome_is_result(effect->outcome)) return;
    struct buffer *out = begin_fact(verifier, FACT_EFFECT, effect->store, effect->position);
    buffer_put_varint(out, effect->term);
    reply_put(out, &(struct trace_reply){.outcome = effect->outcome,
                                         .position = effect->position,
                                         .number = effect->number,
                                         .revision = effect->revision,
                                         .detail = effect->detail});
    end_fact(verifier, effect->client, effect->sequence);
}

static void add_client_events(struct gatherer *gatherer, const struct trace_client_events *events)
{
    struct trace_message received = {0};
    decoder_reset(&gatherer->decoder, events->records);
    for (const struct record *record; (record = decoder_next(&gatherer->decoder)) != NULL;) {
        if (record_is_event(record->kind))
            received = record->kind == RECORD_RECEIVE ? record->message : (struct trace_message){0};
        if (record->kind != RECORD_REPLY || received.peer_counter == 0 ||
            !outcome_is_result(record->reply.outcome))
            continue;
        buffer_put_u64(
            begin_fact(gatherer->verifier, FACT_RECEIVED, received.peer, received.peer_counter),
            hash_reply(&record->reply));
        end_fact(gatherer->verifier, events->client, record->reply.sequence);
    }
}

static void take_event(struct gatherer *gatherer, const struct merge_step *step)
{
    struct stream_verifier *verifier = gatherer->verifier;
    const struct record *record = step->record;
    bool is_with_client = record->kind >= RECORD_SEND && record->message.peer > REPLICA_ID_MAX;
    gatherer->frames[step->slot] =
        (struct frame){is_with_client ? record->message.peer : 0, record->kind == RECORD_RECEIVE};
    verifier->replicas[step->slot] = step->replica;
    verifier->is_mid_life |= step->is_mid_life;
    for (size_t i = 0; step->is_mid_life && i < step->horizon.width; i++)
        verifier->horizon[i] = step->horizon.counters[i];
}

static void take_record(struct gatherer *gatherer, const struct merge_step *step)
{
    struct stream_verifier *verifier = gatherer->verifier;
    const struct record *record = step->record;
    struct frame frame = gatherer->frames[step->slot];
    if (record_is_event(record->kind)) {
        take_event(gatherer, step);
    } else if (record->kind == RECORD_REQUEST && frame.client != 0 && frame.is_receive) {
        if (action_is_for_watch(record->request.action)) {
            proof_watches_take_request(verifier->watches, frame.client, step);
            return;
        }
        struct buffer *out = begin_fact(verifier, FACT_REQUEST, step->slot, record->counter);
        buffer_put_varint(out, record->request.attempt);
        request_put(out, &record->request);
        end_fact(verifier, frame.client, record->request.sequence);
    } else if (record->kind == RECORD_REPLY && frame.client != 0 && !frame.is_receive) {
        if (!proof_watches_take_reply(verifier->watches, frame.client, step))
            add_reply(verifier, frame.client, step);
    } else if (record->kind == RECORD_EFFECT) {
        add_effect(verifier, &record->effect);
    } else if (record->kind == RECORD_CLIENT_EVENTS) {
        add_client_events(gatherer, &record->client_events);
    }
}

/* A certificate is of one span. It is taken to be of the first that has operations. */
void proof_gather(struct stream_verifier *verifier, const struct trace_set *traces,
                  const struct progress *progress)
{
    struct gatherer *gatherer = allocate_zeroed(1, sizeof *gatherer);
    gatherer->verifier = verifier;
    struct merge *merge =
        merge_create(traces, (struct merge_options){0}, &verifier->result.diagnostics);
    uint64_t size = 0, count = 0;
    for (size_t i = 0; i < traces->count; i++) size += traces->files[i].size;
    bool has_operations = false, is_over = false;
    const struct merge_step *step;
    while ((step = merge_next(merge))->kind != MERGE_END && step->kind != MERGE_FAILED &&
           verifier->result.proof == PROOF_VALID) {
        is_over |= step->kind == MERGE_SPAN_ENDS && has_operations;
        if (step->kind != MERGE_RECORD || is_over) continue;
        has_operations |= step->record->kind == RECORD_REQUEST;
        take_record(gatherer, step);
        if (++count % STEPS_PER_PROGRESS == 0)
            progress_show(progress, "reading", merge_bytes_read(merge), size);
    }
    if (step->kind == MERGE_FAILED) {
        proof_end(verifier, PROOF_FAILED, merge_error(merge)->message);
    } else {
        coverage_diagnose(merge_coverage(merge), &verifier->result.diagnostics);
    }
    merge_destroy(merge);
    decoder_free(&gatherer->decoder);
    free(gatherer);
}

/* A sort that failed ends early, so whatever was concluded from it is void. */
static void check_sorter(struct stream_verifier *verifier, const struct sorter *sorter)
{
    if (sorter_check(sorter, &verifier->result.why)) return;
    verifier->result.proof = PROOF_FAILED;
    verifier->result.has_culprit = false;
}

const struct proof_result *stream_verifier_run(struct stream_verifier *verifier,
                                               const struct certificate *certificate,
                                               const struct trace_set *traces,
                                               const struct progress *progress)
{
    verifier->certificate = certificate;
    if (certificate->level == LEVEL_R1 || !certificate->uses_versions)
        proof_end(verifier, PROOF_UNDECIDED, "it shows only r1, or has no versions");
    if (verifier->result.proof == PROOF_VALID) proof_gather(verifier, traces, progress);
    progress_show(progress, "checking", 0, 0);
    if (verifier->result.proof == PROOF_VALID) proof_join(verifier);
    check_sorter(verifier, verifier->facts);
    sorter_destroy(verifier->facts);
    verifier->facts = NULL;
    if (verifier->result.proof == PROOF_VALID) proof_replay(verifier);
    check_sorter(verifier, verifier->listed);
    return &verifier->result;
}
