/* The write-ahead log's format: preallocated files of checksummed batches of records.
 *
 * A batch begins with the store's random id. That lets recovery look for sound batches beyond a bad
 * one, and no value that a client wrote can pass for a batch. */
#pragma once

#include "proto/clock/vector_clock.h"
#include "proto/support/cursor.h"
#include "proto/support/disk.h"
#include "server/core/durable.h"
#include "server/core/keyspace.h"

#define LOG_SEGMENT_HEADER_SIZE 44
#define LOG_SEGMENT_SIZE_MAX GIB
#define BATCH_HEADER_SIZE 28

/* An old segment, kept to become a new one. Writing over blocks that a file has changes no
 * metadata, so it syncs sooner. Its batches all have lower numbers than any that follow. */
#define LOG_SPARE_FILE "log.spare"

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

struct log_segment_name {
    char text[sizeof "log-0123456789abcdef"];
};

struct log_segment_name log_segment_name(uint64_t first_batch);
bool log_segment_parse_name(const char *name, uint64_t *first_batch);

/* Atomic and durable. */
struct disk_file *log_segment_create(struct disk *disk, uint64_t store_id, uint64_t first_batch,
                                     uint64_t size, bool from_spare, struct error *error);
/* Whether `file` is, in full, the segment that its name says. */
bool log_segment_is_whole(struct bytes file, uint64_t store_id, uint64_t first_batch);

/* A segment is marked, durably, before anything goes into the next. So the loss of the newest file
 * does not pass for a shorter log. */
bool log_segment_mark_continued(struct disk_file *file, struct error *error);
bool log_segment_is_continued(struct bytes whole_file);

void batch_put_entry(struct buffer *batch, uint64_t index, const struct log_entry *entry);
void batch_put_register(struct buffer *batch, unsigned store, struct bytes key,
                        const struct cell *cell);
void batch_put_reset(struct buffer *batch, uint64_t index, uint64_t term);
void batch_put_trailer(struct buffer *batch, const struct batch_trailer *trailer);
void batch_finish(struct buffer *batch, uint64_t store_id, uint64_t number);

/* Checks the batch that `input` starts with. It takes BATCH_HEADER_SIZE + records->size bytes. */
bool batch_read(struct bytes input, uint64_t store_id, uint64_t *number, struct bytes *records);

/* Whether a sound batch numbered above `number` lies anywhere in `input`. */
bool batch_follows(struct bytes input, uint64_t store_id, uint64_t number);

/* False at the end, and at bad input, which sets `in->failed`. The record borrows from the input.
 */
bool batch_next_record(struct cursor *in, struct log_record *record);
