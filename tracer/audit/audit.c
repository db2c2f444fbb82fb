#include "tracer/audit/audit.h"

#include "tracer/audit/history/from_events.h"
#include "tracer/audit/history/from_trace.h"
#include "tracer/audit/input/jepsen_store.h"
#include "tracer/audit/input/text_file.h"
#include "tracer/record/contradiction.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* A replica's events take up to this long to reach the files of a collector that is keeping up. */
#define DELIVERY_NS 200000000

bool audit_load_traces(struct audit *audit, const struct load_options *options, struct error *error)
{
    if (options->initial != NULL)
        return error_set(error, "--initial is for history files: a trace explains its own state");
    if (options->order != ORDER_UNSAID)
        return error_set(error, "--order is for history files: a trace has clocks");
    return trace_set_select(&audit->traces, options->cluster, error) &&
           (options->leaves_traces_unread ||
            history_from_trace(&audit->history, &audit->traces, options->progress, error));
}

static bool make_history(struct history *history, struct event_log *log, const char *initial,
                         struct error *error)
{
    uint32_t value = initial != NULL ? event_log_add_value(log, initial) : VALUE_NULL;
    return history_from_events(history, log, value, error);
}

/* `log` follows the lines. */
static bool read_both_orders(struct audit *audit, struct event_log *log, struct bytes text,
                             const char *initial, struct error *error)
{
    audit->disagreement = log->disagreement;
    audit->by_time = allocate_zeroed(1, sizeof *audit->by_time);
    bool lines_work = make_history(&audit->history, log, initial, error);
    event_log_free(log);
    if (lines_work && event_log_read(log, text, ORDER_BY_TIME, error) &&
        make_history(audit->by_time, log, initial, error))
        return true;
    return error_wrap(error,
                      "line %u: its time is before that of line %u, so the order is ambiguous. "
                      "Choose with --order lines or --order time. By the %s",
                      audit->disagreement.later_line, audit->disagreement.earlier_line,
                      lines_work ? "times" : "lines");
}

static bool read_events(struct audit *audit, struct buffer *contents,
                        const struct load_options *options, struct error *error)
{
    if (!text_file_decode(contents, TEXT_FILE_SIZE_MAX, error)) return false;
    if (trace_header_has_magic(buffer_bytes(contents)))
        return error_set(error, "a trace is read only as plain files: give their directory");
    struct event_log log = {0};
    bool ok = event_log_read(&log, buffer_bytes(contents), options->order, error);
    if (ok && log.disagreement.later_line != 0) {
        ok = read_both_orders(audit, &log, buffer_bytes(contents), options->initial, error);
    } else if (ok) {
        buffer_free(contents);
        ok = make_history(&audit->history, &log, options->initial, error);
    }
    buffer_free(contents);
    event_log_free(&log);
    return ok;
}

bool audit_load_history(struct audit *audit, const char *name, struct buffer *contents,
                        const struct load_options *options, struct error *error)
{
    progress_show(options->progress, "reading", 0, 0);
    struct history *history = &audit->history;
    history->file_name = copy_string(name);
    if (!read_events(audit, contents, options, error)) return error_wrap(error, "%s", name);
    if (history->operation_count == 0)
        diagnostics_add(&history->diagnostics, DIAGNOSTIC_NOTE,
                        "The history has no client operations, so every level holds trivially.");
    return true;
}

/* The name counts too, so that a segment which is empty or damaged is not taken for a history. */
static bool is_trace_file(const char *path)
{
    const char *suffix = strrchr(path, '.');
    uint8_t start[TRACE_HEADER_SIZE];
    FILE *file = fopen(path, "rb");
    if (file == NULL) return false;
    size_t size = fread(start, 1, sizeof start, file);
    fclose(file);
    bool is_named_so = suffix != NULL && strcmp(suffix, TRACE_FILE_SUFFIX) == 0;
    const char *slash = strrchr(path, '/');
    uint32_t replica, incarnation;
    return trace_header_has_magic(bytes_of(start, size)) ||
           contradiction_parse_name(slash != NULL ? slash + 1 : path, &replica, &incarnation) ||
           (is_named_so && (size < sizeof start || memchr(start, 0, size) != NULL));
}

static bool load_history_path(struct audit *audit, const char *path,
                              const struct load_options *options, struct error *error)
{
    if (options->cluster != 0) return error_set(error, "--cluster is for traces, not for %s", path);
    struct buffer contents = {0};
    bool ok = text_file_read(path, &contents, error) &&
              audit_load_history(audit, strcmp(path, "-") == 0 ? "standard input" : path, &contents,
                                 options, error);
    buffer_free(&contents);
    return ok;
}

static void diagnose_traceless(struct diagnostics *diagnostics, const char *directory)
{
    diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                    "%s holds no trace: no *" TRACE_FILE_SUFFIX " file, nor any in spool/.",
                    directory);
}

static bool load_traceless(struct audit *audit, const char *directory,
                           const struct load_options *options, struct error *error)
{
    struct buffer path = {0};
    bool ok = jepsen_store_find_history(directory, &path, error);
    if (ok && path.size > 0) {
        diagnostics_add(&audit->history.diagnostics, DIAGNOSTIC_NOTE, "The history is %s.",
                        buffer_string(&path));
        ok = load_history_path(audit, buffer_string(&path), options, error);
    } else if (ok) {
        diagnose_traceless(&audit->history.diagnostics, directory);
        ok = audit_load_traces(audit, options, error);
    }
    buffer_free(&path);
    return ok;
}

static bool load_paths(struct audit *audit, char *const *paths, size_t count,
                       const struct load_options *options, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        struct stat status = {0};
        if (strcmp(paths[i], "-") != 0 && stat(paths[i], &status) != 0)
            return error_from_errno(error, "open %s", paths[i]);
        if (S_ISDIR(status.st_mode)) {
            size_t before = audit->traces.count;
            if (!trace_set_add_directory(&audit->traces, paths[i], error)) return false;
            if (audit->traces.count == 0 && count == 1)
                return load_traceless(audit, paths[i], options, error);
            if (audit->traces.count == before)
                diagnose_traceless(&audit->history.diagnostics, paths[i]);
        } else if (S_ISREG(status.st_mode) && is_trace_file(paths[i])) {
            if (!trace_set_add_file(&audit->traces, paths[i], error)) return false;
        } else if (count > 1) {
            return error_set(error, "%s is not a trace, and a history file must be audited alone",
                             paths[i]);
        } else {
            return load_history_path(audit, paths[i], options, error);
        }
    }
    return audit_load_traces(audit, options, error);
}

static bool is_held_by_daemon(const char *directory)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/lock", directory);
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0) return false;
    bool is_held = flock(descriptor, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    close(descriptor);
    return is_held;
}

bool audit_load_paths(struct audit *audit, char *const *paths, size_t count,
                      const struct load_options *options, struct error *error)
{
    bool is_live = false;
    for (size_t i = 0; options->waits_for_live_trace && i < count; i++)
        is_live |= is_held_by_daemon(paths[i]);
    if (is_live) {
        progress_show(options->progress, "waiting for the trace", 0, 0);
        nanosleep(&(struct timespec){.tv_nsec = DELIVERY_NS}, NULL);
    }
    return load_paths(audit, paths, count, options, error);
}

void audit_free(struct audit *audit)
{
    findings_free(&audit->findings);
    for (size_t i = 0; i < COUNT_OF(audit->renderings); i++) {
        buffer_free(&audit->renderings[i].why);
        buffer_free(&audit->renderings[i].text);
        buffer_free(&audit->renderings[i].json);
    }
    history_free(&audit->history);
    if (audit->by_time != NULL) history_free(audit->by_time);
    free(audit->by_time);
    audit->by_time = NULL;
    trace_set_free(&audit->traces);
}
