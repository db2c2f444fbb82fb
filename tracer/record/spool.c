/* Think of the segments as laid end to end. A mark is a byte offset on that line. The spool holds
 * what lies from `first_mark` to `end_mark`. The uplink has read up to `read_mark`, and the
 * collector has synced up to `released_mark`. Dropping what lies beyond that makes a gap. */
#include "tracer/record/spool.h"

#include "proto/support/log.h"

#include <inttypes.h>
#include <stdlib.h>

/* Removing a file holds up the loop for a time that grows with its size. */
#define SEGMENT_SIZE_USUAL (4 * MIB)
#define SEGMENTS_MIN 8
#define SEGMENTS_MAX 4096
#define GAPS_MAX 32
#define WARNING_INTERVAL_US (60 * (uint64_t)1000000)
#define CAPACITY_KEPT MIB

struct spool {
    struct disk *disk;
    struct stream_id stream;
    uint64_t size_max, segment_size;

    struct segment_list segments;
    uint64_t first_mark, end_mark, released_mark;
    struct disk_file *writing; /* The last segment, or NULL if the next block begins one. */
    uint64_t next_block;

    /* The latest write, and the size of the block that it ends with: 0 if it failed. */
    struct buffer written;
    size_t newest_block_size;

    struct trace_gap gaps[GAPS_MAX]; /* Those that no written block tells of yet. */
    size_t gap_count;
    uint64_t lost_blocks, lost_at_us;
    uint64_t timed_mark, timed_at_us; /* One write at a time is timed until it is released. */
    uint64_t now_us, warned_at_us;
    bool has_warned;

    bool has_reader;
    struct error reader_problem;
    uint64_t read_mark;
    struct trace_position wanted; /* Reading passes over the blocks before it. */
    struct disk_file *reading;
    uint64_t reading_mark; /* Where that file begins. */
    struct buffer read;
};

static void check_marks(const struct spool *spool)
{
    REQUIRE(spool->first_mark <= spool->read_mark && spool->read_mark <= spool->end_mark);
    REQUIRE(spool->first_mark <= spool->released_mark && spool->released_mark <= spool->end_mark);
    REQUIRE(spool->segments.count > 0 ||
            (spool->first_mark == spool->end_mark && spool->writing == NULL));
}

struct spool *spool_open(struct disk *disk, const struct stream_id *stream, uint64_t size_max,
                         struct error *error)
{
    struct spool *spool = allocate_zeroed(1, sizeof *spool);
    spool->disk = disk;
    spool->stream = *stream;
    spool->size_max = max_u64(size_max, SPOOL_SIZE_MIN);
    spool->segment_size = max_u64(min_u64(spool->size_max / SEGMENTS_MIN, SEGMENT_SIZE_USUAL),
                                  spool->size_max / (SEGMENTS_MAX / 2));

    bool ok = segment_list_load(&spool->segments, disk, error);
    for (size_t i = 0; ok && i < spool->segments.count; i++) {
        const struct segment *segment = &spool->segments.items[i];
        spool->end_mark += segment->size;
        if (segment->replica != stream->replica ||
            segment->start.incarnation >= stream->incarnation)
            ok = error_set(error, "%s/%s is not from this replica's past: move it away", disk->path,
                           segment->name);
    }
    if (ok) return spool;
    spool_close(spool);
    return NULL;
}

static void close_file(struct disk_file **file)
{
    disk_close(*file);
    *file = NULL;
}

void spool_close(struct spool *spool)
{
    if (spool == NULL) return;
    close_file(&spool->writing);
    close_file(&spool->reading);
    segment_list_free(&spool->segments);
    buffer_free(&spool->written);
    buffer_free(&spool->read);
    free(spool);
}

static void warn(struct spool *spool, const char *what, const char *why)
{
    if (spool->has_warned && spool->now_us - spool->warned_at_us < WARNING_INTERVAL_US) return;
    spool->has_warned = true;
    spool->warned_at_us = spool->now_us;
    log_warning("%s: %s", what, why);
}

/* Past GAPS_MAX a loss has no record of its own. The blocks' numbers still show it. */
static void note_gap(struct spool *spool, struct trace_position start, uint64_t block_count)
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

static uint64_t count_oldest_blocks(struct spool *spool)
{
    const struct segment *oldest = &spool->segments.items[0];
    if (spool->segments.count > 1 && oldest[1].start.incarnation == oldest->start.incarnation)
        return oldest[1].start.block - oldest->start.block;
    if (oldest->start.incarnation == spool->stream.incarnation)
        return spool->next_block - oldest->start.block;

    struct error ignored;
    uint64_t cluster;
    uint64_t offset;
    uint64_t next_block = oldest->start.block;
    struct disk_file *file = segment_open(spool->disk, oldest, DISK_READ, &cluster, &ignored);
    if (file != NULL) segment_find_end(file, oldest, &offset, &next_block, &ignored);
    disk_close(file);
    return next_block - oldest->start.block;
}

static bool oldest_is_released(const struct spool *spool)
{
    return spool->segments.count > 0 &&
           spool->first_mark + spool->segments.items[0].size <= spool->released_mark;
}

static void drop_oldest(struct spool *spool)
{
    REQUIRE(spool->segments.count > 0);
    const struct segment *oldest = &spool->segments.items[0];
    if (!oldest_is_released(spool)) {
        note_gap(spool, oldest->start, count_oldest_blocks(spool));
        /* With no collector, turning over is the spool's normal life. */
        if (spool->has_reader)
            warn(spool, "the trace has a gap", "the spool filled before the collector took it");
    }
    if (spool->segments.count == 1) close_file(&spool->writing);
    if (spool->reading_mark == spool->first_mark) close_file(&spool->reading);

    struct error error;
    if (!disk_remove(spool->disk, oldest->name, &error))
        warn(spool, "an old trace file stays", error.message);
    spool->first_mark += oldest->size;
    spool->released_mark = max_u64(spool->released_mark, spool->first_mark);
    spool->read_mark = max_u64(spool->read_mark, spool->first_mark);
    segment_list_remove(&spool->segments, 0);
    check_marks(spool);
}

static void make_room(struct spool *spool, size_t records_size)
{
    uint64_t needed = TRACE_HEADER_SIZE + BLOCK_HEADER_SIZE + records_size;
    while (spool->segments.count >= SEGMENTS_MAX ||
           (spool->segments.count > 0 &&
            spool->end_mark - spool->first_mark + needed > spool->size_max))
        drop_oldest(spool);

    /* One at a time, to spread the cost. */
    if (oldest_is_released(spool) &&
        spool->end_mark - spool->first_mark - spool->segments.items[0].size >= SPOOL_SIZE_KEPT)
        drop_oldest(spool);
}

static bool begin_segment(struct spool *spool, struct error *error)
{
    struct segment segment =
        segment_make(spool->stream.replica,
                     (struct trace_position){spool->stream.incarnation, spool->next_block});
    spool->writing = disk_open(spool->disk, segment.name, DISK_CREATE, error);
    if (spool->writing == NULL) return false;
    segment_list_add(&spool->segments, &segment);
    trace_header_put(&spool->written, &spool->stream);
    return true;
}

/* Ends the segment where it was before the write that failed. */
static void abandon_segment(struct spool *spool, const struct segment *last)
{
    struct error ignored;
    disk_resize(spool->writing, last->size, &ignored);
    close_file(&spool->writing);
    if (last->size > 0) return;
    disk_remove(spool->disk, last->name, &ignored);
    spool->segments.count--;
}

/* Not compressed: one turn's records are too few to shrink much, and the collector does it. */
static bool write_block(struct spool *spool, struct bytes records, struct error *error)
{
    spool->newest_block_size = 0;
    if (records.size > BLOCK_RECORDS_SIZE_MAX)
        return error_set(error, "%zu bytes of records do not fit in one block", records.size);
    buffer_reset(&spool->written, CAPACITY_KEPT);
    if (spool->writing == NULL && !begin_segment(spool, error)) return false;
    block_put(&spool->written, spool->next_block, 1, records, NULL);

    struct segment *last = &spool->segments.items[spool->segments.count - 1];
    REQUIRE(last->start.incarnation == spool->stream.incarnation); /* Older ones never grow. */
    REQUIRE(last->start.block <= spool->next_block);
    if (!disk_write(spool->writing, last->size, buffer_bytes(&spool->written), error)) {
        abandon_segment(spool, last);
        return false;
    }
    last->size += spool->written.size;
    spool->end_mark += spool->written.size;
    spool->newest_block_size = BLOCK_HEADER_SIZE + records.size;
    if (last->size >= spool->segment_size) close_file(&spool->writing);
    return true;
}

void spool_append(struct spool *spool, struct recorder *recorder)
{
    if (recorder->records.size == 0) return;
    spool->now_us = recorder->wall_us;
    if (recorder->records.size <= BLOCK_RECORDS_SIZE_MAX) make_room(spool, recorder->records.size);
    for (size_t i = 0; i < spool->gap_count; i++) recorder_gap(recorder, &spool->gaps[i]);

    struct error error;
    if (write_block(spool, buffer_bytes(&recorder->records), &error)) {
        spool->gap_count = 0;
    } else {
        note_gap(spool, (struct trace_position){spool->stream.incarnation, spool->next_block}, 1);
        warn(spool, "the trace has a gap", error.message);
        if (oldest_is_released(spool)) drop_oldest(spool); /* The disk may be full. */
    }
    if (spool->released_mark >= spool->timed_mark) {
        spool->timed_mark = spool->end_mark;
        spool->timed_at_us = spool->now_us;
    }
    spool->next_block++;
    recorder_clear(recorder);
    check_marks(spool);
}

uint64_t spool_backlog(const struct spool *spool)
{
    return spool->end_mark - spool->released_mark;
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

void spool_set_reader_problem(struct spool *spool, const char *problem)
{
    error_set(&spool->reader_problem, "%s", problem);
}

const struct stream_id *spool_stream(const struct spool *spool)
{
    return &spool->stream;
}

bool spool_seek(struct spool *spool, struct trace_position position)
{
    struct trace_position end = {spool->stream.incarnation, spool->next_block};
    if (position_is_before(end, position)) return false;
    spool->has_reader = true;
    spool->wanted = position;
    spool->read_mark = spool->first_mark;
    const struct segment *segments = spool->segments.items;
    for (size_t i = 1; i < spool->segments.count; i++) {
        if (position_is_before(position, segments[i].start)) break;
        spool->read_mark += segments[i - 1].size;
    }
    /* A collector that has lost its files needs again what it once had. */
    spool->released_mark = min_u64(spool->released_mark, spool->read_mark);
    check_marks(spool);
    return true;
}

static bool open_for_reading(struct spool *spool, const struct segment *segment, uint64_t mark,
                             struct error *error)
{
    if (spool->reading != NULL && spool->reading_mark == mark) return true;
    close_file(&spool->reading);
    uint64_t cluster;
    spool->reading = segment_open(spool->disk, segment, DISK_READ, &cluster, error);
    spool->reading_mark = mark;
    if (spool->reading == NULL) return false;
    if (cluster == spool->stream.cluster) return true;
    close_file(&spool->reading);
    return error_set(error, "%s/%s is of another cluster", spool->disk->path, segment->name);
}

static void pass_unwanted(const struct spool *spool, struct spool_chunk *chunk)
{
    struct block block;
    for (struct bytes rest = chunk->blocks; segment_next_block(&rest, &block);) {
        struct trace_position at = {chunk->incarnation, block.first};
        if (!position_is_before(at, spool->wanted)) return;
        chunk->blocks = rest;
    }
}

static void read_from_disk(struct spool *spool, struct spool_chunk *chunk)
{
    REQUIRE(spool->read_mark < spool->end_mark); /* So some segment holds it. */
    const struct segment *segment = spool->segments.items;
    uint64_t mark = spool->first_mark;
    for (; mark + segment->size <= spool->read_mark; segment++) mark += segment->size;

    struct error error;
    uint64_t offset = max_u64(spool->read_mark - mark, TRACE_HEADER_SIZE);
    bool ok = open_for_reading(spool, segment, mark, &error) &&
              segment_read(spool->reading, offset, &spool->read, &error);
    if (!ok) warn(spool, "part of the trace cannot be uploaded", error.message);
    if (!ok || spool->read.size == 0) { /* Nothing after a torn tail can be trusted. */
        spool->read_mark = mark + segment->size;
        return;
    }
    spool->read_mark = mark + min_u64(offset + spool->read.size, segment->size);
    *chunk = (struct spool_chunk){segment->start.incarnation, buffer_bytes(&spool->read)};
    pass_unwanted(spool, chunk);
}

bool spool_read(struct spool *spool, struct spool_chunk *chunk)
{
    *chunk = (struct spool_chunk){.incarnation = spool->stream.incarnation};
    uint64_t unread = spool->end_mark - spool->read_mark;
    if (unread == 0) return false;

    size_t size = spool->newest_block_size;
    struct trace_position newest = {spool->stream.incarnation, spool->next_block - 1};
    if (size > 0 && unread <= spool->written.size && !position_is_before(newest, spool->wanted)) {
        chunk->blocks = bytes_of(spool->written.data + spool->written.size - size, size);
        spool->read_mark = spool->end_mark;
    } else {
        read_from_disk(spool, chunk);
    }
    REQUIRE(spool->end_mark - spool->read_mark < unread); /* Or the uplink would spin. */
    return true;
}

uint64_t spool_mark(const struct spool *spool)
{
    return spool->read_mark;
}

void spool_release(struct spool *spool, uint64_t mark)
{
    REQUIRE(mark <= spool->end_mark);
    spool->released_mark = max_u64(spool->released_mark, mark);
}
