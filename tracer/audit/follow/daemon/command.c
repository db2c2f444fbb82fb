/* A follower has a table of options to itself: it takes few of a plain audit's, and like the other
 * daemons it reads their twins in the environment. */
#include "tracer/audit/follow/daemon/command.h"

#include "proto/support/environment.h"
#include "proto/support/log.h"
#include "proto/support/log_queue.h"
#include "tracer/audit/follow/daemon/internal.h"

#define YEAR_MS (365ULL * 24 * 3600 * 1000)

/* What the options give, before it is checked. */
struct words {
    struct settings settings;
    const char *http_listen;
    unsigned log_level, log_format;
};

static void list_options(struct option_spec rows[FOLLOW_OPTION_COUNT], struct words *words)
{
    struct settings *settings = &words->settings;
    struct follower_options *follower = &settings->follower;
    const struct option_spec options[] = {
        {"follow", OPTION_STRING, &settings->directory, "DIR", .has_no_twin = true,
         .help = "Audit a collector's directory as it grows, until stopped"},
        {"state", OPTION_STRING, &settings->state, "FILE",
         .help = "For --follow: resume from there, and keep the alarms there"},
        {"strict", OPTION_SWITCH, &follower->terms.is_strict,
         .help = "For --follow: hold weaker requests to linearizability too"},
        {"prune", OPTION_DURATION, &settings->prune_age_ms, "AGE", .maximum = 100 * YEAR_MS,
         .given = &follower->prunes, .help = "For --follow: delete clean trace that is older"},
        {"silent-after", OPTION_DURATION, &follower->silent_after_ms, "TIME", "2s", .minimum = 100,
         .maximum = YEAR_MS, .help = "For --follow: how long to wait for a replica"},
        {"rewind-limit", OPTION_DURATION, &follower->rewind_limit_ms, "TIME", "1h", .minimum = 1,
         .maximum = YEAR_MS, .help = "For --follow: how far to go back when it returns"},
        {"http-listen", OPTION_STRING, &words->http_listen, "HOST:PORT",
         .help = "For --follow: serve a page, /verdict and /metrics"},
        SECURITY_OPTIONS(&settings->security),
        {"log-level", OPTION_CHOICE, &words->log_level, LOG_LEVEL_CHOICES, .fallback = "info",
         .help = "For --follow: the least that is logged"},
        {"log-format", OPTION_CHOICE, &words->log_format, LOG_FORMAT_CHOICES, .fallback = "text",
         .help = "For --follow: the form of a log line"},
    };
    _Static_assert(COUNT_OF(options) == FOLLOW_OPTION_COUNT, "the count is the table's");
    memcpy(rows, options, sizeof options);
}

void follow_list_options(struct option_spec rows[FOLLOW_OPTION_COUNT], bool *is_given)
{
    static struct words unused;
    list_options(rows, &unused);
    for (size_t i = 0; i < FOLLOW_OPTION_COUNT; i++) rows[i].given = is_given;
}

static bool is_acknowledge(int argc, char **argv)
{
    return argc > 1 && strcmp(argv[1], "acknowledge") == 0;
}

bool follow_is_asked(int argc, char **argv)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        if (bytes_equal(bytes_of(argv[i], strcspn(argv[i], "=")), bytes_of_string("--follow")))
            return true;
    }
    return is_acknowledge(argc, argv);
}

static bool check_words(struct words *words, struct error *error)
{
    struct settings *settings = &words->settings;
    if (settings->directory == NULL || *settings->directory == '\0' ||
        strncmp(settings->directory, "--", 2) == 0)
        return error_set(error, "--follow needs a collector's directory after it");
    if (settings->state != NULL && *settings->state == '\0')
        return error_set(error, "--state is empty");
    if (words->http_listen != NULL &&
        !address_parse(bytes_of_string(words->http_listen), &settings->http_listen, error))
        return error_wrap(error, "--http-listen");
    return security_open(&settings->security, error) &&
           security_check_exposure(&settings->security, &settings->http_listen, error);
}

static enum options_result read_words(int argc, char **argv, struct words *words,
                                      struct error *error)
{
    unsigned required, store;
    bool has_store = false;
    struct option_spec options[2 + FOLLOW_OPTION_COUNT] = {
        {"require", OPTION_CHOICE, &required, "r1|r2|r3|r3-whole", "r3",
         .help = "The level whose violation raises the alarm"},
        /* KV_STORE is set for kv-cli, and must not narrow an audit unnoticed. */
        {"store", OPTION_CHOICE, &store, STORE_CHOICES, .given = &has_store, .has_no_twin = true,
         .help = "Only this store"},
    };
    list_options(options + 2, words);
    const struct program_spec program = {
        .name = PROGRAM,
        .usage = "Usage: kv-audit --follow DIR [OPTION...]\n\n"
                 "Audits a collector's directory as it grows, and raises an alarm.\n\n"
                 "Exit: 0 it was told to stop; 1 it failed; 2 bad usage, or a state that it cannot "
                 "use;\n4 out of memory.\n",
        .examples = "  kv-audit --follow traces --state audit.state --http-listen 127.0.0.1:9401\n"
                    "  kv-audit acknowledge --state audit.state\n",
        .options = options,
        .option_count = COUNT_OF(options),
        .reads_environment = true,
    };
    size_t argument_count;
    enum options_result result = options_parse(&program, argc, argv, &argument_count, error);
    if (result != OPTIONS_ANSWERED) log_queue_start();
    if (result == OPTIONS_BAD) error_wrap(error, "with --follow");
    if (result != OPTIONS_RUN) return result;
    log_configure((enum log_level)words->log_level, (enum log_format)words->log_format);
    environment_warn(&program, WARN_IN_LOG);
    words->settings.follower.terms.required = (enum level)required;
    words->settings.follower.terms.store_mask = has_store ? 1U << store : 0;
    bool ok = check_words(words, error) &&
              (argument_count == 0 ||
               error_set(error, "unexpected argument '%s': --follow takes one directory", argv[0]));
    return ok ? OPTIONS_RUN : OPTIONS_BAD;
}

static int run_acknowledge(int argc, char **argv)
{
    const char *state = NULL;
    const struct option_spec options[] = {
        {"state", OPTION_STRING, &state, "FILE", .help = "The follower's state"}};
    const struct program_spec program = {
        .name = PROGRAM,
        .usage = "Usage: kv-audit acknowledge --state FILE\n\n"
                 "Ends the alarms that a follower has raised, whether it is running or not.\n",
        .examples = "  kv-audit acknowledge --state audit.state\n",
        .options = options,
        .option_count = COUNT_OF(options),
        .reads_environment = true,
    };
    struct error error = {0};
    size_t argument_count;
    enum options_result result = options_parse(&program, argc, argv, &argument_count, &error);
    if (result == OPTIONS_ANSWERED) return 0;
    if (result == OPTIONS_RUN && (argument_count != 1 || state == NULL || *state == '\0')) {
        error_set(&error, "acknowledge takes --state FILE, and nothing else");
        result = OPTIONS_BAD;
    }
    if (result == OPTIONS_BAD) return options_usage_error(PROGRAM, &error);
    int code = follow_acknowledge(state, &error);
    if (code != 0) options_usage_error(PROGRAM, &error);
    return code;
}

int follow_main(int argc, char **argv)
{
    if (is_acknowledge(argc, argv)) return run_acknowledge(argc, argv);
    struct words words = {0};
    struct error error = {0};
    enum options_result result = read_words(argc, argv, &words, &error);
    int code = 0;
    if (result == OPTIONS_BAD) {
        code = options_usage_error(PROGRAM, &error);
    } else if (result == OPTIONS_RUN) {
        code = follow_serve(&words.settings, &error);
        if (code != EXIT_STOPPED) log_error("%s", error.message);
    }
    security_close(&words.settings.security);
    return code;
}
