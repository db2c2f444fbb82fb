/* kv-cli: one table of commands drives dispatch, arity and help. */
#include "client/cli/internal.h"
#include "client/library/deadline.h"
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
    {"txn", "", "Run the transaction on standard input", 0, 0, command_txn, CHANGES},
    {"watch", "KEY", "Print each change, until it is stopped", 1, 1, command_watch, SHOWS},
    {"compact", "REVISION", "Drop the history below a revision", 1, 1, command_compact, CHANGES},
    {"lease grant", "DURATION", "Make a lease and print its id", 1, 1, command_lease_grant,
     CHANGES},
    {"lease renew", "ID", "Start its time to live again", 1, 1, command_lease_renew, CHANGES},
    {"lease keep-alive", "ID", "Renew it until stopped, or until it is lost", 1, 1,
     command_lease_keep_alive, CHANGES},
    {"lease revoke", "ID", "End it, and delete its keys", 1, 1, command_lease_revoke, CHANGES},
    {"lease ttl", "ID", "Print the time that it has left", 1, 1, command_lease_ttl, SHOWS},
    {"lease list", "", "Print every lease", 0, 0, command_lease_list, SHOWS},
    {"lock", "NAME -- COMMAND...", "Run a command while holding a lock", 2, SIZE_MAX, command_lock,
     CHANGES},
    {"status", "", "Print a table of the replicas", 0, 0, command_status, SHOWS},
    {"health", "", "Check reads, disks, trace and agreement", 0, 0, command_health, SHOWS},
    {"member list", "", "Print the voters and learners", 0, 0, command_member_list, SHOWS},
    {"member add", "ID HOST:PORT", "Admit a replica, with an id never used before", 2, 2,
     command_member_add, CHANGES},
    {"member remove", "ID", "Remove a replica for good", 1, 1, command_member_remove, CHANGES},
    {"leader transfer", "[ID]", "Have that replica lead, or any other", 0, 1,
     command_leader_transfer, CHANGES},
    {"backup", "FILE", "Save all stores; - is standard output", 1, 1, command_backup, CHANGES},
    {"import", "--from URL", "Copy a running etcd into a new cluster", 0, 0, command_import,
     CHANGES},
};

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

/* Some take as long as the data needs, or have no end, so their timeout is for each piece. */
static bool goes_by_piece(const struct command *command, const struct cli_flags *flags)
{
    command_function *run = command->run;
    bool has_pages = run == command_list || run == command_lease_list || flags->keys ||
                     (run == command_get && (flags->prefix || flags->range_end != NULL));
    return run == command_backup || run == command_import || run == command_watch ||
           run == command_lock || run == command_lease_keep_alive ||
           (has_pages && !flags->has_timeout);
}

int main(int argc, char **argv)
{
    system_prepare_process();
    struct cli cli = {.json.out = &cli.out};
    struct error error;
    size_t count;
    struct cli_flags typed = {0};
    struct buffer usage = {0};
    enum options_result parsed =
        flags_parse(describe_usage(&usage), &cli.flags, &typed, argc, argv, &count, &error);
    buffer_free(&usage);
    if (parsed == OPTIONS_ANSWERED) return EXIT_DONE;
    const struct command *command =
        parsed == OPTIONS_RUN ? find_command(argv, count, &error) : NULL;
    if (command == NULL || !flags_check(command->name, &cli.flags, &typed, &error) ||
        !open_client(&cli, &error))
        return options_usage_error("kv-cli", &error);

    argv[count] = NULL;
    if (!goes_by_piece(command, &cli.flags)) handle_share_timeout(cli.client);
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
