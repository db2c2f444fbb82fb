/* Decodes the blocks that the block reader chooses, and drops the records that were read before:
 * those of a joined block that overlaps its predecessor, and those before a mark. */
#include "tracer/audit/input/trace_reader.h"

void trace_reader_open(struct trace_reader *reader, const struct trace_set *traces,
                       uint32_t replica, bool follows, struct diagnostics *notes)
{
    *reader = (struct trace_reader){0};
    block_reader_open(&reader->blocks, traces, replica, follows, notes);
}

void trace_reader_seek(struct trace_reader *reader, struct trace_mark mark)
{
    if (mark.counter == 0) return;
    block_reader_seek(&reader->blocks, counter_incarnation(mark.counter), mark.block);
    reader->skip = SKIP_TO_MARK;
    reader->sought = mark;
    reader->last_event = mark.counter;
}

void trace_reader_close(struct trace_reader *reader)
{
    block_reader_close(&reader->blocks);
    decoder_free(&reader->decoder);
}

static void note_range(struct trace_reader *reader)
{
    const struct block_reader *blocks = &reader->blocks;
    size_t count = reader->range_count;
    if (count == 0 || reader->ranges[count - 1].incarnation != blocks->incarnation ||
        reader->ranges[count - 1].end < blocks->first_block) {
        if (count == READ_RANGES_MAX)
            memmove(reader->ranges, reader->ranges + 1, --count * sizeof *reader->ranges);
        reader->ranges[count++] = (struct read_range){blocks->incarnation, blocks->first_block, 0};
    }
    reader->ranges[count - 1].end = blocks->next_block;
    reader->range_count = count;
}

static bool begin_block(struct trace_reader *reader)
{
    struct bytes records = {0};
    bool has_block = block_reader_next(&reader->blocks, &records);
    decoder_reset(&reader->decoder, has_block ? records : (struct bytes){0});
    reader->follows_damage |= reader->blocks.follows_damage;
    if (!has_block) return false;
    reader->follows_hole |= reader->blocks.follows_hole;
    if (reader->skip != SKIP_TO_MARK)
        reader->skip = reader->blocks.overlaps ? SKIP_OVERLAP : SKIP_NONE;
    note_range(reader);
    return true;
}

/* A joined block does not mark where its parts meet, so the counters show what was read before.
 * At the seam a few records that are not events may come twice, which is harmless. */
static bool was_read_before(struct trace_reader *reader, const struct record *record)
{
    if (record->counter > reader->last_event) reader->skip = SKIP_NONE;
    bool is_context = record->kind == RECORD_CONTEXT;
    switch (reader->skip) {
    case SKIP_NONE: return false;
    case SKIP_OVERLAP:
        if (is_context && record->counter == reader->last_event) reader->skip = SKIP_AT_SEAM;
        return true;
    case SKIP_AT_SEAM: return is_context;
    case SKIP_TO_MARK:
        if (record->counter < reader->last_event) return true;
        if (reader->sought.count > 0) {
            reader->sought.count -= !is_context;
            return true;
        }
        if (is_context && !reader->follows_hole) return true;
        reader->skip = SKIP_NONE;
        return false;
    }
    REQUIRE(false);
}

const struct record *trace_reader_sift(struct trace_reader *reader, const struct record *decoded)
{
    for (const struct record *record = decoded;; record = decoder_next(&reader->decoder)) {
        if (record != NULL && counter_incarnation(record->counter) == reader->blocks.incarnation) {
            if (!was_read_before(reader, record)) {
                reader->last_event = record->counter;
                return record;
            }
            if (reader->skip == SKIP_TO_MARK) reader->follows_hole = reader->follows_damage = false;
            continue;
        }
        /* The checksum was sound but the records are not: no copy will be better. */
        if (record != NULL || decoder_failed(&reader->decoder))
            reader->follows_hole = reader->follows_damage = true;
        if (!begin_block(reader)) return NULL;
    }
}

bool trace_reader_covers(const struct trace_reader *reader, const struct trace_gap *gap)
{
    const struct read_range *oldest = reader->ranges;
    if (reader->range_count == 0 || gap->incarnation < oldest->incarnation) return true;
    uint64_t first = gap->first_block, count = gap->block_count;
    if (gap->incarnation == oldest->incarnation && first < oldest->first) {
        count -= min_u64(count, oldest->first - first);
        first = oldest->first;
    }
    for (const struct read_range *range = oldest; range < oldest + reader->range_count; range++) {
        if (range->incarnation == gap->incarnation && range->first <= first && first < range->end &&
            count <= range->end - first)
            return true;
    }
    return count == 0;
}
