/* One flat directory of files: real ones in the daemons, memory in the simulator.
 *
 * Calls block. Two threads may use one disk at once, on different files. What is written survives
 * a power loss only after `sync`; a file's creation, new name or removal only after `sync_names`.
 * A power loss may leave anything in a sector that has been written to and not synced since. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/error.h"

enum disk_mode {
    DISK_READ,
    DISK_UPDATE, /* An existing file. */
    DISK_CREATE, /* An empty file, in place of any of that name. */
};

struct disk {
    const struct disk_operations *operations;
    const char *path; /* For messages. */
    uint32_t sector_size;
};

struct disk_file {
    const struct disk_operations *operations;
};

/* Of the volume that a directory is on. */
struct disk_space {
    uint64_t volume;   /* Equal for directories that share their space. */
    uint64_t capacity; /* 0 if the volume does not say. */
    uint64_t free;
};

typedef void disk_visitor(void *context, const char *name, uint64_t size);

struct disk_operations {
    /* In no particular order. */
    bool (*list)(struct disk *disk, disk_visitor *visit, void *context, struct error *error);
    struct disk_file *(*open)(struct disk *disk, const char *name, enum disk_mode mode,
                              struct error *error);
    bool (*rename)(struct disk *disk, const char *from, const char *to, struct error *error);
    bool (*remove)(struct disk *disk, const char *name, struct error *error);
    bool (*sync_names)(struct disk *disk, struct error *error);
    struct disk_space (*measure)(struct disk *disk);

    /* Appends up to `size` bytes to `out`: fewer only at the end of the file. */
    bool (*read)(struct disk_file *file, uint64_t offset, size_t size, struct buffer *out,
                 struct error *error);
    bool (*write)(struct disk_file *file, uint64_t offset, struct bytes bytes, struct error *error);
    /* Cuts the file, or extends it with zeroes and reserves the space. */
    bool (*resize)(struct disk_file *file, uint64_t size, struct error *error);
    /* The space that it holds. On a volume that cannot reserve any, that is less than its size. */
    uint64_t (*allocated)(struct disk_file *file);
    bool (*sync)(struct disk_file *file, struct error *error);
    /* Drops a synced file from the cache, so that reads show what the disk has. After a failed
     * sync, Linux keeps the pages that it could not write and calls them clean. */
    bool (*evict)(struct disk_file *file, struct error *error);
    void (*close)(struct disk_file *file);
};

static inline bool disk_list(struct disk *disk, disk_visitor *visit, void *context,
                             struct error *error)
{
    return disk->operations->list(disk, visit, context, error);
}

static inline struct disk_file *disk_open(struct disk *disk, const char *name, enum disk_mode mode,
                                          struct error *error)
{
    return disk->operations->open(disk, name, mode, error);
}

static inline bool disk_rename(struct disk *disk, const char *from, const char *to,
                               struct error *error)
{
    return disk->operations->rename(disk, from, to, error);
}

static inline bool disk_remove(struct disk *disk, const char *name, struct error *error)
{
    return disk->operations->remove(disk, name, error);
}

static inline bool disk_sync_names(struct disk *disk, struct error *error)
{
    return disk->operations->sync_names(disk, error);
}

static inline struct disk_space disk_measure(struct disk *disk)
{
    return disk->operations->measure(disk);
}

static inline uint64_t disk_allocated(struct disk_file *file)
{
    return file->operations->allocated(file);
}

static inline bool disk_read(struct disk_file *file, uint64_t offset, size_t size,
                             struct buffer *out, struct error *error)
{
    return file->operations->read(file, offset, size, out, error);
}

static inline bool disk_write(struct disk_file *file, uint64_t offset, struct bytes bytes,
                              struct error *error)
{
    return file->operations->write(file, offset, bytes, error);
}

static inline bool disk_resize(struct disk_file *file, uint64_t size, struct error *error)
{
    return file->operations->resize(file, size, error);
}

static inline bool disk_sync(struct disk_file *file, struct error *error)
{
    return file->operations->sync(file, error);
}

static inline bool disk_evict(struct disk_file *file, struct error *error)
{
    return file->operations->evict(file, error);
}

/* Takes NULL too. */
static inline void disk_close(struct disk_file *file)
{
    if (file != NULL) file->operations->close(file);
}

/* Gives the file these contents, atomically and durably, by way of a file named `draft`. */
static inline bool disk_replace(struct disk *disk, const char *name, const char *draft,
                                struct bytes contents, struct error *error)
{
    struct disk_file *file = disk_open(disk, draft, DISK_CREATE, error);
    bool ok = file != NULL && disk_write(file, 0, contents, error) && disk_sync(file, error) &&
              disk_rename(disk, draft, name, error) && disk_sync_names(disk, error);
    disk_close(file);
    return ok;
}
