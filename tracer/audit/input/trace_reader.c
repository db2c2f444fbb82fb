/* A replica's stream is a sequence of numbered blocks, and several files may hold copies of
 * them. Each file has a cursor. The reader always takes the copy that continues the stream best,
 * and marks a hole where none does. */
#include "tracer/audit/input/trace_reader.h"

#include <inttypes.h>
#include <stdlib.h>

#define READ_SIZE (256 * KIB)

struct file_cursor {
    const struct trace_file *file;
    uint64_t offset;     /* Of `block`. */
    struct bytes window; /* The file's bytes from `offset` on. */
    struct buffer scratch;
    struct block block;
    bool has_block, is_finished;
    bool is_damaged;         /* At `offset`. */
    uint64_t expected_block; /* The number that follows its last sound block. */
};

struct stream_range {
    uint32_t incarnation;
    uint64_t first, end;
};

void trace_reader_open(struct trace_reader *reader, const struct trace_file *files, size_t count)
{
    *reader = (struct trace_reader){.cursor_count = count};
    reader->cursors = allocate_zeroed(count, sizeof *reader->cursors);
    for (size_t i = 0; i < count; i++) {
        reader->cursors[i].file = &files[i];
        reader->cursors[i].offset = TRACE_HEADER_SIZE;
        reader->cursors[i].expected_block = files[i].first_block;
    }
}

void trace_reader_close(struct trace_reader *reader)
{
    for (size_t i = 0; i < reader->cursor_count; i++) buffer_free(&reader->cursors[i].scratch);
    free(reader->cursors);
    free(reader->ranges);
    block_codec_free(&reader->codec);
    decoder_free(&reader->decoder);
}

static void finish(struct file_cursor *cursor, bool is_damaged)
{
    cursor->is_finished = true;
    cursor->is_damaged = is_damaged;
    cursor->has_block = false;
    buffer_free(&cursor->scratch);
}

static bool refill(struct trace_reader *reader, struct file_cursor *cursor, size_t size)
{
    if (trace_file_read(cursor->file, cursor->offset, size, &cursor->scratch, &cursor->window,
                        &reader->error))
        return true;
    reader->failed = true;
    return false;
}

/* After a power loss a file can end in zeroes where its last writes were to go. */
static bool ends_in_zeroes(const struct file_cursor *cursor)
{
    for (size_t i = 0; i < cursor->window.size; i++) {
        if (cursor->window.data[i] != 0) return false;
    }
    return cursor->offset + cursor->window.size == cursor->file->size;
}

static void load_block(struct trace_reader *reader, struct file_cursor *cursor)
{
    enum block_status status = block_read(cursor->window, &cursor->block);
    /* Twice at most: once for the header, and once for the length that it gives. */
    for (int round = 0; round < 2 && status == BLOCK_CUT; round++) {
        size_t size = max_u64(READ_SIZE, BLOCK_HEADER_SIZE + cursor->block.stored.size);
        if (!refill(reader, cursor, size)) break;
        status = block_read(cursor->window, &cursor->block);
    }
    cursor->has_block = status == BLOCK_WHOLE;
    if (!cursor->has_block) finish(cursor, status == BLOCK_DAMAGED && !ends_in_zeroes(cursor));
}

static uint64_t block_end(const struct file_cursor *cursor)
{
    return cursor->block.first + cursor->block.count;
}

/* Moves the cursor to its first block that has something new. */
static void catch_up(struct trace_reader *reader, struct file_cursor *cursor)
{
    while (!cursor->is_finished) {
        if (!cursor->has_block) load_block(reader, cursor);
        if (!cursor->has_block || block_end(cursor) > reader->next_block) return;
        size_t size = BLOCK_HEADER_SIZE + cursor->block.stored.size;
        cursor->expected_block = block_end(cursor);
        cursor->offset += size;
        cursor->window = bytes_of(cursor->window.data + size, cursor->window.size - size);
        cursor->has_block = false;
        reader->bytes_read += size;
    }
}

/* Of the blocks that leave the least out, the one that reaches furthest. */
static struct file_cursor *choose_in_stream(struct trace_reader *reader)
{
    struct file_cursor *best = NULL;
    uint64_t best_start = UINT64_MAX;
    for (size_t i = reader->first_open; i < reader->cursor_count; i++) {
        struct file_cursor *cursor = &reader->cursors[i];
        if (cursor->file->stream.incarnation != reader->incarnation ||
            cursor->file->first_block > best_start)
            break;
        catch_up(reader, cursor);
        if (cursor->is_finished) {
            if (i == reader->first_open) reader->first_open++;
            continue;
        }
        uint64_t start = max_u64(cursor->block.first, reader->next_block);
        if (best == NULL || start < best_start ||
            (start == best_start && block_end(cursor) > block_end(best))) {
            best = cursor;
            best_start = start;
        }
    }
    return best;
}

static struct file_cursor *choose_block(struct trace_reader *reader)
{
    while (reader->first_open < reader->cursor_count && !reader->failed) {
        uint32_t incarnation = reader->cursors[reader->first_open].file->stream.incarnation;
        if (incarnation != reader->incarnation) reader->next_block = 0;
        reader->incarnation = incarnation;
        struct file_cursor *cursor = choose_in_stream(reader);
        if (cursor != NULL) return cursor;
    }
    return NULL;
}

static void note_range(struct trace_reader *reader, const struct file_cursor *cursor)
{
    if (reader->next_block == 0 || cursor->block.first > reader->next_block) {
        reader->ranges = array_reserve(reader->ranges, &reader->range_capacity,
                                       reader->range_count + 1, sizeof *reader->ranges);
        reader->ranges[reader->range_count++] =
            (struct stream_range){reader->incarnation, cursor->block.first, 0};
    }
    reader->ranges[reader->range_count - 1].end = reader->next_block = block_end(cursor);
}

static bool begin_block(struct trace_reader *reader)
{
    for (struct file_cursor *cursor; (cursor = choose_block(reader)) != NULL;) {
        struct bytes records;
        if (!block_records(&cursor->block, &reader->codec, &records)) {
            finish(cursor, true);
            continue;
        }
        reader->follows_hole |= cursor->block.first > reader->next_block;
        reader->overlap =
            cursor->block.first < reader->next_block ? OVERLAP_SKIPPING : OVERLAP_NONE;
        note_range(reader, cursor);
        reader->current = cursor;
        decoder_reset(&reader->decoder, records);
        return true;
    }
    return false;
}

/* A joined block does not mark where its parts meet, so the counters show what was read before.
 * At the seam a few records that are not events may come twice, which is harmless. */
static bool was_read_before(struct trace_reader *reader, const struct record *record)
{
    if (reader->overlap == OVERLAP_NONE) return false;
    if (record->counter > reader->last_event) {
        reader->overlap = OVERLAP_NONE;
        return false;
    }
    if (record->kind != RECORD_CONTEXT) return reader->overlap == OVERLAP_SKIPPING;
    if (record->counter == reader->last_event) reader->overlap = OVERLAP_AT_SEAM;
    return true;
}

/* The checksum was sound but the records are not: no copy will be better. */
static void abandon_block(struct trace_reader *reader)
{
    reader->current->expected_block = UINT64_MAX;
    finish(reader->current, true);
    decoder_reset(&reader->decoder, (struct bytes){0});
    reader->follows_hole = true;
}

const struct record *trace_reader_next(struct trace_reader *reader)
{
    reader->follows_hole = false;
    for (;;) {
        const struct record *record = decoder_next(&reader->decoder);
        if (record == NULL) {
            if (decoder_failed(&reader->decoder)) abandon_block(reader);
            if (!begin_block(reader)) return NULL;
        } else if (counter_incarnation(record->counter) != reader->incarnation) {
            abandon_block(reader);
        } else if (!was_read_before(reader, record)) {
            reader->last_event = record->counter;
            return record;
        }
    }
}

static bool has_read(const struct trace_reader *reader, uint32_t incarnation, uint64_t first,
                     uint64_t count)
{
    for (size_t i = 0; i < reader->range_count; i++) {
        const struct stream_range *range = &reader->ranges[i];
        if (range->incarnation == incarnation && range->first <= first && first < range->end &&
            count <= range->end - first)
            return true;
    }
    return false;
}

bool trace_reader_covers(const struct trace_reader *reader, const struct trace_gap *gap)
{
    const struct stream_range *oldest = reader->ranges;
    if (reader->range_count == 0 || gap->incarnation < oldest->incarnation) return true;
    uint64_t before = 0;
    if (gap->incarnation == oldest->incarnation && gap->first_block < oldest->first)
        before = min_u64(gap->block_count, oldest->first - gap->first_block);
    return before == gap->block_count ||
           has_read(reader, gap->incarnation, gap->first_block + before, gap->block_count - before);
}

void trace_reader_report_damage(const struct trace_reader *reader, struct diagnostics *diagnostics)
{
    for (size_t i = 0; i < reader->cursor_count; i++) {
        const struct file_cursor *cursor = &reader->cursors[i];
        if (!cursor->is_damaged) continue;
        bool has_copy =
            has_read(reader, cursor->file->stream.incarnation, cursor->expected_block, 1);
        diagnostics_add(diagnostics, has_copy ? DIAGNOSTIC_NOTE : DIAGNOSTIC_LOSS,
                        "%s is damaged at byte %" PRIu64 ". %s", cursor->file->name, cursor->offset,
                        has_copy ? "Another copy of that block was read."
                                 : "The rest of the file was left out.");
    }
}
