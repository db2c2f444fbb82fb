/* kv-cli backup. The file gets its name only once it is whole and synced. */
#include "client/cli/internal.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

struct destination {
    const char *path; /* NULL for standard output. */
    FILE *file;
    uint64_t size;
    bool failed;
    struct error error;
};

static char temporary_path[PATH_MAX];

static void remove_and_die(int number)
{
    unlink(temporary_path);
    raise(number);
}

static bool open_temporary(struct destination *to)
{
    struct stat status;
    if (stat(to->path, &status) == 0 && !S_ISREG(status.st_mode))
        return error_set(&to->error, "%s is not a regular file; '-' is standard output", to->path);
    if (snprintf(temporary_path, sizeof temporary_path, "%s.XXXXXX", to->path) >= PATH_MAX)
        return error_set(&to->error, "the backup's path is too long");
    int fd = mkostemp(temporary_path, O_CLOEXEC);
    to->file = fd >= 0 ? fdopen(fd, "w") : NULL;
    if (to->file == NULL) return error_from_errno(&to->error, "create %s", to->path);

    struct sigaction action = {.sa_handler = remove_and_die, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    return true;
}

static bool open_destination(const struct cli *cli, struct destination *to)
{
    if (to->path != NULL) return open_temporary(to);
    to->file = stdout;
    return (!cli->flags.json && !isatty(STDOUT_FILENO)) ||
           error_set(&to->error, "'backup -' needs standard output to itself, and not a terminal");
}

static bool append(void *context, const void *data, size_t size)
{
    struct destination *to = context;
    to->size += size;
    to->failed = fwrite(data, 1, size, to->file) != size || fflush(to->file) != 0;
    return !to->failed || error_from_errno(&to->error, "write %s",
                                           to->path != NULL ? to->path : "standard output");
}

static bool publish(struct destination *to)
{
    if (fsync(fileno(to->file)) != 0) return error_from_errno(&to->error, "sync %s", to->path);
    if (rename(temporary_path, to->path) != 0)
        return error_from_errno(&to->error, "rename to %s", to->path);
    char *copy = copy_string(to->path);
    int directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = (directory >= 0 && fsync(directory) == 0) ||
                  error_from_errno(&to->error, "sync the directory of %s", to->path);
    if (directory >= 0) close(directory);
    free(copy);
    return synced;
}

enum exit_code command_backup(struct cli *cli, char **arguments)
{
    struct destination to = {.path = strcmp(arguments[0], "-") != 0 ? arguments[0] : NULL};
    const struct lightcone_result failure = {.outcome = LIGHTCONE_INVALID,
                                             .message = to.error.message};
    const struct lightcone_result *result = &failure;
    if (open_destination(cli, &to)) {
        result = lightcone_backup(cli->client, append, &to);
        if (to.failed || (result->outcome == LIGHTCONE_OK && to.path != NULL && !publish(&to)))
            result = &failure;
        if (to.path != NULL) fclose(to.file);
        if (to.path != NULL && result->outcome != LIGHTCONE_OK) unlink(temporary_path);
    }
    bool saved = result->outcome == LIGHTCONE_OK && to.path != NULL;
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        if (saved) json_put_u64(&cli->json, "size", to.size);
    } else if (saved) {
        buffer_printf(&cli->out, "Saved %" PRIu64 " bytes\n", to.size);
    }
    return output_cluster_outcome(cli, result, false);
}
