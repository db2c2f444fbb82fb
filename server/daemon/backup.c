/* kv-server backup: the way back when a majority is lost and no backup is recent. */
#include "server/daemon/daemon.h"
#include "server/daemon/directory.h"
#include "server/daemon/new_file.h"
#include "server/daemon/summary.h"
#include "server/daemon/system_host.h"
#include "server/node/maintenance/offline_backup.h"
#include "server/storage/halt.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

/* Opening a directory creates what it lacks, so this comes first. */
static bool check_directory(const char *path, struct error *error)
{
    struct identity identity;
    if (!data_directory_peek(path, &identity, error)) return false;
    if (identity.cluster_id == 0 && identity.backup_id != 0)
        return error_set(error, "it has not served since it was restored: use that backup");
    if (identity.cluster_id == 0)
        return error_set(error, "no replica of a cluster has its data there: check --data-dir");
    char database[PATH_MAX];
    snprintf(database, sizeof database, "%s/" DATABASE_FILE, path);
    struct stat status;
    if (stat(database, &status) == 0 ? status.st_size > 0 : errno != ENOENT) return true;
    return error_set(error, "%s is damaged: it is empty, or was removed", database);
}

static void print_registers_caveat(const struct membership *members, uint32_t id)
{
    const struct member *self = membership_find(members, id);
    if (self == NULL) {
        printf("Replica %u had been removed from the cluster, and lacks all that came after.\n",
               id);
    } else if (self->learner) {
        printf("Replica %u was a learner, and holds no registers: abd, abd-single and quorum are "
               "missing. Use a voter if one is left.\n",
               id);
    } else if (!members->settled) {
        puts("The voters were changing, so abd, abd-single and quorum may lack older writes too.");
    }
}

static void print_report(const struct offline_backup *backup, const struct identity *identity,
                         struct disk *disk, const char *path)
{
    uint32_t id = identity->replica;
    printf("Backed up replica %u of cluster %016" PRIx64 ", at log index %" PRIu64 ", into %s\n",
           id, identity->cluster_id, backup->summary.applied, path);
    summary_print_key_counts(&backup->summary);
    uint64_t count = backup->uncommitted_count;
    printf("It includes %" PRIu64 " log entr%s that replica %u did not know to be committed.%s\n",
           count, count == 1 ? "y" : "ies", id,
           count > 0 ? " Such entries may have been acknowledged, and may also hold writes that "
                       "were never acknowledged."
                     : "");
    printf("Writes that were acknowledged without replica %u are missing, in every store. A "
           "register may hold a write that was never acknowledged.\n",
           id);
    print_registers_caveat(&backup->members, id);
    if (identity->is_outdated)
        puts("The directory is marked as an old copy. Another replica knows of later writes.");
    struct error reason;
    if (!halt_check(disk, &reason))
        puts("The replica had halted, so its history may differ from that of the others. The file "
             "'" HALT_FILE "' in its directory says why.");
}

static bool write_backup(struct new_file *file, const char *path, struct error *error)
{
    static const struct host_operations operations = {
        .now_ms = host_now_ms, .wall_us = host_wall_us, .random = host_random};
    struct data_directory directory;
    struct identity identity;
    struct offline_backup backup;
    bool ok = data_directory_open(&directory, path, false, error) &&
              identity_load(directory.disk, &identity, error);
    struct host host = {&operations, directory.disk, NULL, directory.database};
    ok = ok && (identity.cluster_id != 0 || error_set(error, "it was emptied meanwhile")) &&
         offline_backup_write(&host, &identity, new_file_append, file, &backup, error) &&
         new_file_publish(file, error);
    if (ok) print_report(&backup, &identity, directory.disk, file->path);
    data_directory_close(&directory);
    return ok;
}

bool daemon_back_up(const char *backup_path, const char *data_directory, struct error *error)
{
    if (strcmp(backup_path, "-") == 0)
        return error_set(error, "backup needs a file: standard output is for its report");
    struct new_file file;
    bool ok = new_file_open(&file, backup_path, error) && check_directory(data_directory, error) &&
              write_backup(&file, data_directory, error);
    new_file_close(&file);
    return ok || error_wrap(error, "cannot back up %s", data_directory);
}
