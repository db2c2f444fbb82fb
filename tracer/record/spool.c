/* Writing to a spool. Each block goes to the end of the last file. If that fails, it goes to a part
 * in memory, from where the uplink reads it like any other, and the next block tries the disk
 * again.
 */
#include "proto/support/log.h"
#include "tracer/record/spool_internal.h"

#include <stdlib.h>

#define WARNING_INTERVAL_US (60 * (uint64_t)1000000)
#define CAPACITY_KEPT MIB
#define MEMORY_PART_SIZE (SPOOL_MEMORY_SIZE_MAX / 16)

static struct spool_part *add_part(struct spool *spool, const struct segment *segment,
                                   enum part_place place)
{
    spool->parts = array_reserve(spool->parts, &spool->part_capacity, spool->part_count + 1,
                                 sizeof *spool->parts);
    spool->parts[spool->part_count] = (struct spool_part){.segment = *segment, .place = place};
    return &spool->parts[spool->part_count++];
}

struct spool *spool_open(struct disk *disk, const struct stream_id *stream, uint64_t size_max,
                         struct error *error)
{
    struct spool *spool = allocate_zeroed(1, sizeof *spool);
    spool->disk = disk;
    spool->stream = *stream;
    spool->format = TRACE_FORMAT_FIRST;
    spool->limit = spool->size_max = max_u64(size_max, SPOOL_SIZE_MIN);

    struct segment_list found = {0};
    bool ok = segment_list_load(&found, disk, error);
    for (size_t i = 0; ok && i < found.count; i++) {
        const struct segment *segment = &found.items[i];
        add_part(spool, segment, PART_ON_DISK);
        spool->disk_size = spool->end_mark += segment->size;
        if (segment->replica != stream->replica ||
            segment->start.incarnation >= stream->incarnation)
            ok = error_set(error, "%s/%s is not from this replica's past: move it away", disk->path,
                           segment->name);
    }
    segment_list_free(&found);
    if (ok) return spool;
    spool_close(spool);
    return NULL;
}

void spool_close(struct spool *spool)
{
    if (spool == NULL) return;
    spool_close_file(&spool->writing);
    spool_close_file(&spool->reading);
    for (size_t i = 0; i < spool->part_count; i++) buffer_free(&spool->parts[i].contents);
    free(spool->parts);
    buffer_free(&spool->newest);
    buffer_free(&spool->read);
    free(spool);
}

void spool_warn(struct spool *spool, const char *what, const char *why)
{
    if (spool->has_warned && spool->now_us - spool->warned_at_us < WARNING_INTERVAL_US) return;
    spool->has_warned = true;
    spool->warned_at_us = spool->now_us;
    log_warning("%s: %s", what, why);
}

/* Past GAPS_MAX a loss has no record of its own. The blocks' numbers still show it. */
void spool_note_gap(struct spool *spool, struct trace_position start, uint64_t block_count)
{
    spool->lost_blocks += block_count;
    if (block_count > 0) spool->lost_at_us = spool->now_us;
    for (size_t i = 0; i < spool->gap_count; i++) {
        struct trace_gap *gap = &spool->gaps[i];
        if (gap->incarnation != start.incarnation ||
            gap->first_block + gap->block_count != start.block)
            continue;
        gap->block_count += block_count;
        return;
    }
    if (block_count > 0 && spool->gap_count < GAPS_MAX)
        spool->gaps[spool->gap_count++] =
            (struct trace_gap){start.incarnation, start.block, block_count};
}

void spool_end_part(struct spool *spool)
{
    spool_close_file(&spool->writing);
    spool->last_part_grows = false;
}

void spool_set_format(struct spool *spool, uint32_t format)
{
    REQUIRE(format >= TRACE_FORMAT_FIRST && format <= TRACE_FORMAT_VERSION);
    if (format == spool->format) return;
    spool_end_part(spool);
    spool->newest.size = 0;
    spool->format = format;
}

void spool_set_synced_counter(struct spool *spool, uint64_t counter)
{
    spool->synced_counter = counter;
}

static struct trace_position next_position(const struct spool *spool)
{
    return (struct trace_position){spool->stream.incarnation, spool->next_block};
}

static struct spool_part *last_part(const struct spool *spool)
{
    REQUIRE(spool->part_count > 0);
    return &spool->parts[spool->part_count - 1];
}

/* The last part has grown by the newest block, and by its header if it is new. */
static void note_growth(struct spool *spool, uint64_t size, uint64_t part_size_max)
{
    struct spool_part *last = last_part(spool);
    REQUIRE(last->segment.start.incarnation == spool->stream.incarnation);
    *(last->place == PART_ON_DISK ? &spool->disk_size : &spool->memory_size) += size;
    spool->end_mark += size;
    last->segment.size += size;
    last->block_count++;
    spool->last_part_grows = true;
    if (last->segment.size >= part_size_max) spool_end_part(spool);
}

static bool write_new_file(struct spool *spool, struct error *error)
{
    struct segment segment = segment_make(spool->stream.replica, next_position(spool));
    struct disk_file *file = disk_open(spool->disk, segment.name, DISK_CREATE, error);
    if (file == NULL) return false;
    struct buffer contents = {0};
    trace_header_put_format(&contents, &spool->stream, spool->format);
    buffer_put(&contents, buffer_bytes(&spool->newest));
    bool ok = disk_write(file, 0, buffer_bytes(&contents), error);
    if (ok) {
        spool->writing = file;
        add_part(spool, &segment, PART_ON_DISK);
        note_growth(spool, contents.size, spool_segment_size(spool));
    } else {
        struct error ignored;
        disk_close(file);
        disk_remove(spool->disk, segment.name, &ignored);
    }
    buffer_free(&contents);
    return ok;
}

static bool write_to_disk(struct spool *spool, struct error *error)
{
    if (spool->writing == NULL) return write_new_file(spool, error);
    uint64_t size = last_part(spool)->segment.size;
    if (disk_write(spool->writing, size, buffer_bytes(&spool->newest), error)) {
        note_growth(spool, spool->newest.size, spool_segment_size(spool));
        return true;
    }
    struct error ignored;
    disk_resize(spool->writing, size, &ignored); /* It ends where it did before. */
    spool_end_part(spool);
    return false;
}

static bool keep_in_memory(struct spool *spool)
{
    /* The first block is written before an uplink can have started. */
    uint64_t size = TRACE_HEADER_SIZE + spool->newest.size;
    if ((!spool->has_reader && spool->next_block > 0) || size > SPOOL_MEMORY_SIZE_MAX) return false;
    spool_make_room_in_memory(spool, size);
    if (!spool->last_part_grows) {
        struct segment segment = segment_make(spool->stream.replica, next_position(spool));
        trace_header_put_format(&add_part(spool, &segment, PART_IN_MEMORY)->contents,
                                &spool->stream, spool->format);
    }
    struct spool_part *last = last_part(spool);
    REQUIRE(last->place == PART_IN_MEMORY);
    buffer_put(&last->contents, buffer_bytes(&spool->newest));
    note_growth(spool, last->contents.size - last->segment.size, MEMORY_PART_SIZE);
    return true;
}

/* Not compressed: one turn's records are too few to shrink much, and the collector does it. */
static bool store_block(struct spool *spool, struct bytes records, struct error *error)
{
    if (records.size > BLOCK_RECORDS_SIZE_MAX)
        return error_set(error, "%zu bytes of records do not fit in one block", records.size);
    block_put(&spool->newest, spool->next_block, 1, records, NULL);
    if (write_to_disk(spool, error)) return true;
    spool_discard_collected_file(spool); /* The disk may be full. */
    if (!keep_in_memory(spool)) return false;
    spool_warn(spool, "the trace waits in memory for the collector", error->message);
    return true;
}

void spool_append(struct spool *spool, struct recorder *recorder)
{
    if (recorder->records.size == 0) return;
    spool->now_us = recorder->wall_us;
    if (!spool->has_reader) spool_make_room_in_memory(spool, SPOOL_MEMORY_SIZE_MAX);
    if (recorder->records.size <= BLOCK_RECORDS_SIZE_MAX)
        spool_make_room_on_disk(spool,
                                TRACE_HEADER_SIZE + BLOCK_HEADER_SIZE + recorder->records.size);
    size_t told = spool->gap_count;
    for (size_t i = 0; i < told; i++) recorder_gap(recorder, &spool->gaps[i]);
    spool->gap_count = 0; /* Storing this block may make new ones. */

    struct error error;
    buffer_reset(&spool->newest, CAPACITY_KEPT);
    if (!store_block(spool, buffer_bytes(&recorder->records), &error)) {
        REQUIRE(spool->gap_count == 0);
        spool->gap_count = told;
        spool_end_part(spool);
        buffer_reset(&spool->newest, CAPACITY_KEPT);
        spool_note_gap(spool, next_position(spool), 1);
        spool_warn(spool, "the trace has a gap", error.message);
    }
    if (spool->released_mark >= spool->timed_mark) {
        spool->timed_mark = spool->end_mark;
        spool->timed_at_us = spool->now_us;
    }
    spool->next_block++;
    recorder_clear(recorder);
    spool_check_marks(spool);
}

uint64_t spool_backlog(const struct spool *spool)
{
    return min_u64(spool->end_mark - spool->released_mark, spool->disk_size + spool->memory_size);
}

uint64_t spool_lost_blocks(const struct spool *spool)
{
    return spool->lost_blocks;
}

struct spool_health spool_health(const struct spool *spool)
{
    /* What was written after the timed write is no younger than the last one. */
    uint64_t since_us =
        spool->released_mark < spool->timed_mark ? spool->timed_at_us : spool->now_us;
    return (struct spool_health){spool->lost_at_us, spool_backlog(spool) > 0 ? since_us : 0,
                                 spool->has_reader, spool->reader_problem.message};
}
