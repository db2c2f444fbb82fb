/* Running out of memory. Under a resource limit an allocation fails, and that is all. Under a
 * control group's limit, or when the machine itself is full, the kernel kills the process instead,
 * which leaves its user with no reason. So a thread watches what is left, and stops the audit a
 * little before that. */
#include "tracer/audit/command/internal.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define GROUPS_MAX 8
#define FILE_SIZE_MAX 8192
#define WATCHER_STACK_SIZE (256 * KIB)
#define RESERVE_SIZE (8 * MIB)

/* The watcher sleeps no longer than the audit would need to fill what is left at this rate. */
#define FILL_BYTES_PER_US 8192
#define PAUSE_US_MAX 500000

/* The names in the two versions of control groups. */
static const struct hierarchy {
    const char *listed_as, *root, *limit, *usage, *active_cache, *inactive_cache;
} hierarchies[] = {
    {"0::", "/sys/fs/cgroup", "memory.max", "memory.current", "\nactive_file ", "\ninactive_file "},
    {":memory:", "/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes",
     "\ntotal_active_file ", "\ntotal_inactive_file "},
};

/* The process's group and those above it, if they have a limit. */
static struct group {
    const struct hierarchy *hierarchy;
    int directory;
} groups[GROUPS_MAX];
static size_t group_count;

static void stop(void)
{
    write_last_words(PROGRAM ": out of memory, so there is no verdict. Allow it more, or check a "
                             "trace with --checker streaming, which needs 64 MiB and 150 bytes "
                             "for each live key.\n");
    _exit(EXIT_OUT_OF_MEMORY);
}

/* Allocates nothing. A file that cannot be read is empty. */
static void read_text(int directory, const char *name, char text[FILE_SIZE_MAX])
{
    int descriptor = openat(directory, name, O_RDONLY | O_CLOEXEC);
    ssize_t size = descriptor >= 0 ? read(descriptor, text, FILE_SIZE_MAX - 1) : 0;
    text[size > 0 ? size : 0] = '\0';
    if (descriptor >= 0) close(descriptor);
}

static uint64_t number_after(const char *text, const char *label)
{
    const char *found = strstr(text, label);
    return found != NULL ? strtoull(found + strlen(label), NULL, 10) : 0;
}

/* 0 for none, which the first version writes as a huge number and the second as "max". */
static uint64_t read_limit(const struct group *group)
{
    char text[FILE_SIZE_MAX];
    read_text(group->directory, group->hierarchy->limit, text);
    uint64_t limit = number_after(text, "");
    return limit < INT64_MAX / 2 ? limit : 0;
}

/* In a container the group's own directory is often the root, and the path leads nowhere. */
static void find_groups(const struct hierarchy *hierarchy)
{
    char text[FILE_SIZE_MAX], path[PATH_MAX];
    read_text(AT_FDCWD, "/proc/self/cgroup", text);
    const char *own = strstr(text, hierarchy->listed_as);
    if (own == NULL) return;
    own += strlen(hierarchy->listed_as);
    int length = (int)strcspn(own, "\n");
    snprintf(path, sizeof path, "%s%.*s", hierarchy->root, length > 1 ? length : 0, own);
    for (; strlen(path) >= strlen(hierarchy->root); *strrchr(path, '/') = '\0') {
        struct group group = {hierarchy, open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
        if (group.directory < 0) continue;
        if (group_count < GROUPS_MAX && read_limit(&group) != 0) {
            groups[group_count++] = group;
        } else {
            close(group.directory);
        }
    }
}

/* The cache of files counts as free, since the kernel takes it back first. */
static uint64_t left_in_group(const struct group *group)
{
    char text[FILE_SIZE_MAX];
    uint64_t limit = read_limit(group);
    if (limit == 0) return UINT64_MAX;
    read_text(group->directory, group->hierarchy->usage, text);
    uint64_t usage = number_after(text, "");
    read_text(group->directory, "memory.stat", text);
    limit += number_after(text, group->hierarchy->active_cache) +
             number_after(text, group->hierarchy->inactive_cache);
    return limit - min_u64(limit, usage);
}

static uint64_t memory_left(void)
{
    char text[FILE_SIZE_MAX];
    read_text(AT_FDCWD, "/proc/meminfo", text);
    uint64_t left = UINT64_MAX;
    if (strstr(text, "MemAvailable:") != NULL)
        left = (number_after(text, "MemAvailable:") + number_after(text, "SwapFree:")) * KIB;
    for (size_t i = 0; i < group_count; i++) left = min_u64(left, left_in_group(&groups[i]));
    return left;
}

static uint64_t resident_size(void)
{
    char text[FILE_SIZE_MAX];
    read_text(AT_FDCWD, "/proc/self/status", text);
    return number_after(text, "RssAnon:") * KIB;
}

/* It stops only an audit that is growing: one that merely shares a full group can go on. */
static void *watch(void *unused)
{
    (void)unused;
    for (uint64_t size_before = RESERVE_SIZE;;) {
        uint64_t left = memory_left(), size = resident_size();
        if (left < RESERVE_SIZE && size > size_before) stop();
        size_before = max_u64(size, RESERVE_SIZE);
        uint64_t pause_us = min_u64(max_u64(left, RESERVE_SIZE) / FILL_BYTES_PER_US, PAUSE_US_MAX);
        nanosleep(&(struct timespec){.tv_nsec = (long)pause_us * 1000}, NULL);
    }
    return NULL;
}

static bool is_unlimited(unsigned resource)
{
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY;
}

bool memory_is_limited(void)
{
    return !is_unlimited(RLIMIT_AS) || !is_unlimited(RLIMIT_DATA);
}

void memory_guard_start(void)
{
    set_out_of_memory_handler(stop);
    for (size_t i = 0; i < COUNT_OF(hierarchies); i++) find_groups(&hierarchies[i]);
    /* Signals are for the main thread. If this one cannot start, the audit goes on unwatched. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_attr_t attributes;
    pthread_t thread;
    if (pthread_attr_init(&attributes) == 0) {
        pthread_attr_setstacksize(&attributes, WATCHER_STACK_SIZE);
        pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
        pthread_create(&thread, &attributes, watch, NULL);
        pthread_attr_destroy(&attributes);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}
