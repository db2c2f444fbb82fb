/* kv-cli's options, and which commands take them. */
#include "client/cli/internal.h"
#include "client/net/endpoints.h"
#include "proto/schema/operation.h"
#include "proto/support/environment.h"

#include <stdlib.h>

#define COMMAND_OPTIONS_MAX 32

static const char examples[] =
    "  kv-cli put greeting hello\n"
    "  kv-cli --endpoints 127.0.0.1:7401,127.0.0.1:7402 get greeting\n"
    "  kv-cli put photo < photo.jpg && kv-cli get photo --raw > copy.jpg\n"
    "  kv-cli put lock/jobs worker-1 --if-absent\n"
    "  kv-cli --store abd put colour red\n"
    "  kv-cli list lock/ --json\n"
    "  kv-cli put session/7 alice --ttl 30s\n"
    "  kv-cli watch session/ --prefix\n"
    "  kv-cli lock nightly -- ./report --all\n"
    "  kv-cli member add 4 127.0.0.1:7404\n"
    "  kv-cli import --from http://127.0.0.1:2379\n"
    "\nExit codes:\n"
    "  0  done\n"
    "  1  no such key or lease, the comparison failed, or the lock is held\n"
    "  2  bad usage or bad input\n"
    "  3  refused or unreachable: certainly not applied\n"
    "  4  no answer: may have been applied\n"
    "  5  the revision is compacted, or in the future\n"
    "  6  the lock was lost\n"
    "Once lock has started its command, any other code is the command's.\n"
    "For health: 0 well, 1 serving but not well, 3 no linearizable read, 4 not all checked\n";

/* These say what one command is to do, so none has a twin in the environment. */
static size_t add_command_options(struct option_spec *options, struct cli_flags *flags)
{
    const struct option_spec added[] = {
        {"if-value", OPTION_STRING, &flags->if_value, "VALUE",
         .help = "put, del: only if it has this value", .has_no_twin = true},
        {"if-revision", OPTION_NUMBER, &flags->if_revision, "N",
         .help = "put, del: only if its last change was at this revision", .maximum = INT64_MAX,
         .given = &flags->has_if_revision, .has_no_twin = true},
        {"prefix", OPTION_SWITCH, &flags->prefix, "",
         .help = "get, del, watch: every key that starts with KEY", .has_no_twin = true},
        {"range-end", OPTION_STRING, &flags->range_end, "END",
         .help = "get, del, watch: from KEY up to END, without it", .has_no_twin = true},
        {"revision", OPTION_NUMBER, &flags->revision, "N",
         .help = "get: as it was then; watch: from then on", .given = &flags->has_revision,
         .has_no_twin = true},
        {"count", OPTION_SWITCH, &flags->count, "",
         .help = "get, of a range: only the number of keys", .has_no_twin = true},
        {"keys-only", OPTION_SWITCH, &flags->keys_only, "", .help = "get, of a range: no values",
         .has_no_twin = true},
        {"sort-by", OPTION_CHOICE, &flags->sort_by, "key|changes|create|mod|value",
         .help = "get, of a range: the order", .given = &flags->has_sort_by, .has_no_twin = true},
        {"descending", OPTION_SWITCH, &flags->descending, "",
         .help = "get, of a range: the highest first", .has_no_twin = true},
        {"previous", OPTION_SWITCH, &flags->previous, "", .help = "watch: also the value before",
         .has_no_twin = true},
        {"events", OPTION_NUMBER, &flags->events, "N", .help = "watch: stop after this many",
         .minimum = 1, .has_no_twin = true},
        {"progress", OPTION_DURATION, &flags->progress_ms, "DURATION",
         .help = "watch: print the revision after so long a silence", .minimum = 1,
         .has_no_twin = true},
        {"ttl", OPTION_DURATION, &flags->ttl_ms, "DURATION",
         .help = "put: delete the key after it; lock: of its lease (10s)", .minimum = 1,
         .has_no_twin = true},
        {"lease", OPTION_STRING, &flags->lease, "ID",
         .help = "put: attach the key to it; lease grant: use this id", .has_no_twin = true},
        {"keys", OPTION_SWITCH, &flags->keys, "", .help = "lease ttl: also print its keys",
         .has_no_twin = true},
        {"wait", OPTION_DURATION, &flags->wait_ms, "DURATION",
         .help = "lock: give up after it; 0s only tries", .given = &flags->has_wait,
         .has_no_twin = true},
        {"kill-after", OPTION_DURATION, &flags->kill_after_ms, "DURATION",
         .help = "lock: from SIGTERM to SIGKILL (2s)", .given = &flags->has_kill_after,
         .has_no_twin = true},
        {"from", OPTION_STRING, &flags->from, "URL", .help = "import: one member of etcd",
         .has_no_twin = true},
    };
    _Static_assert(COUNT_OF(added) <= COMMAND_OPTIONS_MAX, "there is room for them");
    memcpy(options, added, sizeof added);
    return COUNT_OF(added);
}

static enum options_result parse_flags(const char *usage, struct cli_flags *flags, bool with_twins,
                                       int argc, char **argv, size_t *argument_count,
                                       struct error *error)
{
    const struct option_spec general[] = {
        {"endpoints", OPTION_STRING, &flags->endpoints, "HOST:PORT,...", ENDPOINTS_DEFAULT,
         .help = "Any replicas of the cluster"},
        {"store", OPTION_CHOICE, &flags->store, STORE_CHOICES, "raft", .help = "The keyspace"},
        {"timeout", OPTION_DURATION, &flags->timeout_ms, "DURATION", "5s",
         .help = "For the command; backup, import: for each piece", .minimum = 1,
         .given = &flags->has_timeout},
        {"json", OPTION_SWITCH, &flags->json, "", .help = "Print JSON, one object a line"},
        {"raw", OPTION_SWITCH, &flags->raw, "",
         .help = "get: the exact bytes, no newline; elsewhere: no escapes"},
        {"consistency", OPTION_CHOICE, &flags->consistency, CONSISTENCY_CHOICES, "linearizable",
         .help = "get, list: for the raft store", .given = &flags->has_consistency},
        {"if-absent", OPTION_SWITCH, &flags->if_absent, "", .help = "put: only if there is no key"},
        {"if-present", OPTION_SWITCH, &flags->if_present, "",
         .help = "put, del: only if there is one"},
        {"if-version", OPTION_NUMBER, &flags->if_version, "N",
         .help = "put, del: only if it is at this version (see --json)",
         .given = &flags->has_if_version},
        {"after", OPTION_STRING, &flags->after, "KEY", .help = "list: start after this key"},
        {"limit", OPTION_NUMBER, &flags->limit, "N", .help = "list, get: at most this many keys",
         .minimum = 1},
        {"verify", OPTION_SWITCH, &flags->verify, "",
         .help = "status: compare hashes of the replicas' raft stores"},
        {"r", OPTION_NUMBER, &flags->read_quorum, "N",
         .help = "quorum store: replicas a read hears (default a majority)", 1, VOTERS_MAX},
        {"w", OPTION_NUMBER, &flags->write_quorum, "N",
         .help = "quorum store: replicas a write waits for (likewise)", 1, VOTERS_MAX},
        CREDENTIAL_OPTIONS(&flags->credentials),
        {"from-ca", OPTION_STRING, &flags->from_tls.authority, "FILE",
         .help = "import: the authority of etcd's certificate"},
        {"from-cert", OPTION_STRING, &flags->from_tls.certificate, "FILE",
         .help = "import: a client certificate for etcd"},
        {"from-key", OPTION_STRING, &flags->from_tls.key, "FILE", .help = "import: its key"},
        {"from-user", OPTION_STRING, &flags->from_user, "NAME",
         .help = "import: a user of etcd who may read every key"},
        {"from-password-file", OPTION_STRING, &flags->from_password_file, "FILE",
         .help = "import: its password, or else KV_FROM_PASSWORD has it"},
        {"attempt-timeout", OPTION_DURATION, &flags->attempt_timeout_ms, "DURATION", "1s",
         .help = "For one replica to serve an operation", .minimum = 1},
        {"silence-timeout", OPTION_DURATION, &flags->silence_timeout_ms, "DURATION", "800ms",
         .help = "For a replica to show a sign of life", .minimum = 1},
    };
    struct option_spec options[COUNT_OF(general) + COMMAND_OPTIONS_MAX];
    memcpy(options, general, sizeof general);
    size_t count = COUNT_OF(general) + add_command_options(options + COUNT_OF(general), flags);
    struct program_spec program = {"kv-cli", usage, examples,
                                   options,  count, .reads_environment = with_twins};
    enum options_result result = options_parse(&program, argc, argv, argument_count, error);
    if (result == OPTIONS_RUN && with_twins) environment_warn(&program, WARN_ON_STDERR);
    return result;
}

enum options_result flags_parse(const char *usage, struct cli_flags *flags, struct cli_flags *typed,
                                int argc, char **argv, size_t *argument_count, struct error *error)
{
    char **copy = allocate_zeroed((size_t)argc + 1, sizeof *copy); /* Parsing reorders it. */
    memcpy(copy, argv, (size_t)argc * sizeof *copy);
    enum options_result result = parse_flags(usage, flags, true, argc, argv, argument_count, error);
    if (result == OPTIONS_RUN)
        result = parse_flags(usage, typed, false, argc, copy, argument_count, error);
    free(copy);
    return result;
}

/* `commands` has a bar before and after each name. */
static bool is_among(const char *command, const char *commands)
{
    size_t size = strlen(command);
    for (const char *bar = commands; bar != NULL; bar = strchr(bar + 1, '|')) {
        if (strncmp(bar + 1, command, size) == 0 && bar[1 + size] == '|') return true;
    }
    return false;
}

/* These may stand in the environment for whichever commands they suit, and --r and --w as a pair.
 * Typed where they have no effect, they show a misunderstanding. */
static bool check_typed_flags(const char *command, const struct cli_flags *typed,
                              struct error *error)
{
    bool reads = is_among(command, "|get|list|");
    if (typed->has_consistency && !reads)
        return error_set(error, "only get and list take --consistency");
    if (typed->read_quorum != 0 && typed->write_quorum == 0 && !reads)
        return error_set(error, "--r is for reads; a write takes --w");
    if (typed->write_quorum != 0 && typed->read_quorum == 0 && reads)
        return error_set(error, "--w is for writes; a read takes --r");
    const struct tls_files *tls = &typed->from_tls;
    if ((tls->authority || tls->certificate || tls->key || typed->from_user ||
         typed->from_password_file) &&
        !is_among(command, "|import|"))
        return error_set(error, "only import takes the options that begin with --from");
    return true;
}

static int count_conditions(const struct cli_flags *flags)
{
    return flags->if_absent + flags->if_present + flags->has_if_version + flags->has_if_revision +
           (flags->if_value != NULL);
}

/* Ignoring one of these would do something other than what was asked. */
static bool check_command_flags(const char *command, const struct cli_flags *flags,
                                struct error *error)
{
    bool is_range = flags->prefix || flags->range_end != NULL;
    const struct {
        bool is_given;
        const char *commands, *complaint;
    } rules[] = {
        {flags->if_absent, "|put|", "only put takes --if-absent"},
        {count_conditions(flags) > 0, "|put|del|", "only put and del take a condition"},
        {count_conditions(flags) > 1, "|",
         "give only one of --if-absent, --if-present, --if-value, --if-version and --if-revision"},
        {is_range, "|get|del|watch|", "only get, del and watch take --prefix or --range-end"},
        {flags->prefix && flags->range_end != NULL, "|", "give --prefix or --range-end, not both"},
        {is_range && count_conditions(flags) > 0, "|", "a condition is for one key: use txn"},
        {flags->after != NULL, "|list|", "only list takes --after"},
        {flags->limit != 0, is_range ? "|get|" : "|list|",
         "only list, and get with --prefix or --range-end, take --limit"},
        {flags->count || flags->keys_only || flags->has_sort_by || flags->descending,
         is_range ? "|get|" : "|",
         "only get with --prefix or --range-end takes --count, --keys-only, --sort-by and "
         "--descending"},
        {flags->has_revision, "|get|watch|", "only get and watch take --revision"},
        {flags->previous || flags->events != 0 || flags->progress_ms != 0, "|watch|",
         "only watch takes --previous, --events and --progress"},
        {flags->ttl_ms != 0, "|put|lock|", "only put and lock take --ttl"},
        {flags->lease != NULL, "|put|lease grant|", "only put and lease grant take --lease"},
        {flags->lease != NULL && flags->ttl_ms != 0, "|", "give --ttl or --lease, not both"},
        {flags->keys, "|lease ttl|", "only lease ttl takes --keys"},
        {flags->has_wait || flags->has_kill_after, "|lock|",
         "only lock takes --wait and --kill-after"},
        {flags->from != NULL, "|import|", "only import takes --from"},
        {flags->verify, "|status|", "only status takes --verify"},
    };
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        if (rules[i].is_given && !is_among(command, rules[i].commands))
            return error_set(error, "%s", rules[i].complaint);
    }
    return true;
}

bool flags_need_steps(const char *command, const struct cli_flags *flags)
{
    return flags->prefix || flags->range_end != NULL || flags->has_revision ||
           flags->has_if_revision || flags->ttl_ms != 0 || flags->lease != NULL ||
           (strcmp(command, "del") == 0 && count_conditions(flags) > 0);
}

static bool check_store(const char *command, const struct cli_flags *flags, struct error *error)
{
    bool needs_raft = flags_need_steps(command, flags) ||
                      is_among(command, "|txn|watch|compact|lock|import|") ||
                      bytes_start_with(bytes_of_string(command), bytes_of_string("lease "));
    return !needs_raft || flags->store == STORE__RAFT ||
           error_set(error,
                     "the %s store has no revisions, ranges, transactions, leases or watches: use "
                     "the raft store",
                     store_name((Store)flags->store));
}

bool flags_check(const char *command, const struct cli_flags *flags, const struct cli_flags *typed,
                 struct error *error)
{
    return check_command_flags(command, flags, error) && check_typed_flags(command, typed, error) &&
           check_store(command, flags, error);
}
