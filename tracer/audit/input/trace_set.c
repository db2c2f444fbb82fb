#include "tracer/audit/input/trace_set.h"

#include "proto/support/cursor.h"
#include "tracer/record/contradiction.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define VERSION_OFFSET 8
#define CLUSTERS_NAMED_MAX 8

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

struct trace_file *trace_set_add_copy(struct trace_set *set, const struct trace_file *file)
{
    set->files = array_reserve(set->files, &set->capacity, set->count + 1, sizeof *set->files);
    struct trace_file *copy = &set->files[set->count++];
    *copy = *file;
    copy->name = copy_string(file->name);
    return copy;
}

/* A file that a crash cut inside its header has nothing to read. */
static bool add(struct trace_set *set, const char *name, struct trace_file file, struct bytes start,
                struct error *error)
{
    const char *slash = strrchr(name, '/');
    struct stream_id noticed = {0};
    if (contradiction_parse_name(slash != NULL ? slash + 1 : name, &noticed.replica,
                                 &noticed.incarnation)) {
        trace_set_add_contradiction(set, noticed);
        return true;
    }
    if (start.size < TRACE_HEADER_SIZE) return true;
    file.name = copy_string(name);
    file.blocks_to = UINT64_MAX;
    start.size = min_u64(start.size, TRACE_START_SIZE);
    bool ok = read_header(&file, start, error);
    if (ok) trace_set_add_copy(set, &file);
    free(file.name);
    return ok;
}

bool trace_set_add_bytes(struct trace_set *set, const char *name, struct bytes contents,
                         struct error *error)
{
    struct trace_file file = {.memory = contents, .size = contents.size, .is_in_memory = true};
    return add(set, name, file, contents, error);
}

bool trace_set_add_file(struct trace_set *set, const char *path, struct error *error)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0) return errno == ENOENT || error_from_errno(error, "open %s", path);
    struct stat status;
    uint8_t start[TRACE_START_SIZE];
    ssize_t size = 0;
    bool ok = (fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode)) ||
              error_set(error, "%s is not a regular file", path);
    if (ok) size = pread(descriptor, start, min_u64(sizeof start, (uint64_t)status.st_size), 0);
    if (size < 0) ok = error_from_errno(error, "read %s", path);
    close(descriptor);
    return ok && add(set, path, (struct trace_file){.size = (uint64_t)status.st_size},
                     bytes_of(start, (size_t)size), error);
}

void trace_set_add_contradiction(struct trace_set *set, struct stream_id stream)
{
    set->contradicted = array_reserve(set->contradicted, &set->contradicted_capacity,
                                      set->contradicted_count + 1, sizeof stream);
    set->contradicted[set->contradicted_count++] = stream;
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
            free(file->name);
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

size_t trace_set_seek(const struct trace_set *set, uint32_t replica, uint32_t incarnation,
                      uint64_t first_block)
{
    size_t low = 0, high = set->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        const struct trace_file *file = &set->files[middle];
        int order = compare_u64(file->stream.replica, replica);
        if (order == 0) order = compare_u64(file->stream.incarnation, incarnation);
        if (order == 0) order = compare_u64(file->first_block, first_block);
        if (order < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static struct bytes directory_of(const struct trace_file *file)
{
    const char *slash = strrchr(file->name, '/');
    return bytes_of(file->name, slash != NULL ? (size_t)(slash - file->name) : 0);
}

/* The segments of one directory do not overlap, so each ends by the start of the next. */
bool trace_set_ends_before(const struct trace_set *set, size_t index, uint32_t incarnation,
                           uint64_t block)
{
    const struct trace_file *file = &set->files[index];
    if (file->stream.incarnation != incarnation) return file->stream.incarnation < incarnation;
    for (const struct trace_file *next = file + 1; next < set->files + set->count; next++) {
        if (next->stream.replica != file->stream.replica ||
            next->stream.incarnation != incarnation || next->first_block > block)
            break;
        if (next->first_block > file->first_block && !file->is_in_memory &&
            bytes_equal(directory_of(next), directory_of(file)))
            return true;
    }
    return false;
}

void trace_set_free(struct trace_set *set)
{
    for (size_t i = 0; i < set->count; i++) free(set->files[i].name);
    free(set->contradicted);
    free(set->files);
    *set = (struct trace_set){0};
}
