/* kv-cli: one table of commands drives dispatch, arity and help. */
#include "client/cli/internal.h"
#include "client/library/deadline.h"
#include "client/net/endpoints.h"
#include "proto/schema/operation.h"
#include "proto/support/environment.h"
#include "proto/support/options.h"
#include "proto/support/system.h"

#include <errno.h>
#include <stdlib.h>

static const struct command {
    const char *name, *usage, *summary; /* A name is one word or two. */
    size_t arguments_min, arguments_max;
    command_function *run;
    enum { SHOWS, CHANGES } purpose;
} commands[] = {
    {"put", "KEY [VALUE]", "Store a value; with no VALUE, standard input", 1, 2, command_put,
     CHANGES},
    {"get", "KEY", "Print a key's value and a newline", 1, 1, command_get, SHOWS},
    {"del", "KEY", "Delete a key", 1, 1, command_del, CHANGES},
    {"cas", "KEY OLD NEW", "Store NEW if the value is OLD", 3, 3, command_cas, CHANGES},
    {"incr", "KEY [BY]", "Add BY, or 1, to an integer and print the sum", 1, 2, command_incr,
     CHANGES},
    {"list", "[PREFIX]", "Print the keys that start with PREFIX, in order", 0, 1, command_list,
     SHOWS},
    {"status", "", "Print a table of the replicas", 0, 0, command_status, SHOWS},
    {"health", "", "Check reads, disks, trace and agreement", 0, 0, command_health, SHOWS},
    {"member list", "", "Print the voters and learners", 0, 0, command_member_list, SHOWS},
    {"member add", "ID HOST:PORT", "Admit a replica, with an id never used before", 2, 2,
     command_member_add, CHANGES},
    {"member remove", "ID", "Remove a replica for good", 1, 1, command_member_remove, CHANGES},
    {"leader transfer", "[ID]", "Have that replica lead, or any other", 0, 1,
     command_leader_transfer, CHANGES},
    {"backup", "FILE", "Save all stores; - is standard output", 1, 1, command_backup, CHANGES},
};

static const char examples[] =
    "  kv-cli put greeting hello\n"
    "  kv-cli --endpoints 127.0.0.1:7401,127.0.0.1:7402 get greeting\n"
    "  kv-cli put photo < photo.jpg && kv-cli get photo --raw > copy.jpg\n"
    "  kv-cli put lock/jobs worker-1 --if-absent\n"
    "  kv-cli --store abd put colour red\n"
    "  kv-cli list lock/ --json\n"
    "  kv-cli member add 4 127.0.0.1:7404\n"
    "\nExit codes:\n"
    "  0  done\n"
    "  1  no such key, or the comparison failed\n"
    "  2  bad usage or bad input\n"
    "  3  refused or unreachable: certainly not applied\n"
    "  4  no answer: may have been applied\n"
    "For health: 0 well, 1 serving but not well, 3 no linearizable read, 4 not all checked\n";

static const char *describe_usage(struct buffer *usage)
{
    buffer_put_string(usage, "Usage: kv-cli [OPTION...] COMMAND\n\n"
                             "Reads and writes a Lightcone cluster.\n\nCommands:\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const struct command *command = &commands[i];
        buffer_printf(usage, "  %s %-*s%s\n", command->name, 27 - (int)strlen(command->name),
                      command->usage, command->summary);
    }
    return buffer_string(usage);
}

static enum options_result parse_flags(struct cli_flags *flags, bool with_twins, int argc,
                                       char **argv, size_t *argument_count, struct error *error)
{
    const struct option_spec options[] = {
        {"endpoints", OPTION_STRING, &flags->endpoints, "HOST:PORT,...", ENDPOINTS_DEFAULT,
         .help = "Any replicas of the cluster"},
        {"store", OPTION_CHOICE, &flags->store, STORE_CHOICES, "raft", .help = "The keyspace"},
        {"timeout", OPTION_DURATION, &flags->timeout_ms, "DURATION", "5s",
         .help = "For the command; backup: for each piece", .minimum = 1,
         .given = &flags->has_timeout},
        {"json", OPTION_SWITCH, &flags->json, "", .help = "Print one JSON object"},
        {"raw", OPTION_SWITCH, &flags->raw, "",
         .help = "get: the exact bytes, no newline; list: keys unescaped"},
        {"consistency", OPTION_CHOICE, &flags->consistency, CONSISTENCY_CHOICES, "linearizable",
         .help = "get, list: for the raft store", .given = &flags->has_consistency},
        {"if-absent", OPTION_SWITCH, &flags->if_absent, "", .help = "put: only if there is no key"},
        {"if-present", OPTION_SWITCH, &flags->if_present, "", .help = "put: only if there is one"},
        {"if-version", OPTION_NUMBER, &flags->if_version, "N",
         .help = "put: only if it is at this version (see --json)",
         .given = &flags->has_if_version},
        {"after", OPTION_STRING, &flags->after, "KEY", .help = "list: start after this key"},
        {"limit", OPTION_NUMBER, &flags->limit, "N", .help = "list: at most this many keys",
         .minimum = 1},
        {"verify", OPTION_SWITCH, &flags->verify, "",
         .help = "status: compare hashes of the replicas' raft stores"},
        {"r", OPTION_NUMBER, &flags->read_quorum, "N",
         .help = "quorum store: replicas a read hears (default a majority)", 1, VOTERS_MAX},
        {"w", OPTION_NUMBER, &flags->write_quorum, "N",
         .help = "quorum store: replicas a write waits for (likewise)", 1, VOTERS_MAX},
        CREDENTIAL_OPTIONS(&flags->credentials),
        {"attempt-timeout", OPTION_DURATION, &flags->attempt_timeout_ms, "DURATION", "1s",
         .help = "For one replica to serve an operation", .minimum = 1},
        {"silence-timeout", OPTION_DURATION, &flags->silence_timeout_ms, "DURATION", "800ms",
         .help = "For a replica to show a sign of life", .minimum = 1},
    };
    struct buffer usage = {0};
    struct program_spec program = {"kv-cli",          describe_usage(&usage),
                                   examples,          options,
                                   COUNT_OF(options), .reads_environment = with_twins};
    enum options_result result = options_parse(&program, argc, argv, argument_count, error);
    if (result == OPTIONS_RUN && with_twins) environment_warn(&program, WARN_ON_STDERR);
    buffer_free(&usage);
    return result;
}

/* `typed` gets the command line alone, without the environment. */
static enum options_result parse(struct cli_flags *flags, struct cli_flags *typed, int argc,
                                 char **argv, size_t *argument_count, struct error *error)
{
    char **copy = allocate_zeroed((size_t)argc + 1, sizeof *copy); /* Parsing reorders it. */
    memcpy(copy, argv, (size_t)argc * sizeof *copy);
    enum options_result result = parse_flags(flags, true, argc, argv, argument_count, error);
    if (result == OPTIONS_RUN)
        result = parse_flags(typed, false, argc, copy, argument_count, error);
    free(copy);
    return result;
}

/* These may stand in the environment for whichever commands they suit, and --r and --w as a pair.
 * Typed where they have no effect, they show a misunderstanding. */
static bool check_read_and_write_flags(const struct command *command, const struct cli_flags *typed,
                                       struct error *error)
{
    bool reads = command->run == command_get || command->run == command_list;
    if (typed->has_consistency && !reads)
        return error_set(error, "only get and list take --consistency");
    if (typed->read_quorum != 0 && typed->write_quorum == 0 && !reads)
        return error_set(error, "--r is for reads; a write takes --w");
    if (typed->write_quorum != 0 && typed->read_quorum == 0 && reads)
        return error_set(error, "--w is for writes; a read takes --r");
    return true;
}

/* Ignoring one of these would do something other than what was asked. */
static bool check_command_flags(const struct command *command, const struct cli_flags *flags,
                                struct error *error)
{
    int conditions = flags->if_absent + flags->if_present + flags->has_if_version;
    if (conditions > (command->run == command_put))
        return error_set(error, "only put takes --if-absent, --if-present or --if-version, and "
                                "only one of them");
    if ((flags->after != NULL || flags->limit != 0) && command->run != command_list)
        return error_set(error, "only list takes --after and --limit");
    if (flags->verify && command->run != command_status)
        return error_set(error, "only status takes --verify");
    return true;
}

static size_t words_in_name(const struct command *command)
{
    return strchr(command->name, ' ') != NULL ? 2 : 1;
}

static bool is_named(const struct command *command, char **words, size_t count)
{
    size_t first_size = strcspn(command->name, " ");
    return count >= words_in_name(command) &&
           bytes_equal(bytes_of(command->name, first_size), bytes_of_string(words[0])) &&
           (words_in_name(command) == 1 || strcmp(words[1], command->name + first_size + 1) == 0);
}

static const struct command *find_command(char **words, size_t count, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const struct command *command = &commands[i];
        if (!is_named(command, words, count)) continue;
        size_t given = count - words_in_name(command);
        if (given >= command->arguments_min && given <= command->arguments_max) return command;
        error_set(error, "usage: kv-cli %s %s", command->name, command->usage);
        return NULL;
    }
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        buffer_printf(&names, "%s%s", i > 0 ? ", " : "", commands[i].name);
    if (count == 0) {
        error_set(error, "give a command: %s", buffer_string(&names));
    } else {
        error_set(error, "unknown command '%.64s': there are %s", words[0], buffer_string(&names));
    }
    buffer_free(&names);
    return NULL;
}

static bool open_client(struct cli *cli, struct error *error)
{
    struct lightcone_options options = lightcone_options_for(cli->flags.endpoints);
    options.timeout_ms = cli->flags.timeout_ms;
    options.attempt_timeout_ms = cli->flags.attempt_timeout_ms;
    options.silence_timeout_ms = cli->flags.silence_timeout_ms;
    options.flags = LIGHTCONE_STAY;
    options.tls_ca = cli->flags.credentials.tls.authority;
    options.tls_cert = cli->flags.credentials.tls.certificate;
    options.tls_key = cli->flags.credentials.tls.key;
    options.token_file = cli->flags.credentials.token;
    cli->client = lightcone_open(&options, error->message, sizeof error->message);
    return cli->client != NULL;
}

int main(int argc, char **argv)
{
    system_prepare_process();
    struct cli cli = {.json.out = &cli.out};
    struct error error;
    size_t count;
    struct cli_flags typed = {0};
    enum options_result parsed = parse(&cli.flags, &typed, argc, argv, &count, &error);
    if (parsed == OPTIONS_ANSWERED) return EXIT_DONE;
    const struct command *command =
        parsed == OPTIONS_RUN ? find_command(argv, count, &error) : NULL;
    if (command == NULL || !check_command_flags(command, &cli.flags, &error) ||
        !check_read_and_write_flags(command, &typed, &error) || !open_client(&cli, &error))
        return options_usage_error("kv-cli", &error);

    argv[count] = NULL;
    /* These take as long as the data needs, so their timeout is for each piece. */
    bool goes_by_piece =
        command->run == command_backup || (command->run == command_list && !cli.flags.has_timeout);
    if (!goes_by_piece) handle_share_timeout(cli.client);
    enum exit_code code = command->run(&cli, argv + words_in_name(command));
    output_flush(&cli);
    if (cli.write_errno != 0 && cli.write_errno != EPIPE) {
        output_complain("write standard output: %s", strerror(cli.write_errno));
        /* The code of a write that was applied must not invite a second one. */
        if (code == EXIT_DONE && command->purpose == SHOWS) code = EXIT_BAD_INPUT;
    }
    lightcone_close(cli.client);
    buffer_free(&cli.out);
    return (int)code;
}
