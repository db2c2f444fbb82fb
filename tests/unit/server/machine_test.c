#include "server/core/machine/machine.h"
#include "tests/unit/server/script_keyspace.h"

#include <criterion/criterion.h>

static struct plain_keyspace plain;
static struct arena arena;
static uint64_t position;

static void set_up(void)
{
    plain_keyspace_init(&plain);
}

static void tear_down(void)
{
    plain_keyspace_free(&plain);
    arena_free(&arena);
}

TestSuite(machine, .init = set_up, .fini = tear_down);

static ProtobufCBinaryData text(const char *string)
{
    return field_of_bytes(bytes_of_string(string));
}

static Reply execute(Request request)
{
    Reply reply = REPLY__INIT;
    machine_execute(&(struct machine){.keyspace = &plain.keyspace}, &request, ++position, &arena,
                    &reply);
    return reply;
}

#define RUN(...)                                                                                   \
    execute((Request){.base = PROTOBUF_C_MESSAGE_INIT(&request__descriptor), __VA_ARGS__})
#define PUT(name, contents, ...)                                                                   \
    RUN(.action = ACTION__PUT, .key = text(name), .value = text(contents), __VA_ARGS__)
#define INCR(name, by) RUN(.action = ACTION__INCR, .key = text(name), .delta = (by))
#define assert_field(field, expected)                                                              \
    cr_assert(bytes_equal(bytes_of_field(field), bytes_of_string(expected)))

Test(machine, an_empty_value_is_not_a_missing_key)
{
    cr_assert_eq(PUT("x", "1", .condition = CONDITION__IF_VALUE).outcome, OUTCOME__MISMATCH);
    PUT("x", "", );
    cr_assert(RUN(.key = text("x")).has_value);
    cr_assert_eq(PUT("x", "1", .condition = CONDITION__IF_ABSENT).outcome, OUTCOME__MISMATCH);
    cr_assert_eq(PUT("x", "1", .condition = CONDITION__IF_VALUE).outcome, OUTCOME__OK);
}

Test(machine, a_failed_condition_changes_nothing_and_reports_the_version)
{
    uint64_t version = PUT("x", "1", .condition = CONDITION__IF_VERSION).version;
    Reply failed =
        PUT("x", "2", .condition = CONDITION__IF_VERSION, .expected_version = version + 1);
    cr_assert_eq(failed.outcome, OUTCOME__MISMATCH);
    cr_assert_eq(failed.version, version);
    Reply swapped = PUT("x", "3", .condition = CONDITION__IF_VERSION, .expected_version = version,
                        .return_previous = true);
    assert_field(swapped.value, "1");
    assert_field(RUN(.key = text("x")).value, "3");
    cr_assert_eq(PUT("y", "1", .condition = CONDITION__IF_PRESENT).outcome, OUTCOME__MISMATCH);
}

Test(machine, incr_counts_from_zero_and_refuses_overflow_and_other_text)
{
    cr_assert_eq(INCR("n", -5).number, -5);
    cr_assert_eq(INCR("n", INT64_MIN).outcome, OUTCOME__OUT_OF_RANGE);
    cr_assert_eq(INCR("n", INT64_MIN + 5).number, INT64_MIN);
    assert_field(RUN(.key = text("n")).value, "-9223372036854775808");
    const char *others[] = {"", "01", "+1", "1 ", "-0", "1.0", "9223372036854775808"};
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        PUT("n", others[i], );
        cr_assert_eq(INCR("n", 1).outcome, OUTCOME__NOT_INTEGER, "'%s'", others[i]);
    }
}

Test(machine, list_pages_through_a_prefix_that_is_itself_a_key)
{
    const char *keys[] = {"a", "ab", "ab/1", "ab/2", "ac"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) PUT(keys[i], "", );
    Reply page = RUN(.action = ACTION__LIST, .key = text("ab"), .limit = 2);
    cr_assert(page.more && page.n_items == 2);
    assert_field(page.items[0]->key, "ab");
    page = RUN(.action = ACTION__LIST, .key = text("ab"), .after = page.items[1]->key, .limit = 1);
    cr_assert(!page.more && page.n_items == 1);
    assert_field(page.items[0]->key, "ab/2");
    cr_assert_eq(RUN(.action = ACTION__LIST).n_items, COUNT_OF(keys));
}

Test(machine, operations_on_several_keys_run_in_order)
{
    Item items[] = {{.key = text("a"), .value = text("1")},
                    {.key = text("b"), .value = text("2")},
                    {.key = text("a"), .value = text("3")}};
    Item *pointers[] = {&items[0], &items[1], &items[2]};
    RUN(.action = ACTION__PUT_MANY, .items = pointers, .n_items = 3);
    assert_field(RUN(.action = ACTION__GET_MANY, .items = pointers, .n_items = 3).items[0]->value,
                 "3");
    cr_assert_eq(RUN(.action = ACTION__DEL_MANY, .items = pointers, .n_items = 3).number, 2);
    cr_assert_eq(RUN(.action = ACTION__DEL, .key = text("a")).outcome, OUTCOME__NOT_FOUND);
}

Test(machine, a_page_that_ends_with_the_prefix_itself_does_not_repeat_it)
{
    PUT("a", "", );
    PUT("ab", "", );
    Reply page = RUN(.action = ACTION__LIST, .key = text("a"), .after = text("a"));
    cr_assert_eq(page.n_items, 1);
    assert_field(page.items[0]->key, "ab");
}

Test(machine, a_read_of_several_keys_is_refused_if_their_values_are_too_large_together)
{
    static uint8_t large[VALUE_SIZE_MAX];
    RUN(.action = ACTION__PUT, .key = text("a"), .value = {sizeof large, large});
    Item item = {.key = text("a")};
    Item *items[] = {&item, &item};
    cr_assert_eq(RUN(.action = ACTION__GET_MANY, .items = items, .n_items = 1).outcome,
                 OUTCOME__OK);
    Reply refused = RUN(.action = ACTION__GET_MANY, .items = items, .n_items = 2);
    cr_assert(refused.outcome == OUTCOME__INVALID && refused.n_items == 0);
}
