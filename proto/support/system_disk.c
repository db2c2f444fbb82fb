#include "proto/support/system_disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A drive that reports 512 bytes mostly rewrites this much for each of them. */
#define SECTOR_SIZE 4096

struct system_disk {
    struct disk disk;
    int fd;
    char path[];
};

struct system_file {
    struct disk_file file;
    int fd;
    char path[];
};

static int directory_of(struct disk *disk)
{
    return CONTAINER_OF(disk, struct system_disk, disk)->fd;
}

static struct system_file *file_of(struct disk_file *file)
{
    return CONTAINER_OF(file, struct system_file, file);
}

static bool list_files(struct disk *disk, disk_visitor *visit, void *context, struct error *error)
{
    DIR *directory = opendir(disk->path);
    if (directory == NULL) return error_from_errno(error, "list %s", disk->path);
    struct dirent *entry;
    for (errno = 0; (entry = readdir(directory)) != NULL; errno = 0) {
        struct stat status;
        if (fstatat(dirfd(directory), entry->d_name, &status, 0) == 0) {
            if (S_ISREG(status.st_mode)) visit(context, entry->d_name, (uint64_t)status.st_size);
        } else if (errno != ENOENT ||
                   fstatat(dirfd(directory), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0) {
            /* Out of reach is not absent: a used directory must not look new. */
            visit(context, entry->d_name, 0);
        }
    }
    bool ok = errno == 0 || error_from_errno(error, "list %s", disk->path);
    closedir(directory);
    return ok;
}

static struct disk_file *open_file(struct disk *disk, const char *name, enum disk_mode mode,
                                   struct error *error)
{
    static const int flags[] = {
        [DISK_READ] = O_RDONLY, [DISK_UPDATE] = O_RDWR, [DISK_CREATE] = O_RDWR | O_CREAT | O_TRUNC};
    int fd = openat(directory_of(disk), name, flags[mode] | O_CLOEXEC, 0600);
    if (fd < 0) {
        error_from_errno(error, "open %s/%s", disk->path, name);
        return NULL;
    }
    size_t path_size = strlen(disk->path) + strlen(name) + 2;
    struct system_file *file = allocate(sizeof *file + path_size);
    file->file.operations = disk->operations;
    file->fd = fd;
    snprintf(file->path, path_size, "%s/%s", disk->path, name);
    return &file->file;
}

static bool rename_file(struct disk *disk, const char *from, const char *to, struct error *error)
{
    return renameat(directory_of(disk), from, directory_of(disk), to) == 0 ||
           error_from_errno(error, "rename %s/%s", disk->path, from);
}

static bool remove_file(struct disk *disk, const char *name, struct error *error)
{
    return unlinkat(directory_of(disk), name, 0) == 0 ||
           error_from_errno(error, "remove %s/%s", disk->path, name);
}

static bool sync_names(struct disk *disk, struct error *error)
{
    return fsync(directory_of(disk)) == 0 || error_from_errno(error, "sync %s", disk->path);
}

static struct disk_space measure(struct disk *disk)
{
    struct statvfs volume;
    struct stat status;
    if (fstatvfs(directory_of(disk), &volume) != 0 || fstat(directory_of(disk), &status) != 0)
        return (struct disk_space){0};
    return (struct disk_space){status.st_dev, (uint64_t)volume.f_blocks * volume.f_frsize,
                               (uint64_t)volume.f_bavail * volume.f_frsize};
}

static uint64_t allocated(struct disk_file *handle)
{
    struct stat status;
    if (fstat(file_of(handle)->fd, &status) != 0) return 0;
    return min_u64((uint64_t)status.st_size, (uint64_t)status.st_blocks * S_BLKSIZE);
}

static bool read_file(struct disk_file *handle, uint64_t offset, size_t size, struct buffer *out,
                      struct error *error)
{
    struct system_file *file = file_of(handle);
    while (size > 0) {
        ssize_t count = pread(file->fd, buffer_reserve(out, size), size, (off_t)offset);
        if (count == 0) break;
        if (count < 0 && errno == EINTR) continue;
        if (count < 0) return error_from_errno(error, "read %s", file->path);
        out->size += (size_t)count;
        offset += (size_t)count;
        size -= (size_t)count;
    }
    return true;
}

static bool write_file(struct disk_file *handle, uint64_t offset, struct bytes bytes,
                       struct error *error)
{
    struct system_file *file = file_of(handle);
    for (size_t done = 0; done < bytes.size;) {
        ssize_t count =
            pwrite(file->fd, bytes.data + done, bytes.size - done, (off_t)(offset + done));
        if (count < 0 && errno == EINTR) continue;
        if (count < 0) return error_from_errno(error, "write %s", file->path);
        done += (size_t)count;
    }
    return true;
}

static bool resize_file(struct disk_file *handle, uint64_t size, struct error *error)
{
    struct system_file *file = file_of(handle);
    /* On a full volume, XFS refuses even to allocate what a file already has. */
    bool reserved = size <= allocated(handle) || fallocate(file->fd, 0, 0, (off_t)size) == 0 ||
                    errno == EOPNOTSUPP;
    return (reserved && ftruncate(file->fd, (off_t)size) == 0) ||
           error_from_errno(error, "resize %s", file->path);
}

static bool sync_file(struct disk_file *handle, struct error *error)
{
    struct system_file *file = file_of(handle);
    return fdatasync(file->fd) == 0 || error_from_errno(error, "sync %s", file->path);
}

static bool evict_file(struct disk_file *handle, struct error *error)
{
    struct system_file *file = file_of(handle);
    errno = posix_fadvise(file->fd, 0, 0, POSIX_FADV_DONTNEED);
    return errno == 0 || error_from_errno(error, "drop %s from the cache", file->path);
}

static void close_file(struct disk_file *handle)
{
    struct system_file *file = file_of(handle);
    close(file->fd);
    free(file);
}

struct disk *system_disk_open(const char *path, struct error *error)
{
    static const struct disk_operations operations = {
        .list = list_files,
        .open = open_file,
        .rename = rename_file,
        .remove = remove_file,
        .sync_names = sync_names,
        .measure = measure,
        .read = read_file,
        .write = write_file,
        .resize = resize_file,
        .allocated = allocated,
        .sync = sync_file,
        .evict = evict_file,
        .close = close_file,
    };
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        error_from_errno(error, "open %s", path);
        return NULL;
    }
    size_t path_size = strlen(path) + 1;
    struct system_disk *disk = allocate(sizeof *disk + path_size);
    memcpy(disk->path, path, path_size);
    disk->disk = (struct disk){&operations, disk->path, SECTOR_SIZE};
    disk->fd = fd;
    return &disk->disk;
}

void system_disk_close(struct disk *disk)
{
    if (disk == NULL) return;
    close(directory_of(disk));
    free(CONTAINER_OF(disk, struct system_disk, disk));
}
