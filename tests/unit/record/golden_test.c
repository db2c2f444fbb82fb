/* The bytes of trace format 1, as the first release wrote them. They never change: a new kind of
 * record, action or outcome adds a case of its own. */
#include "tests/unit/proto/fixtures.h"
#include "tracer/record/block.h"
#include "tracer/record/decoder.h"
#include "tracer/record/recorder.h"

#define CLIENT (CLIENT_ID_BIT | 42)
#define KEY bytes_of_string("k")

static struct recorder recorder;
static struct annotations annotations;
static struct buffer out, hex;

static void release(void)
{
    recorder_free(&recorder);
    annotations_free(&annotations);
    buffer_free(&out);
    buffer_free(&hex);
}

TestSuite(golden, .fini = release);

static void assert_bytes(const struct buffer *written, const char *expected)
{
    for (size_t i = 0; i < written->size; i++) buffer_printf(&hex, "%02x", written->data[i]);
    cr_assert_str_eq(buffer_string(&hex), expected, "it wrote %s", buffer_string(&hex));
}

Test(golden, requests)
{
    const struct digest text = {1, 2, false}, integer = {3, 4, true};
    const struct trace_item items[] = {{KEY, 0, true, text}, {KEY, 5, false, {0}}};
    const struct trace_request requests[] = {
        {1, .store = STORE__RAFT, .action = ACTION__GET, .consistency = CONSISTENCY__LINEARIZABLE},
        {2, .key = KEY, .consistency = CONSISTENCY__LOG, .attempt = 3},
        {3, .key = KEY, .consistency = CONSISTENCY__LEASE},
        {4, .action = ACTION__LIST, .consistency = CONSISTENCY__STALE, .after = KEY, .limit = 1000},
        {5, .store = STORE__ABD, .action = ACTION__PUT, .key = KEY, .value = integer},
        {6, .store = STORE__ABD_SINGLE, .action = ACTION__DEL, .key = KEY},
        {7, .store = STORE__QUORUM, .key = KEY, .quorum = 2},
        {9, .action = ACTION__INCR, .key = KEY, .delta = -2},
        {8, .action = ACTION__PUT, .condition = CONDITION__IF_ABSENT, .return_previous = true},
        {10, .action = ACTION__PUT, .condition = CONDITION__IF_PRESENT},
        {11, .action = ACTION__PUT, .condition = CONDITION__IF_VALUE, .expected_value = text},
        {12, .action = ACTION__PUT, .condition = CONDITION__IF_VERSION, .expected_version = 300},
        {13, .action = ACTION__GET_MANY, .items = items + 1, .item_count = 1},
        {14, .action = ACTION__PUT_MANY, .items = items, .item_count = 1},
        {15, .action = ACTION__DEL_MANY, .items = items + 1, .item_count = 1},
    };
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        annotations_put_request(&annotations, &requests[i]);
    assert_bytes(&annotations.bytes,
                 "06020000060280880103016b06028010016b0602841800016be807060211016b020300000000"
                 "0000000400000000000000060222016b06023002016b060403016b0306018141000100000000"
                 "0000000000000000000000000604810200010000000000000000000000000000000006028103"
                 "0001000000000000000000000000000000000101000000000000000200000000000000060281"
                 "04000100000000000000000000000000000000ac0206020501016b050006020601016b000101"
                 "00000000000000020000000000000006020701016b0500");
}

Test(golden, replies)
{
    const struct trace_item item = {KEY, 5, false, {0}};
    const struct trace_reply replies[] = {
        {1, OUTCOME__OK, 7, 7, .has_value = true, .value = digest_of(bytes_of_string("-12"))},
        {2, OUTCOME__NOT_FOUND, .position = 9},
        {3, OUTCOME__MISMATCH, .version = 7, .position = 10},
        {4, OUTCOME__NOT_INTEGER, .items = &item, .item_count = 1, .more = true},
        {5, OUTCOME__OUT_OF_RANGE, .number = INT64_MIN},
        {6, .outcome = OUTCOME__INVALID},
        {7, .outcome = OUTCOME__UNAVAILABLE},
        {8, .outcome = OUTCOME__BUSY},
        {9, .outcome = OUTCOME__FULL},
        {10, .outcome = OUTCOME__DENIED},
        {11, .outcome = OUTCOME__UNKNOWN},
    };
    for (size_t i = 0; i < COUNT_OF(replies); i++) annotations_put_reply(&annotations, &replies[i]);
    assert_bytes(&annotations.bytes,
                 "0702300e029b1beefa5391b36bac21a5a74677e025070201040702420207070283061301016b"
                 "05000702840100ffffffffffffffffff01070205000702060007020700070208000702090007"
                 "020a00");
}

Test(golden, the_other_records)
{
    const struct vector_clock clock = {2, {1, 2}, {5, counter_make(2, 9)}};
    const unsigned topics[] = {TOPIC_OPERATION,      TOPIC_ELECTION, TOPIC_REPLICATION,
                               TOPIC_READ_INDEX,     TOPIC_FORWARD,  TOPIC_REGISTER_QUERY,
                               TOPIC_REGISTER_STORE, TOPIC_CATCH_UP};
    recorder_init(&recorder, 2, true);
    recorder.wall_us = 1000;
    recorder_start(&recorder, 3, &clock, true);
    for (size_t i = 0; i < COUNT_OF(topics); i++) recorder_send(&recorder, 1, topics[i], NULL);
    recorder_receive(&recorder, &(struct trace_message){1, 5, 0}, &clock, NULL);
    recorder_receive(&recorder, &(struct trace_message){CLIENT, 0, 0}, NULL, NULL);
    recorder_effect(&recorder, &(struct trace_effect){CLIENT, 1, STORE__RAFT, 7, OUTCOME__MISMATCH,
                                                      .number = -1});
    recorder_effect(&recorder,
                    &(struct trace_effect){CLIENT, 2, STORE__QUORUM, 9, .outcome = OUTCOME__OK});
    recorder_role(&recorder, &(struct trace_role){ROLE__FOLLOWER, 4, 1});
    recorder_role(&recorder, &(struct trace_role){ROLE__CANDIDATE, 5, 0});
    recorder_role(&recorder, &(struct trace_role){ROLE__LEADER, 5, 2});
    recorder_track(&recorder, &(struct vector_clock){2, {2, 3}, {0}});
    recorder_client_events(&recorder, CLIENT, bytes_of_string("events"));
    recorder_gap(&recorder, &(struct trace_gap){2, 10, 3});
    recorder_stop(&recorder);
    assert_bytes(&recorder.records,
                 "018080808080800ce8070301020a928080808080100289808080808008010000f0ffffffffff"
                 "0704010100000204010200000204010400000204010800000204011000000204012000000204"
                 "014000000204018001000002050100010000ffffffffffff070005002a000000000000800000"
                 "0892022a00000000000080020e01086002040900040109010500090205020a03020384808080"
                 "808008000b2a00000000000080066576656e74730c020a0303");

    struct decoder decoder = {0};
    size_t count = 0;
    decoder_reset(&decoder, buffer_bytes(&recorder.records));
    while (decoder_next(&decoder) != NULL) count++;
    cr_assert(count == 21 && !decoder_failed(&decoder));
    decoder_free(&decoder);
}

/* Format 2 adds revisions and details. The digests in these bytes are part of the format. */
Test(golden, a_transaction_and_a_delivery)
{
    ProtobufCBinaryData key = field_of_bytes(KEY);
    Step *steps[] = {
        &(Step){.kind = STEP_KIND__IF_STEP,
                .then_count = 1,
                .n_compares = 1,
                .compares = &(Compare *){&(Compare){
                    .key = key, .attribute = ATTRIBUTE__BY_LEASE, .number = -1}}},
        &(Step){.kind = STEP_KIND__PUT_STEP, .key = key, .ttl_ms = 5, .keeps_value = true},
        &(Step){.key = key, .options = &(RangeOptions){.limit = 2, .descending = true}}};
    KeyValue found = {
        .key = key, .version = 9, .create_revision = 3, .mod_revision = 4, .change_count = 2};
    StepResult result = {
        .step = 2, .count = 1, .n_keys = 1, .keys = &(KeyValue *){&found}, .revision = 4};
    Event event = {.current = &found, .previous = &found};
    annotations_add_request(&annotations,
                            &(Request){.action = ACTION__TXN, .steps = steps, .n_steps = 3});
    annotations_add_reply(&annotations, &(Reply){.position = 9,
                                                 .revision = 4,
                                                 .n_results = 1,
                                                 .results = &(StepResult *){&result}});
    annotations_add_reply(
        &annotations,
        &(Reply){.more = true, .revision = 4, .n_events = 1, .events = &(Event *){&event}});
    assert_bytes(&annotations.bytes,
                 "060008180303010001016b0005000105016b000500016b000400000207008028120a1e01010204010"
                 "8016b01d8984701d306aa997f498d4624c3016009090102000700802c1111230401127964e3201320"
                 "fdd904927a4475ad08e77964e3201320fdd904927a4475ad08e7");
}

Test(golden, the_headers_of_a_file_and_a_block)
{
    trace_header_put_format(&out, &(struct stream_id){0x0102030405060708, 2, 3},
                            TRACE_FORMAT_FIRST);
    block_put(&out, 41000, 2, bytes_of_string("records"), NULL);
    assert_bytes(&out,
                 "4c4354524143450a01000000080706050403020102000000030000002e2c67bccbd0170128a0"
                 "0000000000000200000007000000070000002056b2ad8904a9f0608bf4e67265636f726473");
}
