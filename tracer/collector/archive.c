#include "tracer/collector/archive.h"

#include "proto/schema/limits.h"
#include "proto/support/log.h"
#include "tracer/collector/recovery.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#define JOINED_SIZE_FULL (512 * KIB) /* zstd looks back no further at its fastest levels. */
#define SEGMENT_SIZE_MAX (64 * MIB)
#define SEGMENTS_PER_RETAIN 32

/* One replica's part of the archive. */
struct shelf {
    uint32_t replica;
    struct segment_list segments;
    struct disk_file *file; /* The last segment, or NULL if the next write begins one. */
    struct trace_position end;

    struct buffer joined; /* The records of the `joined_count` blocks before `end`. */
    uint32_t joined_count;
};

struct archive {
    struct disk *disk;
    uint64_t cluster;
    uint64_t retain, segment_size, size;
    bool has_removed;
    struct shelf *shelves;
    size_t shelf_count, shelf_capacity;
    struct block_codec codec;
    struct buffer output;
};

static struct shelf *find_shelf(const struct archive *archive, uint32_t replica)
{
    for (size_t i = 0; i < archive->shelf_count; i++)
        if (archive->shelves[i].replica == replica) return &archive->shelves[i];
    return NULL;
}

static struct shelf *shelf_for(struct archive *archive, uint32_t replica)
{
    struct shelf *shelf = find_shelf(archive, replica);
    if (shelf != NULL) return shelf;
    REQUIRE(replica <= REPLICA_ID_MAX);
    archive->shelves = array_reserve(archive->shelves, &archive->shelf_capacity,
                                     archive->shelf_count + 1, sizeof *shelf);
    shelf = &archive->shelves[archive->shelf_count++];
    *shelf = (struct shelf){.replica = replica};
    return shelf;
}

static struct segment *last_segment(const struct shelf *shelf)
{
    return &shelf->segments.items[shelf->segments.count - 1];
}

static bool recover_shelf(struct archive *archive, struct shelf *shelf, struct error *error)
{
    for (; shelf->segments.count > 0; shelf->segments.count--) {
        uint64_t cluster = 0;
        enum recovery recovery =
            recover_segment(archive->disk, last_segment(shelf), &cluster, &shelf->end, error);
        if (recovery == RECOVERY_FAILED) return false;
        if (recovery == RECOVERY_GONE) continue;
        if (archive_claim(archive, cluster) == cluster) break;
        return error_set(error, "%s holds traces of two clusters, %016" PRIx64 " and %016" PRIx64,
                         archive->disk->path, archive->cluster, cluster);
    }
    for (size_t i = 0; i < shelf->segments.count; i++)
        archive->size += shelf->segments.items[i].size;
    return true;
}

struct archive *archive_open(struct disk *disk, uint64_t retain, struct error *error)
{
    struct archive *archive = allocate_zeroed(1, sizeof *archive);
    archive->disk = disk;
    archive->retain = retain > 0 ? retain : UINT64_MAX;
    archive->segment_size = min_u64(archive->retain / SEGMENTS_PER_RETAIN, SEGMENT_SIZE_MAX);

    struct segment_list all = {0};
    bool ok = segment_list_load(&all, disk, error);
    for (size_t i = 0; i < all.count; i++)
        segment_list_add(&shelf_for(archive, all.items[i].replica)->segments, &all.items[i]);
    segment_list_free(&all);
    for (size_t i = 0; ok && i < archive->shelf_count; i++)
        ok = recover_shelf(archive, &archive->shelves[i], error);
    if (ok && disk_sync_names(disk, error)) return archive;
    archive_close(archive);
    return NULL;
}

void archive_close(struct archive *archive)
{
    if (archive == NULL) return;
    for (size_t i = 0; i < archive->shelf_count; i++) {
        disk_close(archive->shelves[i].file);
        segment_list_free(&archive->shelves[i].segments);
        buffer_free(&archive->shelves[i].joined);
    }
    free(archive->shelves);
    block_codec_free(&archive->codec);
    buffer_free(&archive->output);
    free(archive);
}

uint64_t archive_claim(struct archive *archive, uint64_t cluster)
{
    if (archive->cluster == 0) archive->cluster = cluster;
    return archive->cluster;
}

struct trace_position archive_end(const struct archive *archive, uint32_t replica)
{
    const struct shelf *shelf = find_shelf(archive, replica);
    return shelf != NULL ? shelf->end : (struct trace_position){0};
}

static bool write_output(struct archive *archive, struct shelf *shelf, struct error *error)
{
    struct segment *last = last_segment(shelf);
    bool ok = disk_write(shelf->file, last->size, buffer_bytes(&archive->output), error);
    last->size += archive->output.size;
    archive->size += archive->output.size;
    buffer_reset(&archive->output, 2 * JOINED_SIZE_FULL);
    return ok;
}

/* The only sync on the caller's thread. It is rare, and finds at most a second's writes. */
static bool end_segment(struct shelf *shelf, struct error *error)
{
    bool ok = shelf->file == NULL || disk_sync(shelf->file, error);
    disk_close(shelf->file);
    shelf->file = NULL;
    return ok;
}

static bool begin_segment(struct archive *archive, struct shelf *shelf, struct trace_position start,
                          struct error *error)
{
    if (!end_segment(shelf, error)) return false;
    struct segment segment = segment_make(shelf->replica, start);
    if (shelf->segments.count > 0 && strcmp(last_segment(shelf)->name, segment.name) == 0) {
        archive->size -= last_segment(shelf)->size; /* It holds no block, and is made anew. */
        shelf->segments.count--;
    }
    shelf->file = disk_open(archive->disk, segment.name, DISK_CREATE, error);
    if (shelf->file == NULL) return false;
    segment_list_add(&shelf->segments, &segment);
    trace_header_put(&archive->output,
                     &(struct stream_id){archive->cluster, shelf->replica, start.incarnation});
    return write_output(archive, shelf, error) && disk_sync_names(archive->disk, error);
}

static bool write_joined(struct archive *archive, struct shelf *shelf, struct error *error)
{
    if (shelf->joined_count == 0) return true;
    struct trace_position start = {shelf->end.incarnation, shelf->end.block - shelf->joined_count};
    bool continues = shelf->file != NULL && last_segment(shelf)->size < archive->segment_size &&
                     last_segment(shelf)->start.incarnation == start.incarnation;
    if (!continues && !begin_segment(archive, shelf, start, error)) return false;
    block_put(&archive->output, start.block, shelf->joined_count, buffer_bytes(&shelf->joined),
              &archive->codec);
    buffer_reset(&shelf->joined, 2 * JOINED_SIZE_FULL);
    shelf->joined_count = 0;
    return write_output(archive, shelf, error);
}

bool archive_add(struct archive *archive, uint32_t replica, struct trace_position start,
                 uint32_t block_count, struct bytes records, struct error *error)
{
    struct shelf *shelf = shelf_for(archive, replica);
    REQUIRE(archive->cluster != 0 && !position_is_before(start, shelf->end));
    bool joins =
        !position_is_before(shelf->end, start) &&
        shelf->joined.size + records.size <= min_u64(JOINED_SIZE_FULL, archive->segment_size) &&
        block_count <= UINT32_MAX - shelf->joined_count;
    if (!joins && !write_joined(archive, shelf, error)) return false;
    buffer_put(&shelf->joined, records);
    shelf->joined_count += block_count;
    shelf->end = (struct trace_position){start.incarnation, start.block + block_count};
    return true;
}

/* 0 for a file that somebody else has removed. */
static uint64_t last_written_ns(const struct archive *archive, const struct segment *segment)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/%s", archive->disk->path, segment->name);
    struct stat status;
    bool exists = stat(buffer_string(&path), &status) == 0;
    buffer_free(&path);
    if (!exists) return 0;
    return (uint64_t)status.st_mtim.tv_sec * 1000000000 + (uint64_t)status.st_mtim.tv_nsec;
}

/* Taking the segment that ended first leaves every stream whole from one moment on. */
static struct shelf *find_oldest(const struct archive *archive, uint64_t *written_ns)
{
    struct shelf *oldest = NULL;
    for (size_t i = 0; i < archive->shelf_count; i++) {
        struct shelf *shelf = &archive->shelves[i];
        const struct segment_list *segments = &shelf->segments;
        if (segments->count == 0 ||
            (segments->count == 1 && segments->items[0].size <= TRACE_HEADER_SIZE))
            continue;
        uint64_t time_ns = last_written_ns(archive, &segments->items[0]);
        if (oldest != NULL && time_ns >= *written_ns) continue;
        oldest = shelf;
        *written_ns = time_ns;
    }
    return oldest;
}

static bool apply_retention(struct archive *archive, struct error *error)
{
    struct shelf *shelf;
    uint64_t written_ns = 0;
    while (archive->size > archive->retain && (shelf = find_oldest(archive, &written_ns)) != NULL) {
        /* An empty segment stays to say where the stream ended, or it would be uploaded again. */
        if (shelf->segments.count == 1 &&
            !(begin_segment(archive, shelf, shelf->end, error) && end_segment(shelf, error)))
            return false;
        const struct segment *oldest = &shelf->segments.items[0];
        if (written_ns != 0 && !disk_remove(archive->disk, oldest->name, error)) return false;
        if (!archive->has_removed) log_info("the oldest traces now make way for new ones");
        archive->has_removed = true;
        archive->size -= oldest->size;
        segment_list_remove(&shelf->segments, 0);
    }
    return true;
}

bool archive_flush(struct archive *archive, struct error *error)
{
    for (size_t i = 0; i < archive->shelf_count; i++)
        if (!write_joined(archive, &archive->shelves[i], error)) return false;
    return apply_retention(archive, error);
}

bool archive_prepare_sync(struct archive *archive, uint32_t replica, struct disk_file **file,
                          struct error *error)
{
    struct shelf *shelf = shelf_for(archive, replica);
    *file = NULL;
    if (!write_joined(archive, shelf, error)) return false;
    if (shelf->file == NULL) return true;
    *file = disk_open(archive->disk, last_segment(shelf)->name, DISK_UPDATE, error);
    return *file != NULL;
}
