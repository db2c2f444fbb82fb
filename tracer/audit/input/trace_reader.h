/* Reads one replica's records in order and once each, however its files overlap. */
#pragma once

#include "tracer/audit/input/diagnostics.h"
#include "tracer/audit/input/trace_set.h"
#include "tracer/record/decoder.h"

struct trace_reader {
    /* Of the latest record. */
    uint32_t incarnation;
    bool follows_hole; /* Blocks of its stream are missing just before it. */

    uint64_t bytes_read;
    bool failed; /* A file could not be read, and `error` says why. */
    struct error error;

    struct file_cursor *cursors;
    size_t cursor_count, first_open;
    struct stream_range *ranges; /* The blocks read so far. */
    size_t range_count, range_capacity;
    uint64_t next_block;
    uint64_t last_event;
    enum { OVERLAP_NONE, OVERLAP_SKIPPING, OVERLAP_AT_SEAM } overlap;
    struct file_cursor *current;
    struct block_codec codec;
    struct decoder decoder;
};

/* Borrows `files`, which are one replica's, as `trace_set_select` sorted them. */
void trace_reader_open(struct trace_reader *reader, const struct trace_file *files, size_t count);

/* Valid until the next call. NULL at the end. */
const struct record *trace_reader_next(struct trace_reader *reader);

/* Whether the reader has passed these blocks, or they lie before the first that it found. */
bool trace_reader_covers(const struct trace_reader *reader, const struct trace_gap *gap);

/* After the last record: reports the damage that no other file made good. */
void trace_reader_report_damage(const struct trace_reader *reader, struct diagnostics *diagnostics);
void trace_reader_close(struct trace_reader *reader);
