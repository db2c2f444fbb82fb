/* What the audit makes of whole traces. */
#include "tests/unit/audit/story.h"

TestSuite(trace, .init = story_begin, .fini = story_end);

static enum evidence_kind evidence_kind(void)
{
    return findings_evidence(&audit.findings)->kind;
}

Test(trace, a_fresh_read_at_another_replica_holds)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run(&bob, 3, GET("x"), FOUND("1", 2, 2));
    assert_levels(story_audit(), "HHHH");
    cr_assert_eq(audit.findings.stores[STORE__RAFT].completed_count, 2);
    cr_assert(story_certificate_verifies());
}

Test(trace, one_without_operations_is_unknown)
{
    scene_exchange(&scene, 1, 2, 0);
    assert_levels(story_audit(), "????");
    assert_contains(story_report(), "no operations");
}

Test(trace, a_client_that_reads_behind_its_own_write_violates_r1)
{
    story_run(&alice, 1, PUT("x", "old"), WROTE(2));
    story_run(&alice, 1, PUT("x", "new"), WROTE(3));
    story_run(&alice, 2, GET("x"), FOUND("old", 2, 2));
    assert_levels(story_audit(), "VVVV");
    assert_contains(story_report(), "its position in the log, 2, is lower than 3");
    assert_contains(story_report(), "answered by replica 2 at event 1.");
    cr_assert_eq(findings_evidence(&audit.findings)->operations.count, 3);
}

Test(trace, a_stale_read_that_no_message_exposes_violates_only_r2)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&bob, 3, GET("x", .consistency = CONSISTENCY__STALE), NOTHING(1));
    assert_levels(story_audit(), "HVVV");
    assert_contains(story_report(), "a stale read does not promise");
    assert_contains(story_report(), "That observer sees: [2] begin, [2] end, [1] begin, [1] end.");
    cr_assert(story_certificate_verifies());
}

Test(trace, a_response_carried_by_a_client_and_two_replicas_still_precedes)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&alice, 2, GET("y", ON_ABD), NOTHING(0));
    scene_tell(&scene, 2, 3, 0);
    story_run_alone(&bob, 3, GET("z", ON_ABD), NOTHING(0));
    story_run_alone(&bob, 3, GET("x", .consistency = CONSISTENCY__LEASE), NOTHING(1));
    assert_levels(story_audit(), "VVVV");
    assert_contains(story_report(), "a lease read");
}

Test(trace, a_lost_write_is_reported)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run(&bob, 2, GET("x"), NOTHING(5));
    assert_levels(story_audit(), "VVVV");
    assert_contains(story_report(), "the last write of \"x\" is [2]");
}

Test(trace, a_wrong_value_is_reported_on_every_store)
{
    for (Store store = 0; store < STORE_COUNT; store++) {
        story_run(&alice, 1, PUT("x", "1", .store = store), WROTE(1001));
        story_run(&bob, 2, GET("x", .store = store), FOUND("2", 1001, 1001));
    }
    assert_levels(story_audit(), "VVVV");
    for (Store store = 0; store < STORE_COUNT; store++)
        cr_assert_str_eq(audit.findings.stores[store].evidence.aspect, "value");
}

Test(trace, a_client_carries_causality_between_replicas_that_never_talk)
{
    story_run_alone(&bob, 1, PUT("x", "1", .store = STORE__QUORUM), WROTE(1001));
    story_run_alone(&alice, 1, GET("x", .store = STORE__QUORUM), FOUND("1", 1001, 1001));
    story_run_alone(&alice, 2, PUT("x", "2", .store = STORE__QUORUM), WROTE(2002));
    assert_levels(story_audit(), "HHHH");
}

Test(trace, a_restart_carries_what_the_disk_forgot)
{
    story_run_alone(&alice, 1, PUT("x", "1", ON_ABD), WROTE(1001));
    scene_tell(&scene, 1, 2, TOPIC_REGISTER_QUERY);
    scene_restart(&scene, 2);
    story_run_alone(&bob, 2, PUT("x", "2", ON_ABD), WROTE(2002));
    assert_levels(story_audit(), "HHHH");
}

Test(trace, a_client_without_a_clock_is_judged_by_the_replicas_events)
{
    alice.has_no_clock = bob.has_no_clock = true;
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run(&bob, 1, GET("x"), NOTHING(1));
    assert_levels(story_audit(), "VVVV");
}

Test(trace, a_committed_write_counts_though_nobody_was_told)
{
    struct trace_request put = PUT("x", "1");
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(2));
    story_run(&bob, 2, GET("x"), FOUND("1", 2, 2));
    assert_levels(story_audit(), "HHHH");
    cr_assert_eq(audit.findings.whole.pending_count, 1);
}

Test(trace, a_retried_write_is_one_operation_whose_effect_may_be_repeated)
{
    struct trace_request put = PUT("x", "1");
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(2));
    story_run(&bob, 1, PUT("x", "2"), WROTE(3));
    put.attempt = 1;
    story_run(&alice, 2, put, WROTE(2));
    assert_levels(story_audit(), "HHHH");
    cr_assert_eq(audit.findings.whole.completed_count, 2);
}

Test(trace, a_raft_write_with_two_positions_is_a_violation)
{
    struct trace_request put = PUT("x", "1");
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(2));
    put.attempt = 1;
    story_run(&alice, 2, put, WROTE(4));
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(evidence_kind(), EVIDENCE_APPLIED_TWICE);
}

static void write_under_two_timestamps(bool is_first_read)
{
    struct trace_request put = PUT("x", "1", ON_ABD);
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(1001));
    if (is_first_read) story_run(&bob, 1, GET("x", ON_ABD), FOUND("1", 1001, 1001));
    put.attempt = 1;
    story_run(&alice, 2, put, WROTE(2002));
}

Test(trace, a_timestamp_that_was_chosen_and_never_seen_does_not_count)
{
    write_under_two_timestamps(false);
    assert_levels(story_audit(), "HHHH");
}

Test(trace, a_register_write_seen_under_two_timestamps_is_a_violation)
{
    write_under_two_timestamps(true);
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(evidence_kind(), EVIDENCE_APPLIED_TWICE);
}

Test(trace, two_writes_with_one_timestamp_are_a_violation)
{
    story_run(&alice, 1, PUT("x", "1", ON_ABD), WROTE(1001));
    story_run(&bob, 1, PUT("x", "2", ON_ABD), WROTE(1001));
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(evidence_kind(), EVIDENCE_SAME_POSITION);
}

static void refuse_a_write_that_takes_effect(Store store)
{
    struct trace_request put = PUT("x", "1", .store = store);
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(1001));
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNAVAILABLE));
}

Test(trace, a_refused_write_that_is_seen_is_a_violation)
{
    for (Store store = STORE__RAFT; store <= STORE__ABD; store++) {
        refuse_a_write_that_takes_effect(store);
        story_run(&bob, 2, GET("x", .store = store), FOUND("1", 1001, 1001));
    }
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(audit.findings.stores[STORE__RAFT].evidence.kind, EVIDENCE_REFUSED_SEEN);
    cr_assert_eq(audit.findings.stores[STORE__ABD].evidence.kind, EVIDENCE_REFUSED_SEEN);
}

Test(trace, a_write_is_refused_only_if_every_attempt_was)
{
    for (int refusals = 2; refusals <= 3; refusals++) {
        struct trace_request put = PUT("x", "1");
        for (; put.attempt < 3; put.attempt++) scene_request(&scene, &alice, 1, &put, 1);
        for (int i = 0; i < refusals; i++) story_answer(&alice, 1, REPLY(.outcome = OUTCOME__BUSY));
    }
    assert_levels(story_audit(), "HHHH");
    cr_assert_eq(audit.history.operations[0].state, OPERATION_PENDING);
    cr_assert_eq(audit.history.operations[1].state, OPERATION_REFUSED);
}

Test(trace, a_refused_write_that_is_not_seen_is_none)
{
    refuse_a_write_that_takes_effect(STORE__ABD);
    story_run(&bob, 2, GET("x", ON_ABD), NOTHING(0));
    assert_levels(story_audit(), "HHHH");
    cr_assert_eq(audit.findings.whole.refused_count, 1);
}

Test(trace, only_the_answer_that_the_client_got_is_a_reads_result)
{
    story_run(&bob, 1, PUT("x", "1"), WROTE(2));
    struct trace_request get = GET("x");
    scene_request(&scene, &bob, 3, &get, 1);
    scene_reply(&scene, 3, &bob, &REPLY(.sequence = get.sequence, .outcome = OUTCOME__NOT_FOUND),
                NULL, 1);
    get.attempt = 1;
    story_run(&bob, 2, get, FOUND("1", 2, 2));
    assert_levels(story_audit(), "HHHH");
    cr_assert(audit.history.operations[1].has_value);
}

/* The read is behind the write, but began before it in a frame that never arrived. */
static void begin_a_read_in_a_lost_frame(void)
{
    struct trace_request get = GET("x", .consistency = CONSISTENCY__STALE);
    scene_request(&scene, &alice, 0, &get, 1);
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    get.attempt = 1;
    story_run_alone(&alice, 3, get, REPLY(.sequence = get.sequence, .outcome = OUTCOME__NOT_FOUND));
}

Test(trace, an_invocation_is_the_clients_first_send)
{
    begin_a_read_in_a_lost_frame();
    assert_levels(story_audit(), "HHHH");
}

Test(trace, losing_the_clients_events_makes_that_unknown_and_not_violated)
{
    alice.withholds_events = true;
    begin_a_read_in_a_lost_frame();
    assert_levels(story_audit(), "????");
    assert_contains(story_report(), "events that the trace lacks");
}

Test(trace, a_violation_stands_beside_a_client_whose_events_are_lost)
{
    bob.withholds_events = true;
    story_run(&bob, 1, PUT("x", "1"), WROTE(2));
    story_run(&bob, 2, GET("x"), NOTHING(1));
    story_run(&alice, 1, PUT("x", "2"), WROTE(3));
    story_run(&alice, 2, GET("x"), FOUND("1", 2, 2));
    assert_levels(story_audit(), "VVVV");
}

Test(trace, a_result_that_the_client_disputes_is_unknown)
{
    struct trace_reply sent = FOUND("1", 2, 2), disputed[9];
    for (size_t i = 0; i < COUNT_OF(disputed); i++) disputed[i] = sent;
    disputed[0].outcome = OUTCOME__NOT_FOUND;
    disputed[1].version++;
    disputed[2].position++;
    disputed[3].number++;
    disputed[4].has_value = false;
    disputed[5].value.high++;
    disputed[6].value.low++;
    disputed[7].more = true;
    disputed[8].items = &(struct trace_item){KEY("x")};
    disputed[8].item_count = 1;

    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    for (size_t i = 0; i < COUNT_OF(disputed); i++) {
        struct trace_request get = GET("x");
        scene_request(&scene, &alice, 1, &get, 1);
        sent.sequence = disputed[i].sequence = get.sequence;
        scene_reply(&scene, 1, &alice, &sent, &disputed[i], 1);
    }
    assert_levels(story_audit(), "????");
    assert_contains(story_report(), "differ from what the replicas sent (9;");
}

Test(trace, a_client_that_reuses_a_sequence_number_cannot_blame_the_cluster)
{
    struct trace_request first = PUT("x", "1");
    scene_request(&scene, &alice, 1, &first, 1);
    story_run(&alice, 1, PUT("x", "2", .sequence = first.sequence), WROTE(2));
    story_run(&bob, 1, GET("x"), FOUND("2", 2, 2));
    assert_levels(story_audit(), "????");
}

Test(trace, a_client_tag_that_names_the_future_does_not_stall_the_audit)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    clock_set(&alice.recorder.clock, 3, counter_make(9, 9));
    story_run(&alice, 2, GET("x"), FOUND("1", 2, 2));
    assert_levels(story_audit(), "HHHH");
}

static void write_then_delete(void)
{
    story_run(&alice, 1, PUT("x", "1", ON_ABD), WROTE(1001));
    story_run(&alice, 1, DEL("x", ON_ABD), DELETED(2001));
}

Test(trace, a_read_may_find_nothing_at_position_0_once_a_tombstone_is_purged)
{
    story_run(&alice, 2, GET("x", ON_ABD), NOTHING(0));
    write_then_delete();
    story_run(&alice, 2, GET("x", ON_ABD), NOTHING(0));
    story_run(&alice, 2, PUT("x", "2", ON_ABD), WROTE(3002));
    story_run(&alice, 2, DEL("x", ON_ABD), DELETED(4002));
    story_run(&alice, 3, GET("x", ON_ABD), NOTHING(1001));
    assert_levels(story_audit(), "HHHH");
    cr_assert(story_certificate_verifies());
}

Test(trace, a_purged_delete_counts_though_its_client_was_never_told)
{
    story_run(&alice, 1, PUT("x", "1", ON_ABD), WROTE(1001));
    struct trace_request del = DEL("x", ON_ABD);
    scene_request(&scene, &bob, 1, &del, 1);
    story_execute(&bob, 1, &del, DELETED(2001));
    story_run(&alice, 2, GET("x", ON_ABD), NOTHING(0));
    assert_levels(story_audit(), "HHHH");
    cr_assert(story_certificate_verifies());
}

Test(trace, finding_nothing_after_a_later_write_is_stale_even_so)
{
    write_then_delete();
    story_run(&alice, 2, PUT("x", "2", ON_ABD), WROTE(3002));
    story_run(&alice, 2, GET("x", ON_ABD), NOTHING(0));
    story_run(&alice, 2, DEL("x", ON_ABD), DELETED(4002));
    assert_levels(story_audit(), "VVVV");
}

Test(trace, reads_that_have_not_heard_of_each_other_violate_only_r3)
{
    story_run_alone(&alice, 1, GET("x", ON_ABD), NOTHING(0));
    story_run_alone(&bob, 2, GET("x", ON_ABD), NOTHING(0));
    story_finish();
    assert_levels(story_audit_scene(&scene, &(struct check_options){.counts_pairs = true}), "HHVV");
    struct connection pairs = audit.findings.whole.connection;
    cr_assert(pairs.disconnected == 1 && pairs.is_connected == VERDICT_VIOLATED);
    cr_assert_eq(pairs.is_conducive, VERDICT_HOLDS);
}

Test(trace, stores_that_hold_apart_need_not_hold_together)
{
    story_run_alone(&alice, 1, GET("x"), NOTHING(0));
    story_run_alone(&bob, 2, GET("x", ON_ABD), NOTHING(0));
    assert_levels(story_audit(), "HHHV");
    assert_levels(story_audit_scene(&scene, &(struct check_options){.store_mask = 1 << STORE__ABD}),
                  "HHHH");
}

/* Each client writes to one store, and then misses the other client's write. */
static void miss_each_others_writes(void)
{
    story_run_alone(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&alice, 1, GET("y", ON_ABD), NOTHING(0));
    story_run_alone(&bob, 2, PUT("y", "1", ON_ABD), WROTE(1002));
    story_run_alone(&bob, 2, GET("x"), NOTHING(1));
}

Test(trace, r1_may_hold_for_each_store_and_not_for_both)
{
    miss_each_others_writes();
    assert_levels(story_audit(), "VVVV");
    assert_levels(story_levels(&audit.findings.stores[STORE__RAFT]), "HVVV");
    assert_levels(story_levels(&audit.findings.stores[STORE__ABD]), "HVVV");
}

Test(trace, r1_is_unknown_if_the_stores_orders_clash_at_a_read_that_a_delete_might_explain)
{
    miss_each_others_writes();
    story_run_alone(&alice, 1, DEL("y", ON_ABD), DELETED(2001));
    assert_levels(story_audit(), "?VVV");
    assert_contains(story_report(), "depends on which deletes");
}

Test(trace, replicas_may_join_and_leave)
{
    story_run(&alice, 3, PUT("x", "1"), WROTE(2));
    scene.replica_count = 4;
    recorder_init(&scene.replicas[4].recorder, 4, true);
    struct vector_clock members = {3, {1, 2, 4}, {0}};
    scene.replicas[4].stored = members;
    scene_restart(&scene, 4);
    recorder_track(&scene.replicas[1].recorder, &members);
    scene_exchange(&scene, 1, 4, TOPIC_CATCH_UP);
    story_run_alone(&bob, 4, GET("x"), FOUND("1", 2, 2));
    assert_levels(story_audit(), "HHHH");
}
