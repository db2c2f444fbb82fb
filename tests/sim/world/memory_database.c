#include "tests/sim/world/memory_database.h"

#include "proto/support/cursor.h"

#include <stdlib.h>

/* On the disk, each block follows its length. */
struct copied_file {
    struct database_file file;
    struct buffer contents;
    struct bytes *blocks;
};

static bool write_file(struct database *database, const char *name, const struct bytes *blocks,
                       size_t count, struct error *error)
{
    struct buffer contents = {0};
    for (size_t i = 0; i < count; i++) buffer_put_sized(&contents, blocks[i]);
    struct disk_file *file = disk_open(database->disk, name, DISK_CREATE, error);
    bool ok = file != NULL && disk_write(file, 0, buffer_bytes(&contents), error) &&
              disk_sync(file, error);
    disk_close(file);
    buffer_free(&contents);
    return ok;
}

static struct database_file *open_file(struct database *database, const char *name,
                                       struct error *error)
{
    const struct memory_file *found =
        memory_disk_find(CONTAINER_OF(database->disk, struct memory_disk, disk), name);
    if (found == NULL) {
        error_set(error, "%s/%s: No such file or directory", database->disk->path, name);
        return NULL;
    }
    struct copied_file *file = allocate_zeroed(1, sizeof *file);
    buffer_put(&file->contents, buffer_bytes(&found->cache));
    struct cursor in = cursor_over(buffer_bytes(&file->contents));
    for (size_t count = 0, capacity = 0; in.left > 0;) {
        file->blocks = array_reserve(file->blocks, &capacity, count + 1, sizeof *file->blocks);
        file->blocks[count++] = cursor_sized(&in);
        file->file = (struct database_file){file->blocks, count};
    }
    return &file->file;
}

static void close_file(struct database_file *handle)
{
    struct copied_file *file = CONTAINER_OF(handle, struct copied_file, file);
    buffer_free(&file->contents);
    free(file->blocks);
    free(file);
}

void memory_database_init(struct database *database, struct memory_disk *disk)
{
    static const struct database_operations operations = {
        .write = write_file, .open = open_file, .close = close_file};
    *database = (struct database){
        .operations = &operations, .disk = &disk->disk, .path = DATABASE_FILE, .page_size = 32};
}
