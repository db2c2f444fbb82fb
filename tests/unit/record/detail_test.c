#include "tracer/record/decoder.h"
#include "tracer/record/detail.h"
#include "tracer/record/recorder.h"

#include <criterion/criterion.h>

#define TEXT(text) field_of_bytes(bytes_of_string(text))

static struct annotations annotations;
static struct recorder recorder;
static struct decoder decoder;
static struct arena arena;

static void end(void)
{
    annotations_free(&annotations);
    recorder_free(&recorder);
    decoder_free(&decoder);
    arena_free(&arena);
}

TestSuite(detail, .fini = end);

/* The next record is the first annotation. */
static void send_and_decode(void)
{
    recorder_init(&recorder, CLIENT_ID_BIT, true);
    recorder_send(&recorder, 1, 0, &annotations);
    decoder_reset(&decoder, buffer_bytes(&recorder.records));
    decoder_next(&decoder);
    cr_assert_eq(decoder_next(&decoder)->kind, RECORD_SEND);
}

Test(detail, revisions_come_back_and_cost_nothing_while_they_keep_step)
{
    const uint64_t revisions[] = {0, 7, 8, 8, 0, 10, UINT64_MAX};
    size_t sizes[COUNT_OF(revisions)];
    for (size_t i = 0; i < COUNT_OF(revisions); i++) {
        size_t before = annotations.bytes.size;
        annotations_add_reply(&annotations, &(Reply){.position = 20 + i, .revision = revisions[i]});
        sizes[i] = annotations.bytes.size - before;
    }
    cr_assert_eq(sizes[2], sizes[0]);
    send_and_decode();
    for (size_t i = 0; i < COUNT_OF(revisions); i++)
        cr_assert_eq(decoder_next(&decoder)->reply.revision, revisions[i]);
}

Test(detail, a_transaction_comes_back_without_its_values)
{
    Compare compare = {.key = TEXT("k"), .attribute = ATTRIBUTE__BY_VALUE, .value = TEXT("secret")};
    Step *steps[] = {
        &(Step){.kind = STEP_KIND__IF_STEP,
                .compares = &(Compare *){&compare},
                .n_compares = 1,
                .then_count = 1,
                .else_count = 1},
        &(Step){.kind = STEP_KIND__PUT_STEP, .key = TEXT("k"), .value = TEXT("secret"), .lease = 7},
        &(Step){.key = TEXT("a"),
                .range_end = TEXT("z"),
                .options = &(RangeOptions){.limit = 3, .max_create_revision = 9}}};
    annotations_add_request(&annotations,
                            &(Request){.action = ACTION__TXN, .steps = steps, .n_steps = 3});
    cr_assert_null(memmem(annotations.bytes.data, annotations.bytes.size, "secret", 6));
    send_and_decode();
    struct bytes detail = decoder_next(&decoder)->request.detail;
    struct trace_operands read;
    cr_assert(detail_read_operands(ACTION__TXN, detail, &arena, &read) && read.step_count == 3);
    cr_assert(digest_equal(read.steps[0].compares[0].value, read.steps[1].value));
    cr_assert(read.steps[1].lease == 7 && read.steps[2].options.max_create_revision == 9);
    for (size_t size = 1; size < detail.size; size++)
        cr_assert_not(
            detail_read_operands(ACTION__TXN, bytes_of(detail.data, size), &arena, &read));
}

Test(detail, branches_must_lie_within_the_steps)
{
    Step step = {.kind = STEP_KIND__IF_STEP, .else_count = 1};
    annotations_add_request(
        &annotations, &(Request){.action = ACTION__TXN, .steps = &(Step *){&step}, .n_steps = 1});
    send_and_decode();
    cr_assert(decoder_next(&decoder) == NULL && decoder_failed(&decoder));
}

Test(detail, events_keep_their_revisions_in_any_order)
{
    const uint64_t revisions[] = {1000, 1000, 1030, 1061, 5};
    KeyValue keys[COUNT_OF(revisions)];
    Event events[COUNT_OF(revisions)], *listed[COUNT_OF(revisions)];
    for (size_t i = 0; i < COUNT_OF(revisions); i++) {
        keys[i] = (KeyValue){.key = TEXT("k"), .mod_revision = revisions[i]};
        events[i] =
            (Event){.deleted = i == 1, .current = &keys[i], .previous = i == 2 ? keys : NULL};
        listed[i] = &events[i];
    }
    annotations_add_reply(&annotations, &(Reply){.events = listed, .n_events = COUNT_OF(listed)});
    send_and_decode();
    struct trace_results read;
    cr_assert(detail_read_results(decoder_next(&decoder)->reply.detail, &arena, &read));
    cr_assert(read.event_count == COUNT_OF(revisions) && read.previous.count == 1);
    for (size_t i = 0; i < COUNT_OF(revisions); i++)
        cr_assert(read.events[i].revision == revisions[i] && read.events[i].deleted == (i == 1));
}
