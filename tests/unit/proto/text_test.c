#include "proto/support/error.h"
#include "proto/support/json_writer.h"
#include "proto/support/text.h"
#include "tests/unit/proto/fixtures.h"

#include <errno.h>
#include <math.h>

Test(text, integers_reach_their_limits_and_no_further)
{
    uint64_t natural;
    int64_t integer;
    cr_assert(text_parse_u64(bytes_of_string("18446744073709551615"), &natural));
    cr_assert_eq(natural, UINT64_MAX);
    cr_assert_not(text_parse_u64(bytes_of_string("18446744073709551616"), &natural));
    cr_assert(text_parse_i64(bytes_of_string("-9223372036854775808"), &integer));
    cr_assert_eq(integer, INT64_MIN);

    const char *bad[] = {"", "-", "-0", "007", "+1", " 1", "1 ", "1.0", "9223372036854775808"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert_not(text_parse_i64(bytes_of_string(bad[i]), &integer), "'%s'", bad[i]);
}

Test(text, durations_and_sizes_need_their_units)
{
    uint64_t value;
    cr_assert(text_parse_duration("1.5s", &value) && value == 1500);
    cr_assert(text_parse_duration("2h", &value) && value == 7200000);
    cr_assert(text_parse_duration("0", &value) && value == 0);
    cr_assert(text_parse_size("1.5GiB", &value) && value == 1536 * MIB);
    cr_assert(text_parse_size("10mb", &value) && value == 10000000);

    const char *bad[] = {"", "5", "s", "-1s", "1.s", "1.2345s", "5 s", "5w", "99999999999999999h"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert_not(text_parse_duration(bad[i], &value), "'%s'", bad[i]);
    cr_assert_not(text_parse_size("99999999TiB", &value));
}

Test(text, utf8_is_checked_strictly)
{
    cr_assert(text_is_utf8(bytes_of_string("a\xc3\xa9\xe2\x82\xac\xf0\x9f\x98\x80")));
    const char *bad[] = {"\x80", "\xc3", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xff"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert_not(text_is_utf8(bytes_of_string(bad[i])), "case %zu", i);
}

Test(text, escaping_leaves_nothing_that_drives_a_terminal)
{
    struct buffer out = {0};
    text_put_escaped(&out, bytes_of_string("\x1b[2J\n\\\xc3\xa9\xc2\x9b\xff"));
    cr_assert_str_eq(buffer_string(&out), "\\x1b[2J\\x0a\\\\\xc3\xa9\\xc2\\x9b\\xff");
    buffer_free(&out);
}

Test(json, nests_and_keeps_integers_exact_and_text_inert)
{
    struct buffer out = {0};
    struct json_writer json = {.out = &out};
    json_begin_object(&json, NULL);
    json_begin_array(&json, "a");
    json_put_u64(&json, NULL, UINT64_MAX);
    json_put_i64(&json, NULL, -1);
    json_put_double(&json, NULL, NAN);
    json_end_array(&json);
    json_put_string(&json, "b", "</\"\n\xff");
    json_put_bool(&json, "c", true);
    json_end_object(&json);
    cr_assert_str_eq(buffer_string(&out), "{\"a\":[18446744073709551615,-1,null],"
                                          "\"b\":\"\\u003c/\\\"\\u000a\\\\xff\",\"c\":true}");
    buffer_free(&out);
}

Test(error, names_action_object_and_cause)
{
    struct error error;
    errno = ENOENT;
    cr_assert_not(error_from_errno(&error, "open %s", "log"));
    cr_assert_not(error_wrap(&error, "start"));
    cr_assert_str_eq(error.message, "start: open log: No such file or directory");
    error_wrap(&error, "%2000s", "long");
    cr_assert_eq(strlen(error.message), ERROR_MESSAGE_MAX - 1);
}
