/* Imports: each story once right, and once with a fault. */
#include "tests/unit/audit/revision_story.h"

TestSuite(import, .init = story_begin, .fini = revision_story_end);

#define PART(its_revision, ...)                                                                    \
    ASK(IMPORT, .revision = (its_revision), .import = &(Import){__VA_ARGS__})
#define OLD_KEY(at, count, ...)                                                                    \
    &(KeyValue)                                                                                    \
    {                                                                                              \
        .key = TEXT("a"), .value = TEXT("1"), .version = (at), .create_revision = 5,               \
        .mod_revision = 90, .change_count = (count), __VA_ARGS__                                   \
    }

static void begin_at_90(void)
{
    story_run(&alice, 1, PART(90, KEYS(OLD_KEY(0, 3))), AT(1, 90));
}

static void import_at_90(void)
{
    begin_at_90();
    story_run(&alice, 1, PART(90, .finishes = true), AT(2, 90));
}

/* The second audit stays. */
static void tell_both_ways(void (*tell)(bool is_wrong))
{
    tell(false);
    story_assert_holds();
    cr_assert_eq(audit.findings.whole.partial_count, 0);
    revision_story_end();
    story_begin();
    tell(true);
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(streamed.findings.whole.levels[LEVEL_R1], VERDICT_VIOLATED);
}

static void tell_range(bool is_wrong)
{
    import_at_90();
    story_run(
        &bob, 2, READ_TXN(GET_STEP("a", "z")),
        AT(2, 90,
           RESULTS(STEP_RESULT(.count = 1, .revision = 90, KEYS(OLD_KEY(1, is_wrong ? 1 : 3))))));
}

Test(import, a_key_keeps_its_numbers)
{
    tell_both_ways(tell_range);
    assert_says("wrong change count");
    assert_says("import at revision 90: \"a\" = #");
    assert_says("create 5 mod 90 changes 3");
}

static void tell_next_write(bool is_wrong)
{
    import_at_90();
    story_run(&bob, 2, PUT("b", "2"), WROTE_AT(3, is_wrong ? 2 : 91));
}

Test(import, the_next_write_has_the_next_revision)
{
    tell_both_ways(tell_next_write);
    assert_says("must be 91");
}

static void tell_early_read(bool is_wrong)
{
    begin_at_90();
    story_run(&bob, 2, READ_TXN(GET_STEP("b", "c", .sees_import = !is_wrong)),
              AT(1, 90, RESULTS(STEP_RESULT(.revision = 90))));
}

Test(import, only_the_importer_reads_before_its_end)
{
    tell_both_ways(tell_early_read);
    assert_says("before the end of the import that began at position 1");
}

static void tell_used_store(bool is_wrong)
{
    story_put_three();
    story_run(&bob, 2, PART(90, .finishes = true),
              is_wrong ? AT(4, 90) : AT(4, 4, .outcome = OUTCOME__MISMATCH));
}

Test(import, a_store_in_use_refuses_it)
{
    tell_both_ways(tell_used_store);
    assert_says("wrong outcome");
}

static void tell_lost_lease(bool is_wrong)
{
    story_run(&alice, 1, PART(90, KEYS(OLD_KEY(0, 3, .lease = 7))),
              is_wrong ? AT(1, 90) : AT(1, 1, .outcome = OUTCOME__LEASE_NOT_FOUND));
}

Test(import, a_key_needs_its_lease)
{
    tell_both_ways(tell_lost_lease);
}

static void tell_old_watch(bool is_wrong)
{
    import_at_90();
    struct trace_request watch =
        ASK(WATCH, .key = TEXT("a"), .watch = &(Watch){.start_revision = 90});
    scene_request(&scene, &bob, 2, &watch, 1);
    story_answer(&bob, 2, AT(2, 90, .more = true));
    story_answer(&bob, 2,
                 is_wrong ? AT(2, 90, .more = true)
                          : AT(2, 0, .outcome = OUTCOME__COMPACTED, .number = 91));
}

Test(import, a_watch_cannot_pass_over_the_imported_revision)
{
    tell_both_ways(tell_old_watch);
    assert_says("an import began the history at 90");
}
