#include "tracer/audit/input/trace_set.h"

#include "proto/support/cursor.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define VERSION_OFFSET 8
#define CLUSTERS_NAMED_MAX 8

bool trace_file_read(const struct trace_file *file, uint64_t offset, size_t size,
                     struct buffer *scratch, struct bytes *bytes, struct error *error)
{
    *bytes = (struct bytes){0};
    if (offset >= file->size) return true;
    size = min_u64(size, file->size - offset);
    if (file->descriptor < 0) {
        *bytes = bytes_of(file->memory.data + offset, size);
        return true;
    }
    uint8_t *into = buffer_reserve(scratch, size);
    size_t done = 0;
    while (done < size) {
        ssize_t count = pread(file->descriptor, into + done, size - done, (off_t)(offset + done));
        if (count == 0) break;
        if (count < 0 && errno != EINTR) return error_from_errno(error, "read %s", file->name);
        if (count > 0) done += (size_t)count;
    }
    *bytes = bytes_of(into, done);
    return true;
}

static void release(struct trace_file *file)
{
    if (file->descriptor >= 0) close(file->descriptor);
    free(file->name);
}

static bool read_header(struct trace_file *file, struct bytes start, struct error *error)
{
    if (!trace_header_read(start, &file->stream, error)) {
        if (trace_header_has_magic(start) &&
            load_u32(start.data + VERSION_OFFSET) > TRACE_FORMAT_VERSION)
            return error_wrap(error, "%s", file->name);
        file->is_damaged = true;
        file->stream = (struct stream_id){0};
        return true;
    }
    struct block block;
    block_read(bytes_of(start.data + TRACE_HEADER_SIZE, start.size - TRACE_HEADER_SIZE), &block);
    file->first_block = block.first;
    return true;
}

/* Takes over what `file` holds. One that a crash cut inside its header has nothing to read. */
static bool add(struct trace_set *set, struct trace_file file, struct error *error)
{
    struct buffer scratch = {0};
    struct bytes start;
    bool ok =
        trace_file_read(&file, 0, TRACE_HEADER_SIZE + BLOCK_HEADER_SIZE, &scratch, &start, error);
    bool has_header = start.size >= TRACE_HEADER_SIZE;
    ok = ok && (!has_header || read_header(&file, start, error));
    buffer_free(&scratch);
    if (!ok || !has_header) {
        release(&file);
        return ok;
    }
    set->files = array_reserve(set->files, &set->capacity, set->count + 1, sizeof *set->files);
    set->files[set->count++] = file;
    return true;
}

bool trace_set_add_bytes(struct trace_set *set, const char *name, struct bytes contents,
                         struct error *error)
{
    struct trace_file file = {
        .name = copy_string(name), .descriptor = -1, .memory = contents, .size = contents.size};
    return add(set, file, error);
}

/* Files stay open, so that one which a live collector drops meanwhile can still be read. */
static bool add_path(struct trace_set *set, const char *path, bool may_vanish, struct error *error)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return (may_vanish && errno == ENOENT) || error_from_errno(error, "open %s", path);
    struct stat status;
    if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode)) {
        close(descriptor);
        return error_set(error, "%s is not a regular file", path);
    }
    struct trace_file file = {
        .name = copy_string(path), .descriptor = descriptor, .size = (uint64_t)status.st_size};
    return add(set, file, error);
}

bool trace_set_add_file(struct trace_set *set, const char *path, struct error *error)
{
    return add_path(set, path, false, error);
}

static bool add_listed(struct trace_set *set, const char *path, struct error *error)
{
    DIR *directory = opendir(path);
    if (directory == NULL) return error_from_errno(error, "open %s", path);
    struct buffer name = {0};
    bool ok = true;
    for (const struct dirent *entry; ok && (entry = readdir(directory)) != NULL;) {
        const char *suffix = strrchr(entry->d_name, '.');
        if (entry->d_name[0] == '.' || suffix == NULL || strcmp(suffix, TRACE_FILE_SUFFIX) != 0)
            continue;
        name.size = 0;
        buffer_printf(&name, "%s/%s", path, entry->d_name);
        ok = add_path(set, buffer_string(&name), true, error);
    }
    buffer_free(&name);
    closedir(directory);
    return ok;
}

bool trace_set_add_directory(struct trace_set *set, const char *path, struct error *error)
{
    struct buffer spool = {0};
    buffer_printf(&spool, "%s/spool", path);
    bool ok = add_listed(set, path, error) && (access(buffer_string(&spool), F_OK) != 0 ||
                                               add_listed(set, buffer_string(&spool), error));
    buffer_free(&spool);
    return ok;
}

static int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_files(const void *left, const void *right)
{
    const struct trace_file *a = left, *b = right;
    int order = compare_u64(a->stream.cluster, b->stream.cluster);
    if (order == 0) order = compare_u64(a->stream.replica, b->stream.replica);
    if (order == 0) order = compare_u64(a->stream.incarnation, b->stream.incarnation);
    if (order == 0) order = compare_u64(a->first_block, b->first_block);
    return order != 0 ? order : strcmp(a->name, b->name);
}

/* Returns how many there are. The files are sorted. */
static size_t name_clusters(const struct trace_set *set, struct buffer *names)
{
    size_t count = 0;
    uint64_t last = 0;
    for (size_t i = 0; i < set->count; i++) {
        const struct trace_file *file = &set->files[i];
        if (file->is_damaged || (count > 0 && file->stream.cluster == last)) continue;
        last = file->stream.cluster;
        if (count++ < CLUSTERS_NAMED_MAX)
            buffer_printf(names, "%s%016" PRIx64, count > 1 ? ", " : "", last);
    }
    return count;
}

/* Returns whether any file is of that cluster. */
static bool keep_cluster(struct trace_set *set, uint64_t cluster)
{
    size_t kept = 0;
    bool found = false;
    for (size_t i = 0; i < set->count; i++) {
        struct trace_file *file = &set->files[i];
        found |= file->stream.cluster == cluster;
        if (file->is_damaged || file->stream.cluster == cluster) {
            set->files[kept++] = *file;
        } else {
            release(file);
        }
    }
    set->count = kept;
    return found;
}

bool trace_set_select(struct trace_set *set, uint64_t cluster, struct error *error)
{
    if (set->count > 0) qsort(set->files, set->count, sizeof *set->files, compare_files);
    struct buffer names = {0};
    size_t cluster_count = name_clusters(set, &names);
    bool ok = true;
    if (cluster_count == 0 && set->count > 0) {
        ok = error_set(error, "%s is not a trace file, or its header is damaged",
                       set->files[0].name);
    } else if (cluster == 0 && cluster_count > 1) {
        ok =
            error_set(error, "these are the traces of %zu clusters (%s): choose one with --cluster",
                      cluster_count, buffer_string(&names));
    } else if (cluster != 0 && !keep_cluster(set, cluster)) {
        ok = error_set(error, "no trace is of cluster %016" PRIx64 "; found: %s", cluster,
                       cluster_count > 0 ? buffer_string(&names) : "none");
    }
    buffer_free(&names);
    return ok;
}

void trace_set_free(struct trace_set *set)
{
    for (size_t i = 0; i < set->count; i++) release(&set->files[i]);
    free(set->files);
    *set = (struct trace_set){0};
}
