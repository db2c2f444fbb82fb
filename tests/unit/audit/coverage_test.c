/* What a verdict says that it covers, and what it finds after a hole. */
#include "tests/unit/audit/story.h"
#include "tracer/audit/report/report.h"

TestSuite(coverage, .init = story_begin, .fini = story_end);

/* Valid until the next call. */
static const char *json(void)
{
    static struct buffer text;
    text.size = 0;
    report_json(&text, &audit.history, &audit.findings, LEVEL_R3);
    return buffer_string(&text);
}

static void stop_all(void)
{
    story_finish();
    for (uint32_t id = 1; id <= 3; id++) recorder_stop(&scene.replicas[id].recorder);
}

/* Every replica loses the end of its stream, with a write in it, and starts again. */
static void lose_power(uint64_t position)
{
    story_finish();
    size_t sizes[4];
    for (uint32_t id = 1; id <= 3; id++) sizes[id] = scene.replicas[id].stream->file.size;
    story_run(&alice, 1, PUT("x", "unseen"), WROTE(position));
    story_finish();
    for (uint32_t id = 1; id <= 3; id++) {
        scene.replicas[id].stream->file.size = sizes[id];
        scene_sync(&scene, id);
        scene_restart(&scene, id);
    }
}

Test(coverage, a_run_is_complete_only_when_every_stream_has_stopped)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    assert_levels(story_audit(), "HHHH");
    assert_contains(json(), "\"complete\":false");
    stop_all();
    assert_levels(story_audit(), "HHHH");
    assert_contains(json(),
                    "\"complete\":true,\"spans\":[{\"verdict\":\"holds\",\"operations\":1,");
    assert_contains(story_report(), "This covers the whole run.");
}

Test(coverage, a_restart_shows_that_a_stream_was_cut_by_death)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    scene_restart(&scene, 2);
    stop_all();
    assert_levels(story_audit(), "HHHH");
    cr_assert(coverage_is_complete(&audit.history.coverage));
}

Test(coverage, the_audit_goes_on_after_each_hole)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    for (uint64_t position = 3; position <= 5; position++) {
        lose_power(position);
        story_run(&bob, 2, GET("x"), FOUND("unseen", position, position));
    }
    stop_all();
    assert_levels(story_audit(), "????");
    assert_contains(story_report(), "It holds for the 4 operations that could be checked. "
                                    "The trace has 9 holes, and this covers 4 spans.");
    assert_contains(json(), "\"complete\":false");
    assert_contains(json(), "{\"cause\":\"lost\",\"replica\":3,");
}

Test(coverage, violations_on_both_sides_of_a_hole_are_found_with_their_evidence)
{
    story_run(&alice, 1, PUT("y", "1", ON_ABD), WROTE(1001));
    story_run(&alice, 1, GET("y", ON_ABD), FOUND("wrong", 1001, 1001));
    lose_power(2);
    story_run(&alice, 1, PUT("x", "new"), WROTE(3));
    story_run(&alice, 2, GET("x"), FOUND("unseen", 2, 2));
    assert_levels(story_audit(), "VVVV");
    assert_contains(story_report(), "Evidence against r1 on abd");
    assert_contains(story_report(), "Evidence against r1 on raft");
    cr_assert_eq(audit.history.coverage.spans[1].result, SPAN_VIOLATED);
}

static const char *audit_vanished_value(unsigned topics)
{
    lose_power(2);
    story_run(&alice, 1, PUT("y", "1", ON_ABD), WROTE(1001));
    for (uint32_t id = 1; id <= 3; id++) scene_exchange(&scene, id, id % 3 + 1, topics);
    story_run(&alice, 1, GET("y", ON_ABD), NOTHING(0));
    return story_audit();
}

Test(coverage, a_delete_from_before_the_span_may_land_late_and_be_purged_unread)
{
    assert_levels(audit_vanished_value(TOPIC_CATCH_UP), "????");
}

Test(coverage, without_anti_entropy_nothing_was_purged)
{
    assert_levels(audit_vanished_value(0), "VVVV");
}

Test(coverage, two_copies_of_a_stream_that_differ_do_not_hold)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    stop_all();
    story_finish();
    struct scene other;
    scene_init(&other, 3);
    scene_send(&other, 3, 3, 0);
    scene_flush(&other);
    struct error error;
    for (size_t i = 0; i < scene.stream_count; i++)
        cr_assert(
            trace_set_add_bytes(&audit.traces, "a", buffer_bytes(&scene.streams[i].file), &error));
    cr_assert(
        trace_set_add_bytes(&audit.traces, "b", buffer_bytes(&other.streams[2].file), &error));
    assert_levels(story_audit_added(NULL), "????");
    assert_contains(story_report(), "replica 3 contradicts another account of its past");
    scene_free(&other);
}

Test(coverage, a_history_file_is_one_whole_span)
{
    struct buffer text = {0};
    struct error error;
    buffer_put_string(&text, "{:process 1 :type :invoke :f :write :value 7}\n"
                             "{:process 1 :type :ok :f :write :value 7}\n");
    cr_assert(audit_load_history(&audit, "h", &text, &(struct load_options){0}, &error));
    cr_assert(audit_check(&audit, &(struct check_options){0}, LEVEL_R3, &error));
    assert_contains(json(),
                    "\"complete\":true,\"spans\":[{\"verdict\":\"holds\",\"operations\":1,");
}
