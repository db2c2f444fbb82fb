#include "tests/unit/server/steps.h"

SCRIPTED(transactions);

/* Each runs whole, and then with a pause after every key. */
#define IN_ANY_SLICES(name)                                                                        \
    static void name(void);                                                                        \
    Test(transactions, name)                                                                       \
    {                                                                                              \
        start_with_revisions();                                                                    \
        name();                                                                                    \
    }                                                                                              \
    Test(transactions, name##_in_slices)                                                           \
    {                                                                                              \
        script_settings.slice_work_max = 1;                                                        \
        start_with_revisions();                                                                    \
        name();                                                                                    \
    }                                                                                              \
    static void name(void)

#define ALL(...) RANGE("a", "z", __VA_ARGS__)

static void put_three(void)
{
    put(1, STORE__RAFT, "b", "3");
    put(1, STORE__RAFT, "c", "1");
    put(1, STORE__RAFT, "a", "2");
}

IN_ANY_SLICES(only_a_change_adds_a_revision)
{
    assert_summary(READ(2, ALL()), "r1; 0");
    assert_summary(TXN(2, PUT("a", "1"), PUT("b", "1")), "r2; 0; 0");
    assert_summary(put(3, STORE__RAFT, "a", "1"), "r3");
    assert_summary(TXN(2, DELETE("x")), "r3; 0");
    assert_summary(READ(2, ALL()), "r3; 2 a=1@2.3.2 b=1@2.2.1");
    assert_summary(TXN(2, DELETE("a", .return_previous = true)), "r4; 1 a=1@2.3.2");
    put(1, STORE__RAFT, "a", "2");
    assert_summary(READ(3, RANGE("a", "")), "r5; 1 a=2@5.5.1");
}

IN_ANY_SLICES(a_range_filters_then_sorts_then_limits_and_counts_all)
{
    put_three();
    assert_summary(READ(2, ALL(.limit = 2)), "r4; 3 a=2@4.4.1 b=3@2.2.1 ...");
    assert_summary(READ(2, ALL(.limit = 3, .keys_only = true)), "r4; 3 a=@4.4.1 b=@2.2.1 c=@3.3.1");
    assert_summary(READ(2, ALL(.limit = 1, .descending = true)), "r4; 3 c=1@3.3.1 ...");
    assert_summary(READ(2, ALL(.limit = 2, .sort_by = ATTRIBUTE__BY_VALUE)),
                   "r4; 3 c=1@3.3.1 a=2@4.4.1 ...");
    assert_summary(READ(2, ALL(.limit = 1, .sort_by = ATTRIBUTE__BY_CREATE_REVISION,
                               .descending = true, .max_create_revision = 3)),
                   "r4; 3 c=1@3.3.1 ...");
    assert_summary(READ(2, ALL(.limit = 1, .min_mod_revision = 4)), "r4; 3 a=2@4.4.1");
    assert_summary(READ(2, ALL(.count_only = true)), "r4; 3");
    assert_summary(READ(2, RANGE("c", "a")), "r4; 0");
}

IN_ANY_SLICES(compares_see_the_state_before_and_steps_see_earlier_steps)
{
    put(1, STORE__RAFT, "a", "old");
    assert_summary(TXN(2, PUT("a", "new", .return_previous = true),
                       IF(2, 1, "a", .attribute = ATTRIBUTE__BY_VALUE, .value = TEXT("old")), ALL(),
                       PUT("b", "then"), PUT("b", "else"), ALL(.revision = 2)),
                   "r3; 0 a=old@2.2.1; yes; 1 a=new@2.3.2; 0; 1 a=old@2.2.1");
    assert_result(get(3, STORE__RAFT, "b"), "then");
}

IN_ANY_SLICES(a_missing_key_has_zeroes_and_no_value)
{
    put_three();
    assert_summary(READ(1, IF(0, 0, "x", .attribute = ATTRIBUTE__BY_CREATE_REVISION)), "r4; yes");
    assert_summary(READ(1, IF(0, 0, "x", .attribute = ATTRIBUTE__BY_VALUE,
                              .relation = RELATION__NOT_EQUAL, .value = TEXT("v"))),
                   "r4; 0");
    for (int64_t bound = 4; bound <= 5; bound++)
        assert_summary(
            READ(1, IF(0, 0, "a", .range_end = TEXT("z"), .attribute = ATTRIBUTE__BY_MOD_REVISION,
                       .relation = RELATION__LESS, .number = bound)),
            bound == 4 ? "r4; 0" : "r4; yes");
}

IN_ANY_SLICES(a_step_that_cannot_run_leaves_all_unchanged)
{
    assert_summary(TXN(1, PUT("a", "1"), PUT("b", "1", .lease = 7)), "lease-not-found");
    assert_summary(TXN(1, PUT("a", "1"), PUT("b", "", .keeps_value = true)), "not-found");
    assert_summary(TXN(1, PUT("b", "", .keeps_value = true, .lease = 9)), "lease-not-found");
    assert_summary(TXN(1, PUT("a", "1"), ALL(.revision = 2)), "future-revision");
    assert_summary(READ(2, ALL()), "r1; 0");
}

IN_ANY_SLICES(the_past_is_read_down_to_the_compaction_revision)
{
    assert_summary(compact(1, 0), "r1");
    assert_summary(compact(1, 0), "compacted");
    put_three();
    assert_summary(TXN(3, DELETE("a", .range_end = TEXT("c"))), "r5; 2");
    assert_summary(compact(2, 6), "future-revision");
    assert_summary(compact(2, 3), "r5");
    assert_summary(READ(2, ALL(.revision = 3, .limit = 1)), "r5; 2 b=3@2.2.1 ...");
    assert_summary(READ(2, ALL(.revision = 2)), "compacted");
    cr_assert_eq(compact(2, 3)->number, 3);
}

IN_ANY_SLICES(a_repeat_changes_nothing_and_gives_the_first_results)
{
    put_three();
    Request request = TRANSACTION(
        ACTION__TXN, IF(2, 0, "a", .attribute = ATTRIBUTE__BY_MOD_REVISION, .number = 4),
        DELETE("a", .range_end = TEXT("c"), .return_previous = true), ALL());
    const char *expected = "r5; yes; 2 a=2@4.4.1 b=3@2.2.1; 1 c=1@3.3.1";
    assert_summary(submit(1, request), expected);
    put(1, STORE__RAFT, "a", "again");
    assert_summary(submit(2, request), expected);
    compact(1, 5);
    assert_summary(submit(3, request), "unknown");
    assert_result(get(1, STORE__RAFT, "a"), "again");
}

Test(transactions, a_full_reply_holds_the_first_keys_of_the_order)
{
    static char large[VALUE_SIZE_MAX - KIB];
    memset(large, 'v', sizeof large - 1);
    start_with_revisions();
    const char *const keys[] = {"b", "c", "d"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) put(1, STORE__RAFT, keys[i], large);
    put(1, STORE__RAFT, "e", "small");
    const char *expected = "r5; 4 b=vvvvvvvv@2.2.1 c=vvvvvvvv@3.3.1 ...";
    assert_summary(READ(1, ALL()), expected);
    assert_summary(READ(1, ALL(.sort_by = ATTRIBUTE__BY_MOD_REVISION)), expected);
}

Test(transactions, keys_from_before_the_feature_level_are_of_revision_1)
{
    start_cluster(3);
    elect(1);
    assert_summary(put(1, STORE__RAFT, "a", "old"), "r0");
    core_of(1)->announced_level[2] = core_of(1)->announced_level[3] = FEATURE_LEVEL_KNOWN;
    wait_ms(100);
    assert_summary(TXN(2, PUT("a", "new", .return_previous = true), ALL()),
                   "r2; 0 a=old@1.1.1; 1 a=new@1.2.2");
}

Test(transactions, the_leader_compacts_what_is_both_old_and_beyond_the_size)
{
    script_settings.history_size = (uint64_t)4 * CHANGE_OVERHEAD;
    script_settings.history_age_ms = 4000;
    start_with_revisions();
    for (int i = 0; i < 20; i++) put(1, STORE__RAFT, "a", "");
    wait_ms(3000);
    cr_assert_eq(READ(2, ALL(.revision = 1))->outcome, OUTCOME__OK);
    wait_ms(2000);
    cr_assert_eq(READ(2, ALL(.revision = 1))->number, 21 - 4);

    for (int i = 0; i < 40; i++) put(1, STORE__RAFT, "a", "");
    wait_ms(20);
    cr_assert_eq(READ(2, ALL(.revision = 1))->number, 61 - 7 * 4);
}

Test(transactions, on_a_low_disk_the_history_stays_within_the_room_that_is_left)
{
    start_with_revisions();
    for (int i = 0; i < 20; i++) put(1, STORE__RAFT, "a", "");
    core_of(1)->space.quorum =
        (struct space_report){SPACE_LEVEL__LOW, (uint64_t)40 * CHANGE_OVERHEAD};
    wait_ms(100);
    cr_assert_eq(READ(2, ALL(.revision = 1))->outcome, OUTCOME__OK);

    core_of(1)->space.quorum.outlook = (uint64_t)8 * CHANGE_OVERHEAD;
    wait_ms(100);
    cr_assert_eq(READ(2, ALL(.revision = 1))->number, 21 - 4);
}

/* The compaction comes while the read is still at its compare. */
Test(transactions, a_long_read_is_refused_only_for_a_compaction_up_to_its_own_position)
{
    script_settings.slice_work_max = 1;
    start_with_revisions();
    TXN(1, PUT("a", "1"), PUT("b", "1"), PUT("c", "1"), PUT("d", "1"), PUT("e", "1"));
    for (int i = 0; i < 40; i++) put(1, STORE__RAFT, (char[]){'f', (char)('0' + i), 0}, "1");
    Request read = TRANSACTION(
        ACTION__READ_TXN, IF(1, 0, "a", .range_end = TEXT("z"), .attribute = ATTRIBUTE__BY_LEASE),
        ALL(.revision = 2));
    read.consistency = CONSISTENCY__STALE;
    const struct answer *answer = submit_without_waiting(1, read);
    const struct answer *compaction = compact(1, 3);
    assert_result(answer, "compacted");
    cr_assert_geq(answer->position, compaction->position);
}
