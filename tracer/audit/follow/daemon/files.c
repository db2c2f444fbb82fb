/* The follower's host on a real machine: the collector's directory, and a place for its state. */
#include "proto/support/log.h"
#include "proto/support/system.h"
#include "proto/support/system_disk.h"
#include "tracer/audit/follow/daemon/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static bool check_state_path(const char *path, struct error *error)
{
    struct stat status;
    bool is_other = stat(path, &status) == 0 && !S_ISREG(status.st_mode);
    return (!is_other && path[strlen(path) - 1] != '/') ||
           error_set(error, "--state: %s is not a regular file", path);
}

bool state_place_find(struct state_place *place, const char *path, struct error *error)
{
    *place = (struct state_place){0};
    if (!check_state_path(path, error)) return false;
    /* Every name of one file must lead to one lock, and a save must not replace a link. */
    place->path = realpath(path, NULL);
    if (place->path == NULL) place->path = copy_string(path);
    char *for_name = copy_string(place->path), *for_directory = copy_string(place->path);
    place->name = copy_string(basename(for_name));
    place->disk = system_disk_open(dirname(for_directory), error);
    free(for_name);
    free(for_directory);
    return place->disk != NULL;
}

void state_place_free(struct state_place *place)
{
    system_disk_close(place->disk);
    free(place->name);
    free(place->path);
}

static int lock_state(const struct state_place *place, struct error *error)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s.lock", place->path);
    int descriptor = open(buffer_string(&path), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0 || flock(descriptor, LOCK_EX | LOCK_NB) != 0) {
        if (errno == EWOULDBLOCK) {
            error_set(error, "%s is in use: another follower holds its lock", place->path);
        } else {
            error_from_errno(error, "lock %s", buffer_string(&path));
        }
        if (descriptor >= 0) close(descriptor);
        descriptor = -1;
    }
    buffer_free(&path);
    return descriptor;
}

static bool rescan(void *context, struct trace_set *traces, struct error *error)
{
    struct files *files = context;
    const char *directory = files->settings->directory;
    bool is_missing = access(directory, F_OK) != 0 && errno == ENOENT;
    if (is_missing && !files->is_awaited)
        log_warning("%s does not exist: waiting for a collector to make it", directory);
    files->is_awaited = is_missing;
    return is_missing || trace_set_rescan(traces, directory, 0, error);
}

/* Where this fails, a power cut may take blocks that were audited. The replica sends them again. */
static void sync_file(void *context, const struct trace_file *file)
{
    (void)context;
    int descriptor = open(file->name, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) return;
    if (fdatasync(descriptor) != 0) log_debug("sync %s: %s", file->name, strerror(errno));
    close(descriptor);
}

static bool is_old(void *context, const struct trace_file *file)
{
    const struct files *files = context;
    struct stat status;
    if (stat(file->name, &status) != 0 || status.st_mtim.tv_sec < 0) return false;
    uint64_t written_ms =
        (uint64_t)status.st_mtim.tv_sec * 1000 + (uint64_t)status.st_mtim.tv_nsec / 1000000;
    return written_ms + files->settings->prune_age_ms <= system_wall_us() / 1000;
}

static bool remove_file(void *context, const struct trace_file *file, struct error *error)
{
    const struct files *files = context;
    return trace_directory_mark_pruned(files->settings->directory, error) &&
           (unlink(file->name) == 0 || errno == ENOENT ||
            error_from_errno(error, "remove %s", file->name));
}

static bool check_directory(const struct settings *settings, struct error *error)
{
    const char *path = settings->directory;
    struct stat status;
    if (stat(path, &status) != 0)
        return errno == ENOENT || error_from_errno(error, "--follow: %s", path);
    if (!S_ISDIR(status.st_mode))
        return error_set(error, "--follow takes a collector's directory, and %s is a file", path);
    return !settings->follower.prunes || access(path, W_OK) == 0 ||
           error_from_errno(error, "--prune needs to write to %s", path);
}

static bool open_state(struct files *files, const char *path, struct error *error)
{
    char *copy = copy_string(path);
    bool ok =
        system_make_directory(dirname(copy), error) && state_place_find(&files->place, path, error);
    free(copy);
    if (ok) files->lock = lock_state(&files->place, error);
    return files->lock >= 0;
}

/* Without --state there are still the checkpoints from before a silence. */
static bool open_scratch(struct files *files, struct error *error)
{
    const char *directory = getenv("TMPDIR");
    struct buffer path = {0};
    buffer_printf(&path, "%s/kv-audit-%016" PRIx64,
                  directory != NULL && *directory != '\0' ? directory : "/tmp", system_random());
    bool ok = state_place_find(&files->place, buffer_string(&path), error) ||
              error_wrap(error, "without --state it needs a temporary directory");
    buffer_free(&path);
    return ok;
}

bool files_open(struct files *files, const struct settings *settings, struct error *error)
{
    *files = (struct files){.settings = settings, .lock = -1};
    bool keeps_state = settings->state != NULL;
    if (!check_directory(settings, error) ||
        !(keeps_state ? open_state(files, settings->state, error) : open_scratch(files, error)))
        return false;
    files->host = (struct follower_host){.context = files,
                                         .rescan = rescan,
                                         .sync = sync_file,
                                         .is_old = is_old,
                                         .remove = remove_file,
                                         .disk = files->place.disk,
                                         .name = files->place.name,
                                         .keeps_state = keeps_state,
                                         .random = system_random()};
    return true;
}

void files_close(struct files *files)
{
    if (files->lock >= 0) close(files->lock);
    state_place_free(&files->place);
}
