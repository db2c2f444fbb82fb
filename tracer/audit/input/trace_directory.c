/* Finds the segments of a directory that a daemon may be writing. All are listed before any is
 * measured: otherwise a segment could be measured short while its successor is in the list, and
 * that would look like a hole. */
#include "tracer/audit/input/trace_set.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define PRUNED_MARK "pruned"

struct listing {
    char **paths;
    size_t count, capacity;
};

static void listing_free(struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++) free(listing->paths[i]);
    free(listing->paths);
}

static bool has_suffix(const char *name, const char *suffix)
{
    const char *dot = strrchr(name, '.');
    return name[0] != '.' && dot != NULL && strcmp(dot, suffix) == 0;
}

/* Lists the segments, and tells the set of the marks that lie among them. */
static bool list(struct trace_set *set, const char *path, struct listing *listing,
                 struct error *error)
{
    DIR *directory = opendir(path);
    if (directory == NULL) return error_from_errno(error, "open %s", path);
    struct buffer name = {0};
    for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
        set->is_pruned |= strcmp(entry->d_name, PRUNED_MARK) == 0;
        if (!has_suffix(entry->d_name, TRACE_FILE_SUFFIX)) continue;
        name.size = 0;
        buffer_printf(&name, "%s/%s", path, entry->d_name);
        listing->paths = array_reserve(listing->paths, &listing->capacity, listing->count + 1,
                                       sizeof *listing->paths);
        listing->paths[listing->count++] = copy_string(buffer_string(&name));
    }
    buffer_free(&name);
    closedir(directory);
    return true;
}

static bool add_listed(struct trace_set *set, const char *path, struct error *error)
{
    struct listing listing = {0};
    bool ok = list(set, path, &listing, error);
    for (size_t i = 0; ok && i < listing.count; i++)
        ok = trace_set_add_file(set, listing.paths[i], error);
    listing_free(&listing);
    return ok;
}

static bool has_free_lock(const char *directory)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/lock", directory);
    int descriptor = open(buffer_string(&path), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    buffer_free(&path);
    if (descriptor < 0) return false;
    bool is_free = flock(descriptor, LOCK_SH | LOCK_NB) == 0;
    close(descriptor);
    return is_free;
}

bool trace_set_add_directory(struct trace_set *set, const char *path, struct error *error)
{
    struct buffer spool = {0};
    buffer_printf(&spool, "%s/spool", path);
    bool ok = add_listed(set, path, error);
    if (ok && access(buffer_string(&spool), F_OK) == 0) {
        size_t first = set->count;
        bool is_abandoned = has_free_lock(path);
        ok = add_listed(set, buffer_string(&spool), error);
        for (size_t i = first; i < set->count; i++) set->files[i].is_abandoned = is_abandoned;
    }
    buffer_free(&spool);
    return ok;
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

/* Only the last segment of a stream can have grown. */
static bool is_settled(const struct trace_set *set, size_t index)
{
    const struct trace_file *file = &set->files[index], *next = file + 1;
    return !file->is_damaged && index + 1 < set->count &&
           next->stream.replica == file->stream.replica &&
           next->stream.incarnation == file->stream.incarnation;
}

/* Copies the files of `old` that are still there, and marks them in `is_known`. */
static void keep_known(struct trace_set *set, const struct trace_set *old,
                       const struct listing *listing, bool *is_known)
{
    for (size_t i = 0; i < old->count && listing->count > 0; i++) {
        const struct trace_file *file = &old->files[i];
        char **found = bsearch(&file->name, listing->paths, listing->count, sizeof *listing->paths,
                               compare_paths);
        struct stat status;
        if (found == NULL || (!is_settled(old, i) && (stat(file->name, &status) != 0 ||
                                                      (uint64_t)status.st_size != file->size)))
            continue;
        trace_set_add_copy(set, file);
        is_known[found - listing->paths] = true;
    }
}

bool trace_set_rescan(struct trace_set *set, const char *path, uint64_t cluster,
                      struct error *error)
{
    struct trace_set fresh = {0};
    struct listing listing = {0};
    bool ok = list(&fresh, path, &listing, error);
    if (listing.count > 0)
        qsort(listing.paths, listing.count, sizeof *listing.paths, compare_paths);
    bool *is_known = allocate_zeroed(listing.count, sizeof *is_known);
    keep_known(&fresh, set, &listing, is_known);
    for (size_t i = 0; ok && i < listing.count; i++) {
        size_t at = fresh.count;
        ok = is_known[i] || trace_set_add_file(&fresh, listing.paths[i], error);
        /* Until a segment has a block, nothing says where in its stream it belongs. */
        if (fresh.count > at && fresh.files[at].size < TRACE_START_SIZE)
            free(fresh.files[--fresh.count].name);
    }
    ok = ok && (fresh.count == 0 || trace_set_select(&fresh, cluster, error));
    trace_set_free(ok ? set : &fresh);
    if (ok) *set = fresh;
    free(is_known);
    listing_free(&listing);
    return ok;
}

bool trace_directory_mark_pruned(const char *path, struct error *error)
{
    int directory = open(path, O_RDONLY | O_CLOEXEC | O_DIRECTORY);
    if (directory < 0) return error_from_errno(error, "open %s", path);
    int mark = openat(directory, PRUNED_MARK, O_WRONLY | O_CREAT | O_CLOEXEC, 0640);
    bool ok = (mark >= 0 && fsync(directory) == 0) ||
              error_from_errno(error, "create %s/" PRUNED_MARK, path);
    if (mark >= 0) close(mark);
    close(directory);
    return ok;
}
