#include "tests/sim/world/memory_disk.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* Far smaller than a real one, so that short batches tear too. */
#define SECTOR_SIZE 32

static struct memory_disk *disk_of(struct disk *disk)
{
    return CONTAINER_OF(disk, struct memory_disk, disk);
}

static struct memory_file *file_of(struct disk_file *file)
{
    return CONTAINER_OF(file, struct memory_file, handle);
}

static bool report_failure(struct memory_disk *disk, struct error *error)
{
    disk->has_failed = true;
    return error_set(error, "write to %s: Input/output error", disk->disk.path);
}

bool memory_disk_admit(struct memory_disk *disk, struct error *error)
{
    if (disk->fails_after == 0) return report_failure(disk, error);
    if (disk->fails_after != NEVER) disk->fails_after--;
    return true;
}

static struct directory_entry *find_entry(const struct memory_disk *disk, const char *name)
{
    for (size_t i = 0; i < disk->entry_count; i++) {
        if (strcmp(disk->entries[i].name, name) == 0) return &disk->entries[i];
    }
    return NULL;
}

struct memory_file *memory_disk_find(const struct memory_disk *disk, const char *name)
{
    const struct directory_entry *entry = find_entry(disk, name);
    return entry != NULL ? entry->cached : NULL;
}

static struct memory_file *find_or_report(struct disk *disk, const char *name, struct error *error)
{
    struct memory_file *file = memory_disk_find(disk_of(disk), name);
    if (file == NULL) error_set(error, "%s/%s: No such file or directory", disk->path, name);
    return file;
}

static void bind_name(struct memory_disk *disk, const char *name, struct memory_file *file)
{
    struct directory_entry *entry = find_entry(disk, name);
    if (entry == NULL) {
        disk->entries = array_reserve(disk->entries, &disk->entry_capacity, disk->entry_count + 1,
                                      sizeof *entry);
        entry = &disk->entries[disk->entry_count++];
        entry->durable = NULL;
        snprintf(entry->name, sizeof entry->name, "%s", name);
    }
    entry->cached = file;
    disk->durable_version++;
}

static bool list_files(struct disk *handle, disk_visitor *visit, void *context, struct error *error)
{
    const struct memory_disk *disk = disk_of(handle);
    (void)error;
    for (size_t i = disk->entry_count; i-- > 0;) {
        const struct directory_entry *entry = &disk->entries[i];
        if (entry->cached != NULL) visit(context, entry->name, entry->cached->cache.size);
    }
    return true;
}

static struct disk_file *open_file(struct disk *handle, const char *name, enum disk_mode mode,
                                   struct error *error)
{
    struct memory_disk *disk = disk_of(handle);
    if (mode != DISK_CREATE) {
        struct memory_file *found = find_or_report(handle, name, error);
        return found != NULL ? &found->handle : NULL;
    }
    if (!memory_disk_admit(disk, error)) return NULL;
    struct memory_file *file = allocate(sizeof *file);
    *file =
        (struct memory_file){.handle = {handle->operations}, .disk = disk, .older = disk->files};
    disk->files = file;
    bind_name(disk, name, file);
    return &file->handle;
}

static bool rename_file(struct disk *handle, const char *from, const char *to, struct error *error)
{
    struct memory_file *file = find_or_report(handle, from, error);
    if (file == NULL || !memory_disk_admit(file->disk, error)) return false;
    bind_name(file->disk, from, NULL);
    bind_name(file->disk, to, file);
    return true;
}

static bool remove_file(struct disk *handle, const char *name, struct error *error)
{
    struct memory_file *file = find_or_report(handle, name, error);
    if (file == NULL || !memory_disk_admit(file->disk, error)) return false;
    bind_name(file->disk, name, NULL);
    return true;
}

static void settle_names(struct memory_disk *disk)
{
    size_t kept = 0;
    for (size_t i = 0; i < disk->entry_count; i++) {
        disk->entries[i].durable = disk->entries[i].cached;
        if (disk->entries[i].cached != NULL) disk->entries[kept++] = disk->entries[i];
    }
    disk->entry_count = kept;
    disk->durable_version++;
}

static bool sync_names(struct disk *handle, struct error *error)
{
    if (!memory_disk_admit(disk_of(handle), error)) return false;
    settle_names(disk_of(handle));
    return true;
}

uint64_t memory_disk_used(const struct memory_disk *disk)
{
    uint64_t size = 0;
    for (size_t i = 0; i < disk->entry_count; i++) {
        if (disk->entries[i].cached != NULL) size += disk->entries[i].cached->cache.size;
    }
    return size;
}

static struct disk_space measure(struct disk *handle)
{
    const struct memory_disk *disk = disk_of(handle);
    if (disk->is_guest) disk = disk->neighbour;
    if (disk->capacity == 0) return (struct disk_space){.volume = 1, .free = UINT64_MAX};
    uint64_t used = disk->foreign_size + memory_disk_used(disk) +
                    (disk->neighbour != NULL ? memory_disk_used(disk->neighbour) : 0);
    return (struct disk_space){0, disk->capacity, disk->capacity - min_u64(disk->capacity, used)};
}

void memory_disk_fill(struct memory_disk *disk, uint64_t left)
{
    REQUIRE(disk->capacity != 0 && !disk->is_guest);
    uint64_t free_size = measure(&disk->disk).free;
    disk->foreign_size += free_size - min_u64(free_size, left);
}

void memory_disk_fit_foreign_file(struct memory_disk *disk)
{
    if (disk->foreign_size == 0) return;
    uint64_t wanted = disk->foreign_size;
    disk->foreign_size = 0;
    disk->foreign_size = min_u64(wanted, measure(&disk->disk).free);
}

static uint64_t allocated(struct disk_file *handle)
{
    return file_of(handle)->cache.size;
}

/* How large the file can get, up to `wanted`. Reports it if that is less. */
static uint64_t find_space(struct memory_file *file, uint64_t wanted, struct error *error)
{
    if (wanted <= file->cache.size) return wanted;
    uint64_t free_size = measure(&file->disk->disk).free;
    if (wanted - file->cache.size <= free_size) return wanted;
    errno = ENOSPC;
    error_from_errno(error, "write to %s", file->disk->disk.path);
    return file->cache.size + free_size;
}

static bool read_file(struct disk_file *handle, uint64_t offset, size_t size, struct buffer *out,
                      struct error *error)
{
    const struct buffer *cache = &file_of(handle)->cache;
    (void)error;
    if (offset < cache->size)
        buffer_put(out, bytes_of(cache->data + offset, min_u64(size, cache->size - offset)));
    return true;
}

static void set_size(struct buffer *contents, size_t size)
{
    if (size > contents->size) {
        size_t added = size - contents->size;
        memset(buffer_extend(contents, added), 0, added);
    }
    contents->size = size;
}

static void mark_dirty(struct memory_file *file, size_t from, size_t to)
{
    file->dirty_from = file->dirty_to == 0 ? from : min_u64(file->dirty_from, from);
    file->dirty_to = max_u64(file->dirty_to, to);
}

static bool write_file(struct disk_file *handle, uint64_t offset, struct bytes bytes,
                       struct error *error)
{
    struct memory_file *file = file_of(handle);
    bool is_first_failure = !file->disk->has_failed;
    bool ok = memory_disk_admit(file->disk, error);
    if (!ok) bytes.size = is_first_failure ? random_below(file->disk->random, bytes.size) : 0;
    uint64_t end = find_space(file, offset + bytes.size, ok ? error : &(struct error){0});
    ok = ok && end == offset + bytes.size;
    bytes.size = end - min_u64(end, offset);
    if (bytes.size == 0) return ok;
    set_size(&file->cache, max_u64(file->cache.size, offset + bytes.size));
    bytes_copy_to(file->cache.data + offset, bytes);
    mark_dirty(file, offset, offset + bytes.size);
    return ok;
}

static bool resize_file(struct disk_file *handle, uint64_t size, struct error *error)
{
    struct memory_file *file = file_of(handle);
    if (!memory_disk_admit(file->disk, error) || find_space(file, size, error) < size) return false;
    if (size < file->cache.size) mark_dirty(file, size, file->cache.size);
    set_size(&file->cache, size);
    return true;
}

static void write_back(struct memory_file *file, size_t from, size_t to)
{
    to = min_u64(to, min_u64(file->cache.size, file->platter.size));
    if (from < to) memcpy(file->platter.data + from, file->cache.data + from, to - from);
}

static bool sync_file(struct disk_file *handle, struct error *error)
{
    struct memory_file *file = file_of(handle);
    struct memory_disk *disk = file->disk;
    bool ok = disk->fails_next_sync ? report_failure(disk, error) : memory_disk_admit(disk, error);
    disk->fails_next_sync = false;
    if (ok) {
        disk->durable_version++;
        set_size(&file->platter, file->cache.size);
        write_back(file, file->dirty_from, file->dirty_to);
    }
    if (ok || !disk->is_interrupted) file->dirty_from = file->dirty_to = 0;
    return ok;
}

static void reload(struct memory_file *file)
{
    file->dirty_from = file->dirty_to = file->cache.size = 0;
    buffer_put(&file->cache, buffer_bytes(&file->platter));
}

static bool evict_file(struct disk_file *handle, struct error *error)
{
    (void)error;
    REQUIRE(file_of(handle)->dirty_to == 0);
    reload(file_of(handle));
    return true;
}

static void close_file(struct disk_file *handle)
{
    (void)handle;
}

static void garble(struct memory_file *file, size_t sector)
{
    for (size_t at = sector; at < min_u64(sector + SECTOR_SIZE, file->platter.size); at++)
        file->platter.data[at] = (uint8_t)random_next(file->disk->random);
}

static void tear(struct memory_file *file)
{
    struct random *random = file->disk->random;
    if (file->platter.size != file->cache.size && one_in(random, 2))
        set_size(&file->platter, file->cache.size);
    uint64_t eighths_kept = file->dirty_to == 0 ? 0 : random_below(random, 9);
    size_t first = file->dirty_from / SECTOR_SIZE * SECTOR_SIZE;
    for (size_t at = first; eighths_kept > 0 && at < file->dirty_to; at += SECTOR_SIZE) {
        if (random_below(random, 8) < eighths_kept) write_back(file, at, at + SECTOR_SIZE);
    }
    if (file->disk->garbles && file->dirty_to > 0 && one_in(random, 2)) {
        size_t at = first + (one_in(random, 2) ? 0 : random_below(random, file->dirty_to - first));
        garble(file, at / SECTOR_SIZE * SECTOR_SIZE);
    }
    reload(file);
}

void memory_disk_lose_power(struct memory_disk *disk)
{
    for (size_t i = 0; i < disk->entry_count; i++) {
        struct directory_entry *entry = &disk->entries[i];
        if (entry->cached != entry->durable && one_in(disk->random, 2))
            entry->cached = entry->durable;
        if (entry->cached != NULL) tear(entry->cached);
    }
    settle_names(disk);
}

void memory_disk_repair(struct memory_disk *disk)
{
    disk->fails_after = NEVER;
    disk->is_interrupted = disk->fails_next_sync = disk->has_failed = false;
}

void memory_disk_init(struct memory_disk *disk, const char *path, struct random *random)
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
    *disk = (struct memory_disk){.disk = {&operations, path, SECTOR_SIZE}, .random = random};
    memory_disk_repair(disk);
}

void memory_disk_free(struct memory_disk *disk)
{
    while (disk->files != NULL) {
        struct memory_file *file = disk->files;
        disk->files = file->older;
        buffer_free(&file->cache);
        buffer_free(&file->platter);
        free(file);
    }
    free(disk->entries);
}
