/* Reads one replica's records in order and once each. */
#pragma once

#include "tracer/audit/input/block_reader.h"
#include "tracer/record/decoder.h"

#define READ_RANGES_MAX 32

/* A place between two records that is the same in every copy, however its blocks are joined. All
 * zeroes is the beginning. */
struct trace_mark {
    uint64_t counter;
    uint64_t block; /* The first of the stored block in which the stream reached `counter`. */
    uint64_t count; /* The records with that counter that lie before the place, but for contexts. */
};

struct trace_reader {
    struct block_reader blocks;
    struct decoder decoder;

    /* Of the latest record, or of the end. */
    bool follows_hole;   /* Blocks of its stream are missing just before it. */
    bool follows_damage; /* They were damaged. */
    uint64_t last_event;

    enum { SKIP_NONE, SKIP_OVERLAP, SKIP_AT_SEAM, SKIP_TO_MARK } skip;
    struct trace_mark sought;

    /* The latest stretches of blocks that were read, oldest first. */
    struct read_range {
        uint32_t incarnation;
        uint64_t first, end;
    } ranges[READ_RANGES_MAX];
    size_t range_count;
};

/* Borrows `traces`, which `trace_set_select` has sorted, and `notes`, which may be NULL. */
void trace_reader_open(struct trace_reader *reader, const struct trace_set *traces,
                       uint32_t replica, bool follows, struct diagnostics *notes);

/* Before the first record: begins after the mark. */
void trace_reader_seek(struct trace_reader *reader, struct trace_mark mark);

const struct record *trace_reader_sift(struct trace_reader *reader, const struct record *decoded);

/* Valid until the next call. NULL at the end, which for a follower is only the end so far. */
static inline const struct record *trace_reader_next(struct trace_reader *reader)
{
    const struct record *record = decoder_next(&reader->decoder);
    reader->follows_hole = reader->follows_damage = false;
    if (record == NULL || reader->skip != SKIP_NONE ||
        counter_incarnation(record->counter) != reader->blocks.incarnation)
        return trace_reader_sift(reader, record);
    reader->last_event = record->counter;
    return record;
}

/* Moves the mark past the reader's latest record. */
static inline void trace_mark_pass(struct trace_mark *mark, const struct trace_reader *reader)
{
    const struct record *record = &reader->decoder.record;
    if (record->counter != mark->counter || reader->follows_hole)
        *mark = (struct trace_mark){record->counter, reader->blocks.first_block, 0};
    mark->count += record->kind != RECORD_CONTEXT;
}

/* Whether the reader has passed these blocks, or they lie before all that it remembers. */
bool trace_reader_covers(const struct trace_reader *reader, const struct trace_gap *gap);

void trace_reader_close(struct trace_reader *reader);
