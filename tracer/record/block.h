/* The trace file: a header that names the stream, then checksummed blocks of records.
 *
 * A stream is one incarnation of one replica. The replica numbers its blocks from 0. The collector
 * joins neighbours before it compresses them, so a stored block covers a range of those numbers. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/error.h"

/* Format 2 is laid out like the first, and may hold records that a reader of that would take for
 * damage, such as a key of more than 511 bytes. This reader takes any record in either. */
#define TRACE_FORMAT_FIRST 1
#define TRACE_FORMAT_VERSION 2
#define TRACE_FILE_SUFFIX ".trace"
#define TRACE_HEADER_SIZE 36
#define BLOCK_HEADER_SIZE 32
#define BLOCK_RECORDS_SIZE_MAX (32 * MIB)

struct stream_id {
    uint64_t cluster;
    uint32_t replica;
    uint32_t incarnation;
};

struct block {
    uint64_t first;
    uint32_t count;
    uint32_t records_size;
    bool compressed;
    struct bytes stored; /* Borrowed from the input. */
};

/* zstd's working memory. All zeroes is ready. */
struct block_codec {
    struct ZSTD_CCtx_s *compressor;
    struct ZSTD_DCtx_s *decompressor;
    struct buffer records;
};

enum block_status { BLOCK_WHOLE, BLOCK_CUT, BLOCK_DAMAGED };

void trace_header_put(struct buffer *out, const struct stream_id *stream); /* The latest format. */
void trace_header_put_format(struct buffer *out, const struct stream_id *stream, uint32_t format);
bool trace_header_has_magic(struct bytes file);
bool trace_header_read(struct bytes file, struct stream_id *stream, struct error *error);
uint32_t trace_header_format(struct bytes file); /* Of a whole header. */

/* Appends a block. With a codec it is compressed, where that makes it smaller. */
void block_put(struct buffer *out, uint64_t first, uint32_t count, struct bytes records,
               struct block_codec *codec);

/* Checks the block that `input` starts with. It takes BLOCK_HEADER_SIZE + stored.size bytes; for
 * one that is cut after a sound header, `stored.size` is set too. */
enum block_status block_read(struct bytes input, struct block *block);

/* `records` is valid until the codec's next use, and as long as the block's input. */
bool block_records(const struct block *block, struct block_codec *codec, struct bytes *records);

void block_codec_free(struct block_codec *codec);
