/* Judging by what was promised. */
#include "tests/unit/audit/story.h"

#define STALE .consistency = CONSISTENCY__STALE
#define LEASE .consistency = CONSISTENCY__LEASE
#define ON_QUORUM .store = STORE__QUORUM

TestSuite(promise, .init = story_begin, .fini = story_end);

static const char *audit_as_promised(void)
{
    story_finish();
    return story_audit_scene(&scene, &(struct check_options){.is_as_promised = true});
}

Test(promise, a_stale_read_may_lag_and_is_counted_apart)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run(&alice, 1, PUT("x", "2"), WROTE(3));
    story_run_alone(&alice, 1, GET("x", STALE), FOUND("1", 2, 2));
    story_run_alone(&bob, 3, GET("x", STALE), NOTHING(1));
    assert_levels(audit_as_promised(), "HHHH");
    cr_assert_eq(audit.findings.whole.weak_count, 2);
    assert_contains(story_report(), "2 of the operations asked for less");
}

Test(promise, a_stale_read_must_be_right_at_its_position)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&alice, 1, GET("x", STALE), NOTHING(2));
    assert_levels(audit_as_promised(), "VVVV");
    assert_contains(story_report(), "it does promise that this cannot happen");
}

Test(promise, a_stale_read_must_have_heard_of_the_writes_up_to_its_position)
{
    story_run_alone(&alice, 1, PUT("y", "1"), WROTE(2));
    story_run_alone(&bob, 3, GET("x", STALE), NOTHING(2));
    assert_levels(audit_as_promised(), "HVVV");
}

Test(promise, other_reads_are_held_to_linearizability_still)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&alice, 1, GET("x", STALE), NOTHING(1));
    story_run_alone(&bob, 3, GET("x"), NOTHING(1));
    assert_levels(audit_as_promised(), "HVVV");
}

Test(promise, a_lease_read_may_rest_on_timing)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&bob, 3, GET("x", LEASE), NOTHING(1));
    assert_levels(audit_as_promised(), "HHHH");
}

Test(promise, a_lease_read_must_show_a_write_that_precedes_it)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run_alone(&alice, 3, GET("x", LEASE), NOTHING(1));
    assert_levels(audit_as_promised(), "VVVV");
}

Test(promise, quorum_reads_may_go_from_new_to_old_while_a_write_is_under_way)
{
    story_run(&alice, 1, PUT("x", "1", ON_QUORUM), WROTE(1001));
    story_run(&alice, 1, PUT("x", "2", ON_QUORUM, .quorum = 1), WROTE(2001));
    story_run(&alice, 2, GET("x", ON_QUORUM), FOUND("2", 2001, 2001));
    story_run(&alice, 2, GET("x", ON_QUORUM), FOUND("1", 1001, 1001));
    story_run(&alice, 2, GET("x", ON_QUORUM, .quorum = 1), NOTHING(0));
    assert_levels(audit_as_promised(), "HHHH");
    cr_assert_eq(audit.findings.whole.weak_count, 5);
}

Test(promise, a_quorum_read_must_show_a_write_that_a_majority_acknowledged)
{
    story_run(&alice, 1, PUT("x", "1", ON_QUORUM), WROTE(1001));
    story_run(&alice, 1, PUT("x", "2", ON_QUORUM), WROTE(2001));
    story_run(&alice, 2, GET("x", ON_QUORUM), FOUND("1", 1001, 1001));
    assert_levels(audit_as_promised(), "VVVV");
}

Test(promise, a_quorum_read_may_find_nothing_after_a_purged_delete)
{
    story_run(&alice, 1, PUT("x", "1", ON_QUORUM), WROTE(1001));
    story_run(&bob, 1, DEL("x", ON_QUORUM), DELETED(2001));
    story_run(&alice, 2, GET("x", ON_QUORUM), NOTHING(0));
    assert_levels(audit_as_promised(), "HHHH");
}

Test(promise, but_not_before_it)
{
    story_run(&alice, 1, PUT("x", "1", ON_QUORUM), WROTE(1001));
    story_run(&alice, 2, GET("x", ON_QUORUM), NOTHING(0));
    story_run(&alice, 1, DEL("x", ON_QUORUM), DELETED(2001));
    assert_levels(audit_as_promised(), "VVVV");
}

Test(promise, a_quorum_read_must_return_what_was_written)
{
    story_run(&alice, 1, PUT("x", "1", ON_QUORUM), WROTE(1001));
    story_run(&bob, 2, GET("x", ON_QUORUM, .quorum = 1), FOUND("2", 1001, 1001));
    assert_levels(audit_as_promised(), "VVVV");
}

Test(promise, a_quorum_read_must_have_heard_of_its_write)
{
    story_run_alone(&alice, 1, PUT("x", "1", ON_QUORUM), WROTE(1001));
    story_run_alone(&bob, 2, GET("x", ON_QUORUM), FOUND("1", 1001, 1001));
    assert_levels(audit_as_promised(), "HVVV");
}
