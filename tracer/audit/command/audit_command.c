/* The default command: check, report, and write the files that were asked for. */
#include "tracer/audit/command/internal.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/html/html.h"
#include "tracer/audit/report/report.h"

#include <sys/stat.h>
#include <unistd.h>

#define PAIRS_COUNTED_UNASKED_MAX 20000

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Compares files and not names, so that a link or another spelling is caught too. */
static bool spares_input(struct invocation *run, const char *output)
{
    struct stat target, input;
    if (output == NULL || stat(output, &target) != 0 || !S_ISREG(target.st_mode)) return true;
    bool is_input = false;
    for (size_t i = 0; i < run->path_count; i++) {
        const char *path = run->paths[i];
        int status = strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &input) : stat(path, &input);
        is_input |= status == 0 && is_same_file(&input, &target);
    }
    const char *found =
        run->audit.history.file_name; /* It may lie in a directory that was given. */
    is_input |= found != NULL && stat(found, &input) == 0 && is_same_file(&input, &target);
    const struct trace_set *traces = &run->audit.traces;
    for (size_t i = 0; i < traces->count; i++)
        is_input |= stat(traces->files[i].name, &input) == 0 && is_same_file(&input, &target);
    return !is_input ||
           error_set(&run->error, "%s is an input of this audit, and would be overwritten", output);
}

static bool create_file(struct output *output, const char *path, struct error *error)
{
    output->file = fopen(path, "w");
    return output->file != NULL || error_from_errno(error, "create %s", path);
}

static bool finish_file(struct output *output, const char *path, struct error *error)
{
    output_flush(output);
    bool failed = ferror(output->file) != 0;
    return (fclose(output->file) == 0 && !failed) || error_from_errno(error, "write %s", path);
}

static bool write_certificate(struct invocation *run)
{
    const struct findings *findings = &run->audit.findings;
    if (findings->whole.levels[run->required] != VERDICT_HOLDS || findings->whole.weak_count > 0 ||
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
    struct output output = {0};
    if (!create_file(&output, run->certificate, &run->error)) return false;
    certificate_write(&output, &run->audit.history, findings);
    bool ok = finish_file(&output, run->certificate, &run->error);
    buffer_free(&output.text);
    return ok;
}

static bool prints_html(const struct invocation *run)
{
    return run->html != NULL && strcmp(run->html, "-") == 0;
}

static bool write_html(struct invocation *run, const struct window *window)
{
    const struct audit *audit = &run->audit;
    struct html_report report = {&audit->traces,   &audit->history,
                                 &audit->findings, (enum level)run->required,
                                 *window,          HTML_SIZE_MAX};
    if (prints_html(run)) return report_html(&run->output.text, &report, &run->error);
    struct output output = {0};
    bool ok = report_html(&output.text, &report, &run->error) &&
              create_file(&output, run->html, &run->error) &&
              finish_file(&output, run->html, &run->error);
    buffer_free(&output.text);
    return ok;
}

int command_audit(struct invocation *run)
{
    const struct history *history = &run->audit.history;
    if ((!prints_html(run) && !spares_input(run, run->html)) ||
        !spares_input(run, run->certificate))
        return EXIT_BAD_INPUT;
    if (run->certificate != NULL && run->check.ignores_versions &&
        history->kind == HISTORY_OF_TRACE) {
        error_set(&run->error,
                  "the certificate of a trace needs versions: leave out --ignore-versions");
        return EXIT_BAD_INPUT;
    }
    struct window window;
    if (!window_parse(&window, history, run->key, run->around, &run->error)) return EXIT_BAD_INPUT;
    run->check.insists_on_whole = run->required == LEVEL_R3_WHOLE;
    run->check.counts_pairs =
        run->wants_pairs || (history->kind != HISTORY_WITHOUT_CLOCKS &&
                             history->operation_count <= PAIRS_COUNTED_UNASKED_MAX);
    if (!audit_check(&run->audit, &run->check, (enum level)run->required, &run->error))
        return EXIT_BAD_INPUT;
    progress_bar_clear(&run->bar);
    if (!prints_html(run))
        (run->wants_json ? report_json : report_text)(
            &run->output.text, history, &run->audit.findings, (enum level)run->required);
    if (run->certificate != NULL && !write_certificate(run)) return EXIT_BAD_INPUT;
    if (run->html != NULL && !write_html(run, &window)) return EXIT_BAD_INPUT;
    switch (run->audit.findings.whole.levels[run->required]) {
    case VERDICT_HOLDS: return EXIT_HOLDS;
    case VERDICT_VIOLATED: return EXIT_VIOLATED;
    case VERDICT_UNKNOWN: return EXIT_UNKNOWN;
    }
    REQUIRE(false);
}
