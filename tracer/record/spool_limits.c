/* Keeping a spool within its limits. The oldest part goes first, and so collected trace goes before
 * any other. A file that a connected collector has yet to sync moves to memory instead. */
#include "tracer/record/spool_internal.h"

/* Removing a file holds up the loop for a time that grows with its size. */
#define SEGMENT_SIZE_USUAL (4 * MIB)
#define SEGMENTS_MIN 8
#define PARTS_MAX 4096

/* A part, and where it begins on the line. */
struct located_part {
    struct spool_part *part;
    uint64_t mark;
};

uint64_t spool_segment_size(const struct spool *spool)
{
    return max_u64(min_u64(spool->limit / SEGMENTS_MIN, SEGMENT_SIZE_USUAL),
                   spool->limit / (PARTS_MAX / 2));
}

/* There must be one. */
static struct located_part find_oldest(const struct spool *spool, enum part_place place)
{
    uint64_t mark = spool->first_mark;
    for (size_t i = 0;; mark += spool->parts[i++].segment.size) {
        REQUIRE(i < spool->part_count);
        if (spool->parts[i].place == place) return (struct located_part){&spool->parts[i], mark};
    }
}

static bool is_collected(const struct spool *spool, struct located_part at)
{
    return at.mark + at.part->segment.size <= spool->released_mark;
}

static bool is_last(const struct spool *spool, const struct spool_part *part)
{
    return part == &spool->parts[spool->part_count - 1];
}

static uint64_t count_blocks(const struct spool *spool, const struct spool_part *part)
{
    const struct segment *segment = &part->segment;
    if (segment->start.incarnation == spool->stream.incarnation) return part->block_count;
    if (!is_last(spool, part) && part[1].segment.start.incarnation == segment->start.incarnation)
        return part[1].segment.start.block - segment->start.block;

    struct error ignored;
    uint64_t cluster;
    uint64_t offset;
    uint64_t next_block = segment->start.block;
    struct disk_file *file = segment_open(spool->disk, segment, DISK_READ, &cluster, &ignored);
    if (file != NULL) segment_find_end(file, segment, &offset, &next_block, &ignored);
    disk_close(file);
    return next_block - segment->start.block;
}

static void remove_file(struct spool *spool, struct located_part at)
{
    struct error error;
    if (is_last(spool, at.part)) spool_end_part(spool);
    if (spool->reading_mark == at.mark) spool_close_file(&spool->reading);
    if (!disk_remove(spool->disk, at.part->segment.name, &error))
        spool_warn(spool, "an old trace file stays", error.message);
    spool->disk_size -= at.part->segment.size;
}

/* Parts that are gone leave the start of the line, and elsewhere neighbours become one. */
static void close_up(struct spool *spool)
{
    size_t kept = 0;
    for (size_t i = 0; i < spool->part_count; i++) {
        const struct spool_part *part = &spool->parts[i];
        if (part->place == PART_GONE && kept == 0) {
            spool->first_mark += part->segment.size;
        } else if (part->place == PART_GONE && spool->parts[kept - 1].place == PART_GONE) {
            spool->parts[kept - 1].segment.size += part->segment.size;
        } else {
            spool->parts[kept++] = *part;
        }
    }
    spool->part_count = kept;
    spool->released_mark = max_u64(spool->released_mark, spool->first_mark);
    spool->read_mark = max_u64(spool->read_mark, spool->first_mark);
    spool_check_marks(spool);
}

static void discard(struct spool *spool, struct located_part at)
{
    struct spool_part *part = at.part;
    REQUIRE(part->place != PART_GONE);
    if (!is_collected(spool, at)) {
        spool_note_gap(spool, part->segment.start, count_blocks(spool, part));
        /* With no collector, turning over is the spool's normal life. */
        if (spool->has_reader)
            spool_warn(spool, "the trace has a gap",
                       "the spool filled before the collector took it");
    }
    if (part->place == PART_ON_DISK) {
        remove_file(spool, at);
    } else {
        if (is_last(spool, part)) spool_end_part(spool);
        spool->memory_size -= part->segment.size;
        buffer_free(&part->contents);
    }
    part->place = PART_GONE;
    close_up(spool);
}

static bool move_to_memory(struct spool *spool, struct located_part at)
{
    struct spool_part *part = at.part;
    if (!spool->reader_is_connected || is_collected(spool, at) ||
        part->segment.start.incarnation != spool->stream.incarnation ||
        spool->memory_size + part->segment.size > SPOOL_MEMORY_SIZE_MAX)
        return false;
    struct error ignored;
    struct disk_file *file = disk_open(spool->disk, part->segment.name, DISK_READ, &ignored);
    bool ok = file != NULL && disk_read(file, 0, part->segment.size, &part->contents, &ignored) &&
              part->contents.size == part->segment.size;
    disk_close(file);
    if (!ok) {
        buffer_free(&part->contents);
        return false;
    }
    remove_file(spool, at);
    part->place = PART_IN_MEMORY;
    spool->memory_size += part->segment.size;
    return true;
}

void spool_discard_collected_file(struct spool *spool)
{
    if (spool->disk_size == 0) return;
    struct located_part oldest = find_oldest(spool, PART_ON_DISK);
    if (is_collected(spool, oldest)) discard(spool, oldest);
}

void spool_discard_collected_memory(struct spool *spool)
{
    while (spool->memory_size > 0) {
        struct located_part oldest = find_oldest(spool, PART_IN_MEMORY);
        if (!is_collected(spool, oldest)) return;
        discard(spool, oldest);
    }
}

void spool_make_room_on_disk(struct spool *spool, uint64_t size)
{
    while (spool->part_count >= PARTS_MAX)
        discard(spool, (struct located_part){&spool->parts[0], spool->first_mark});
    while (spool->disk_size > 0 && spool->disk_size + size > spool->limit) {
        struct located_part oldest = find_oldest(spool, PART_ON_DISK);
        if (!move_to_memory(spool, oldest)) discard(spool, oldest);
    }

    /* One at a time, to spread the cost. */
    if (spool->disk_size > SPOOL_SIZE_KEPT &&
        spool->disk_size - find_oldest(spool, PART_ON_DISK).part->segment.size >= SPOOL_SIZE_KEPT)
        spool_discard_collected_file(spool);
}

void spool_make_room_in_memory(struct spool *spool, uint64_t size)
{
    while (spool->memory_size > 0 && spool->memory_size + size > SPOOL_MEMORY_SIZE_MAX)
        discard(spool, find_oldest(spool, PART_IN_MEMORY));
}

void spool_set_limit(struct spool *spool, uint64_t size)
{
    spool->limit = min_u64(max_u64(size, SPOOL_SIZE_MIN), spool->size_max);
    spool_make_room_on_disk(spool, 0);
}

uint64_t spool_disk_size(const struct spool *spool)
{
    return spool->disk_size;
}
