#include "tests/unit/proto/fixtures.h"
#include "tracer/record/decoder.h"
#include "tracer/record/detail.h"
#include "tracer/record/recorder.h"

#define CLIENT (CLIENT_ID_BIT | 42)

static struct recorder recorder;
static struct decoder decoder;
static struct annotations annotations;

static void start_replica_2(void)
{
    recorder_init(&recorder, 2, true);
    recorder_start(&recorder, 3, &(struct vector_clock){2, {1, 2}, {5, counter_make(2, 9)}}, false);
}

static void release(void)
{
    recorder_free(&recorder);
    decoder_free(&decoder);
    annotations_free(&annotations);
}

TestSuite(recorder, .init = start_replica_2, .fini = release);

static const struct record *next(enum record_kind kind)
{
    const struct record *record = decoder_next(&decoder);
    cr_assert(record != NULL && record->kind == kind, "expected a record of kind %d", kind);
    return record;
}

static struct digest random_digest(struct random *random)
{
    struct digest digest = {.is_integer = random_below(random, 2)};
    digest.high = random_next(random);
    digest.low = random_next(random);
    return digest;
}

static bool same_digest(struct digest a, struct digest b)
{
    return digest_equal(a, b) && a.is_integer == b.is_integer;
}

static struct trace_request random_request(struct random *random, const struct trace_item *item)
{
    struct trace_request request = {.sequence = fixture_number(random)};
    request.attempt = (uint32_t)random_below(random, 3);
    request.action = (Action)random_below(random, ACTION_COUNT);
    request.store = (Store)random_below(random, STORE_COUNT);
    request.consistency = (Consistency)random_below(random, CONSISTENCY_COUNT);
    if (request.store == STORE__QUORUM) request.quorum = (uint32_t)random_below(random, VOTERS_MAX);
    if (action_has_detail(request.action)) {
        request.store = STORE__RAFT;
        request.quorum = 0;
        if (request.action != ACTION__WATCH) return request;
    }
    if (action_has_items(request.action)) {
        request.items = item;
        request.item_count = 1;
        return request;
    }
    request.key = item->key;
    if (request.action == ACTION__PUT) {
        request.value = random_digest(random);
        request.condition = (Condition)random_below(random, CONDITION_COUNT);
        request.return_previous = random_below(random, 2);
    }
    if (request.condition == CONDITION__IF_VALUE) request.expected_value = random_digest(random);
    if (request.condition == CONDITION__IF_VERSION) request.expected_version = item->version;
    if (request.action == ACTION__INCR) request.delta = (int64_t)random_next(random);
    if (request.action == ACTION__LIST) {
        request.after = bytes_of_string("after");
        request.limit = ITEMS_MAX;
    }
    return request;
}

static void check_request(const struct trace_request *a, const struct trace_request *b)
{
    cr_assert(a->sequence == b->sequence && a->attempt == b->attempt && a->store == b->store);
    cr_assert(a->action == b->action && a->condition == b->condition && a->quorum == b->quorum);
    cr_assert(a->consistency == b->consistency && a->return_previous == b->return_previous);
    cr_assert(bytes_equal(a->key, b->key) && bytes_equal(a->after, b->after));
    cr_assert(same_digest(a->value, b->value) && same_digest(a->expected_value, b->expected_value));
    cr_assert(a->expected_version == b->expected_version && a->delta == b->delta);
    cr_assert(a->limit == b->limit && a->item_count == b->item_count);
    if (a->item_count == 0) return;
    cr_assert(bytes_equal(a->items->key, b->items->key) && a->items->version == b->items->version);
    cr_assert(a->items->has_value && same_digest(a->items->value, b->items->value));
}

Test(recorder, requests_come_back_as_they_were)
{
    struct random random = fixture_random();
    struct trace_item item = {bytes_of("k\0\xff", 3), 77, true, random_digest(&random)};
    static struct trace_request requests[1000];
    recorder_clear(&recorder);
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        requests[i] = random_request(&random, &item);
        annotations_put_request(&annotations, &requests[i]);
        if (i % 10 == 9)
            recorder_receive(&recorder, &(struct trace_message){.peer = CLIENT}, NULL,
                             &annotations);
    }
    decoder_reset(&decoder, buffer_bytes(&recorder.records));
    next(RECORD_CONTEXT);
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        if (i % 10 == 0) cr_assert_eq(next(RECORD_RECEIVE)->message.peer, CLIENT);
        check_request(&next(RECORD_REQUEST)->request, &requests[i]);
    }
    cr_assert(decoder_next(&decoder) == NULL && !decoder_failed(&decoder));
}

Test(recorder, replies_and_effects_come_back_as_they_were)
{
    struct random random = fixture_random();
    for (int round = 0; round < 500; round++) {
        struct trace_reply reply = {.sequence = fixture_number(&random), .more = round % 7 == 0};
        reply.outcome = (Outcome)random_below(&random, OUTCOME_COUNT);
        reply.position = fixture_number(&random);
        reply.version = round % 3 == 0 ? reply.position : fixture_number(&random);
        reply.number = -(int64_t)(fixture_number(&random) / 2);
        reply.has_value = round % 2 == 0;
        if (reply.has_value) reply.value = random_digest(&random);
        struct trace_effect effect = {CLIENT,         reply.sequence, (Store)(round % STORE_COUNT),
                                      reply.position, reply.outcome,  .number = reply.number};
        recorder_clear(&recorder);
        recorder_effect(&recorder, &(struct trace_effect){CLIENT + round % 2, .position = 500});
        recorder_effect(&recorder, &effect);
        annotations_put_reply(&annotations, &reply);
        recorder_send(&recorder, CLIENT, TOPIC_OPERATION, &annotations);

        decoder_reset(&decoder, buffer_bytes(&recorder.records));
        next(RECORD_CONTEXT);
        next(RECORD_EFFECT);
        const struct trace_effect *e = &next(RECORD_EFFECT)->effect;
        cr_assert(e->client == CLIENT && e->sequence == effect.sequence &&
                  e->store == effect.store);
        cr_assert(e->position == effect.position && e->outcome == effect.outcome);
        cr_assert_eq(e->number, effect.number);
        cr_assert_eq(next(RECORD_SEND)->counter, recorder.counter);
        const struct trace_reply *r = &next(RECORD_REPLY)->reply;
        cr_assert(r->sequence == reply.sequence && r->outcome == reply.outcome);
        cr_assert(r->position == reply.position && r->version == reply.version);
        cr_assert(r->number == reply.number && r->more == reply.more);
        cr_assert(r->has_value == reply.has_value && same_digest(r->value, reply.value));
    }
}

Test(recorder, a_replica_merges_a_replicas_tag_and_only_records_a_clients)
{
    struct vector_clock tag = {2, {1, 2}, {8, 0}};
    struct vector_clock poison = {2, {1, 2}, {INT64_MAX, INT64_MAX}};
    recorder_receive(&recorder, &(struct trace_message){1, 8, TOPIC_ELECTION}, &tag, NULL);
    recorder_receive(&recorder, &(struct trace_message){CLIENT, 4, 0}, &poison, NULL);
    recorder_send(&recorder, 1, 0, NULL);

    decoder_reset(&decoder, buffer_bytes(&recorder.records));
    next(RECORD_CONTEXT);
    cr_assert_eq(next(RECORD_START)->start.previous, counter_make(2, 9));
    cr_assert_eq(next(RECORD_RECEIVE)->message.peer_counter, 8);
    const struct record *from_client = next(RECORD_RECEIVE);
    cr_assert(from_client->message.peer_counter == 4 && clock_equal(&from_client->clock, &poison));
    cr_assert(clock_equal(&next(RECORD_SEND)->clock,
                          &(struct vector_clock){2, {1, 2}, {8, counter_make(3, 4)}}));
}

Test(recorder, the_clock_runs_when_recording_is_off)
{
    recorder_clear(&recorder);
    recorder.enabled = false;
    recorder_send(&recorder, 1, 0, NULL);
    cr_assert_eq(recorder.records.size, 0);
    cr_assert_eq(clock_get(&recorder.clock, 2), counter_make(3, 2));
}

Test(recorder, a_value_is_never_written)
{
    Request request = REQUEST__INIT;
    request.action = ACTION__PUT;
    request.key = field_of_bytes(bytes_of_string("the key"));
    request.value = field_of_bytes(bytes_of_string("a secret"));
    annotations_add_request(&annotations, &request);
    cr_assert_not_null(memmem(annotations.bytes.data, annotations.bytes.size, "the key", 7));
    cr_assert_null(memmem(annotations.bytes.data, annotations.bytes.size, "secret", 6));
    cr_assert(digest_of(bytes_of_string("-12")).is_integer);
    cr_assert_not(digest_of(bytes_of_string("012")).is_integer);
}

Test(recorder, spoilt_records_give_only_sound_ones_before_they_fail)
{
    struct random random = fixture_random();
    struct trace_item item = {.key = bytes_of_string("key")};
    for (int i = 0; i < 20; i++) {
        struct trace_request request = random_request(&random, &item);
        annotations_put_request(&annotations, &request);
        recorder_send(&recorder, 1, 0, &annotations);
    }
    struct buffer spoilt = {0};
    unsigned failures = 0;
    for (int round = 0; round < 5000; round++) {
        buffer_free(&spoilt);
        buffer_put(&spoilt, buffer_bytes(&recorder.records));
        size_t at = random_below(&random, spoilt.size);
        spoilt.data[at] = (uint8_t)random_next(&random);
        decoder_reset(&decoder, buffer_bytes(&spoilt));
        for (const struct record *record; (record = decoder_next(&decoder)) != NULL;) {
            REQUIRE(clock_is_valid(&record->clock));
            if (record->kind != RECORD_REQUEST) continue;
            REQUIRE(record->request.store < STORE_COUNT &&
                    record->request.key.size <= KEY_SIZE_MAX);
        }
        failures += decoder_failed(&decoder);
    }
    cr_assert(failures > 1000);
    buffer_free(&spoilt);
}
