#include "proto/support/log.h"
#include "tests/unit/proto/fixtures.h"
#include "tracer/collector/progress.h"
#include "tracer/record/recorder.h"

static struct progress *progress;
static struct recorder replicas[4];
static struct buffer line;

static void start(void)
{
    log_configure(LOG_OFF, LOG_AS_TEXT);
    progress = progress_create(0);
    for (uint32_t id = 1; id < COUNT_OF(replicas); id++) {
        recorder_init(&replicas[id], id, true);
        recorder_start(&replicas[id], 1, &(struct vector_clock){3, {1, 2, 3}, {0}}, false);
    }
}

static void finish(void)
{
    progress_destroy(progress);
    for (size_t id = 1; id < COUNT_OF(replicas); id++) recorder_free(&replicas[id]);
    buffer_free(&line);
}

TestSuite(progress, .init = start, .fini = finish, .timeout = 60);

static void pass_frame(uint32_t from, uint32_t to)
{
    recorder_send(&replicas[from], to, 0, NULL);
    recorder_receive(&replicas[to], &(struct trace_message){from, replicas[from].counter, 0},
                     &replicas[from].clock, NULL);
}

static const char *upload(uint32_t id)
{
    progress_add(progress, id, buffer_bytes(&replicas[id].records));
    recorder_clear(&replicas[id]);
    line.size = 0;
    progress_describe(progress, &line);
    return buffer_string(&line);
}

Test(progress, a_receive_waits_for_its_send)
{
    pass_frame(1, 2);
    pass_frame(2, 1);
    cr_assert_str_eq(
        upload(2),
        "causally complete through replica 2 event 1.1 (waits for replica 1); events: 1");
    cr_assert_str_eq(
        upload(1), "causally complete through replica 1 event 1.3, replica 2 event 1.3; events: 6");
}

Test(progress, lost_events_are_admitted_and_passed_over)
{
    pass_frame(1, 2);
    recorder_clear(&replicas[1]);
    pass_frame(1, 2);
    upload(1);
    assert_contains(upload(2), "with holes, through replica 1 event 1.3, replica 2 event 1.3; "
                               "events: 4, taken on trust: 2");
}

Test(progress, a_silent_replica_holds_up_only_so_much)
{
    pass_frame(3, 2);
    pass_frame(2, 1);
    upload(2);
    static const uint8_t padding[MIB];
    for (size_t size = MIB; size < PROGRESS_WAITING_SIZE_MAX; size += MIB) {
        recorder_client_events(&replicas[1], CLIENT_ID_BIT, bytes_of(padding, MIB));
        assert_contains(upload(1), "(waits for replica 3)");
    }
    recorder_client_events(&replicas[1], CLIENT_ID_BIT, bytes_of(padding, MIB));
    cr_assert_str_eq(upload(1), "ordered, with holes, through replica 1 event 1.2, replica 2 event "
                                "1.3; events: 5, taken on trust: 1");
}

Test(progress, false_tags_and_malformed_records_are_counted)
{
    replicas[1].clock.counters[1] = 99;
    recorder_send(&replicas[1], 2, 0, NULL);
    assert_contains(upload(1), "faults: 1");
    buffer_put_string(&replicas[2].records, "nonsense");
    assert_contains(upload(2), "faults: 2");
}
