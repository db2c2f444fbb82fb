/* Think of the spool's parts as laid end to end. A mark is a byte offset on that line. The parts
 * lie from `first_mark` to `end_mark`. The uplink has read up to `read_mark`, and the collector has
 * synced up to `released_mark`. Discarding what lies beyond that makes a gap. */
#pragma once

#include "tracer/record/spool.h"

#define GAPS_MAX 32

enum part_place {
    PART_ON_DISK,
    PART_IN_MEMORY, /* The disk could not take it or keep it, and the collector may yet. */
    PART_GONE,      /* It only holds its place on the line, until the parts before it go. */
};

/* A segment, wherever it is. */
struct spool_part {
    struct segment segment;
    enum part_place place;
    struct buffer contents; /* Those of the file, while it is in memory. */
    uint64_t block_count;   /* In this incarnation only. */
};

struct spool {
    struct disk *disk;
    struct stream_id stream;
    uint32_t format;
    uint64_t size_max; /* As opened. */
    uint64_t limit;    /* At present, which is no more. */
    uint64_t synced_counter;

    struct spool_part *parts;
    size_t part_count, part_capacity;
    uint64_t disk_size, memory_size;
    uint64_t first_mark, end_mark, released_mark;
    bool last_part_grows;
    struct disk_file *writing; /* Of the last part, while that grows on the disk. */
    uint64_t next_block;
    struct buffer newest; /* The last block on the line, or empty. */

    struct trace_gap gaps[GAPS_MAX]; /* Those that no block tells of yet. */
    size_t gap_count;
    uint64_t lost_blocks, lost_at_us;
    uint64_t timed_mark, timed_at_us; /* One write at a time is timed until it is released. */
    uint64_t now_us, warned_at_us;
    bool has_warned;

    bool has_reader, reader_is_connected;
    struct error reader_problem;
    uint64_t read_mark;
    struct trace_position wanted; /* Reading passes over the blocks before it. */
    struct disk_file *reading;
    uint64_t reading_mark; /* Where that file begins. */
    uint32_t reading_format;
    struct buffer read;
};

static inline void spool_close_file(struct disk_file **file)
{
    disk_close(*file);
    *file = NULL;
}

static inline void spool_check_marks(const struct spool *spool)
{
    REQUIRE(spool->first_mark <= spool->read_mark && spool->read_mark <= spool->end_mark);
    REQUIRE(spool->first_mark <= spool->released_mark && spool->released_mark <= spool->end_mark);
    REQUIRE(spool->disk_size + spool->memory_size <= spool->end_mark - spool->first_mark);
    REQUIRE(spool->part_count > 0 ||
            (spool->first_mark == spool->end_mark && !spool->last_part_grows));
}

/* spool.c */
void spool_end_part(struct spool *spool);
void spool_warn(struct spool *spool, const char *what, const char *why);
void spool_note_gap(struct spool *spool, struct trace_position start, uint64_t block_count);

/* spool_limits.c */
uint64_t spool_segment_size(const struct spool *spool);
void spool_make_room_on_disk(struct spool *spool, uint64_t size);
void spool_make_room_in_memory(struct spool *spool, uint64_t size);
void spool_discard_collected_file(struct spool *spool); /* The oldest, if it is collected. */
void spool_discard_collected_memory(struct spool *spool);
