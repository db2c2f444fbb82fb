/* These functions take the place of the C library's, in the program and in the libraries that it
 * loads. Each makes its system call directly, and notes it if it concerns the watched directory.
 * A call that is missing here does not go unnoticed: see `image_matches`. */
#include "tests/power/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* Under a name of its own, since the headers may define the library's as a macro or inline. */
#define REPLACE(type, name, parameters)                                                            \
    __attribute__((used, visibility("default"))) type replace_##name parameters __asm__(#name);    \
    type replace_##name parameters
#define ALIAS(type, name, target, parameters)                                                      \
    __attribute__((visibility("default"), alias(#target)))                                         \
    type replace_##name parameters __asm__(#name)

#define AT_POSITION (-1)

static _Thread_local struct journal *journal;
static struct stat watched;
static char watched_path[PATH_MAX];

void journal_start(struct journal *new_journal, const char *directory)
{
    REQUIRE(journal == NULL);
    REQUIRE(stat(directory, &watched) == 0 && realpath(directory, watched_path) != NULL);
    journal = new_journal;
}

void journal_stop(void)
{
    journal = NULL;
}

void journal_free(struct journal *old)
{
    for (size_t i = 0; i < old->count; i++) buffer_free(&old->calls[i].data);
    free(old->calls);
}

static struct system_call *note(enum call_kind kind, uint64_t inode)
{
    journal->calls = array_reserve(journal->calls, &journal->capacity, journal->count + 1,
                                   sizeof *journal->calls);
    struct system_call *call = &journal->calls[journal->count++];
    *call = (struct system_call){.kind = kind, .inode = inode, .mark = journal->mark};
    return call;
}

static bool is_the_directory(const struct stat *status)
{
    return status->st_dev == watched.st_dev && status->st_ino == watched.st_ino;
}

static const char *last_component(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash != NULL ? slash + 1 : path;
}

static bool is_watched_name(int directory, const char *path)
{
    if (journal == NULL) return false;
    char parent[PATH_MAX];
    struct stat status;
    snprintf(parent, sizeof parent, "%.*s.", (int)(last_component(path) - path), path);
    return fstatat(directory, parent, &status, 0) == 0 && is_the_directory(&status);
}

static bool is_watched_file(int fd, struct stat *status)
{
    if (journal == NULL || fstat(fd, status) != 0 || !S_ISREG(status->st_mode)) return false;
    char link[sizeof "/proc/self/fd/-2147483648"];
    char path[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    size_t size = strlen(watched_path);
    return readlink(link, path, sizeof path) > (ssize_t)size &&
           memcmp(path, watched_path, size) == 0 && path[size] == '/';
}

static void copy_name(char name[static FILE_NAME_SIZE], const char *path)
{
    REQUIRE(snprintf(name, FILE_NAME_SIZE, "%s", last_component(path)) < FILE_NAME_SIZE);
}

/* Names. */

static int open_file(int directory, const char *path, int flags, va_list arguments)
{
    bool has_mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
    mode_t mode = has_mode ? va_arg(arguments, mode_t) : 0;
    struct stat status;
    bool is_watched = (flags & (O_CREAT | O_TRUNC)) && is_watched_name(directory, path);
    bool is_new = is_watched && fstatat(directory, path, &status, 0) != 0;
    int fd = (int)syscall(SYS_openat, directory, path, flags, mode);
    if (fd < 0 || !is_watched) return fd;
    REQUIRE(fstat(fd, &status) == 0);
    if (is_new) {
        copy_name(note(CALL_CREATE, status.st_ino)->name, path);
    } else if (flags & O_TRUNC) {
        note(CALL_RESIZE, status.st_ino);
    }
    return fd;
}

REPLACE(int, openat, (int directory, const char *path, int flags, ...))
{
    va_list arguments;
    va_start(arguments, flags);
    int fd = open_file(directory, path, flags, arguments);
    va_end(arguments);
    return fd;
}

REPLACE(int, open, (const char *path, int flags, ...))
{
    va_list arguments;
    va_start(arguments, flags);
    int fd = open_file(AT_FDCWD, path, flags, arguments);
    va_end(arguments);
    return fd;
}

REPLACE(int, renameat, (int from_directory, const char *from, int to_directory, const char *to))
{
    if (syscall(SYS_renameat2, from_directory, from, to_directory, to, 0) != 0) return -1;
    if (!is_watched_name(to_directory, to)) return 0;
    struct system_call *call = note(CALL_RENAME, 0);
    copy_name(call->name, from);
    copy_name(call->new_name, to);
    return 0;
}

REPLACE(int, rename, (const char *from, const char *to))
{
    return replace_renameat(AT_FDCWD, from, AT_FDCWD, to);
}

REPLACE(int, unlinkat, (int directory, const char *path, int flags))
{
    if (syscall(SYS_unlinkat, directory, path, flags) != 0) return -1;
    if (is_watched_name(directory, path)) copy_name(note(CALL_UNLINK, 0)->name, path);
    return 0;
}

REPLACE(int, unlink, (const char *path))
{
    return replace_unlinkat(AT_FDCWD, path, 0);
}

/* Contents. */

static ssize_t note_write(int fd, const struct iovec *pieces, int count, off_t offset, ssize_t size)
{
    struct stat status;
    if (size <= 0 || !is_watched_file(fd, &status)) return size;
    uint64_t at = (uint64_t)(offset == AT_POSITION ? lseek(fd, 0, SEEK_CUR) - size : offset);
    struct system_call *call = note(CALL_WRITE, status.st_ino);
    call->offset = at;
    call->size = (uint64_t)size;
    for (int i = 0; i < count; i++)
        buffer_put(&call->data, bytes_of(pieces[i].iov_base, pieces[i].iov_len));
    call->data.size = call->size;
    if (fcntl(fd, F_GETFL) & O_DSYNC) {
        call = note(CALL_SYNC_RANGE, status.st_ino);
        call->offset = at;
        call->size = (uint64_t)size;
    }
    return size;
}

REPLACE(ssize_t, write, (int fd, void *data, size_t size))
{
    return note_write(fd, &(struct iovec){data, size}, 1, AT_POSITION,
                      syscall(SYS_write, fd, data, size));
}

REPLACE(ssize_t, writev, (int fd, const struct iovec *pieces, int count))
{
    return note_write(fd, pieces, count, AT_POSITION, syscall(SYS_writev, fd, pieces, count));
}

REPLACE(ssize_t, pwrite, (int fd, void *data, size_t size, off_t offset))
{
    return note_write(fd, &(struct iovec){data, size}, 1, offset,
                      syscall(SYS_pwrite64, fd, data, size, offset));
}

REPLACE(ssize_t, pwritev, (int fd, const struct iovec *pieces, int count, off_t offset))
{
    return note_write(fd, pieces, count, offset,
                      syscall(SYS_pwritev, fd, pieces, count, offset, 0L));
}

static int note_size(int fd, long result)
{
    struct stat status;
    if (result == 0 && is_watched_file(fd, &status))
        note(CALL_RESIZE, status.st_ino)->size = (uint64_t)status.st_size;
    return (int)result;
}

REPLACE(int, ftruncate, (int fd, off_t size))
{
    return note_size(fd, syscall(SYS_ftruncate, fd, size));
}

REPLACE(int, fallocate, (int fd, int mode, off_t offset, off_t size))
{
    return note_size(fd, syscall(SYS_fallocate, fd, mode, offset, size));
}

REPLACE(int, posix_fallocate, (int fd, off_t offset, off_t size))
{
    return replace_fallocate(fd, 0, offset, size) == 0 ? 0 : errno;
}

static int sync_file(long number, int fd)
{
    struct stat status;
    if (is_watched_file(fd, &status)) {
        note(CALL_SYNC, status.st_ino);
    } else if (journal != NULL && fstat(fd, &status) == 0 && is_the_directory(&status)) {
        note(CALL_SYNC_NAMES, 0);
    } else {
        return (int)syscall(number, fd);
    }
    return 0;
}

REPLACE(int, fsync, (int fd))
{
    return sync_file(SYS_fsync, fd);
}

REPLACE(int, fdatasync, (int fd))
{
    return sync_file(SYS_fdatasync, fd);
}

/* What the same functions are called in code that was built with _FILE_OFFSET_BITS=64. */
_Static_assert(sizeof(long) == 8, "offsets are passed in one register");
ALIAS(int, open64, open, (const char *path, int flags, ...));
ALIAS(int, openat64, openat, (int directory, const char *path, int flags, ...));
ALIAS(ssize_t, pwrite64, pwrite, (int fd, void *data, size_t size, off_t offset));
ALIAS(ssize_t, pwritev64, pwritev, (int fd, const struct iovec *pieces, int count, off_t offset));
ALIAS(int, ftruncate64, ftruncate, (int fd, off_t size));
ALIAS(int, fallocate64, fallocate, (int fd, int mode, off_t offset, off_t size));
ALIAS(int, posix_fallocate64, posix_fallocate, (int fd, off_t offset, off_t size));
