#include "proto/support/options.h"

#include "proto/support/environment.h"
#include "proto/support/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define OPTIONS_MAX 64
#define HELP_COLUMN 30

static bool parse_choice(const char *choices, const char *text, unsigned *position)
{
    for (unsigned i = 0; *choices != '\0'; i++) {
        size_t length = strcspn(choices, "|");
        if (bytes_equal(bytes_of(choices, length), bytes_of_string(text))) {
            *position = i;
            return true;
        }
        choices += length + (choices[length] == '|');
    }
    return false;
}

static bool assign_quantity(const struct option_spec *option, const char *text, struct error *error)
{
    uint64_t value = 0;
    const char *unit = "";
    if (option->kind == OPTION_DURATION) {
        unit = "ms";
        if (!text_parse_duration(text, &value))
            return error_set(error, "'%s' is not a duration such as 250ms, 5s or 10m", text);
    } else if (option->kind == OPTION_SIZE) {
        unit = "B";
        if (!text_parse_size(text, &value))
            return error_set(error, "'%s' is not a size such as 256B, 64KiB or 1GiB", text);
    } else if (!text_parse_u64(bytes_of_string(text), &value)) {
        return error_set(error, "'%s' is not a whole number", text);
    }
    if (value < option->minimum)
        return error_set(error, "%s is below the least, %" PRIu64 "%s", text, option->minimum,
                         unit);
    if (option->maximum != 0 && value > option->maximum)
        return error_set(error, "%s is above the most, %" PRIu64 "%s", text, option->maximum, unit);
    *(uint64_t *)option->target = value;
    return true;
}

static bool assign(const struct option_spec *option, const char *text, struct error *error)
{
    unsigned position;
    switch (option->kind) {
    case OPTION_SWITCH:
        if (!parse_choice("false|true|0|1|no|yes|off|on", text, &position))
            return error_set(error, "'%s' is neither true nor false", text);
        *(bool *)option->target = position % 2 == 1;
        return true;
    case OPTION_STRING: *(const char **)option->target = text; return true;
    case OPTION_CHOICE:
        return parse_choice(option->placeholder, text, option->target) ||
               error_set(error, "'%s' is not one of %s", text, option->placeholder);
    case OPTION_NUMBER:
    case OPTION_SIZE:
    case OPTION_DURATION: break;
    }
    return assign_quantity(option, text, error);
}

static void print_twins(const struct program_spec *program)
{
    puts("\nEach option has a twin in the environment: KV_SOME_NAME for --some-name.");
    int width = printf("The option wins.");
    const char *lead = " These have no twin:";
    for (size_t i = 0; i < program->option_count; i++) {
        if (!program->options[i].has_no_twin) continue;
        bool wraps = width > 2 * HELP_COLUMN;
        width = (wraps ? 0 : width) +
                printf("%s%c--%s", lead, wraps ? '\n' : ' ', program->options[i].name);
        lead = ",";
    }
    putchar('\n');
}

static void print_help(const struct program_spec *program)
{
    printf("%s\nOptions:\n", program->usage);
    for (size_t i = 0; i < program->option_count; i++) {
        const struct option_spec *option = &program->options[i];
        int width =
            printf("  --%s %s", option->name, option->placeholder ? option->placeholder : "");
        if (width >= HELP_COLUMN) {
            putchar('\n');
            width = 0;
        }
        printf("%*s%s", HELP_COLUMN - width, "", option->help);
        if (option->fallback != NULL) printf(" (default %s)", option->fallback);
        putchar('\n');
    }
    printf("%-*sPrint this help\n", HELP_COLUMN, "  --help");
    printf("%-*sPrint the version\n", HELP_COLUMN, "  --version");
    if (program->reads_environment) print_twins(program);
    printf("\nExamples:\n%s", program->examples);
}

/* For an option that the command line left out. */
static bool assign_unnamed(const struct program_spec *program, const struct option_spec *option,
                           struct error *error)
{
    char twin[VARIABLE_NAME_SIZE];
    environment_name_for(option->name, twin);

    const char *text = program->reads_environment && !option->has_no_twin ? getenv(twin) : NULL;
    if (text != NULL && *text != '\0') {
        if (option->given != NULL) *option->given = true;
        return assign(option, text, error) || error_wrap(error, "%s", twin);
    }
    if (option->fallback != NULL) REQUIRE(assign(option, option->fallback, error));
    return true;
}

/* Takes the flag at argv[*at], and moves *at onto its value if that stands apart. */
static const struct option_spec *take_flag(const struct program_spec *program, int argc,
                                           char **argv, int *at, struct error *error)
{
    const char *flag = argv[*at];
    size_t length = strcspn(flag, "=");
    for (size_t i = 0; flag[1] == '-' && i < program->option_count; i++) {
        const struct option_spec *option = &program->options[i];
        if (!bytes_equal(bytes_of(flag + 2, length - 2), bytes_of_string(option->name))) continue;

        const char *text = "true";
        if (flag[length] == '=') {
            text = flag + length + 1;
        } else if (option->kind != OPTION_SWITCH) {
            if (++*at == argc) {
                error_set(error, "%s needs a value: %s", flag, option->placeholder);
                return NULL;
            }
            text = argv[*at];
        }
        if (assign(option, text, error)) return option;
        error_wrap(error, "--%s", option->name);
        return NULL;
    }
    error_set(error, "unknown option '%.*s' (put -- before an argument that starts with a dash)",
              (int)length, flag);
    return NULL;
}

enum options_result options_parse(const struct program_spec *program, int argc, char **argv,
                                  size_t *argument_count, struct error *error)
{
    REQUIRE(program->option_count <= OPTIONS_MAX);
    bool named[OPTIONS_MAX] = {false};
    bool flags_ended = false;
    *argument_count = 0;
    for (int at = 1; at < argc; at++) {
        char *word = argv[at];
        if (flags_ended || word[0] != '-' || word[1] == '\0' || isdigit((unsigned char)word[1])) {
            argv[(*argument_count)++] = word;
        } else if (strcmp(word, "--") == 0) {
            flags_ended = true;
        } else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
            print_help(program);
            return OPTIONS_ANSWERED;
        } else if (strcmp(word, "--version") == 0) {
            printf("%s (Lightcone) %s\n", program->name, LIGHTCONE_VERSION);
            return OPTIONS_ANSWERED;
        } else {
            const struct option_spec *option = take_flag(program, argc, argv, &at, error);
            if (option == NULL) return OPTIONS_BAD;
            named[option - program->options] = true;
            if (option->given != NULL) *option->given = true;
        }
    }
    for (size_t i = 0; i < program->option_count; i++) {
        if (!named[i] && !assign_unnamed(program, &program->options[i], error)) return OPTIONS_BAD;
    }
    return OPTIONS_RUN;
}

int options_usage_error(const char *program_name, const struct error *error)
{
    struct buffer message = {0};
    buffer_printf(&message, "%s: ", program_name);
    text_put_printable(&message, bytes_of_string(error->message));
    buffer_printf(&message, "\nTry '%s --help'.\n", program_name);
    write_last_words(buffer_string(&message));
    buffer_free(&message);
    return 2;
}
