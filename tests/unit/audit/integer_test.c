/* What incr takes for an integer is decided three times, with no code in common: by the state
 * machine's parser, by the recorder for each value written, and by the auditor's model, which
 * prints the number in a reply and compares digests. */
#include "proto/support/text.h"
#include "tests/unit/proto/fixtures.h"
#include "tracer/audit/check/model/model.h"

#include <inttypes.h>
#include <stdio.h>

#define TEXT(literal)                                                                              \
    {                                                                                              \
        (const uint8_t *)(literal), sizeof(literal) - 1                                            \
    }

static const struct {
    struct bytes text;
    int64_t number;
} integers[] = {
    {TEXT("0"), 0},
    {TEXT("9"), 9},
    {TEXT("-1"), -1},
    {TEXT("10"), 10},
    {TEXT("999999999999999999"), 999999999999999999},
    {TEXT("-999999999999999999"), -999999999999999999},
    {TEXT("1000000000000000000"), 1000000000000000000},
    {TEXT("9223372036854775807"), INT64_MAX},
    {TEXT("-9223372036854775807"), -INT64_MAX},
    {TEXT("-9223372036854775808"), INT64_MIN},
};

static const struct bytes others[] = {
    {NULL, 0},
    TEXT("-"),
    TEXT("-0"),
    TEXT("00"),
    TEXT("01"),
    TEXT("-01"),
    TEXT("+1"),
    TEXT("--1"),
    TEXT("1-"),
    TEXT(" 1"),
    TEXT("1 "),
    TEXT("1\n"),
    TEXT("1\0"),
    TEXT("1.0"),
    TEXT("1e3"),
    TEXT("0x1"),
    TEXT("/"),
    TEXT(":"),
    TEXT("\xd9\xa1"),
    TEXT("9223372036854775808"),
    TEXT("-9223372036854775809"),
    TEXT("9999999999999999999"),
    TEXT("10000000000000000000"),
    TEXT("18446744073709551616"),
    TEXT("-18446744073709551617"),
};

static bool model_prints(int64_t number, struct bytes text)
{
    return value_equal(value_of_integer(number), value_of_digest(digest_of(text)));
}

Test(integer, the_recorder_knows_the_edge_cases)
{
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        cr_assert(digest_of(integers[i].text).is_integer, "integer %zu", i);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        cr_assert_not(digest_of(others[i]).is_integer, "other %zu", i);
}

Test(integer, the_state_machines_parser_knows_the_edge_cases)
{
    int64_t number;
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        cr_assert(text_parse_i64(integers[i].text, &number) && number == integers[i].number,
                  "integer %zu", i);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        cr_assert_not(text_parse_i64(others[i], &number), "other %zu", i);
}

Test(integer, the_model_prints_the_edge_cases)
{
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        cr_assert(model_prints(integers[i].number, integers[i].text), "integer %zu", i);
}

/* A number of any length or near a limit, with up to two bytes changed or added. */
static size_t make_near_integer(struct random *random, char text[32])
{
    static const char alphabet[] = "00123456789-+ /:";
    uint64_t magnitude = random_below(random, 2) == 0
                             ? fixture_number(random)
                             : INT64_MAX - 20ULL + random_below(random, 40);
    size_t size =
        (size_t)snprintf(text, 32, "%s%" PRIu64, random_below(random, 2) ? "-" : "", magnitude);
    for (uint64_t edits = random_below(random, 3); edits > 0; edits--) {
        size_t at = random_below(random, size + 1);
        text[at] = alphabet[random_below(random, sizeof alphabet)];
        size += at == size;
    }
    return size;
}

Test(integer, all_three_agree_on_seeded_input)
{
    struct random random = fixture_random();
    const size_t count = 100000;
    size_t accepted = 0;
    for (size_t i = 0; i < count; i++) {
        char text[32];
        struct bytes value = bytes_of(text, make_near_integer(&random, text));
        int64_t number;
        bool is_integer = text_parse_i64(value, &number);
        if (digest_of(value).is_integer != is_integer ||
            (is_integer && !model_prints(number, value)))
            cr_assert_fail("they disagree on '%.*s'", (int)value.size, text);
        accepted += is_integer;
    }
    cr_assert(accepted > count / 4 && accepted < count * 3 / 4, "%zu were integers", accepted);
}
