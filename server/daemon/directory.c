#include "server/daemon/directory.h"

#include "proto/support/system.h"
#include "proto/support/system_disk.h"
#include "server/storage/lmdb/lmdb_database.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static const int checking_signals[] = {SIGSEGV, SIGFPE, SIGABRT};
static struct sigaction usual_actions[COUNT_OF(checking_signals)];
static char damage_report[PATH_MAX + ERROR_MESSAGE_MAX];
static volatile sig_atomic_t is_checked;

static void report_damage(int signal_number)
{
    if (signal_number != SIGBUS && is_checked && !lmdb_database_is_committing()) {
        /* A fault of our own. It comes again on return, and takes its usual course. */
        for (size_t i = 0; i < COUNT_OF(checking_signals); i++)
            sigaction(checking_signals[i], &usual_actions[i], NULL);
        if (signal_number == SIGABRT) raise(SIGABRT);
        return;
    }
    if (write(STDERR_FILENO, damage_report, strlen(damage_report)) < 0) _exit(1);
    _exit(1);
}

static void watch_for_damage(const char *path)
{
    snprintf(damage_report, sizeof damage_report,
             "kv-server: %s/" DATABASE_FILE " is damaged or cut short. " DAMAGE_ADVICE "\n", path);
    struct sigaction action = {.sa_handler = report_damage};
    sigaction(SIGBUS, &action, NULL);
    for (size_t i = 0; i < COUNT_OF(checking_signals); i++)
        sigaction(checking_signals[i], &action, &usual_actions[i]);
}

void data_directory_checked(void)
{
    is_checked = true;
}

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

bool data_directory_open(struct data_directory *directory, const char *path, bool with_spool,
                         struct error *error)
{
    *directory = (struct data_directory){.lock = -1};
    if (!system_make_directory(path, error)) return false;
    directory->lock = system_lock_directory(path, error);
    if (directory->lock < 0) return false;
    directory->disk = system_disk_open(path, error);

    struct identity identity; /* Read first, so that a newer format is left untouched. */
    if (directory->disk == NULL || !identity_load(directory->disk, &identity, error)) return false;
    watch_for_damage(path);
    directory->database = lmdb_database_open(path, error);
    return directory->database != NULL && disk_sync_names(directory->disk, error) &&
           (!with_spool || open_spool(directory, path, error));
}

void data_directory_close(struct data_directory *directory)
{
    lmdb_database_close(directory->database);
    system_disk_close(directory->spool_disk);
    system_disk_close(directory->disk);
    if (directory->lock >= 0) close(directory->lock);
}
