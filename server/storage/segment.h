/* The write-ahead log's format: preallocated files of checksummed batches of records.
 *
 *     | header | batch | batch | ...                | mark |
 *
 * Each part is padded with zeroes to whole sectors, so no write touches a sector that an earlier
 * one has made durable. Format 1 had no padding, and had its mark in the header. It is only read.
 *
 * A batch begins with the store's random id. That lets recovery look for sound batches beyond a bad
 * one, and no value that a client wrote can pass for a batch. */
#pragma once

#include "proto/clock/vector_clock.h"
#include "proto/support/cursor.h"
#include "proto/support/disk.h"
#include "server/core/durable.h"
#include "server/core/keyspace.h"

#define LOG_FORMAT_VERSION 2
#define LOG_SEGMENT_HEADER_SIZE 44
#define LOG_SEGMENT_SIZE_MAX GIB
#define BATCH_HEADER_SIZE 28

/* An old segment, kept to become a new one. Writing over blocks that a file has changes no
 * metadata, so it syncs sooner. Its batches all have lower numbers than any that follow. */
#define LOG_SPARE_FILE "log.spare"
#define LOG_DRAFT_FILE "log.new"

/* The last record of every batch, so that older segments can go. */
struct batch_trailer {
    uint32_t incarnation;
    struct hard_state hard_state;
    struct vector_clock clock;
};

/* The numbers are stored, in one byte. */
enum log_record_kind { LOG_ENTRY = 1, LOG_REGISTER = 2, LOG_RESET = 3, LOG_TRAILER = 4 };

struct log_record {
    enum log_record_kind kind;
    uint64_t index;         /* An entry replaces the log from here on. A reset, all through here. */
    struct log_entry entry; /* A reset has only the term. */
    unsigned store;
    struct bytes key;
    struct cell cell;
    struct batch_trailer trailer;
};

/* What a segment's header says. */
struct log_segment {
    uint32_t format;
    uint32_t sector_size; /* 1 in format 1. */
    uint64_t store_id, first_batch, size;
};

struct log_segment_name {
    char text[sizeof "log-0123456789abcdef"];
};

struct log_segment_name log_segment_name(uint64_t first_batch);
bool log_segment_parse_name(const char *name, uint64_t *first_batch);

/* Rounds up to whole sectors. */
uint64_t log_pad(uint64_t size, uint32_t sector_size);
void log_put_padding(struct buffer *out, uint32_t sector_size);
bool log_is_padding(struct bytes bytes);

/* The least size of a segment with so many bytes for batches. */
uint64_t log_segment_size_for(uint64_t room, uint32_t sector_size);

/* The room for batches lies between these two offsets. */
uint64_t log_segment_start(const struct log_segment *segment);
uint64_t log_segment_end(const struct log_segment *segment);

/* Atomic and durable. If the error is a lack of space, nothing is left of the attempt, nor of the
 * spare that it took. */
struct disk_file *log_segment_create(struct disk *disk, const struct log_segment *segment,
                                     bool from_spare, struct error *error);

/* False if `file` does not start with a sound header. `segment->format` is set even then, or 0. */
bool log_segment_read_header(struct bytes file, struct log_segment *segment);

/* A segment is marked, durably, before anything goes into the next. So the loss of the newest file
 * does not pass for a shorter log. Its batches end at `used`. One of format 1 stays unmarked if
 * they reach its last sector. */
bool log_segment_mark_continued(struct disk *disk, struct disk_file *file,
                                const struct log_segment *segment, uint64_t used,
                                struct error *error);
bool log_segment_is_continued(const struct log_segment *segment, struct bytes whole_file);

/* Syncs a segment. A failure is never reported as a lack of space, since it must not be retried. */
bool log_segment_sync(struct disk_file *file, struct error *error);

void batch_put_entry(struct buffer *batch, uint64_t index, const struct log_entry *entry);
void batch_put_register(struct buffer *batch, unsigned store, struct bytes key,
                        const struct cell *cell);
void batch_put_reset(struct buffer *batch, uint64_t index, uint64_t term);
void batch_put_trailer(struct buffer *batch, const struct batch_trailer *trailer);
void batch_finish(struct buffer *batch, uint64_t store_id, uint64_t number);

/* Takes a batch and its padding, if they are sound. Otherwise it leaves `in` as it is. */
bool batch_take(struct cursor *in, const struct log_segment *segment, uint64_t *number,
                struct bytes *records);

/* Whether a sound batch numbered above `number` lies anywhere in `input`. */
bool batch_follows(struct bytes input, uint64_t store_id, uint64_t number);

/* False at the end, and at bad input, which sets `in->failed`. The record borrows from the input.
 */
bool batch_next_record(struct cursor *in, struct log_record *record);
