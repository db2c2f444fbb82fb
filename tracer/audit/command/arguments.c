#include "tracer/audit/command/internal.h"
#include "tracer/audit/follow/daemon/command.h"
#include "tracer/audit/report/export.h"

#include <errno.h>
#include <stdlib.h>

#define TIMEOUT_MS_MAX (365ULL * 24 * 3600 * 1000)

static const char usage[] =
    "Usage: kv-audit [OPTIONS] PATH...\n"
    "       kv-audit verify CERTIFICATE PATH...\n"
    "       kv-audit export --format jsonl|jepsen|shiviz PATH...\n"
    "       kv-audit dump PATH...\n"
    "       kv-audit --follow DIR [--state FILE] [--http-listen HOST:PORT]\n"
    "       kv-audit acknowledge --state FILE\n"
    "\n"
    "Decides whether a run was linearizable, without trusting any clock. A PATH is a collector's\n"
    "directory, a replica's data directory, or one history (- for standard input): Jepsen's "
    "events\n"
    "as JSON or EDN, its whole log or its store directory, or records with a call and a return "
    "time.\n"
    "\n"
    "  r1        linearizable for some observer\n"
    "  r2        linearizable for every observer\n"
    "  r3        each object has one linearization that serves every observer\n"
    "  r3-whole  one linearization of all objects serves every observer\n"
    "\n"
    "Exit: 0 the required level holds; 1 it is violated; 2 bad usage or input; 3 unknown;\n"
    "      4 out of memory.\n";

static const char examples[] =
    "  kv-audit traces                      audit a collector's directory\n"
    "  kv-audit traces kv-data-2            add what a dead replica never uploaded\n"
    "  kv-audit --html run.html traces      and draw the run\n"
    "  kv-audit --json history.edn          audit a Jepsen history\n"
    "  kv-audit store/latest                or a run of Jepsen or Maelstrom\n"
    "  kv-audit --order time joined.jsonl   order the events by their \"time\"\n"
    "  kv-audit --certificate proof traces && kv-audit verify proof traces\n"
    "  kv-audit export --format shiviz traces > run.log\n";

static enum command command_named(const char *word)
{
    static const char *const names[COMMAND_AUDIT] = {"verify", "export", "dump"};
    enum command command = 0;
    while (command < COMMAND_AUDIT && strcmp(names[command], word) != 0) command++;
    return command;
}

/* Takes the command's own words off the arguments, which leaves the paths. */
static bool choose_command(struct invocation *run, char **arguments, size_t count)
{
    run->command = count > 0 ? command_named(arguments[0]) : COMMAND_AUDIT;
    size_t taken = run->command == COMMAND_VERIFY ? 2 : run->command != COMMAND_AUDIT;
    char *end = NULL;
    errno = 0;
    if (run->cluster != NULL) run->load.cluster = strtoull(run->cluster, &end, 16);

    const char *fault = NULL;
    if (count <= taken)
        fault = taken == 2 ? "verify needs a CERTIFICATE and a PATH" : "no PATH was given";
    if (run->has_format != (run->command == COMMAND_EXPORT))
        fault = run->has_format ? "--format is for export"
                                : "export needs --format " EXPORT_FORMAT_CHOICES;
    if (run->command != COMMAND_AUDIT && (run->certificate != NULL || run->wants_json))
        fault = "--certificate and --json are for an audit, not for verify, export or dump";
    if (run->command != COMMAND_AUDIT && run->html != NULL)
        fault = "--html is for an audit, not for verify, export or dump";
    if (run->has_store &&
        (run->command == COMMAND_DUMP || (run->has_format && run->format == EXPORT_SHIVIZ)))
        fault = "--store is not for dump or shiviz: their events belong to no one store";
    if (run->html != NULL && run->certificate != NULL && strcmp(run->html, run->certificate) == 0)
        fault = "--html and --certificate name the same file";
    if (run->html == NULL && (run->key != NULL || run->around != NULL))
        fault = "--key and --around choose what --html draws: give --html FILE too";
    if (run->wants_json && run->html != NULL && strcmp(run->html, "-") == 0)
        fault = "--html - and --json both write to standard output: give --html a FILE";
    if (run->check.is_as_promised && run->command != COMMAND_AUDIT)
        fault = "--as-promised is for an audit, not for verify, export or dump";
    if (run->check.is_as_promised && run->check.ignores_versions)
        fault = "--as-promised needs versions: leave out --ignore-versions";
    if (end != NULL && (*end != '\0' || errno != 0 || run->load.cluster == 0))
        fault = "--cluster takes a cluster's id, in hexadecimal";
    if (run->wants_complete && run->command != COMMAND_AUDIT)
        fault = "--complete is for an audit, not for verify, export or dump";
    if (fault != NULL) return error_set(&run->error, "%s", fault);
    if (run->checker == CHECKER_STREAMING && what_needs_whole_history(run) != NULL)
        return error_set(&run->error,
                         "%s needs the whole history in memory: leave out --checker streaming",
                         what_needs_whole_history(run));
    if (taken == 2) run->certificate = arguments[1];
    if (run->has_store) run->check.store_mask = 1U << run->store;
    if (run->has_order) run->load.order = run->order == 0 ? ORDER_BY_LINES : ORDER_BY_TIME;
    run->paths = arguments + taken;
    run->path_count = count - taken;
    return true;
}

enum options_result invocation_parse(struct invocation *run, int argc, char **argv)
{
    const struct option_spec options[] = {
        {"require", OPTION_CHOICE, &run->required, "r1|r2|r3|r3-whole", "r3",
         .help = "The level that decides the exit code"},
        {"store", OPTION_CHOICE, &run->store, STORE_CHOICES, .given = &run->has_store,
         .help = "Only this store of a trace"},
        {"complete", OPTION_SWITCH, &run->wants_complete,
         .help = "Exit 3 if the level holds, but not for the whole run"},
        {"checker", OPTION_CHOICE, &run->checker, "auto|streaming|in-memory", "auto",
         .help = "Streaming needs 64 MiB and 150 bytes a key. Auto takes it for long traces"},
        {"as-promised", OPTION_SWITCH, &run->check.is_as_promised,
         .help = "Hold stale and lease reads and the quorum store only to what they promise"},
        {"json", OPTION_SWITCH, &run->wants_json, .help = "Print one JSON object"},
        {"html", OPTION_STRING, &run->html, "FILE",
         .help = "Also write a page with diagrams there, or with - print only that"},
        {"key", OPTION_STRING, &run->key, "KEY", .help = "For --html: draw this key's operations"},
        {"around", OPTION_STRING, &run->around, "PLACE",
         .help = "For --html: draw near operation N, N%, event 2:1.5120 or line:N"},
        {"certificate", OPTION_STRING, &run->certificate, "FILE",
         .help = "On a pass, write the linearization there"},
        {"pairs", OPTION_SWITCH, &run->wants_pairs,
         .help = "Count the connected pairs, however long the history"},
        {"ignore-versions", OPTION_SWITCH, &run->check.ignores_versions,
         .help = "Search by values alone, key by key"},
        {"initial", OPTION_STRING, &run->load.initial, "VALUE",
         .help = "What a history file's keys start as, instead of null"},
        {"order", OPTION_CHOICE, &run->order, "lines|time", .given = &run->has_order,
         .help = "Which to follow, if a history's lines and times disagree"},
        {"cluster", OPTION_STRING, &run->cluster, "ID",
         .help = "Which cluster, if the traces are of several"},
        {"timeout", OPTION_DURATION, &run->check.timeout_ms, "TIME", "60s", .minimum = 1,
         .maximum = TIMEOUT_MS_MAX, .help = "For searches; then the answer is unknown"},
        {"max-memory", OPTION_SIZE, &run->check.memory_max, "SIZE", "1GiB", .minimum = MIB,
         .help = "For the states that searches remember"},
        {"format", OPTION_CHOICE, &run->format, EXPORT_FORMAT_CHOICES, .given = &run->has_format,
         .help = "For export"},
    };
    struct option_spec all[COUNT_OF(options) + FOLLOW_OPTION_COUNT];
    bool is_for_follower = false;
    memcpy(all, options, sizeof options);
    follow_list_options(all + COUNT_OF(options), &is_for_follower);
    const struct program_spec program = {PROGRAM, usage, examples, all, COUNT_OF(all), false};
    size_t count;
    enum options_result result = options_parse(&program, argc, argv, &count, &run->error);
    if (result == OPTIONS_RUN && is_for_follower) {
        error_set(&run->error,
                  "--state, --strict, --prune and a daemon's options need --follow DIR");
        return OPTIONS_BAD;
    }
    return result != OPTIONS_RUN || choose_command(run, argv, count) ? result : OPTIONS_BAD;
}
