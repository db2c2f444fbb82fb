/* The files that an audit writes besides its report, whichever checker ran. */
#include "tracer/audit/command/internal.h"

#include <sys/stat.h>
#include <unistd.h>

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Compares files and not names, so that a link or another spelling is caught too. */
bool spares_input(struct invocation *run, const char *output)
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

bool output_create(struct output *output, const char *path, struct error *error)
{
    output->file = fopen(path, "w");
    return output->file != NULL || error_from_errno(error, "create %s", path);
}

bool output_finish(struct output *output, const char *path, struct error *error)
{
    output_flush(output);
    buffer_free(&output->text);
    bool failed = ferror(output->file) != 0;
    return (fclose(output->file) == 0 && !failed) || error_from_errno(error, "write %s", path);
}

void certificate_decline(const struct invocation *run, const char *why)
{
    fprintf(stderr, PROGRAM ": no certificate was written: %s\n", why);
    struct stat older;
    if (stat(run->certificate, &older) == 0 && S_ISREG(older.st_mode))
        fputs(PROGRAM ": the older certificate file was left in place, and is not of this audit\n",
              stderr);
}

bool certificate_is_due(const struct invocation *run, const struct findings *findings)
{
    struct error why;
    if (findings->whole.levels[run->required] != VERDICT_HOLDS ||
        (!findings->is_streamed && findings->whole.linearization_level == LEVEL_COUNT)) {
        error_set(&why, "no linearization shows %s", level_name((enum level)run->required));
    } else if (findings->whole.weak_count > 0) {
        error_set(&why, "operations that asked for less stand in no linearization");
    } else {
        return true;
    }
    certificate_decline(run, why.message);
    return false;
}

bool prints_html(const struct invocation *run)
{
    return run->html != NULL && strcmp(run->html, "-") == 0;
}

bool write_html(struct invocation *run, const struct html_report *report)
{
    if (prints_html(run)) return report_html(&run->output.text, report, &run->error);
    struct output output = {0};
    bool ok = report_html(&output.text, report, &run->error) &&
              output_create(&output, run->html, &run->error) &&
              output_finish(&output, run->html, &run->error);
    buffer_free(&output.text);
    return ok;
}
