#include "proto/support/system.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static uint64_t read_clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

uint64_t system_monotonic_ns(void)
{
    return read_clock_ns(CLOCK_MONOTONIC);
}

uint64_t system_wall_us(void)
{
    return read_clock_ns(CLOCK_REALTIME) / 1000;
}

uint64_t system_random(void)
{
    uint64_t value;
    REQUIRE(getentropy(&value, sizeof value) == 0);
    return value;
}

void system_prepare_process(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    for (int fd = 0; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0) REQUIRE(open("/dev/null", O_RDWR) == fd);
    }
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

static bool make_one_directory(const char *path, struct error *error)
{
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode) || error_set(error, "%s is not a directory", path);
    if (mkdir(path, 0700) != 0 && errno != EEXIST)
        return error_from_errno(error, "create %s", path);

    char *copy = copy_string(path);
    int parent = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = parent < 0 || fsync(parent) == 0 || error_from_errno(error, "sync above %s", path);
    if (parent >= 0) close(parent);
    free(copy);
    return ok;
}

bool system_make_directory(const char *path, struct error *error)
{
    if (*path == '\0') return error_set(error, "the directory's name is empty");
    char *partial = copy_string(path);
    bool ok = true;
    for (char *slash = strchr(partial + 1, '/'); ok && slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        ok = make_one_directory(partial, error);
        *slash = '/';
    }
    free(partial);
    return ok && make_one_directory(path, error);
}

int system_lock_directory(const char *path, struct error *error)
{
    char lock_path[PATH_MAX];
    snprintf(lock_path, sizeof lock_path, "%s/lock", path);
    int fd = open(lock_path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0) {
        error_from_errno(error, "open %s", lock_path);
        return -1;
    }
    if (flock(fd, LOCK_EX | LOCK_NB) == 0) return fd;
    if (errno == EWOULDBLOCK) {
        error_set(error, "%s is in use: another process holds its lock", path);
    } else {
        error_from_errno(error, "lock %s", lock_path);
    }
    close(fd);
    return -1;
}
