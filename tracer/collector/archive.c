/* A replica's blocks are small, so neighbours wait in `joined` and are compressed as one. A segment
 * is synced before the replica's next is created, which recovery.h relies on, and its name is
 * synced at once. So syncing the last segment makes all of a replica's trace durable. */
#include "proto/schema/limits.h"
#include "tracer/collector/archive_internal.h"
#include "tracer/collector/recovery.h"

#include <inttypes.h>
#include <stdlib.h>
#include <uv.h>

#define JOINED_SIZE_FULL (512 * KIB) /* zstd looks back no further at its fastest levels. */

/* Old trace is deleted a segment at a time, so even a quiet cluster must begin new ones. */
#define SEGMENT_SIZE_MAX (16 * MIB)
#define SEGMENT_AGE_MS_MAX 3600000
#define SEGMENTS_PER_RETAIN 32

static uint64_t now_ms(void)
{
    return uv_hrtime() / 1000000;
}

struct replica_trace *archive_find_trace(const struct archive *archive, uint32_t replica)
{
    for (size_t i = 0; i < archive->trace_count; i++)
        if (archive->traces[i].replica == replica) return &archive->traces[i];
    return NULL;
}

struct replica_trace *archive_trace_for(struct archive *archive, uint32_t replica)
{
    struct replica_trace *trace = archive_find_trace(archive, replica);
    if (trace != NULL) return trace;
    REQUIRE(replica <= REPLICA_ID_MAX);
    archive->traces = array_reserve(archive->traces, &archive->trace_capacity,
                                    archive->trace_count + 1, sizeof *trace);
    trace = &archive->traces[archive->trace_count++];
    *trace = (struct replica_trace){.replica = replica, .format = TRACE_FORMAT_FIRST};
    return trace;
}

static struct segment *last_segment(const struct replica_trace *trace)
{
    REQUIRE(trace->segments.count > 0);
    return &trace->segments.items[trace->segments.count - 1];
}

static bool recover_trace(struct archive *archive, struct replica_trace *trace, struct error *error)
{
    for (; trace->segments.count > 0; trace->segments.count--) {
        uint64_t cluster = 0;
        enum recovery recovery = recover_segment(archive->disk, last_segment(trace), &cluster,
                                                 &trace->end, &trace->written, error);
        if (recovery == RECOVERY_FAILED) return false;
        if (recovery == RECOVERY_GONE) continue;
        if (archive_claim(archive, cluster) == cluster) break;
        return error_set(error, "%s holds traces of two clusters, %016" PRIx64 " and %016" PRIx64,
                         archive->disk->path, archive->cluster, cluster);
    }
    for (size_t i = 0; i < trace->segments.count; i++)
        archive->size += trace->segments.items[i].size;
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
        segment_list_add(&archive_trace_for(archive, all.items[i].replica)->segments,
                         &all.items[i]);
    segment_list_free(&all);
    for (size_t i = 0; ok && i < archive->trace_count; i++)
        ok = recover_trace(archive, &archive->traces[i], error);
    if (ok && past_load(archive, error) && disk_sync_names(disk, error)) return archive;
    archive_close(archive);
    return NULL;
}

void archive_close(struct archive *archive)
{
    if (archive == NULL) return;
    for (size_t i = 0; i < archive->trace_count; i++) {
        disk_close(archive->traces[i].file);
        segment_list_free(&archive->traces[i].segments);
        buffer_free(&archive->traces[i].joined);
        buffer_free(&archive->traces[i].written);
        disk_close(archive->traces[i].past_file);
    }
    free(archive->traces);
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
    const struct replica_trace *trace = archive_find_trace(archive, replica);
    return trace != NULL ? trace->end : (struct trace_position){0};
}

static bool write_output(struct archive *archive, struct replica_trace *trace, struct error *error)
{
    REQUIRE(trace->file != NULL);
    struct segment *last = last_segment(trace);
    bool ok = disk_write(trace->file, last->size, buffer_bytes(&archive->output), error);
    last->size += archive->output.size;
    archive->size += archive->output.size;
    buffer_reset(&archive->output, 2 * JOINED_SIZE_FULL);
    return ok;
}

/* A sync on the caller's thread. It is rare, and finds at most a second's writes. */
static bool end_segment(struct replica_trace *trace, struct error *error)
{
    bool ok = trace->file == NULL || disk_sync(trace->file, error);
    disk_close(trace->file);
    trace->file = NULL;
    return ok;
}

static bool begin_segment(struct archive *archive, struct replica_trace *trace,
                          struct trace_position start, struct error *error)
{
    if (!end_segment(trace, error)) return false;
    REQUIRE(archive->output.size == 0); /* The header comes first. */
    struct segment segment = segment_make(trace->replica, start);
    if (trace->segments.count > 0 && strcmp(last_segment(trace)->name, segment.name) == 0) {
        archive->size -= last_segment(trace)->size; /* It holds no block, and is made anew. */
        trace->segments.count--;
    }
    trace->file = disk_open(archive->disk, segment.name, DISK_CREATE, error);
    if (trace->file == NULL) return false;
    segment_list_add(&trace->segments, &segment);
    trace->file_began_ms = now_ms();
    struct stream_id stream = {archive->cluster, trace->replica, start.incarnation};
    trace_header_put_format(&archive->output, &stream, trace->format);
    return write_output(archive, trace, error) && disk_sync_names(archive->disk, error);
}

bool archive_mark_end(struct archive *archive, struct replica_trace *trace, struct error *error)
{
    return begin_segment(archive, trace, trace->end, error) && end_segment(trace, error);
}

static bool write_joined(struct archive *archive, struct replica_trace *trace, struct error *error)
{
    if (trace->joined_count == 0) return true;
    REQUIRE(trace->joined_count <= trace->end.block); /* They are of one incarnation. */
    struct trace_position start = {trace->end.incarnation, trace->end.block - trace->joined_count};
    bool continues = trace->file != NULL && last_segment(trace)->size < archive->segment_size &&
                     last_segment(trace)->start.incarnation == start.incarnation &&
                     now_ms() - trace->file_began_ms < SEGMENT_AGE_MS_MAX;
    if (!continues && !begin_segment(archive, trace, start, error)) return false;
    block_put(&archive->output, start.block, trace->joined_count, buffer_bytes(&trace->joined),
              &archive->codec);
    struct buffer spare = trace->written;
    trace->written = trace->joined;
    trace->joined = spare;
    buffer_reset(&trace->joined, 2 * JOINED_SIZE_FULL);
    trace->joined_count = 0;
    return write_output(archive, trace, error);
}

bool archive_set_format(struct archive *archive, uint32_t replica, uint32_t format,
                        struct error *error)
{
    struct replica_trace *trace = archive_trace_for(archive, replica);
    if (format == trace->format) return true;
    bool ok = write_joined(archive, trace, error) && end_segment(trace, error);
    trace->format = format;
    return ok;
}

bool archive_add(struct archive *archive, uint32_t replica, struct trace_position start,
                 uint32_t block_count, struct bytes records, struct error *error)
{
    struct replica_trace *trace = archive_trace_for(archive, replica);
    REQUIRE(archive->cluster != 0 && block_count > 0);
    REQUIRE(!position_is_before(start, trace->end)); /* Each block is stored once, in order. */
    bool joins =
        !position_is_before(trace->end, start) &&
        trace->joined.size + records.size <= min_u64(JOINED_SIZE_FULL, archive->segment_size) &&
        block_count <= UINT32_MAX - trace->joined_count;
    if (!joins && !write_joined(archive, trace, error)) return false;
    if (start.block == 0 && block_count == 1)
        past_note_first_block(trace, start.incarnation, records);
    buffer_put(&trace->joined, records);
    trace->joined_count += block_count;
    trace->end = (struct trace_position){start.incarnation, start.block + block_count};
    return true;
}

bool archive_flush(struct archive *archive, struct error *error)
{
    for (size_t i = 0; i < archive->trace_count; i++)
        if (!write_joined(archive, &archive->traces[i], error) ||
            !past_save(archive, &archive->traces[i], error))
            return false;
    return retention_apply(archive, error);
}

bool archive_prepare_sync(struct archive *archive, uint32_t replica, struct disk_file **file,
                          struct error *error)
{
    struct replica_trace *trace = archive_trace_for(archive, replica);
    *file = NULL;
    if (!write_joined(archive, trace, error) || !past_save(archive, trace, error)) return false;
    REQUIRE(trace->joined.size == 0); /* The sync covers all that was added. */
    if (trace->file == NULL) return true;
    *file = disk_open(archive->disk, last_segment(trace)->name, DISK_UPDATE, error);
    return *file != NULL;
}

bool archive_sync(struct archive *archive, uint32_t replica, struct error *error)
{
    struct disk_file *file;
    bool ok = archive_prepare_sync(archive, replica, &file, error) &&
              (file == NULL || disk_sync(file, error));
    disk_close(file);
    return ok;
}
