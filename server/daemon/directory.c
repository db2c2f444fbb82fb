#include "server/daemon/directory.h"

#include "proto/support/system.h"
#include "proto/support/system_disk.h"
#include "server/storage/lmdb/lmdb_database.h"
#include "tracer/record/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

static bool open_spool(struct data_directory *directory, const char *path, struct error *error)
{
    char spool_path[PATH_MAX];
    snprintf(spool_path, sizeof spool_path, "%s/spool", path);
    if (!system_make_directory(spool_path, error)) return false;
    directory->spool_disk = system_disk_open(spool_path, error);
    return directory->spool_disk != NULL;
}

bool data_directory_peek(const char *path, struct identity *identity, struct error *error)
{
    *identity = (struct identity){0};
    if (access(path, F_OK) != 0 && errno == ENOENT) return true;
    struct disk *disk = system_disk_open(path, error);
    bool ok = disk != NULL && identity_load(disk, identity, error);
    system_disk_close(disk);
    return ok;
}

bool data_directory_check_no_trace(const char *path, struct error *error)
{
    char spool_path[PATH_MAX];
    snprintf(spool_path, sizeof spool_path, "%s/spool", path);
    if (access(spool_path, F_OK) != 0 && errno == ENOENT) return true;
    struct segment_list segments = {0};
    struct disk *disk = system_disk_open(spool_path, error);
    bool ok = disk != NULL && segment_list_load(&segments, disk, error) &&
              (segments.count == 0 ||
               error_set(error, "%s/%s is not from this replica's past: move it away", spool_path,
                         segments.items[0].name));
    segment_list_free(&segments);
    system_disk_close(disk);
    return ok;
}

/* Somebody may take the lock file for a stale one and remove it, so the directory itself is locked
 * too, where the file system allows that. */
static bool lock_again(struct data_directory *directory, const char *path, struct error *error)
{
    directory->second_lock = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory->second_lock < 0) return error_from_errno(error, "open %s", path);
    return flock(directory->second_lock, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK ||
           error_set(error, "%s is in use: another process holds its lock", path);
}

bool data_directory_open(struct data_directory *directory, const char *path, bool with_spool,
                         struct error *error)
{
    *directory = (struct data_directory){.lock = -1, .second_lock = -1};
    if (!system_make_directory(path, error)) return false;
    directory->lock = system_lock_directory(path, error);
    if (directory->lock < 0 || !lock_again(directory, path, error)) return false;
    directory->disk = system_disk_open(path, error);

    struct identity identity; /* Read first, so that a newer format is left untouched. */
    if (directory->disk == NULL || !identity_load(directory->disk, &identity, error)) return false;
    lmdb_database_report_faults("kv-server");
    directory->database = lmdb_database_open(path, error);
    return directory->database != NULL && disk_sync_names(directory->disk, error) &&
           (!with_spool || open_spool(directory, path, error));
}

void data_directory_close(struct data_directory *directory)
{
    lmdb_database_close(directory->database);
    system_disk_close(directory->spool_disk);
    system_disk_close(directory->disk);
    if (directory->second_lock >= 0) close(directory->second_lock);
    if (directory->lock >= 0) close(directory->lock);
}
