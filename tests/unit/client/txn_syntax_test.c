/* What `kv-cli txn` reads. */
#include "client/cli/txn_syntax.h"

#include <criterion/criterion.h>

Test(txn_syntax, it_reads_quotes_options_and_nesting)
{
    const char *input = "mod(\"a b\")>\"4\"\r\nlease(k) != 2A\n\n"
                        "put 'a\\n' \"\\x00\\n\" --lease 2a\ntxn {\n\n\ndel b --prefix\n}\n\n"
                        "get a z --limit=2 --sort-by=MODIFY --order DESCEND\n\n";
    struct arena arena = {0};
    struct lightcone_step step;
    struct error error;
    cr_assert(txn_parse(bytes_of_string(input), &arena, &step, &error), "%s", error.message);
    cr_assert(step.compare_count == 2 && step.then_count == 2 && step.else_count == 1);
    cr_assert_str_eq(step.compares[0].span.key.data, "a b");
    cr_assert(step.compares[0].relation == LIGHTCONE_GREATER && step.compares[0].number == 4);
    cr_assert(step.compares[1].attribute == LIGHTCONE_BY_LEASE && step.compares[1].number == 42);
    const struct lightcone_step *put = &step.then_steps[0];
    cr_assert_str_eq(put->span.key.data, "a\\n");
    cr_assert(put->value.size == 2 && memcmp(put->value.data, "\0\n", 2) == 0 && put->lease == 42);
    cr_assert_eq(step.then_steps[1].else_steps[0].span.kind, LIGHTCONE_PREFIX);
    const struct lightcone_step *get = step.else_steps;
    cr_assert(get->span.kind == LIGHTCONE_BETWEEN && get->limit == 2 && get->descending &&
              get->sort_by == LIGHTCONE_BY_MOD_REVISION);
    arena_free(&arena);
}

Test(txn_syntax, an_error_names_its_line_and_its_cause)
{
    static const char *const cases[][2] = {
        {"", "the transaction is empty"},
        {"# sale\r\rput a b\r", "carriage returns alone"},
        {"mod(a)>-x", "line 1: '-x' is not a whole number"},
        {"put a b", "line 1: the compares come first"},
        {"size(a) = 1", "line 1: 'size' is not create, mod"},
        {"mod(a) >= 1", "line 1: '>=' is not =, !=, < or >"},
        {"mod(a) = x", "line 1: 'x' is not a whole number"},
        {"\nput a", "line 2: the value is missing"},
        {"\nput a b c", "line 2: there are too many words"},
        {"\nput a \"b", "line 2: the closing \" is missing"},
        {"\ndel a --limit 1", "line 2: 'limit' is not an option of del"},
        {"\ndel a --prefix=false", "line 2: --prefix takes no value"},
        {"\nput a b --lease 8000000000000000", "is not a lease's id"},
        {"\ntxn {\n\nget a", "line 4: the closing } is missing"},
        {"\n\n\nget a", "line 4: the third empty line"},
    };
    struct arena arena = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error;
        cr_assert_not(
            txn_parse(bytes_of_string(cases[i][0]), &arena, &(struct lightcone_step){0}, &error));
        cr_assert_not_null(strstr(error.message, cases[i][1]), "%s", error.message);
    }
    arena_free(&arena);
}
