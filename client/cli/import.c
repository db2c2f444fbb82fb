/* kv-cli import. It copies etcd's present revision, and finishes the import only if etcd is still
 * there afterwards. Otherwise it makes another pass, since leases expire even with no writer. */
#include "client/cli/import_internal.h"
#include "proto/support/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define PASSES_MAX 5
#define PASSWORD_SIZE_MAX 4096
#define PERCENT_PER_LINE 10

#define PASSWORD_VARIABLE "KV_FROM_PASSWORD"

bool import_fail(struct import *import, enum exit_code code, enum lightcone_outcome outcome,
                 const char *format, ...)
{
    struct buffer message = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    error_set(&import->error, "%s", buffer_string(&message));
    buffer_free(&message);
    import->stop = STOP_FAILED;
    import->code = code;
    import->outcome = outcome;
    return false;
}

bool import_fail_at_source(struct import *import)
{
    const char *name = import->source.url.address.text, *cause = import->error.message;
    switch (import->source.failure) {
    case SOURCE_UNREADABLE: break;
    case SOURCE_DENIED:
        return import_fail(import, EXIT_NOT_APPLIED, LIGHTCONE_DENIED, "etcd at %s: %s", name,
                           cause);
    case SOURCE_BEYOND_LIMITS:
        return import_fail(import, EXIT_BAD_INPUT, LIGHTCONE_INVALID, "%s", cause);
    case SOURCE_COMPACTED:
        import_fail(import, EXIT_NO_REVISION, LIGHTCONE_COMPACTED,
                    "etcd has compacted revision %" PRIu64, import->revision);
        import->stop = STOP_COMPACTED;
        return false;
    }
    return import_fail(import, EXIT_NOT_APPLIED, LIGHTCONE_UNAVAILABLE, "etcd at %s: %s", name,
                       cause);
}

bool import_accept(struct import *import, const struct lightcone_result *result)
{
    enum lightcone_outcome outcome = result->outcome;
    if (outcome == LIGHTCONE_OK) return true;
    if (outcome == LIGHTCONE_LEASE_NOT_FOUND || outcome == LIGHTCONE_LEASE_EXISTS) {
        import_fail(import, EXIT_NO_MATCH, LIGHTCONE_MISMATCH,
                    "a lease has ended in etcd since revision %" PRIu64, import->revision);
        import->stop = STOP_SOURCE_MOVED;
        return false;
    }
    if (outcome == LIGHTCONE_COMPACTED && !import->is_open)
        return import_fail(import, EXIT_NO_REVISION, outcome,
                           "the cluster has compacted revision %" PRIu64, import->revision);
    if (outcome == LIGHTCONE_COMPACTED || outcome == LIGHTCONE_MISMATCH) {
        import->is_open = false;
        return import_fail(import, EXIT_NOT_APPLIED, outcome,
                           "another import into the cluster has overtaken this one");
    }
    enum exit_code code = outcome == LIGHTCONE_INVALID           ? EXIT_BAD_INPUT
                          : outcome_is_refusal((Outcome)outcome) ? EXIT_NOT_APPLIED
                                                                 : EXIT_UNKNOWN;
    return import_fail(import, code, outcome, "the cluster: %s: %s",
                       lightcone_outcome_name(outcome), result->message);
}

/* A terminal gets one line that is rewritten, and a log gets a few. */
void import_show_progress(struct import *import)
{
    uint64_t count = import->key_count, done = min_u64(import->checked_count, count);
    uint64_t percent = count > 0 ? (uint64_t)(100.0 * (double)done / (double)count) : 0;
    bool is_terminal = isatty(STDERR_FILENO);
    uint64_t step = is_terminal ? 1 : PERCENT_PER_LINE;
    if (percent / step == import->shown_percent / step) return;
    import->shown_percent = percent;
    fprintf(stderr, "%3" PRIu64 "%%  %" PRIu64 " of %" PRIu64 " keys%s", percent, done, count,
            is_terminal && done < count ? "\r" : "\n");
}

static bool count_at(struct import *import, uint64_t revision)
{
    import->revision = revision;
    return source_count(&import->source, &import->revision, &import->key_count, &import->error) ||
           import_fail_at_source(import);
}

static bool check_source_is_still(struct import *import)
{
    uint64_t now = 0, count;
    if (!source_count(&import->source, &now, &count, &import->error))
        return import_fail_at_source(import);
    if (now == import->revision) return true;
    import_fail(import, EXIT_NO_MATCH, LIGHTCONE_MISMATCH,
                "etcd has gone on from revision %" PRIu64 " to %" PRIu64, import->revision, now);
    import->stop = STOP_SOURCE_MOVED;
    return false;
}

static bool run_pass(struct import *import)
{
    fprintf(stderr, "Copying %" PRIu64 " keys at revision %" PRIu64 " from %s\n", import->key_count,
            import->revision, import->source.url.address.text);
    return import_match_leases(import, false) && import_match_keys(import) &&
           import_match_leases(import, true) && check_source_is_still(import);
}

static bool copy_and_finish(struct import *import)
{
    Import part = IMPORT__INIT;
    for (unsigned pass = 1; !run_pass(import); pass++) {
        if (import->stop != STOP_SOURCE_MOVED && import->stop != STOP_COMPACTED) return false;
        if (pass == PASSES_MAX)
            return error_wrap(&import->error,
                              "etcd changed during each of %d passes: stop its writers",
                              PASSES_MAX);
        output_complain("etcd changed during the copy (%s): catching up. Its writers must be "
                        "stopped, since nothing is copied after the end",
                        import->error.message);
        if (!count_at(import, 0) || !import_accept(import, import_send(import, &part)))
            return false;
    }
    part.finishes = true;
    return import_accept(import, import_send(import, &part));
}

static bool refuse(struct import *import, const char *holding)
{
    return import_fail(import, EXIT_NOT_APPLIED, LIGHTCONE_MISMATCH,
                       "the cluster holds other data (%s), and an import needs a new one. Nothing "
                       "was changed",
                       holding);
}

/* Leases have no history, and may have ended since, so only the keys are compared. */
static bool check_finished(struct import *import, uint64_t imported)
{
    uint64_t now = import->revision;
    if (now < imported)
        return refuse(import, "an import of a revision that this etcd has not reached");
    fprintf(stderr, "The cluster has an import of revision %" PRIu64 ": comparing it\n", imported);
    if (!count_at(import, imported) || !import_match_keys(import))
        return import->stop == STOP_DIFFERS
                   ? refuse(import, import->error.message)
                   : error_wrap(&import->error, "nothing was changed, and the import that the "
                                                "cluster has could not be compared");
    return now == imported ||
           import_fail(import, EXIT_NO_MATCH, LIGHTCONE_MISMATCH,
                       "revision %" PRIu64 " is imported already, but etcd has gone on to %" PRIu64
                       ". A finished import takes no more: nothing was changed",
                       imported, now);
}

/* Importing nothing would still use the cluster up, and the URL may well be the wrong one. */
static bool check_both_are_new(struct import *import)
{
    struct bytes all = {(const uint8_t *)"", 1};
    const struct lightcone_result *ours = import_read(import, all, all, 0);
    if (ours->outcome != LIGHTCONE_COMPACTED && !import_accept(import, ours)) return false;
    return (ours->outcome == LIGHTCONE_OK && ours->revision == 1 && ours->steps[0]->count == 0) ||
           refuse(import, "this etcd has never been written");
}

static bool find_whether_source_is_new(struct import *import, bool *is_new)
{
    Lease *leases = NULL;
    bool is_ok = import->revision > 1 ||
                 source_list_leases(&import->source, &leases, &import->lease_count, &import->error);
    free(leases);
    *is_new = import->revision == 1 && import->lease_count == 0;
    return is_ok || import_fail_at_source(import);
}

/* `*verdict` begins the last line. */
static bool run(struct import *import, const char **verdict)
{
    bool is_new;
    *verdict = "Nothing to import:";
    if (!count_at(import, 0) || !find_whether_source_is_new(import, &is_new)) return false;
    if (is_new) return check_both_are_new(import);

    const struct lightcone_result *begun = import_send(import, &(Import)IMPORT__INIT);
    if (begun->outcome == LIGHTCONE_COMPACTED)
        return refuse(import, "an unfinished import of a revision that this etcd has not reached");
    if (begun->outcome == LIGHTCONE_MISMATCH) {
        *verdict = "Already imported:";
        return begun->number != 0
                   ? check_finished(import, (uint64_t)begun->number)
                   : refuse(import, "its raft store has been written, or has a lease");
    }
    *verdict = "Imported and checked";
    import->is_open = import_accept(import, begun);
    return import->is_open && copy_and_finish(import);
}

/* A password may have spaces, so only what an editor adds is dropped: a byte order mark, and blank
 * lines after it. */
static bool read_password(const char *path, char password[PASSWORD_SIZE_MAX + 1],
                          struct error *error)
{
    FILE *file = fopen(path, "re");
    if (file == NULL) return error_from_errno(error, "open %s", path);
    size_t size = fread(password, 1, PASSWORD_SIZE_MAX + 1, file);
    bool is_read = !ferror(file) || error_from_errno(error, "read %s", path);
    fclose(file);
    if (!is_read) return false;
    if (size > PASSWORD_SIZE_MAX)
        return error_set(error, "%s is longer than a password may be, %d bytes", path,
                         PASSWORD_SIZE_MAX);
    if (bytes_start_with(bytes_of(password, size), bytes_of_string("\xef\xbb\xbf")))
        memmove(password, password + 3, size -= 3);
    password[size] = '\0';
    size_t length = strcspn(password, "\r\n");
    bool is_alone = length + strspn(password + length, " \t\r\n") == size;
    password[length] = '\0';
    return (length > 0 && is_alone && text_is_utf8(bytes_of(password, length))) ||
           error_set(error, "%s must hold a password in UTF-8, on one line, and nothing else",
                     path);
}

static bool open_source(struct import *import, char password[PASSWORD_SIZE_MAX + 1])
{
    const struct cli_flags *flags = &import->cli->flags;
    struct error *error = &import->error;
    struct source_settings settings = {flags->from, flags->from_tls, flags->from_user,
                                       getenv(PASSWORD_VARIABLE), flags->timeout_ms};
    if (flags->from == NULL)
        return error_set(error, "import needs --from, such as --from http://127.0.0.1:2379");
    if (flags->from_password_file != NULL) {
        if (flags->from_user == NULL)
            return error_set(error, "--from-password-file needs --from-user");
        if (!read_password(flags->from_password_file, password, error)) return false;
        settings.password = password;
    }
    if (flags->from_user != NULL && settings.password == NULL)
        return error_set(error, "--from-user takes a name, and needs its password in "
                                "--from-password-file or " PASSWORD_VARIABLE);
    return source_open(&import->source, &settings, error);
}

static void put_summary(const struct import *import, const char *verdict)
{
    struct cli *cli = import->cli;
    if (cli->flags.json) {
        json_put_u64(&cli->json, "revision", import->revision);
        json_put_u64(&cli->json, "keys", import->key_count);
        if (import->is_open) json_put_u64(&cli->json, "leases", import->lease_count);
        json_put_u64(&cli->json, "written", import->written_count);
        return;
    }
    buffer_printf(&cli->out, "%s %" PRIu64 " key%s", verdict, import->key_count,
                  import->key_count == 1 ? "" : "s");
    if (import->is_open)
        buffer_printf(&cli->out, " and %zu lease%s", import->lease_count,
                      import->lease_count == 1 ? "" : "s");
    buffer_printf(&cli->out, " at revision %" PRIu64 "\n", import->revision);
}

enum exit_code command_import(struct cli *cli, char **arguments)
{
    (void)arguments;
    struct import import = {.cli = cli, .code = EXIT_BAD_INPUT, .outcome = LIGHTCONE_INVALID};
    char password[PASSWORD_SIZE_MAX + 1];
    const char *verdict;
    bool is_done = open_source(&import, password) && run(&import, &verdict);
    source_close(&import.source);
    explicit_bzero(password, sizeof password);
    if (cli->flags.json) json_begin_object(&cli->json, NULL);
    if (is_done) {
        put_summary(&import, verdict);
        return output_cluster_outcome(cli, &(struct lightcone_result){.outcome = LIGHTCONE_OK},
                                      true);
    }
    bool may_be_open = import.is_open || import.code == EXIT_UNKNOWN;
    return output_failure(cli, import.code, import.outcome, "%s%s", import.error.message,
                          may_be_open ? ". The raft store serves nobody until the import is "
                                        "finished: run it again"
                                      : "");
}
