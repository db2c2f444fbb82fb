#include "server/front/redis/resp/cursors.h"
#include "server/front/redis/resp/glob.h"
#include "server/front/redis/resp/resp.h"
#include "tests/unit/proto/fixtures.h"

#include <fnmatch.h>
#include <stdlib.h>

/* Each command's words in brackets, then the problem if any. The input comes `step` bytes at a
 * time, and moves in between. */
static const char *parse_all(struct bytes input, size_t step, size_t size_max)
{
    static struct buffer out;
    out.size = 0;
    struct resp_parser parser = {0};
    size_t taken = 0;
    for (size_t come = 0; come < input.size && parser.problem == NULL;) {
        come = min_u64(come + step, input.size);
        uint8_t *moved = allocate(come);
        memcpy(moved, input.data, come);
        while (resp_parse(&parser, bytes_of(moved + taken, come - taken), size_max) ==
               RESP_COMPLETE) {
            for (size_t i = 0; i < parser.word_count; i++)
                buffer_printf(&out, "[%.*s]", (int)parser.words[i].size, parser.words[i].data);
            buffer_put_u8(&out, ';');
            taken += parser.size;
            resp_next(&parser);
        }
        free(moved);
    }
    if (parser.problem != NULL) buffer_put_string(&out, parser.problem);
    resp_parser_free(&parser);
    return buffer_string(&out);
}

Test(resp, commands_are_the_same_however_the_bytes_are_cut)
{
    static const char *const cases[][2] = {
        {"*2\r\n$3\r\nGET\r\n$4\r\na\r\nb\r\n*1\r\n$0\r\n\r\n", "[GET][a\r\nb];[];"},
        {"*0\r\n*-1\r\n\r\n  \nPING\n", ";;;;[PING];"},
        {"SET  \"a b\\x41\\n\" 'c\\'\\n' \"\"\r\n", "[SET][a bA\n][c'\\n][];"},
        {"PING\r\n*1\r\n$4\r\nPI", "[PING];"},
        {"GET \"a\n", "unbalanced quotes in request"},
        {"GET \"a\"b\n", "unbalanced quotes in request"},
        {"*x\r\n", "invalid multibulk length"},
        {"*1\n", "invalid multibulk length"},
        {"*111111111111111111111111111111", "invalid multibulk length"},
        {"*16385\r\n", "the command has too many arguments"},
        {"*1\r\n+OK\r\n", "expected '$'"},
        {"*1\r\n$-1\r\n", "invalid bulk length"},
        {"*1\r\n$9223372036854775807\r\n", "the command is too large"},
        {"*1\r\n$1\r\nab\r\n", "a bulk string is longer than its length says"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct bytes input = bytes_of_string(cases[i][0]);
        for (size_t step = 1; step <= input.size; step++) {
            const char *got = parse_all(input, step, RESP_COMMAND_SIZE_MAX);
            cr_assert_str_eq(got, cases[i][1], "case %zu in steps of %zu: %s", i, step, got);
        }
    }
}

Test(resp, the_size_limit_counts_the_whole_command_exactly)
{
    struct bytes array = bytes_of_string("*2\r\n$1\r\na\r\n$1\r\nb\r\n");
    cr_assert_str_eq(parse_all(array, 1, array.size), "[a][b];");
    cr_assert_str_eq(parse_all(array, 1, array.size - 1), "the command is too large");
    struct bytes line = bytes_of_string("a b\r\n");
    cr_assert_str_eq(parse_all(line, 1, line.size), "[a][b];");
    cr_assert_str_eq(parse_all(line, 9, line.size - 1), "too big inline request");
}

Test(glob, it_agrees_with_fnmatch_on_the_patterns_that_both_have)
{
    static const char *const elements[] = {"a", "b", "*", "*", "?", "[ab]", "[^a]", "[b-c]", "\\*"};
    struct random random = fixture_random();
    struct buffer pattern = {0};
    int matches = 0;
    for (int round = 0; round < 50000; round++) {
        pattern.size = 0;
        for (uint64_t left = random_below(&random, 6); left > 0; left--)
            buffer_put_string(&pattern, elements[random_below(&random, COUNT_OF(elements))]);
        char key[8] = "";
        for (uint64_t left = random_below(&random, 7); left > 0; left--)
            key[left - 1] = "abc*"[random_below(&random, 4)];
        bool expected = fnmatch(buffer_string(&pattern), key, 0) == 0;
        struct bytes glob = buffer_bytes(&pattern);
        if (glob_matches(glob, bytes_of_string(key), &(size_t){0}) != expected ||
            (expected && !bytes_start_with(bytes_of_string(key), glob_prefix(glob))))
            cr_assert_fail("'%s' on '%s'", buffer_string(&pattern), key);
        matches += expected;
    }
    cr_assert_gt(matches, 5000);
    buffer_free(&pattern);
}

Test(glob, many_stars_do_not_take_exponential_time, .timeout = 60)
{
    char pattern[500];
    char key[500];
    for (size_t i = 0; i < sizeof pattern; i++) pattern[i] = i % 2 == 0 ? '*' : 'a';
    memset(key, 'a', sizeof key);
    key[sizeof key - 1] = 'b';
    size_t steps = 0;
    cr_assert_not(
        glob_matches(bytes_of(pattern, sizeof pattern), bytes_of(key, sizeof key), &steps));
    cr_assert(steps >= sizeof key && steps <= sizeof pattern * sizeof key);
}

Test(cursors, one_fits_a_double_and_lasts_until_its_place_is_needed)
{
    struct random random = fixture_random();
    struct cursors cursors = {0};
    struct bytes key;
    uint64_t first = cursors_add(&cursors, bytes_of_string("first"), UINT64_MAX);
    cr_assert_lt(first, (uint64_t)1 << 53);
    for (int i = 1; i < CURSORS_MAX; i++)
        cursors_add(&cursors, bytes_of_string("k"), random_next(&random));
    cr_assert(cursors_find(&cursors, first, &key) && bytes_equal(key, bytes_of_string("first")));
    cursors_add(&cursors, bytes_of_string("k"), 0);
    cr_assert_not(cursors_find(&cursors, first, &key));
    cursors_free(&cursors);
}
