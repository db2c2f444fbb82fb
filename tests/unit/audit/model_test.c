/* Every action and condition of the models, with its right result and with wrong ones. */
#include "tests/unit/audit/story.h"

TestSuite(model, .init = story_begin, .fini = story_end);

#define ITEM(text, ...)                                                                            \
    {                                                                                              \
        KEY(text), __VA_ARGS__                                                                     \
    }
#define ITEMS(...)                                                                                 \
    .items = (struct trace_item[]){__VA_ARGS__},                                                   \
    .item_count = sizeof((struct trace_item[]){__VA_ARGS__}) / sizeof(struct trace_item)
#define HOLDING(text) .has_value = true, .value = VALUE(text)
#define INCR(key, by) REQUEST(.action = ACTION__INCR, KEY(key), .delta = (by))
#define LIST(prefix, ...) REQUEST(.action = ACTION__LIST, KEY(prefix), __VA_ARGS__)
#define FAILED(why, ...) REPLY(.outcome = OUTCOME__##why, __VA_ARGS__)

struct step {
    struct trace_request request;
    struct trace_reply right, wrong;
};

/* Runs the steps up to `last`, which gets the wrong result if `errs`. */
static const char *audit_steps(const struct step *steps, size_t last, bool errs)
{
    story_end();
    story_begin();
    for (size_t i = 0; i <= last; i++)
        story_run(&alice, 1, steps[i].request, errs && i == last ? steps[i].wrong : steps[i].right);
    return story_audit();
}

static void check_steps(const struct step *steps, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        cr_assert_str_eq(audit_steps(steps, i, true), "VVVV", "step %zu passed with a wrong result",
                         i);
        cr_assert_eq(findings_evidence(&audit.findings)->kind, EVIDENCE_WRONG_RESULT, "step %zu",
                     i);
    }
    assert_levels(audit_steps(steps, count - 1, false), "HHHH");
    cr_assert(story_certificate_verifies());
}

Test(model, conditions)
{
    const struct step steps[] = {
        {PUT("k", "a", .condition = CONDITION__IF_PRESENT), FAILED(MISMATCH, .position = 1),
         WROTE(1)},
        {PUT("k", "a", .condition = CONDITION__IF_VALUE, .expected_value = VALUE("")),
         FAILED(MISMATCH, .position = 2), WROTE(2)},
        {PUT("k", "a", .condition = CONDITION__IF_VERSION), WROTE(3),
         FAILED(MISMATCH, .position = 3)},
        {PUT("k", "b", .condition = CONDITION__IF_ABSENT),
         FAILED(MISMATCH, .version = 3, .position = 4), FAILED(MISMATCH, .position = 4)},
        {PUT("k", "b", .condition = CONDITION__IF_VALUE, .expected_value = VALUE("a")), WROTE(6),
         FAILED(MISMATCH, .version = 3, .position = 6)},
        {PUT("k", "c", .condition = CONDITION__IF_VERSION, .expected_version = 3),
         FAILED(MISMATCH, .version = 6, .position = 7), WROTE(7)},
        {PUT("k", "c", .condition = CONDITION__IF_PRESENT, .return_previous = true),
         FOUND("b", 8, 8), FOUND("a", 8, 8)},
        {DEL("k"), DELETED(9), NOTHING(9)},
        {DEL("k"), NOTHING(10), DELETED(10)},
        {PUT("k", "d", .condition = CONDITION__IF_ABSENT), WROTE(11),
         REPLY(.version = 10, .position = 11)},
        {GET("k", .consistency = CONSISTENCY__LOG), FOUND("d", 11, 12), FOUND("d", 8, 12)},
        {GET("k"), FOUND("d", 11, 12), REPLY(.version = 11, .position = 12)},
    };
    check_steps(steps, COUNT_OF(steps));
    assert_levels(story_audit_scene(&scene, &(struct check_options){.ignores_versions = true}),
                  "????");
    assert_contains(story_report(), "cannot be checked without versions");
}

Test(model, increments)
{
    const struct step steps[] = {
        {INCR("n", 5), REPLY(.number = 5, .version = 1, .position = 1),
         REPLY(.number = 6, .version = 1, .position = 1)},
        {GET("n"), FOUND("5", 1, 1), FOUND("05", 1, 1)},
        {INCR("n", -5), WROTE(2), FAILED(NOT_INTEGER, .version = 1, .position = 2)},
        {PUT("n", "9223372036854775807"), WROTE(3), FAILED(MISMATCH, .version = 2, .position = 3)},
        {INCR("n", 1), FAILED(OUT_OF_RANGE, .number = INT64_MAX, .version = 3, .position = 4),
         REPLY(.number = INT64_MIN, .version = 4, .position = 4)},
        {INCR("n", 2), FAILED(OUT_OF_RANGE, .number = INT64_MAX, .version = 3, .position = 5),
         FAILED(OUT_OF_RANGE, .number = INT64_MAX - 1, .version = 3, .position = 5)},
        {INCR("n", -1), REPLY(.number = INT64_MAX - 1, .version = 6, .position = 6),
         FAILED(OUT_OF_RANGE, .number = INT64_MAX, .version = 3, .position = 6)},
        {PUT("n", "five"), WROTE(7), NOTHING(7)},
        {INCR("n", 1), FAILED(NOT_INTEGER, .version = 7, .position = 8),
         REPLY(.number = 1, .version = 8, .position = 8)},
    };
    check_steps(steps, COUNT_OF(steps));
}

Test(model, several_keys_at_once)
{
    const struct step steps[] = {
        {REQUEST(.action = ACTION__PUT_MANY,
                 ITEMS(ITEM("a", HOLDING("1")), ITEM("b", HOLDING("")), ITEM("a", HOLDING("2")))),
         WROTE(1), REPLY(.position = 1)},
        {REQUEST(.action = ACTION__GET_MANY, ITEMS(ITEM("a"), ITEM("b"), ITEM("c"))),
         REPLY(.position = 1, ITEMS(ITEM("a", 1, HOLDING("2")), ITEM("b", 1), ITEM("c"))),
         REPLY(.position = 1, ITEMS(ITEM("a", 1, HOLDING("1")), ITEM("b", 1), ITEM("c")))},
        {REQUEST(.action = ACTION__GET_MANY, ITEMS(ITEM("a"))),
         REPLY(.position = 1, ITEMS(ITEM("a", 1, HOLDING("2")))),
         REPLY(.position = 1, ITEMS(ITEM("a", 1)))},
        {REQUEST(.action = ACTION__GET_MANY, ITEMS(ITEM("c"))),
         REPLY(.position = 1, ITEMS(ITEM("c"))), REPLY(.position = 1, ITEMS(ITEM("d")))},
        {REQUEST(.action = ACTION__DEL_MANY, ITEMS(ITEM("a"), ITEM("a"), ITEM("c"))),
         REPLY(.position = 2, .number = 1), REPLY(.position = 2, .number = 2)},
        {GET("a"), NOTHING(2), FOUND("2", 1, 2)},
        {REQUEST(.action = ACTION__DEL_MANY, ITEMS(ITEM("b"))), REPLY(.position = 3, .number = 1),
         REPLY(.position = 3)},
    };
    check_steps(steps, COUNT_OF(steps));
}

Test(model, lists)
{
    const struct step steps[] = {
        {REQUEST(.action = ACTION__PUT_MANY,
                 ITEMS(ITEM("a", HOLDING("")), ITEM("b", HOLDING("")), ITEM("b/1", HOLDING("")),
                       ITEM("b/2", HOLDING("")), ITEM("c", HOLDING("")))),
         WROTE(1), NOTHING(1)},
        {LIST("b", .limit = 2),
         REPLY(.position = 1, .more = true, ITEMS(ITEM("b", 1), ITEM("b/1", 1))),
         REPLY(.position = 1, ITEMS(ITEM("b", 1), ITEM("b/1", 1)))},
        {LIST("b", .limit = 2, .after = bytes_of_string("b/1")),
         REPLY(.position = 1, ITEMS(ITEM("b/2", 1))),
         REPLY(.position = 1, ITEMS(ITEM("b/2", 1), ITEM("c", 1)))},
        {LIST("b/", .limit = 1), REPLY(.position = 1, .more = true, ITEMS(ITEM("b/1", 1))),
         REPLY(.position = 1, ITEMS(ITEM("b/1", 1), ITEM("b/2", 1)))},
        {DEL("b/1"), DELETED(2), WROTE(2)},
        {LIST("b", .limit = 9), REPLY(.position = 2, ITEMS(ITEM("b", 1), ITEM("b/2", 1))),
         REPLY(.position = 2, ITEMS(ITEM("b", 1), ITEM("b/1", 1), ITEM("b/2", 1)))},
        {LIST("", .limit = 2),
         REPLY(.position = 2, .more = true, ITEMS(ITEM("a", 1), ITEM("b", 1))),
         REPLY(.position = 2, .more = true, ITEMS(ITEM("a", 1), ITEM("b/2", 1)))},
        {LIST("c", .limit = 1), REPLY(.position = 2, ITEMS(ITEM("c", 1))),
         REPLY(.position = 2, .more = true, ITEMS(ITEM("c", 1)))},
    };
    check_steps(steps, COUNT_OF(steps));
}

Test(model, a_registers_results_carry_its_timestamps)
{
    const struct step steps[] = {
        {PUT("k", "a", ON_ABD), WROTE(1001), WROTE(0)},
        {PUT("k", "b", ON_ABD), WROTE(2001), FAILED(MISMATCH, .version = 2001, .position = 2001)},
        {GET("k", ON_ABD), FOUND("b", 2001, 2001), FOUND("b", 2001, 2002)},
        {GET("k", ON_ABD), FOUND("b", 2001, 2001), FOUND("b", 1001, 2001)},
        {DEL("k", ON_ABD), DELETED(3001), WROTE(3001)},
    };
    check_steps(steps, COUNT_OF(steps));
}

Test(model, a_register_offers_no_increment)
{
    story_run(&alice, 1, REQUEST(.action = ACTION__INCR, KEY("n"), ON_ABD), WROTE(1001));
    assert_levels(story_audit(), "VVVV");
    assert_contains(story_report(), "has the wrong action");
}

Test(model, a_read_in_the_log_has_a_position_to_itself)
{
    story_run(&alice, 1, PUT("k", "a"), WROTE(1));
    story_run(&alice, 1, GET("k", .consistency = CONSISTENCY__LOG), FOUND("a", 1, 1));
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(findings_evidence(&audit.findings)->kind, EVIDENCE_SAME_POSITION);
}

static const char *audit_without_versions(void)
{
    story_finish();
    return story_audit_scene(&scene, &(struct check_options){.ignores_versions = true});
}

Test(model, without_versions_increments_and_deletes_test_the_value)
{
    const struct step steps[] = {
        {DEL("n"), NOTHING(1), DELETED(1)},
        {INCR("n", 5), REPLY(.number = 5, .version = 2, .position = 2),
         REPLY(.number = 6, .version = 2, .position = 2)},
        {DEL("n"), DELETED(3), NOTHING(3)},
    };
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        audit_steps(steps, i, true);
        assert_levels(audit_without_versions(), "VVVV");
        audit_steps(steps, i, false);
        assert_levels(audit_without_versions(), "HHHH");
    }
}
