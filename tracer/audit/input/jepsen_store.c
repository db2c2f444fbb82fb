/* A store is laid out as store/TEST/DATE/history.edn, with a link named "latest" in the first two
 * folders. */
#include "tracer/audit/input/jepsen_store.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>

#define RUN_DEPTH_MAX 2
#define ENTRIES_SEARCHED_MAX 10000

struct search {
    struct buffer *path;
    size_t entry_count;
    struct error *error;
};

static bool join(char path[PATH_MAX], const char *directory, const char *name, const char *suffix)
{
    const char *slash = directory[strlen(directory) - 1] == '/' ? "" : "/";
    return snprintf(path, PATH_MAX, "%s%s%s%s", directory, slash, name, suffix) < PATH_MAX;
}

/* The best first. A run that crashed may have only its log, and an empty history. */
static bool find_in_run(const char *directory, char path[PATH_MAX])
{
    static const char *const names[] = {"history.edn", "history.jsonl", "history.json",
                                        "history.txt", "jepsen.log"};
    for (size_t i = 0; i < 2 * COUNT_OF(names); i++) {
        struct stat status;
        if (join(path, directory, names[i / 2], i % 2 == 0 ? "" : ".gz") &&
            stat(path, &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0)
            return true;
    }
    return false;
}

static bool search_directory(struct search *search, const char *directory, unsigned depth);

static bool search_entries(struct search *search, const char *directory, unsigned depth)
{
    DIR *entries = opendir(directory);
    if (entries == NULL) return true;
    bool ok = true;
    for (const struct dirent *entry; ok && (entry = readdir(entries)) != NULL;) {
        char path[PATH_MAX];
        struct stat status;
        if (++search->entry_count > ENTRIES_SEARCHED_MAX) {
            ok = error_set(search->error,
                           "it has no trace, and more than %d entries to search for "
                           "a history",
                           ENTRIES_SEARCHED_MAX);
        } else if (entry->d_name[0] != '.' && join(path, directory, entry->d_name, "") &&
                   lstat(path, &status) == 0 && S_ISDIR(status.st_mode)) {
            ok = search_directory(search, path, depth + 1);
        }
    }
    closedir(entries);
    return ok;
}

static bool search_directory(struct search *search, const char *directory, unsigned depth)
{
    char path[PATH_MAX], latest[PATH_MAX];
    struct stat status;
    bool has_latest = join(latest, directory, "latest", "") && stat(latest, &status) == 0 &&
                      S_ISDIR(status.st_mode);
    if (!find_in_run(directory, path) && !(has_latest && find_in_run(latest, path))) {
        /* An older run must not stand in for the latest. */
        if (has_latest) return error_set(search->error, "%s holds no history", latest);
        return depth == RUN_DEPTH_MAX || search_entries(search, directory, depth);
    }
    if (search->path->size > 0)
        return error_set(search->error,
                         "it holds several runs, such as %s and %s: give one of them",
                         buffer_string(search->path), path);
    buffer_put_string(search->path, path);
    return true;
}

bool jepsen_store_find_history(const char *directory, struct buffer *path, struct error *error)
{
    struct search search = {.path = path, .error = error};
    return search_directory(&search, directory, 0) || error_wrap(error, "%s", directory);
}
