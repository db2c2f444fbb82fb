/* The uplink's side of a spool: reading it in order, and releasing what the collector has synced.
 * A reader that keeps up gets each block from memory, and never reads a file. */
#include "tracer/record/spool_internal.h"

void spool_set_reader_problem(struct spool *spool, const char *problem)
{
    error_set(&spool->reader_problem, "%s", problem);
}

void spool_set_reader_connected(struct spool *spool, bool is_connected)
{
    spool->reader_is_connected = is_connected;
}

const struct stream_id *spool_stream(const struct spool *spool)
{
    return &spool->stream;
}

uint64_t spool_synced_counter(const struct spool *spool)
{
    return spool->synced_counter;
}

bool spool_is_short_of_room(const struct spool *spool)
{
    return spool->memory_size > SPOOL_MEMORY_SIZE_MAX / 8;
}

bool spool_seek(struct spool *spool, struct trace_position position)
{
    struct trace_position end = {spool->stream.incarnation, spool->next_block};
    if (position_is_before(end, position)) return false;
    spool->has_reader = true;
    spool->wanted = position;
    spool->read_mark = spool->first_mark;
    for (size_t i = 1; i < spool->part_count; i++) {
        if (position_is_before(position, spool->parts[i].segment.start)) break;
        spool->read_mark += spool->parts[i - 1].segment.size;
    }
    /* A collector that has lost its files needs again what it once had. */
    spool->released_mark = min_u64(spool->released_mark, spool->read_mark);
    spool_check_marks(spool);
    return true;
}

static bool open_for_reading(struct spool *spool, const struct segment *segment, uint64_t mark,
                             struct error *error)
{
    if (spool->reading != NULL && spool->reading_mark == mark) return true;
    spool_close_file(&spool->reading);
    uint64_t cluster;
    spool->reading = segment_open(spool->disk, segment, DISK_READ, &cluster, error);
    spool->reading_mark = mark;
    bool ok = spool->reading != NULL &&
              (cluster == spool->stream.cluster ||
               error_set(error, "%s/%s is of another cluster", spool->disk->path, segment->name)) &&
              segment_read_format(spool->reading, &spool->reading_format, error);
    if (!ok) spool_close_file(&spool->reading);
    return ok;
}

static void read_file(struct spool *spool, const struct segment *segment, uint64_t mark,
                      uint64_t offset, struct spool_chunk *chunk)
{
    struct error error;
    if (open_for_reading(spool, segment, mark, &error) &&
        segment_read(spool->reading, offset, &spool->read, &error)) {
        chunk->blocks = buffer_bytes(&spool->read);
        chunk->format = spool->reading_format;
    } else {
        spool_warn(spool, "part of the trace cannot be uploaded", error.message);
    }
}

static void read_memory(struct bytes contents, uint64_t offset, struct spool_chunk *chunk)
{
    struct bytes all = bytes_of(contents.data + offset, contents.size - offset);
    struct bytes rest = all;
    struct block block;
    while (all.size - rest.size < SEGMENT_READ_SIZE && segment_next_block(&rest, &block)) continue;
    chunk->blocks = bytes_of(all.data, all.size - rest.size);
    chunk->format = trace_header_format(contents);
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

static void read_part(struct spool *spool, struct spool_chunk *chunk)
{
    REQUIRE(spool->read_mark < spool->end_mark); /* So some part holds it. */
    const struct spool_part *part = spool->parts;
    uint64_t mark = spool->first_mark;
    for (; mark + part->segment.size <= spool->read_mark; part++) mark += part->segment.size;

    uint64_t offset = max_u64(spool->read_mark - mark, TRACE_HEADER_SIZE);
    chunk->incarnation = part->segment.start.incarnation;
    if (part->place == PART_ON_DISK) read_file(spool, &part->segment, mark, offset, chunk);
    if (part->place == PART_IN_MEMORY) read_memory(buffer_bytes(&part->contents), offset, chunk);

    /* Nothing after a torn tail can be trusted. */
    uint64_t end = chunk->blocks.size > 0 ? offset + chunk->blocks.size : part->segment.size;
    spool->read_mark = mark + min_u64(end, part->segment.size);
    pass_unwanted(spool, chunk);
}

bool spool_read(struct spool *spool, struct spool_chunk *chunk)
{
    *chunk = (struct spool_chunk){spool->stream.incarnation, spool->format, {0}};
    uint64_t unread = spool->end_mark - spool->read_mark;
    if (unread == 0) return false;

    struct trace_position newest = {spool->stream.incarnation, spool->next_block - 1};
    bool is_only_newest =
        unread == spool->newest.size || (unread == spool->newest.size + TRACE_HEADER_SIZE &&
                                         spool->parts[spool->part_count - 1].block_count == 1);
    if (spool->newest.size > 0 && is_only_newest && !position_is_before(newest, spool->wanted)) {
        chunk->blocks = buffer_bytes(&spool->newest);
        spool->read_mark = spool->end_mark;
    } else {
        read_part(spool, chunk);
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
    spool_discard_collected_memory(spool);
}
