/* A replica's stream is a sequence of numbered blocks, and several files may hold copies of them.
 * A file has a cursor only while the reader is within it. The reader always takes the copy that
 * continues the stream best, and marks a hole where none does. */
#include "tracer/audit/input/block_reader.h"

#include <inttypes.h>
#include <stdlib.h>

/* Any more go unnamed. The numbers of the blocks still show what they cost. */
#define DAMAGES_MAX 64

struct damage {
    char *name;
    uint64_t offset;
    uint64_t block; /* Of the reader's incarnation: the one that should have been there. */
};

void block_reader_open(struct block_reader *reader, const struct trace_set *traces,
                       uint32_t replica, bool follows, struct diagnostics *notes)
{
    *reader = (struct block_reader){
        .traces = traces, .notes = notes, .replica = replica, .follows = follows};
    reader->next_file = trace_set_seek(traces, replica, 0, 0);
}

static const struct trace_file *unopened_file(const struct block_reader *reader)
{
    if (reader->next_file == reader->traces->count) return NULL;
    const struct trace_file *file = &reader->traces->files[reader->next_file];
    return file->stream.replica == reader->replica ? file : NULL;
}

static void skip_passed_files(struct block_reader *reader)
{
    while (unopened_file(reader) != NULL &&
           trace_set_ends_before(reader->traces, reader->next_file, reader->incarnation,
                                 reader->next_block))
        reader->next_file++;
}

void block_reader_seek(struct block_reader *reader, uint32_t incarnation, uint64_t block)
{
    REQUIRE(reader->cursor_count == 0);
    reader->incarnation = incarnation;
    reader->next_block = block;
    skip_passed_files(reader);
}

static void note_damage(struct block_reader *reader, struct block_cursor *cursor)
{
    if (cursor->damage_offset != 0 && reader->damage_count < DAMAGES_MAX) {
        reader->damages = array_reserve(reader->damages, &reader->damage_capacity,
                                        reader->damage_count + 1, sizeof *reader->damages);
        reader->damages[reader->damage_count++] = (struct damage){
            copy_string(cursor->file.name), cursor->damage_offset, cursor->expected_block};
    }
    cursor->damage_offset = 0;
}

/* Reports the damage that lies before block `end`. Of this incarnation's blocks, those from
 * `lost_from` to `lost_to` were not read. */
static void settle_damage(struct block_reader *reader, uint64_t lost_from, uint64_t lost_to,
                          uint64_t end)
{
    size_t kept = 0;
    for (size_t i = 0; i < reader->damage_count; i++) {
        struct damage damage = reader->damages[i];
        if (damage.block >= end) {
            reader->damages[kept++] = damage;
            continue;
        }
        bool is_lost = damage.block >= lost_from && damage.block < lost_to;
        reader->follows_damage |= is_lost;
        if (reader->notes != NULL)
            diagnostics_add(reader->notes, DIAGNOSTIC_NOTE, "%s is damaged at byte %" PRIu64 ".%s",
                            damage.name, damage.offset,
                            is_lost ? "" : " Another copy of that block was read.");
        free(damage.name);
    }
    reader->damage_count = kept;
}

static void close_spent(struct block_reader *reader)
{
    size_t kept = 0;
    for (size_t i = 0; i < reader->cursor_count; i++) {
        struct block_cursor *cursor = &reader->cursors[i];
        if (cursor->is_spent) {
            note_damage(reader, cursor);
            block_cursor_close(cursor);
        } else if (kept++ != i) {
            reader->cursors[kept - 1] = *cursor;
        }
    }
    reader->cursor_count = kept;
}

static uint64_t block_end(const struct block_cursor *cursor)
{
    return cursor->block.first + cursor->block.count;
}

static void advance(struct block_reader *reader, struct block_cursor *cursor)
{
    reader->bytes_read += BLOCK_HEADER_SIZE + cursor->block.stored.size;
    block_cursor_advance(cursor);
}

static bool load(struct block_reader *reader, struct block_cursor *cursor)
{
    if (!reader->failed && !block_cursor_load(cursor, &reader->error)) reader->failed = true;
    if (cursor->has_block) note_damage(reader, cursor);
    return cursor->has_block && !reader->failed;
}

/* Moves the cursor to its first block that has something new, if it has one. */
static bool catch_up(struct block_reader *reader, struct block_cursor *cursor)
{
    uint64_t wanted = max_u64(reader->next_block, cursor->file.blocks_from);
    for (; load(reader, cursor); advance(reader, cursor)) {
        if (block_end(cursor) > wanted) return true;
    }
    return false;
}

/* Opens the next file of this incarnation, if it begins at or before `block`. */
static bool open_next(struct block_reader *reader, uint64_t block)
{
    const struct trace_file *file = unopened_file(reader);
    if (file == NULL || file->stream.incarnation != reader->incarnation ||
        file->first_block > block)
        return false;
    close_spent(reader);
    reader->cursors = array_reserve(reader->cursors, &reader->cursor_capacity,
                                    reader->cursor_count + 1, sizeof *reader->cursors);
    block_cursor_open(&reader->cursors[reader->cursor_count++], file, reader->follows);
    reader->next_file++;
    reader->unopened_from.incarnation = reader->incarnation;
    reader->unopened_from.first_block = file->first_block + 1;
    return true;
}

/* Of the blocks that leave the least out, the one that reaches furthest. */
static struct block_cursor *choose_in_stream(struct block_reader *reader)
{
    struct block_cursor *best;
    uint64_t best_start;
    do {
        best = NULL;
        best_start = UINT64_MAX;
        for (size_t i = 0; i < reader->cursor_count; i++) {
            struct block_cursor *cursor = &reader->cursors[i];
            if (!catch_up(reader, cursor)) continue;
            uint64_t start = max_u64(cursor->block.first, reader->next_block);
            if (best == NULL || start < best_start ||
                (start == best_start && block_end(cursor) > block_end(best))) {
                best = cursor;
                best_start = start;
            }
        }
    } while (!reader->failed && open_next(reader, best_start));
    return reader->failed ? NULL : best;
}

static struct block_cursor *choose(struct block_reader *reader)
{
    for (;;) {
        struct block_cursor *cursor = choose_in_stream(reader);
        if (cursor != NULL || reader->failed) return cursor;
        const struct trace_file *next = unopened_file(reader);
        if (next == NULL && reader->follows) return NULL;
        close_spent(reader);
        settle_damage(reader, reader->next_block, UINT64_MAX, UINT64_MAX);
        if (next == NULL) return NULL;
        reader->incarnation = next->stream.incarnation;
        reader->next_block = 0;
    }
}

/* A collector joins blocks end to end, so copies that begin together have the same bytes. A replica
 * that was rolled back numbers other records with the same incarnation and blocks. */
static void compare_copy(struct block_reader *reader, struct block_cursor *copy,
                         struct bytes records)
{
    uint64_t next = reader->first_block;
    while (copy->has_block && copy->block.first == next && block_end(copy) <= reader->next_block) {
        struct bytes part;
        if (!block_records(&copy->block, &reader->copy_codec, &part)) return;
        if (!bytes_start_with(records, part)) {
            reader->contradicted = reader->incarnation;
            return;
        }
        if (part.size > 0) records = bytes_of(records.data + part.size, records.size - part.size);
        next = block_end(copy);
        advance(reader, copy);
        load(reader, copy);
    }
}

bool block_reader_next(struct block_reader *reader, struct bytes *records)
{
    reader->follows_damage = false;
    struct block_cursor *cursor;
    while ((cursor = choose(reader)) != NULL &&
           !block_records(&cursor->block, &reader->codec, records)) {
        cursor->damage_offset = cursor->offset;
        note_damage(reader, cursor);
        advance(reader, cursor);
    }
    if (cursor == NULL) return false;

    uint64_t first = cursor->block.first;
    settle_damage(reader, reader->next_block, first, block_end(cursor));
    reader->follows_hole = first > reader->next_block || reader->follows_damage;
    reader->overlaps = first < reader->next_block;
    reader->is_abandoned = false;
    reader->first_block = first;
    reader->next_block = block_end(cursor);
    for (size_t i = 0; i < reader->cursor_count; i++) {
        struct block_cursor *copy = &reader->cursors[i];
        if (copy != cursor) compare_copy(reader, copy, *records);
        reader->is_abandoned |= copy->file.is_abandoned &&
                                (copy == cursor || copy->expected_block >= reader->next_block);
    }
    advance(reader, cursor);
    return true;
}

static const struct trace_file *find_again(const struct trace_set *traces,
                                           const struct trace_file *old)
{
    size_t at =
        trace_set_seek(traces, old->stream.replica, old->stream.incarnation, old->first_block);
    for (; at < traces->count && traces->files[at].first_block == old->first_block; at++) {
        if (strcmp(traces->files[at].name, old->name) == 0) return &traces->files[at];
    }
    return NULL;
}

void block_reader_refresh(struct block_reader *reader)
{
    for (size_t i = 0; i < reader->cursor_count; i++) {
        struct block_cursor *cursor = &reader->cursors[i];
        const struct trace_file *file = find_again(reader->traces, &cursor->file);
        if (file != NULL) block_cursor_update(cursor, file);
        if (file == NULL && cursor->file.is_in_memory)
            block_cursor_update(cursor, &(struct trace_file){0});
    }
    reader->next_file =
        trace_set_seek(reader->traces, reader->replica, reader->unopened_from.incarnation,
                       reader->unopened_from.first_block);
    skip_passed_files(reader);
}

uint64_t block_reader_unread_size(const struct block_reader *reader)
{
    uint64_t size = 0;
    for (size_t i = 0; i < reader->cursor_count; i++) {
        const struct block_cursor *cursor = &reader->cursors[i];
        if (!cursor->is_spent)
            size += cursor->file.size - min_u64(cursor->file.size, cursor->offset);
    }
    const struct trace_set *traces = reader->traces;
    for (size_t i = reader->next_file;
         i < traces->count && traces->files[i].stream.replica == reader->replica; i++)
        size += traces->files[i].size;
    return size;
}

void block_reader_rest(struct block_reader *reader)
{
    for (size_t i = 0; i < reader->cursor_count; i++) block_cursor_rest(&reader->cursors[i]);
    block_codec_free(&reader->codec);
    block_codec_free(&reader->copy_codec);
}

void block_reader_close(struct block_reader *reader)
{
    block_reader_rest(reader);
    for (size_t i = 0; i < reader->cursor_count; i++) block_cursor_close(&reader->cursors[i]);
    for (size_t i = 0; i < reader->damage_count; i++) free(reader->damages[i].name);
    free(reader->cursors);
    free(reader->damages);
}
