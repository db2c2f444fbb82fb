/* Keeping an archive within --retain. */
#include "proto/support/log.h"
#include "tracer/collector/archive_internal.h"

#include <sys/stat.h>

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
static struct replica_trace *find_oldest(const struct archive *archive, uint64_t *written_ns)
{
    struct replica_trace *oldest = NULL;
    for (size_t i = 0; i < archive->trace_count; i++) {
        struct replica_trace *trace = &archive->traces[i];
        const struct segment_list *segments = &trace->segments;
        if (segments->count == 0 ||
            (segments->count == 1 && segments->items[0].size <= TRACE_HEADER_SIZE))
            continue;
        uint64_t time_ns = last_written_ns(archive, &segments->items[0]);
        if (oldest != NULL && time_ns >= *written_ns) continue;
        oldest = trace;
        *written_ns = time_ns;
    }
    return oldest;
}

bool retention_apply(struct archive *archive, struct error *error)
{
    struct replica_trace *trace;
    uint64_t written_ns = 0;
    while (archive->size > archive->retain && (trace = find_oldest(archive, &written_ns)) != NULL) {
        /* An empty segment stays to say where the stream ended, or it would be uploaded again. */
        if (trace->segments.count == 1 && !archive_mark_end(archive, trace, error)) return false;
        const struct segment *oldest = &trace->segments.items[0];
        if (written_ns != 0 && !disk_remove(archive->disk, oldest->name, error)) return false;
        if (!archive->has_removed) log_info("the oldest traces now make way for new ones");
        archive->has_removed = true;
        REQUIRE(archive->size >= oldest->size);
        archive->size -= oldest->size;
        segment_list_remove(&trace->segments, 0);
    }
    return true;
}
