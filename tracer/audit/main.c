/* kv-audit */
#include "proto/support/options.h"
#include "proto/support/system.h"
#include "proto/support/text.h"
#include "tracer/audit/audit.h"
#include "tracer/audit/input/text_file.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/export.h"
#include "tracer/audit/report/html/html.h"
#include "tracer/audit/report/progress_bar.h"
#include "tracer/audit/report/report.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define PROGRAM "kv-audit"
#define PAIRS_COUNTED_UNASKED_MAX 20000
#define TIMEOUT_MS_MAX (365ULL * 24 * 3600 * 1000)

enum { EXIT_HOLDS, EXIT_VIOLATED, EXIT_BAD_INPUT, EXIT_UNKNOWN };

static const char usage[] =
    "Usage: kv-audit [OPTIONS] PATH...\n"
    "       kv-audit verify CERTIFICATE PATH...\n"
    "       kv-audit export --format jsonl|jepsen|shiviz PATH...\n"
    "       kv-audit dump PATH...\n"
    "\n"
    "Decides whether a run was linearizable, without trusting any clock. A PATH is a collector's\n"
    "directory, a replica's data directory, or one history file (- for standard input).\n"
    "\n"
    "  r1        linearizable for some observer\n"
    "  r2        linearizable for every observer\n"
    "  r3        each object has one linearization that serves every observer\n"
    "  r3-whole  one linearization of all objects serves every observer\n"
    "\n"
    "Exit: 0 the required level holds; 1 it is violated; 2 bad usage or input; 3 unknown.\n";

static const char examples[] =
    "  kv-audit traces                      audit a collector's directory\n"
    "  kv-audit traces kv-data-2            add what a dead replica never uploaded\n"
    "  kv-audit --html run.html traces      and draw the run\n"
    "  kv-audit --json history.edn          audit a Jepsen history\n"
    "  kv-audit --certificate proof traces && kv-audit verify proof traces\n"
    "  kv-audit export --format shiviz traces > run.log\n";

struct invocation {
    bool wants_json, wants_pairs, has_store, has_format;
    unsigned required, store, format;
    const char *cluster, *certificate;
    const char *html, *key, *around;
    struct load_options load;
    struct check_options check;

    struct audit audit;
    struct progress_bar bar;
    struct output output; /* Standard output. */
    struct error error;
};

static int fail(struct invocation *run)
{
    progress_bar_clear(&run->bar);
    struct buffer message = {0};
    text_put_printable(&message, bytes_of_string(run->error.message));
    fprintf(stderr, PROGRAM ": %s\n", buffer_string(&message));
    buffer_free(&message);
    return EXIT_BAD_INPUT;
}

static bool write_certificate(struct invocation *run)
{
    const struct findings *findings = &run->audit.findings;
    if (findings->whole.levels[run->required] != VERDICT_HOLDS ||
        findings->whole.linearization_level == LEVEL_COUNT) {
        fprintf(stderr, PROGRAM ": no certificate was written: no linearization shows %s\n",
                level_name((enum level)run->required));
        struct stat older;
        if (stat(run->certificate, &older) == 0 && S_ISREG(older.st_mode))
            fputs(PROGRAM
                  ": the older certificate file was left in place, and is not of this audit\n",
                  stderr);
        return true;
    }
    if (findings->whole.linearization_level < run->required)
        fputs(PROGRAM ": the certificate shows r1 only: no one linearization shows this r2\n",
              stderr);
    struct output output = {.file = fopen(run->certificate, "w")};
    if (output.file == NULL) return error_from_errno(&run->error, "create %s", run->certificate);
    certificate_write(&output, &run->audit.history, findings);
    output_flush(&output);
    buffer_free(&output.text);
    bool failed = ferror(output.file) != 0;
    return (fclose(output.file) == 0 && !failed) ||
           error_from_errno(&run->error, "write %s", run->certificate);
}

static bool write_html(struct invocation *run, const struct window *window)
{
    const struct audit *audit = &run->audit;
    struct html_report report = {&audit->traces,   &audit->history,
                                 &audit->findings, (enum level)run->required,
                                 *window,          HTML_SIZE_MAX};
    struct output output = {0};
    bool ok = report_html(&output.text, &report, &run->error);
    if (ok && (output.file = fopen(run->html, "w")) == NULL)
        ok = error_from_errno(&run->error, "create %s", run->html);
    output_flush(&output);
    buffer_free(&output.text);
    if (!ok) return false;
    bool failed = ferror(output.file) != 0;
    return (fclose(output.file) == 0 && !failed) ||
           error_from_errno(&run->error, "write %s", run->html);
}

static unsigned count_processors(void)
{
    cpu_set_t set;
    return sched_getaffinity(0, sizeof set, &set) == 0 ? (unsigned)CPU_COUNT(&set) : 1;
}

static int command_audit(struct invocation *run)
{
    const struct history *history = &run->audit.history;
    if (run->certificate != NULL && run->check.ignores_versions &&
        history->kind == HISTORY_OF_TRACE) {
        error_set(&run->error,
                  "the certificate of a trace needs versions: leave out --ignore-versions");
        return fail(run);
    }
    struct window window;
    if (!window_parse(&window, history, run->key, run->around, &run->error)) return fail(run);
    run->check.thread_count = count_processors();
    run->check.insists_on_whole = run->required == LEVEL_R3_WHOLE;
    run->check.counts_pairs =
        run->wants_pairs || (history->kind != HISTORY_WITHOUT_CLOCKS &&
                             history->operation_count <= PAIRS_COUNTED_UNASKED_MAX);
    check_history(history, &run->check, &run->audit.findings);
    progress_bar_clear(&run->bar);
    (run->wants_json ? report_json : report_text)(&run->output.text, history, &run->audit.findings,
                                                  (enum level)run->required);
    if (run->certificate != NULL && !write_certificate(run)) return fail(run);
    if (run->html != NULL && !write_html(run, &window)) return fail(run);
    enum verdict verdict = run->audit.findings.whole.levels[run->required];
    return verdict == VERDICT_HOLDS      ? EXIT_HOLDS
           : verdict == VERDICT_VIOLATED ? EXIT_VIOLATED
                                         : EXIT_UNKNOWN;
}

/* Says what a valid certificate leaves open, and returns whether that is nothing. */
static bool shows_all_asked(struct invocation *run, const struct certificate *certificate)
{
    const struct history *history = &run->audit.history;
    struct buffer *out = &run->output.text;
    size_t size_before = out->size;
    unsigned present = 0, answered = 0;
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if ((run->has_store && operation->store != run->store) || operation->is_given) continue;
        if (operation->state == OPERATION_COMPLETED) answered |= 1U << operation->store;
        if (operation->state <= OPERATION_COMPLETED) present |= 1U << operation->store;
    }
    if (present == 0 && history->kind == HISTORY_OF_TRACE)
        buffer_printf(out, "The trace has no operations%s, so nothing is shown.\n",
                      run->has_store ? " on that store" : "");
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if ((answered & ~certificate->store_mask) >> store & 1)
            buffer_printf(out, "It does not cover %s.\n", store_name((Store)store));
    }
    if (certificate->level < run->required)
        buffer_printf(out, "It does not show %s, which is required: see --require.\n",
                      level_name((enum level)run->required));
    if (history->has_versions && !certificate->uses_versions && !run->check.ignores_versions)
        buffer_put_string(out, "The history has versions, which are part of its results unless "
                               "--ignore-versions is given.\n");
    return out->size == size_before;
}

static int judge_certificate(struct invocation *run, const struct certificate *certificate)
{
    const struct history *history = &run->audit.history;
    struct buffer *out = &run->output.text;
    uint32_t culprit;
    if (!certificate_verify(certificate, history, &culprit, &run->error)) {
        buffer_put_string(out, "The certificate is not valid: this operation ");
        buffer_printf(out, "%s.\n  ", run->error.message);
        describe_request(out, history, &history->operations[culprit]);
        buffer_put_string(out, "\n  ");
        describe_place(out, history, &history->operations[culprit]);
        buffer_put_u8(out, '\n');
        return EXIT_VIOLATED;
    }
    buffer_printf(out, "The certificate is valid: its order of %zu operations shows %s%s.\n",
                  certificate->order.count, level_name(certificate->level),
                  history->has_versions && !certificate->uses_versions ? ", ignoring versions"
                                                                       : "");
    bool is_enough = shows_all_asked(run, certificate);
    for (size_t i = 0; i < history->remarks.count; i++)
        buffer_printf(out, "%s\n", history->remarks.items[i].text);
    bool is_partial = history->remarks.has[REMARK_LOSS] || history->remarks.has[REMARK_DISTRUST];
    return is_partial || !is_enough ? EXIT_UNKNOWN : EXIT_HOLDS;
}

static int command_verify(struct invocation *run)
{
    struct buffer text = {0};
    struct certificate certificate = {0};
    enum certificate_status status = CERTIFICATE_UNREADABLE;
    if (text_file_read(run->certificate, &text, &run->error)) {
        if (text_file_decode(&text, TEXT_FILE_SIZE_MAX, &run->error))
            status = certificate_read(&certificate, buffer_bytes(&text), &run->audit.history,
                                      &run->error);
        if (status == CERTIFICATE_UNREADABLE) error_wrap(&run->error, "%s", run->certificate);
    }
    buffer_free(&text);
    int code = EXIT_VIOLATED;
    if (status == CERTIFICATE_READ) {
        code = judge_certificate(run, &certificate);
    } else if (status == CERTIFICATE_UNREADABLE) {
        code = fail(run);
    } else {
        buffer_printf(&run->output.text, "The certificate is not valid: %s.\n", run->error.message);
    }
    sequence_free(&certificate.order);
    return code;
}

static void warn_of_loss(const struct history *history)
{
    for (size_t i = 0; i < history->remarks.count; i++)
        fprintf(stderr, PROGRAM ": %s\n", history->remarks.items[i].text);
}

static int command_export(struct invocation *run)
{
    const struct history *history = &run->audit.history;
    size_t left_out = 0;
    bool ok = run->format == EXPORT_SHIVIZ
                  ? export_shiviz(&run->output, history, &run->audit.traces, &run->error)
                  : export_operations(&run->output, history, (enum export_format)run->format,
                                      run->check.store_mask, &left_out, &run->error);
    warn_of_loss(history);
    if (left_out > 0)
        fprintf(stderr, PROGRAM ": left out %zu operations that the format cannot express\n",
                left_out);
    return ok ? EXIT_HOLDS : fail(run);
}

static int command_dump(struct invocation *run)
{
    bool ok = dump_events(&run->output, &run->audit.history, &run->audit.traces, &run->error);
    warn_of_loss(&run->audit.history);
    return ok ? EXIT_HOLDS : fail(run);
}

static const struct command {
    const char *name;
    int (*run)(struct invocation *run);
} commands[] = {
    {"verify", command_verify},
    {"export", command_export},
    {"dump", command_dump},
    {NULL, command_audit},
};

static enum options_result parse(struct invocation *run, int argc, char **argv, size_t *count)
{
    const struct option_spec options[] = {
        {"require", OPTION_CHOICE, &run->required, "r1|r2|r3|r3-whole", "r3",
         .help = "The level that decides the exit code"},
        {"store", OPTION_CHOICE, &run->store, STORE_CHOICES, .given = &run->has_store,
         .help = "Only this store of a trace"},
        {"json", OPTION_SWITCH, &run->wants_json, .help = "Print one JSON object"},
        {"html", OPTION_STRING, &run->html, "FILE",
         .help = "Also write a page with diagrams there"},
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
        {"cluster", OPTION_STRING, &run->cluster, "ID",
         .help = "Which cluster, if the traces are of several"},
        {"timeout", OPTION_DURATION, &run->check.timeout_ms, "TIME", "60s", .minimum = 1,
         .maximum = TIMEOUT_MS_MAX, .help = "For searches; then the answer is unknown"},
        {"max-memory", OPTION_SIZE, &run->check.memory_max, "SIZE", "1GiB", .minimum = MIB,
         .help = "For the states that searches remember"},
        {"format", OPTION_CHOICE, &run->format, EXPORT_FORMAT_CHOICES, .given = &run->has_format,
         .help = "For export"},
    };
    const struct program_spec program = {PROGRAM,           usage, examples, options,
                                         COUNT_OF(options), false};
    return options_parse(&program, argc, argv, count, &run->error);
}

/* Takes the command's own words off the arguments, which leaves the paths. NULL for bad usage. */
static const struct command *choose_command(struct invocation *run, char ***arguments,
                                            size_t *count)
{
    const struct command *command = commands;
    while (command->name != NULL && (*count == 0 || strcmp(command->name, **arguments) != 0))
        command++;
    size_t taken = command->run == command_verify ? 2 : command->name != NULL;
    char *end = NULL;
    errno = 0;
    if (run->cluster != NULL) run->load.cluster = strtoull(run->cluster, &end, 16);

    const char *fault = NULL;
    if (*count <= taken)
        fault = taken == 2 ? "verify needs a CERTIFICATE and a PATH" : "no PATH was given";
    if (run->has_format != (command->run == command_export))
        fault = run->has_format ? "--format is for export"
                                : "export needs --format " EXPORT_FORMAT_CHOICES;
    if (command->name != NULL && (run->certificate != NULL || run->wants_json))
        fault = "--certificate and --json are for an audit, not for verify, export or dump";
    if (command->name != NULL && run->html != NULL)
        fault = "--html is for an audit, not for verify, export or dump";
    if (run->has_store &&
        (command->run == command_dump || (run->has_format && run->format == EXPORT_SHIVIZ)))
        fault = "--store is not for dump or shiviz: their events belong to no one store";
    if (run->html != NULL && run->certificate != NULL && strcmp(run->html, run->certificate) == 0)
        fault = "--html and --certificate name the same file";
    if (run->html == NULL && (run->key != NULL || run->around != NULL))
        fault = "--key and --around choose what --html draws: give --html FILE too";
    if (end != NULL && (*end != '\0' || errno != 0 || run->load.cluster == 0))
        fault = "--cluster takes a cluster's id, in hexadecimal";
    if (fault != NULL) {
        error_set(&run->error, "%s", fault);
        return NULL;
    }
    if (taken == 2) run->certificate = (*arguments)[1];
    if (run->has_store) run->check.store_mask = 1U << run->store;
    *arguments += taken;
    *count -= taken;
    return command;
}

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Compares files and not names, so that a link or another spelling is caught too. */
static bool spares_input(struct invocation *run, const char *output, char **paths, size_t count)
{
    struct stat target, input;
    if (output == NULL || stat(output, &target) != 0 || !S_ISREG(target.st_mode)) return true;
    bool is_input = false;
    for (size_t i = 0; i < count; i++) {
        int status =
            strcmp(paths[i], "-") == 0 ? fstat(STDIN_FILENO, &input) : stat(paths[i], &input);
        is_input |= status == 0 && is_same_file(&input, &target);
    }
    const struct trace_set *traces = &run->audit.traces;
    for (size_t i = 0; i < traces->count; i++)
        is_input |=
            fstat(traces->files[i].descriptor, &input) == 0 && is_same_file(&input, &target);
    return !is_input ||
           error_set(&run->error, "%s is an input of this audit, and would be overwritten", output);
}

static int load_and_run(struct invocation *run, const struct command *command, char **paths,
                        size_t count)
{
    progress_bar_init(&run->bar);
    run->load.progress = run->check.progress = &run->bar.progress;
    bool is_audit = run->load.waits_for_live_trace = command->run == command_audit;
    if (!audit_load_paths(&run->audit, paths, count, &run->load, &run->error)) return fail(run);
    if (is_audit && !(spares_input(run, run->html, paths, count) &&
                      spares_input(run, run->certificate, paths, count)))
        return fail(run);
    if (run->has_store && run->audit.history.kind != HISTORY_OF_TRACE) {
        error_set(&run->error, "--store is for traces: a history file has no stores");
        return fail(run);
    }
    if (command->name != NULL) progress_bar_clear(&run->bar);
    int code = command->run(run);
    output_flush(&run->output);
    if (fflush(stdout) == 0 && !ferror(stdout)) return code;
    error_from_errno(&run->error, "write to standard output");
    return fail(run);
}

int main(int argc, char **argv)
{
    system_prepare_process();
    signal(SIGPIPE, SIG_DFL); /* So that `kv-audit dump | head` ends at once. */
    struct invocation run = {.output.file = stdout};
    size_t count;
    enum options_result parsed = parse(&run, argc, argv, &count);
    if (parsed == OPTIONS_ANSWERED) return EXIT_SUCCESS;
    const struct command *command =
        parsed == OPTIONS_RUN ? choose_command(&run, &argv, &count) : NULL;
    if (command == NULL) return options_usage_error(PROGRAM, &run.error);
    int code = load_and_run(&run, command, argv, count);
    audit_free(&run.audit);
    buffer_free(&run.output.text);
    return code;
}
