/* Bob watches on replica 2 while Alice writes on replica 1. */
#include "tests/unit/audit/revision_story.h"
#include "tracer/audit/report/html/html.h"

TestSuite(watch, .init = story_begin, .fini = revision_story_end);

#define PUT_EVENT(...)                                                                             \
    &(Event)                                                                                       \
    {                                                                                              \
        .current = NEW_KEY(__VA_ARGS__)                                                            \
    }
#define EVENT_A PUT_EVENT("a", "1", 1, 2)
#define EVENT_B PUT_EVENT("b", "2", 2, 3)
#define EVENT_C PUT_EVENT("c", "3", 3, 4)

/* The replica has applied the log up to `at`, and promises everything through the revision. */
#define NOTICE(at, through) story_answer(&bob, 2, AT(at, through, .more = true))
#define DELIVER(at, through, ...)                                                                  \
    story_answer(&bob, 2, AT(at, through, .more = true, LIST_OF(Event, events, __VA_ARGS__)))

static void begin_watch(Watch watch, uint64_t position, uint64_t revision)
{
    if (watch.range_end.len == 0) watch.range_end = (ProtobufCBinaryData)TEXT("z");
    struct trace_request request = ASK(WATCH, .key = TEXT("a"), .watch = &watch);
    scene_request(&scene, &bob, 2, &request, 1);
    NOTICE(position, revision);
}

static void watch_three_puts(void)
{
    begin_watch((Watch){.start_revision = 0}, 0, 1);
    story_put_three();
}

static void assert_wrong_delivery(void)
{
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(streamed.findings.whole.levels[LEVEL_R1], VERDICT_VIOLATED);
    cr_assert_eq(findings_evidence(&audit.findings)->kind, EVIDENCE_WRONG_DELIVERY);
    assert_says("[1] delivery to watch \"a\" up to \"z\"");
    assert_says("begun at revision");
}

Test(watch, may_lag_and_is_no_operation)
{
    watch_three_puts();
    DELIVER(3, 2, EVENT_A);
    DELIVER(3, 4, EVENT_B, EVENT_C);
    NOTICE(3, 4);
    story_assert_holds();
    cr_assert_eq(audit.findings.whole.completed_count, 3);
    assert_says("It covers 1 watch, with 3 deliveries.");
    cr_assert_eq(streamed.findings.whole.watch_count, 1);
    cr_assert_eq(streamed.findings.whole.delivery_count, 3);
}

Test(watch, catches_up_from_history_within_its_range)
{
    story_put_three();
    begin_watch((Watch){.range_end = TEXT("c"), .start_revision = 3}, 3, 4);
    DELIVER(3, 4, EVENT_B);
    story_assert_holds();
}

Test(watch, shows_a_delete_with_the_previous_value)
{
    story_put_three();
    begin_watch((Watch){.with_previous = true}, 3, 4);
    story_run(&alice, 1, DEL("b"), REPLY(.position = 4, .revision = 5));
    DELIVER(4, 5,
            &(Event){.deleted = true,
                     .current = &(KeyValue){.key = TEXT("b"), .mod_revision = 5},
                     .previous = NEW_KEY("b", "2", 2, 3)});
    story_assert_holds();
}

Test(watch, a_lost_event_is_a_violation)
{
    watch_three_puts();
    DELIVER(3, 2, EVENT_A);
    DELIVER(3, 4, EVENT_C);
    assert_wrong_delivery();
    assert_says("[2] put \"b\"");
}

Test(watch, the_page_draws_deliveries_and_transactions)
{
    watch_three_puts();
    DELIVER(3, 4, EVENT_A, EVENT_B, EVENT_C);
    story_run(&alice, 1, TXN(IF_MOD_STEP("a", 2, 1, 0), PUT_STEP("d</script>", "4")),
              AT(4, 5, .number = 1,
                 RESULTS(STEP_RESULT(.succeeded = true, .revision = 4),
                         STEP_RESULT(.step = 1, .revision = 5))));
    story_run(&alice, 1, PUT("e", "5"), WROTE_AT(5, 6));
    DELIVER(5, 6, PUT_EVENT("e", "5", 5, 6));
    assert_wrong_delivery();
    struct buffer page = {0};
    struct html_report report = {.traces = &audit.traces,
                                 .history = &audit.history,
                                 .findings = &audit.findings,
                                 .required = LEVEL_R3,
                                 .size_max = MIB};
    cr_assert(report_html(&page, &report, &(struct error){0}));
    cr_assert(strstr(buffer_string(&page), "\"state\":\"delivery\""));
    cr_assert(strstr(buffer_string(&page), "txn if mod("));
    cr_assert_null(strstr(buffer_string(&page), "d</script>"));
    buffer_free(&page);
}

Test(watch, a_repeated_event_is_a_violation)
{
    watch_three_puts();
    DELIVER(3, 3, EVENT_A, EVENT_B);
    DELIVER(3, 4, EVENT_B, EVENT_C);
    assert_wrong_delivery();
    assert_says("[2] put \"b\"");
    assert_says("2 events (put at 2, put at 3)");
}

Test(watch, reordered_events_are_a_violation)
{
    watch_three_puts();
    DELIVER(3, 4, EVENT_A, EVENT_C, EVENT_B);
    assert_wrong_delivery();
}

Test(watch, an_event_with_another_value_is_a_violation)
{
    watch_three_puts();
    DELIVER(3, 2, PUT_EVENT("a", "9", 1, 2));
    assert_wrong_delivery();
    assert_says("[2] put \"a\"");
}

Test(watch, a_notice_must_not_overtake_an_event)
{
    watch_three_puts();
    NOTICE(3, 2);
    assert_wrong_delivery();
    assert_says("progress through revision 2");
    assert_says("[2] put \"a\"");
}

Test(watch, a_delivery_has_heard_of_its_write)
{
    begin_watch((Watch){.start_revision = 0}, 0, 1);
    story_run_alone(&alice, 1, PUT("a", "1"), WROTE_AT(1, 2));
    DELIVER(1, 2, EVENT_A);
    assert_levels(story_audit(), "HVVV");
    assert_says("without having heard of [2]");
}

/* More writes in one sweep than a staircase has steps, each followed by a notice. */
static void notice_many_puts(uint64_t unheard)
{
    begin_watch((Watch){.start_revision = 0}, 0, 1);
    for (uint64_t at = 1; at <= 1500; at++) {
        (at == unheard ? story_run_alone : story_run)(&alice, 1, PUT("z", "1"),
                                                      WROTE_AT(at, at + 1));
        NOTICE(at, at + 1);
    }
}

Test(watch, prompt_deliveries_of_many_writes_have_heard_of_them)
{
    notice_many_puts(0);
    story_assert_holds();
}

Test(watch, one_of_many_deliveries_has_not_heard_of_its_write)
{
    notice_many_puts(101);
    assert_levels(story_audit(), "HVVV");
    cr_assert_neq(streamed.findings.whole.levels[LEVEL_R2], VERDICT_HOLDS);
}

Test(watch, a_delivery_before_its_write_is_wrong_for_every_observer)
{
    begin_watch((Watch){.start_revision = 0}, 0, 1);
    DELIVER(1, 2, EVENT_A);
    story_run(&bob, 1, PUT("a", "1"), WROTE_AT(1, 2));
    assert_levels(story_audit(), "VVVV");
    assert_says("before [2] began");
}

Test(watch, ends_as_compacted_only_below_the_compaction)
{
    story_put_three();
    story_run(&alice, 1, ASK(COMPACT, .revision = 3), AT(4, 4, .number = 0));
    begin_watch((Watch){.start_revision = 2}, 4, 4);
    story_answer(&bob, 2, AT(4, 0, .outcome = OUTCOME__COMPACTED, .number = 3));
    story_assert_holds();
}

static void assert_no_certificate(void)
{
    story_audit();
    struct judgement *whole = &audit.findings.whole;
    whole->linearization_level = LEVEL_R3;
    whole->linearization.count = 0;
    for (uint32_t i = 0; i < audit.history.operation_count; i++) {
        if (audit.history.operations[i].state == OPERATION_COMPLETED)
            sequence_add(&whole->linearization, i);
    }
    cr_assert_not(story_certificate_verifies());
    cr_assert_eq(story_verify_streaming(), PROOF_UNDECIDED);
}

Test(watch, no_certificate_excuses_a_lost_event)
{
    watch_three_puts();
    DELIVER(3, 4, EVENT_A, EVENT_C);
    assert_no_certificate();
}

Test(watch, no_certificate_excuses_a_delivery_that_has_not_heard_of_its_write)
{
    begin_watch((Watch){.start_revision = 0}, 0, 1);
    story_run_alone(&alice, 1, PUT("a", "1"), WROTE_AT(1, 2));
    DELIVER(1, 2, EVENT_A);
    assert_no_certificate();
}

Test(watch, loss_makes_no_violation)
{
    watch_three_puts();
    DELIVER(3, 2, EVENT_A);
    struct scene_stream *stream = scene.replicas[2].stream;
    size_t size = stream->file.size;
    DELIVER(3, 3, EVENT_B);
    stream->file.size = size;
    DELIVER(3, 4, EVENT_C);
    assert_levels(story_audit(), "????");
}
