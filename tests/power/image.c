#include "tests/power/image.h"

#include "proto/support/system_disk.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#define SECTOR_SIZE 4096

static struct name_binding *find_name(const struct name_table *table, const char *name)
{
    for (size_t i = 0; i < table->count; i++) {
        if (strcmp(table->items[i].name, name) == 0) return (struct name_binding *)&table->items[i];
    }
    return NULL;
}

static void change_name(struct name_table *table, const struct name_change *change)
{
    struct name_binding *old = find_name(table, change->from);
    if (old != NULL && old->file == change->file) *old = table->items[--table->count];
    if (change->to[0] == '\0') return;
    struct name_binding *binding = find_name(table, change->to);
    REQUIRE(binding != NULL || table->count < IMAGE_NAMES_MAX);
    if (binding == NULL) binding = &table->items[table->count++];
    memcpy(binding->name, change->to, FILE_NAME_SIZE);
    binding->file = change->file;
}

static void change_cached_name(struct image *image, const char *from, const char *to, size_t file)
{
    struct name_change change = {.file = file};
    snprintf(change.from, sizeof change.from, "%s", from);
    snprintf(change.to, sizeof change.to, "%s", to);
    change_name(&image->cached, &change);
    image->unsynced = array_reserve(image->unsynced, &image->unsynced_capacity,
                                    image->unsynced_count + 1, sizeof change);
    image->unsynced[image->unsynced_count++] = change;
}

static struct image_file *create_file(struct image *image, const char *name, uint64_t inode)
{
    image->files = array_reserve(image->files, &image->file_capacity, image->file_count + 1,
                                 sizeof *image->files);
    image->files[image->file_count] = (struct image_file){.inode = inode};
    change_cached_name(image, "", name, image->file_count);
    return &image->files[image->file_count++];
}

/* The newest, since the number of an inode that was freed is used again. */
static size_t find_inode(const struct image *image, uint64_t inode)
{
    size_t file = image->file_count;
    while (file > 0 && image->files[file - 1].inode != inode) file--;
    REQUIRE(file > 0);
    return file - 1;
}

static void set_size(struct buffer *bytes, size_t size)
{
    size_t added = size - min_u64(size, bytes->size);
    if (added > 0) memset(buffer_extend(bytes, added), 0, added);
    bytes->size = size;
}

static size_t count_sectors(uint64_t size)
{
    return (size + SECTOR_SIZE - 1) / SECTOR_SIZE;
}

static void mark_dirty(struct image_file *file, uint64_t from, uint64_t to)
{
    set_size(&file->dirty, max_u64(file->dirty.size, count_sectors(to)));
    for (size_t i = from / SECTOR_SIZE; i < count_sectors(to); i++) file->dirty.data[i] = true;
}

static void write_back(struct image_file *file, size_t sector)
{
    size_t at = sector * SECTOR_SIZE;
    size_t end = min_u64(at + SECTOR_SIZE, min_u64(file->cached.size, file->durable.size));
    if (at < end) memcpy(file->durable.data + at, file->cached.data + at, end - at);
    file->dirty.data[sector] = false;
}

static void sync_sectors(struct image_file *file, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        if (file->dirty.data[i]) write_back(file, i);
    }
}

static void change_file(struct image_file *file, const struct system_call *call)
{
    uint64_t end = call->offset + call->size;
    if (call->kind == CALL_WRITE) {
        set_size(&file->cached, max_u64(file->cached.size, end));
        bytes_copy_to(file->cached.data + call->offset, buffer_bytes(&call->data));
        mark_dirty(file, call->offset, end);
    } else if (call->kind == CALL_RESIZE) {
        if (call->size < file->cached.size) mark_dirty(file, call->size, file->cached.size);
        set_size(&file->cached, call->size);
    } else if (call->kind == CALL_SYNC) {
        set_size(&file->durable, file->cached.size);
        sync_sectors(file, 0, file->dirty.size);
    } else {
        set_size(&file->durable, max_u64(file->durable.size, end));
        sync_sectors(file, call->offset / SECTOR_SIZE, count_sectors(end));
    }
}

static void sync_names(struct image *image)
{
    image->durable = image->cached;
    image->unsynced_count = 0;
}

void image_apply(struct image *image, const struct system_call *call)
{
    const struct name_binding *named = find_name(&image->cached, call->name);
    switch (call->kind) {
    case CALL_CREATE: create_file(image, call->name, call->inode); break;
    case CALL_RENAME:
    case CALL_UNLINK:
        REQUIRE(named != NULL);
        change_cached_name(image, call->name, call->new_name, named->file);
        break;
    case CALL_SYNC_NAMES: sync_names(image); break;
    case CALL_WRITE:
    case CALL_RESIZE:
    case CALL_SYNC:
    case CALL_SYNC_RANGE: change_file(&image->files[find_inode(image, call->inode)], call); break;
    }
}

const char *image_subject(const struct image *image, const struct system_call *call)
{
    if (call->name[0] != '\0' || call->inode == 0) return call->name;
    size_t file = find_inode(image, call->inode);
    for (size_t i = 0; i < image->cached.count; i++) {
        if (image->cached.items[i].file == file) return image->cached.items[i].name;
    }
    return "";
}

static void garble(struct buffer *bytes, size_t sector, struct random *random)
{
    size_t end = min_u64((sector + 1) * SECTOR_SIZE, bytes->size);
    for (size_t at = sector * SECTOR_SIZE; at < end; at++)
        bytes->data[at] = (uint8_t)random_next(random);
}

/* The odds are drawn for each file, so that all or nothing of a long write comes up too. */
static void tear(struct image_file *file, struct random *random)
{
    if (!one_in(random, 3)) set_size(&file->durable, file->cached.size);
    uint64_t quarters_written = random_below(random, 5);
    bool garbles = one_in(random, 2);
    for (size_t i = 0; i < file->dirty.size; i++) {
        if (!file->dirty.data[i]) continue;
        if (random_below(random, 4) < quarters_written) write_back(file, i);
        if (garbles && one_in(random, 2)) garble(&file->durable, i, random);
    }
    file->dirty.size = file->cached.size = 0;
    buffer_put(&file->cached, buffer_bytes(&file->durable));
}

void image_cut_power(struct image *image, struct random *random)
{
    image->cached = image->durable;
    for (size_t i = 0; i < image->unsynced_count; i++) {
        if (one_in(random, 2)) change_name(&image->cached, &image->unsynced[i]);
    }
    sync_names(image);
    for (size_t i = 0; i < image->cached.count; i++)
        tear(&image->files[image->cached.items[i].file], random);
}

static bool is_in(const struct name_table *table, size_t file)
{
    for (size_t i = 0; i < table->count; i++) {
        if (table->items[i].file == file) return true;
    }
    return false;
}

static bool is_reachable(const struct image *image, size_t file)
{
    for (size_t i = 0; i < image->unsynced_count; i++) {
        if (image->unsynced[i].file == file) return true;
    }
    return is_in(&image->durable, file);
}

void image_copy(struct image *copy, const struct image *image)
{
    *copy = *image;
    copy->file_capacity = image->file_count + 1;
    copy->files = allocate_zeroed(copy->file_capacity, sizeof *copy->files);
    for (size_t i = 0; i < image->file_count; i++) {
        if (!is_reachable(image, i)) continue;
        copy->files[i].inode = image->files[i].inode;
        buffer_put(&copy->files[i].cached, buffer_bytes(&image->files[i].cached));
        buffer_put(&copy->files[i].durable, buffer_bytes(&image->files[i].durable));
        buffer_put(&copy->files[i].dirty, buffer_bytes(&image->files[i].dirty));
    }
    copy->unsynced_capacity = image->unsynced_count + 1;
    copy->unsynced = allocate_zeroed(copy->unsynced_capacity, sizeof *copy->unsynced);
    for (size_t i = 0; i < image->unsynced_count; i++) copy->unsynced[i] = image->unsynced[i];
}

void image_free(struct image *image)
{
    for (size_t i = 0; i < image->file_count; i++) {
        buffer_free(&image->files[i].cached);
        buffer_free(&image->files[i].durable);
        buffer_free(&image->files[i].dirty);
    }
    free(image->files);
    free(image->unsynced);
}

struct visit {
    struct disk *disk;
    struct image *image;
};

static void visit_files(const char *directory, disk_visitor *visitor, struct image *image)
{
    struct error error;
    struct visit visit = {system_disk_open(directory, &error), image};
    REQUIRE(visit.disk != NULL && disk_list(visit.disk, visitor, &visit, &error));
    system_disk_close(visit.disk);
}

static void load_file(void *context, const char *name, uint64_t size)
{
    const struct visit *visit = context;
    struct error error;
    struct image_file *file = create_file(visit->image, name, 0);
    struct disk_file *real = disk_open(visit->disk, name, DISK_READ, &error);
    REQUIRE(real != NULL && disk_read(real, 0, size, &file->cached, &error));
    disk_close(real);
    buffer_put(&file->durable, buffer_bytes(&file->cached));
}

void image_load(struct image *image, const char *directory)
{
    *image = (struct image){0};
    visit_files(directory, load_file, image);
    sync_names(image);
}

static void remove_file(void *context, const char *name, uint64_t size)
{
    (void)size;
    struct error error;
    REQUIRE(disk_remove(((struct visit *)context)->disk, name, &error));
}

void image_store(struct image *image, const char *directory)
{
    visit_files(directory, remove_file, NULL);
    for (size_t i = 0; i < image->file_count; i++) image->files[i].inode = 0;
    for (size_t i = 0; i < image->cached.count; i++) {
        struct image_file *file = &image->files[image->cached.items[i].file];
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/%s", directory, image->cached.items[i].name);
        struct stat status;
        FILE *real = fopen(path, "we");
        REQUIRE(real != NULL && fstat(fileno(real), &status) == 0);
        REQUIRE(file->cached.size == 0 ||
                fwrite(file->cached.data, file->cached.size, 1, real) == 1);
        REQUIRE(fclose(real) == 0);
        file->inode = status.st_ino;
    }
}

bool image_matches(const struct image *image, const char *directory)
{
    struct image real;
    image_load(&real, directory);
    bool matches = real.cached.count == image->cached.count;
    for (size_t i = 0; matches && i < real.cached.count; i++) {
        const struct name_binding *known = find_name(&image->cached, real.cached.items[i].name);
        matches = known != NULL &&
                  bytes_equal(buffer_bytes(&image->files[known->file].cached),
                              buffer_bytes(&real.files[real.cached.items[i].file].cached));
    }
    image_free(&real);
    return matches;
}
