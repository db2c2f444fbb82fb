#include "proto/support/system.h"
#include "proto/support/system_disk.h"
#include "server/daemon/daemon.h"
#include "server/daemon/directory.h"
#include "server/daemon/summary.h"
#include "server/storage/identity.h"

#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static void count_file(void *context, const char *name, uint64_t size)
{
    (void)size;
    *(size_t *)context += strcmp(name, "lock") != 0;
}

static bool check_empty(const char *path, struct error *error)
{
    struct disk *disk = system_make_directory(path, error) ? system_disk_open(path, error) : NULL;
    size_t count = 0;
    bool ok =
        disk != NULL && disk_list(disk, count_file, &count, error) &&
        (count == 0 || error_set(error, "%s is not empty: restore into a new directory", path));
    system_disk_close(disk);
    return ok;
}

/* The identity comes last, and a database without one is refused: so no half-restored directory
 * can start. */
static bool fill_directory(struct disk_file *file, const char *path, struct backup_summary *summary,
                           struct error *error)
{
    struct data_directory directory;
    /* Again under the lock: a replica or another restore may have used it meanwhile. */
    bool ok = data_directory_open(&directory, path, false, error) && check_empty(path, error);
    struct state state = {0};
    ok = ok && state_open(&state, directory.database, system_random(), STATE_WRITABLE, error) &&
         backup_restore(file, &state, summary, error) &&
         identity_save(directory.disk, &(struct identity){.backup_id = summary->backup_id | 1},
                       error);
    state_close(&state);
    data_directory_close(&directory);
    return ok;
}

static void print_summary(const struct backup_summary *summary, const char *path)
{
    time_t seconds = (time_t)(summary->wall_us / 1000000);
    struct tm fields = {0};
    char taken[48];
    gmtime_r(&seconds, &fields);
    strftime(taken, sizeof taken, "%Y-%m-%dT%H:%M:%SZ", &fields);
    printf("Restored the backup of cluster %016" PRIx64 ", taken %s at log index %" PRIu64
           ", into %s\n",
           summary->cluster_id, taken, summary->applied, path);
    summary_print_key_counts(summary);
    puts("Restore the same file for every replica, then start them as a new cluster.");
}

bool daemon_restore(const char *backup_path, const char *data_directory, struct error *error)
{
    if (strcmp(backup_path, "-") == 0)
        return error_set(error, "restore needs a file, which it reads twice, not standard input");
    char *for_directory = copy_string(backup_path);
    char *for_name = copy_string(backup_path);
    struct disk *disk = system_disk_open(dirname(for_directory), error);
    struct disk_file *file =
        disk != NULL ? disk_open(disk, basename(for_name), DISK_READ, error) : NULL;
    struct backup_summary summary;
    bool ok = file != NULL &&
              (backup_restore(file, NULL, &summary, error) ||
               error_wrap(error, "cannot restore %s", backup_path)) &&
              check_empty(data_directory, error) &&
              fill_directory(file, data_directory, &summary, error);
    if (ok) print_summary(&summary, data_directory);
    disk_close(file);
    system_disk_close(disk);
    free(for_name);
    free(for_directory);
    return ok;
}
