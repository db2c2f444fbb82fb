#include "proto/support/options.h"
#include "tests/unit/proto/fixtures.h"

#include <stdlib.h>

static bool verbose, wait_given;
static unsigned colour;
static uint64_t wait_ms;
static size_t argument_count;
static struct error error;

static enum options_result parse(char **argv)
{
    const struct option_spec options[] = {
        {"verbose", OPTION_SWITCH, &verbose, .help = ""},
        {"colour", OPTION_CHOICE, &colour, "red|green", .fallback = "red"},
        {"long-wait", OPTION_DURATION, &wait_ms, "TIME", .fallback = "5s", .minimum = 10,
         .maximum = 60000, .given = &wait_given},
    };
    const struct program_spec program = {.name = "test",
                                         .options = options,
                                         .option_count = COUNT_OF(options),
                                         .reads_environment = true};
    int argc = 0;
    while (argv[argc] != NULL) argc++;
    return options_parse(&program, argc, argv, &argument_count, &error);
}

Test(options, flags_stand_anywhere_among_the_arguments)
{
    char *argv[] = {"test", "put", "--colour=green", "-5", "--verbose", "--", "--colour", NULL};
    cr_assert_eq(parse(argv), OPTIONS_RUN);
    cr_assert(verbose && colour == 1 && wait_ms == 5000 && !wait_given);
    cr_assert_eq(argument_count, 3);
    cr_assert_str_eq(argv[0], "put");
    cr_assert_str_eq(argv[1], "-5");
    cr_assert_str_eq(argv[2], "--colour");
}

Test(options, the_flag_wins_over_its_twin)
{
    setenv("KV_LONG_WAIT", "2s", 1);
    cr_assert_eq(parse((char *[]){"test", NULL}), OPTIONS_RUN);
    cr_assert(wait_ms == 2000 && wait_given);

    setenv("KV_LONG_WAIT", "soon", 1);
    cr_assert_eq(parse((char *[]){"test", "--long-wait", "1s", NULL}), OPTIONS_RUN);
    cr_assert_eq(wait_ms, 1000);
    cr_assert_eq(parse((char *[]){"test", NULL}), OPTIONS_BAD);
    assert_contains(error.message, "KV_LONG_WAIT: 'soon' is not a duration");
}

Test(options, a_bad_flag_is_named_with_its_cause)
{
    char *cases[][2] = {
        {"--color", "unknown option '--color'"},
        {"-v", "unknown option '-v'"},
        {"--colour", "--colour needs a value: red|green"},
        {"--colour=gree", "--colour: 'gree' is not one of red|green"},
        {"--long-wait=1ms", "below the least, 10ms"},
        {"--long-wait=2m", "above the most, 60000ms"},
        {"--verbose=maybe", "neither true nor false"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_eq(parse((char *[]){"test", cases[i][0], NULL}), OPTIONS_BAD);
        assert_contains(error.message, cases[i][1]);
    }
}
