#include "tracer/collector/recovery.h"

#include "proto/support/log.h"

#include <inttypes.h>
#include <stdio.h>

static bool keep_damaged(struct disk *disk, const struct segment *segment, uint64_t offset,
                         struct bytes tail, struct error *error)
{
    char name[2 * SEGMENT_NAME_MAX];
    snprintf(name, sizeof name, "%s.%" PRIu64 DAMAGED_FILE_SUFFIX, segment->name, offset);
    log_warning("%s/%s is damaged at byte %" PRIu64 ": the rest moves to %s, and the replica will "
                "send again what it still has",
                disk->path, segment->name, offset, name);
    struct disk_file *file = disk_open(disk, name, DISK_CREATE, error);
    bool ok = file != NULL && disk_write(file, 0, tail, error) && disk_sync(file, error) &&
              disk_sync_names(disk, error);
    disk_close(file);
    return ok;
}

static bool read_part(struct disk *disk, const struct segment *segment, uint64_t offset,
                      uint64_t size, struct buffer *out, struct error *error)
{
    struct disk_file *file = disk_open(disk, segment->name, DISK_READ, error);
    bool ok = file != NULL && disk_read(file, offset, size, out, error);
    disk_close(file);
    return ok;
}

/* Looks at what is about to be cut off. */
static bool examine_tail(struct disk *disk, const struct segment *segment, uint64_t offset,
                         struct error *error)
{
    if (offset >= segment->size) return true;
    struct buffer tail = {0};
    struct block block;
    bool ok = read_part(disk, segment, offset, segment->size - offset, &tail, error);
    if (ok && tail.size >= TRACE_HEADER_SIZE &&
        block_read(buffer_bytes(&tail), &block) == BLOCK_DAMAGED) {
        ok = keep_damaged(disk, segment, offset, buffer_bytes(&tail), error);
    } else if (ok) {
        log_info("%s/%s: removing %zu bytes that were being written", disk->path, segment->name,
                 tail.size);
    }
    buffer_free(&tail);
    return ok;
}

static bool read_to_end(struct disk_file *file, uint64_t *offset, uint64_t *next_block,
                        struct buffer *last_records, struct error *error)
{
    struct buffer blocks = {0};
    struct block_codec codec = {0};
    bool ok;
    while ((ok = segment_read(file, *offset, &blocks, error)) && blocks.size > 0) {
        *offset += blocks.size;
        struct block last = {0};
        struct block block;
        for (struct bytes rest = buffer_bytes(&blocks); segment_next_block(&rest, &block);)
            last = block;
        *next_block = last.first + last.count;
        struct bytes records;
        last_records->size = 0;
        if (block_records(&last, &codec, &records)) buffer_put(last_records, records);
    }
    block_codec_free(&codec);
    buffer_free(&blocks);
    return ok;
}

enum recovery recover_segment(struct disk *disk, struct segment *segment, uint64_t *cluster,
                              struct trace_position *end, struct buffer *last_records,
                              struct error *error)
{
    struct buffer header = {0};
    bool ok = read_part(disk, segment, 0, TRACE_HEADER_SIZE, &header, error);
    bool has_header =
        header.size == TRACE_HEADER_SIZE && trace_header_has_magic(buffer_bytes(&header));
    buffer_free(&header);
    if (!ok) return RECOVERY_FAILED;
    if (!has_header) {
        ok = examine_tail(disk, segment, 0, error) && disk_remove(disk, segment->name, error);
        return ok ? RECOVERY_GONE : RECOVERY_FAILED;
    }

    struct disk_file *file = segment_open(disk, segment, DISK_UPDATE, cluster, error);
    uint64_t sound_size = TRACE_HEADER_SIZE;
    *end = segment->start;
    ok = file != NULL && read_to_end(file, &sound_size, &end->block, last_records, error) &&
         examine_tail(disk, segment, sound_size, error) && disk_resize(file, sound_size, error) &&
         disk_sync(file, error);
    disk_close(file);
    segment->size = sound_size;
    return ok ? RECOVERY_KEPT : RECOVERY_FAILED;
}
