/* A segment is one trace file: a stretch of one stream, named for the block that it starts at.
 * A spool and a collector's directory are both flat sets of segments. */
#pragma once

#include "proto/support/disk.h"
#include "tracer/record/block.h"

#define SEGMENT_NAME_MAX 64
#define SEGMENT_READ_SIZE (256 * KIB)

/* A place in all that one replica has ever recorded. */
struct trace_position {
    uint32_t incarnation;
    uint64_t block;
};

struct segment {
    uint32_t replica;
    struct trace_position start;
    uint64_t size;
    char name[SEGMENT_NAME_MAX];
};

/* All zeroes is empty. */
struct segment_list {
    struct segment *items;
    size_t count, capacity;
};

static inline bool position_is_before(struct trace_position a, struct trace_position b)
{
    return a.incarnation != b.incarnation ? a.incarnation < b.incarnation : a.block < b.block;
}

struct segment segment_make(uint32_t replica, struct trace_position start);

/* Finds the segments on `disk`, in order of replica and then of position. */
bool segment_list_load(struct segment_list *list, struct disk *disk, struct error *error);
void segment_list_add(struct segment_list *list, const struct segment *segment);
void segment_list_remove(struct segment_list *list, size_t index);
void segment_list_free(struct segment_list *list);

/* Opens the file and checks its header against its name. */
struct disk_file *segment_open(struct disk *disk, const struct segment *segment,
                               enum disk_mode mode, uint64_t *cluster, struct error *error);

bool segment_read_format(struct disk_file *file, uint32_t *format, struct error *error);

/* Fills `blocks` with the sound blocks at `offset`: about SEGMENT_READ_SIZE of them, or one larger
 * one. It is left empty at the end of the file, and at a torn or damaged block. */
bool segment_read(struct disk_file *file, uint64_t offset, struct buffer *blocks,
                  struct error *error);

/* Takes the first block off what `segment_read` gave. False when none is left. */
bool segment_next_block(struct bytes *blocks, struct block *block);

/* Where the sound blocks end: as an offset, and as the number of the block that would follow. */
bool segment_find_end(struct disk_file *file, const struct segment *segment, uint64_t *offset,
                      uint64_t *next_block, struct error *error);
