/* kv-server's command line. */
#include "proto/support/environment.h"
#include "proto/support/log.h"
#include "proto/support/log_queue.h"
#include "proto/support/options.h"
#include "proto/support/system.h"
#include "proto/support/text.h"
#include "server/daemon/daemon.h"
#include "server/daemon/ports.h"
#include "server/daemon/script_process.h"
#include "server/front/redis/lua/interpreter.h"
#include "tracer/record/spool.h"

#include <stdio.h>

#define PROGRAM "kv-server"
#define TIMEOUT_MAX_MS ((uint64_t)24 * 3600 * 1000)
#define LOG_SIZE_MIN (64 * KIB) /* Of a segment too: two of its sectors hold no batch. */
#define HEARTBEATS_PER_TIMEOUT_MIN 4
#define HEARTBEATS_PER_TIMEOUT 10

static const char usage[] =
    "Usage: " PROGRAM " [OPTION...]\n"
    "       " PROGRAM " backup FILE [--data-dir DIR]\n"
    "       " PROGRAM " restore FILE [--data-dir DIR]\n\n"
    "Runs one replica of a Lightcone cluster, in the foreground. 'backup' makes a backup from the\n"
    "data directory of a stopped replica, for when a majority is lost. 'restore' makes a new data\n"
    "directory from such a file, or from one that 'kv-cli backup' wrote.\n";

static const char examples[] =
    "  " PROGRAM "\n"
    "  " PROGRAM " --id 1 --cluster 1=127.0.0.1:7401,2=127.0.0.1:7402,3=127.0.0.1:7403 \\\n"
    "            --data-dir data-1 --collector 127.0.0.1:7500\n"
    "  " PROGRAM " --id 4 --join 127.0.0.1:7401 --data-dir data-4\n"
    "  " PROGRAM " backup survivor.backup --data-dir data-2\n"
    "  " PROGRAM " restore monday.backup --data-dir data-1\n";

/* The flags that need more than a type to become options. */
struct flags {
    uint64_t id;
    const char *cluster, *join, *listen, *resp_listen, *http_listen, *collector;
    const char *etcd_listen, *etcd_advertise;
    unsigned trace, abd_reads, log_level, log_format;
    bool heartbeat_given;
};

/* Takes the text up to the next comma. */
static struct bytes take_item(const char **list)
{
    const char *start = *list + strspn(*list, " ");
    size_t length = strcspn(start, ",");
    *list = start[length] == ',' ? start + length + 1 : NULL;
    while (length > 0 && start[length - 1] == ' ') length--;
    return bytes_of(start, length);
}

static bool parse_member(struct bytes item, struct membership *cluster, struct error *error)
{
    const uint8_t *equals = memchr(item.data, '=', item.size);
    size_t id_size = equals != NULL ? (size_t)(equals - item.data) : 0;
    uint64_t id;
    struct address address;
    if (!text_parse_u64(bytes_of(item.data, id_size), &id) || id == 0 || id > REPLICA_ID_MAX)
        return error_set(error, "'%.*s' is not ID=HOST:PORT with an id from 1 to %d",
                         (int)item.size, (const char *)item.data, REPLICA_ID_MAX);
    if (!address_parse(bytes_of(equals + 1, item.size - id_size - 1), &address, error))
        return false;
    if (cluster->count == VOTERS_MAX)
        return error_set(error, "a cluster has at most %d replicas", VOTERS_MAX);
    for (size_t i = 0; i < cluster->count; i++) {
        if (cluster->members[i].id == id)
            return error_set(error, "replica %u is named twice", (uint32_t)id);
        if (strcmp(cluster->members[i].address, address.text) == 0)
            return error_set(error, "two replicas have the address %s", address.text);
    }
    membership_add(cluster, (uint32_t)id, address.text);
    return true;
}

static bool parse_peers(const struct flags *flags, struct node_config *node, struct error *error)
{
    for (const char *rest = flags->cluster; rest != NULL;) {
        if (!parse_member(take_item(&rest), &node->cluster, error))
            return error_wrap(error, "--cluster");
    }
    for (const char *rest = flags->join; rest != NULL;) {
        if (node->seed_count == MEMBERS_MAX)
            return error_set(error, "--join takes at most %d addresses", MEMBERS_MAX);
        if (!address_parse(take_item(&rest), &node->seeds[node->seed_count++], error))
            return error_wrap(error, "--join");
    }
    if (flags->join != NULL && node->id == 0) return error_set(error, "--join needs --id");
    if (node->cluster.count > 1 && node->id == 0)
        return error_set(error, "--id must say which replica of --cluster this is");
    if (node->id != 0 && node->cluster.count > 0 && flags->join == NULL &&
        membership_find(&node->cluster, node->id) == NULL)
        return error_set(error, "--cluster does not name replica %u", node->id);
    return true;
}

static bool parse_address(const char *flag, const char *text, struct address *address,
                          struct error *error)
{
    return text == NULL || address_parse(bytes_of_string(text), address, error) ||
           error_wrap(error, "%s", flag);
}

static bool parse_etcd_port(const struct flags *flags, struct daemon_options *options,
                            struct error *error)
{
    char *url = options->node.etcd_url;
    if (!parse_address("--etcd-listen", flags->etcd_listen, &options->etcd_listen, error))
        return false;
    if (flags->etcd_advertise != NULL) {
        if (flags->etcd_listen == NULL)
            return error_set(error, "--etcd-advertise needs --etcd-listen");
        if (!address_check_url(flags->etcd_advertise, error))
            return error_wrap(error, "--etcd-advertise");
        snprintf(url, URL_TEXT_MAX, "%s", flags->etcd_advertise);
    } else if (flags->etcd_listen != NULL) {
        snprintf(url, URL_TEXT_MAX, "%s://%s", options->security.tls != NULL ? "https" : "http",
                 options->etcd_listen.text);
    }
    return true;
}

static bool interpret(const struct flags *flags, struct daemon_options *options,
                      struct error *error)
{
    struct core_settings *core = &options->node.core;
    if (*options->data_directory == '\0') return error_set(error, "--data-dir is empty");
    options->node.id = (uint32_t)flags->id;
    options->tracing = flags->trace == 0;
    core->abd_reads = (enum abd_reads)flags->abd_reads;
    if (flags->listen != NULL) options->node.address = flags->listen;
    options->node.address_is_given = flags->listen != NULL &&
                                     strncmp(flags->listen, "0.0.0.0:", 8) != 0 &&
                                     strncmp(flags->listen, "[::]:", 5) != 0;
    if (!flags->heartbeat_given)
        core->heartbeat_ms = core->election_timeout_ms / HEARTBEATS_PER_TIMEOUT;
    if (core->heartbeat_ms * HEARTBEATS_PER_TIMEOUT_MIN > core->election_timeout_ms)
        return error_set(error, "--election-timeout must be at least %d times --heartbeat",
                         HEARTBEATS_PER_TIMEOUT_MIN);
    options->node.segment_size =
        min_u64(options->node.segment_size, max_u64(options->node.log_size_kept / 4, LOG_SIZE_MIN));
    log_configure((enum log_level)flags->log_level, (enum log_format)flags->log_format);
    if (!security_open(&options->security, error)) return false;
    options->node.admission.policy = options->security.policy;
    return parse_peers(flags, &options->node, error) && parse_etcd_port(flags, options, error) &&
           parse_address("--listen", flags->listen, &options->listen, error) &&
           parse_address("--resp-listen", flags->resp_listen, &options->resp_listen, error) &&
           parse_address("--http-listen", flags->http_listen, &options->http_listen, error) &&
           parse_address("--collector", flags->collector, &options->collector, error);
}

typedef bool file_command(const char *backup_path, const char *data_directory, struct error *error);

static file_command *find_command(const char *name)
{
    if (strcmp(name, "backup") == 0) return daemon_back_up;
    return strcmp(name, "restore") == 0 ? daemon_restore : NULL;
}

static enum options_result parse(int argc, char **argv, size_t *argument_count,
                                 struct daemon_options *options, struct error *error)
{
    struct flags flags = {0};
    struct node_config *node = &options->node;
    /* clang-format off */
    const struct option_spec table[] = {
        {"id", OPTION_NUMBER, &flags.id, "N", .help = "This replica's id",
         .minimum = 1, .maximum = REPLICA_ID_MAX},
        {"cluster", OPTION_STRING, &flags.cluster, "ID=HOST:PORT,...",
         .help = "The replicas of a new cluster; later, their addresses"},
        {"join", OPTION_STRING, &flags.join, "HOST:PORT,...",
         .help = "Join a running cluster, after 'kv-cli member add'"},
        {"replace", OPTION_SWITCH, &node->replaces,
         .help = "With an empty data directory, take the place of the dead member --id"},
        {"data-dir", OPTION_STRING, &options->data_directory, "DIR", "kv-data",
         .help = "Where the data and the trace spool are"},
        {"listen", OPTION_STRING, &flags.listen, "HOST:PORT",
         .help = "For clients and replicas (default: its --cluster entry, or 127.0.0.1:7400)"},
        {"resp-listen", OPTION_STRING, &flags.resp_listen, "HOST:PORT",
         .help = "For Redis clients"},
        {"etcd-listen", OPTION_STRING, &flags.etcd_listen, "HOST:PORT",
         .help = "For etcd clients: gRPC and JSON"},
        {"etcd-advertise", OPTION_STRING, &flags.etcd_advertise, "URL",
         .help = "Where those clients are told to find this replica (default: --etcd-listen)"},
        {"watch-progress-interval", OPTION_DURATION, &options->watch_progress_ms, "TIME", "10m",
         .help = "Between progress notices to a quiet etcd watcher", .minimum = 100},
        {"http-listen", OPTION_STRING, &flags.http_listen, "HOST:PORT",
         .help = "For /metrics, /livez and /readyz"},
        SECURITY_OPTIONS(&options->security),
        {"max-clients", OPTION_NUMBER, &node->admission.clients_max, "N", "10000",
         .help = "The most clients at once, on all ports", .minimum = 1},
        {"max-buffered", OPTION_SIZE, &node->admission.buffered_size_max, "SIZE", "512MiB",
         .help = "The most input and replies held for all clients", .minimum = MIB},
        {"collector", OPTION_STRING, &flags.collector, "HOST:PORT",
         .help = "Stream the trace to this kv-collector"},
        {"trace", OPTION_CHOICE, &flags.trace, "on|off", "on", .help = "Record a trace"},
        {"spool-size", OPTION_SIZE, &node->spool_size, "SIZE", "1GiB",
         .help = "The most trace kept here", .minimum = SPOOL_SIZE_MIN},
        {"max-data-size", OPTION_SIZE, &node->data_size_max, "SIZE",
         .help = "Refuse all but reads and deletes above this (default: no limit)"},
        {"reserve-size", OPTION_SIZE, &node->reserve_size, "SIZE", "16MiB",
         .help = "The least disk space held back for deletes on a full disk", .minimum = 2 * MIB},
        {"log-size", OPTION_SIZE, &node->log_size_kept, "SIZE", "128MiB",
         .help = "Log kept for replicas that are away", .minimum = LOG_SIZE_MIN},
        {"history-size", OPTION_SIZE, &node->core.history_size, "SIZE", "32MiB",
         .help = "Past revisions that are kept whatever their age"},
        {"history-age", OPTION_DURATION, &node->core.history_age_ms, "TIME", "30s",
         .help = "Keep younger revisions too, up to eight times --history-size"},
        {"election-timeout", OPTION_DURATION, &node->core.election_timeout_ms, "TIME", "500ms",
         .help = "Silence that starts an election; other timeouts scale with it",
         .minimum = 20, .maximum = TIMEOUT_MAX_MS},
        {"heartbeat", OPTION_DURATION, &node->core.heartbeat_ms, "TIME",
         .help = "Between heartbeats (default: a tenth of --election-timeout)",
         .minimum = 1, .maximum = TIMEOUT_MAX_MS, .given = &flags.heartbeat_given},
        {"abd-reads", OPTION_CHOICE, &flags.abd_reads, ABD_READS_CHOICES, "auto",
         .help = "When a read may take one round; 'fast' promises only R2"},
        {"purge-interval", OPTION_DURATION, &node->core.purge_interval_ms, "TIME", "10m",
         .help = "The least age of a tombstone that is purged", .minimum = 100},
        {"compare-interval", OPTION_DURATION, &node->compare_interval_ms, "TIME", "1m",
         .help = "The least time between comparisons of the replicas' state", .minimum = 100},
        {"log-level", OPTION_CHOICE, &flags.log_level, LOG_LEVEL_CHOICES, "info",
         .help = "The least level logged"},
        {"log-format", OPTION_CHOICE, &flags.log_format, LOG_FORMAT_CHOICES, "text",
         .help = "How log lines are written"},
    };
    /* clang-format on */
    struct program_spec program = {PROGRAM, usage, examples, table, COUNT_OF(table), true};
    enum options_result result = options_parse(&program, argc, argv, argument_count, error);
    bool is_daemon = *argument_count == 0 || find_command(argv[0]) == NULL;
    if (result != OPTIONS_ANSWERED && is_daemon) log_queue_start();
    if (result != OPTIONS_RUN) return result;
    bool ok = interpret(&flags, options, error);
    environment_warn(&program, WARN_IN_LOG);
    return ok ? OPTIONS_RUN : OPTIONS_BAD;
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], SCRIPT_PROCESS_ARGUMENT) == 0) interpreter_main();
    system_prepare_process();
    static struct daemon_options options;
    options.node = node_default_config();
    struct error error;
    size_t count = 0;
    enum options_result result = parse(argc, argv, &count, &options, &error);
    if (result == OPTIONS_ANSWERED) return 0;
    if (result == OPTIONS_BAD) return options_usage_error(PROGRAM, &error);

    file_command *command = count > 0 ? find_command(argv[0]) : NULL;
    if (count != (command != NULL ? 2 : 0)) {
        error_set(&error, command != NULL ? "%s takes one FILE" : "unexpected argument '%s'",
                  argv[0]);
        return options_usage_error(PROGRAM, &error);
    }
    enum daemon_exit code = DAEMON_OK;
    if (command == NULL) {
        options.node.admission.delays_writes = true;
        ports_fit_limits(&options.node.admission);
        code = daemon_run(&options, &error);
    } else if (!command(argv[1], options.data_directory, &error)) {
        code = DAEMON_FAILED;
    }
    if (code != DAEMON_OK) log_error("%s", error.message);
    security_close(&options.security);
    return (int)code;
}
