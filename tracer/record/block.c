#include "tracer/record/block.h"

#include "proto/clock/vector_clock.h"
#include "proto/support/cursor.h"

#include <zstd.h>

#define MAGIC "LCTRACE\n"
#define COMPRESSION_LEVEL 1

/* A block's header. Its own checksum tells a damaged length from a cut file. */
enum {
    AT_FIRST = 0,
    AT_COUNT = 8,
    AT_RECORDS_SIZE = 12,
    AT_STORED_SIZE = 16, /* Smaller than the records exactly when they are compressed. */
    AT_STORED_CHECKSUM = 20,
    AT_HEADER_CHECKSUM = 28,
};

void trace_header_put(struct buffer *out, const struct stream_id *stream)
{
    trace_header_put_format(out, stream, TRACE_FORMAT_VERSION);
}

void trace_header_put_format(struct buffer *out, const struct stream_id *stream, uint32_t format)
{
    size_t start = out->size;
    buffer_put_string(out, MAGIC);
    buffer_put_u32(out, format);
    buffer_put_u64(out, stream->cluster);
    buffer_put_u32(out, stream->replica);
    buffer_put_u32(out, stream->incarnation);
    buffer_put_u64(out, bytes_hash(bytes_of(out->data + start, out->size - start), 0));
}

bool trace_header_has_magic(struct bytes file)
{
    return bytes_start_with(file, bytes_of_string(MAGIC));
}

bool trace_header_read(struct bytes file, struct stream_id *stream, struct error *error)
{
    if (!trace_header_has_magic(file)) return error_set(error, "not a Lightcone trace file");
    struct cursor in = cursor_over(file);
    cursor_take(&in, strlen(MAGIC));
    uint32_t version = cursor_u32(&in);
    if (version > TRACE_FORMAT_VERSION)
        return error_set(error, "trace format %u is newer than Lightcone %s reads (%d): upgrade it",
                         version, LIGHTCONE_VERSION, TRACE_FORMAT_VERSION);
    stream->cluster = cursor_u64(&in);
    stream->replica = cursor_u32(&in);
    stream->incarnation = cursor_u32(&in);
    uint64_t checksum = cursor_u64(&in);
    if (in.failed || checksum != bytes_hash(bytes_of(file.data, TRACE_HEADER_SIZE - 8), 0) ||
        stream->replica == 0 || stream->replica > REPLICA_ID_MAX ||
        stream->incarnation > INCARNATION_MAX)
        return error_set(error, "the trace file's header is damaged");
    return true;
}

uint32_t trace_header_format(struct bytes file)
{
    REQUIRE(file.size >= TRACE_HEADER_SIZE);
    return load_u32(file.data + strlen(MAGIC));
}

static uint32_t header_checksum(const uint8_t *header)
{
    return (uint32_t)bytes_hash(bytes_of(header, AT_HEADER_CHECKSUM), 0);
}

/* Returns the compressed size, or 0 if the records do not shrink. */
static size_t compress(struct block_codec *codec, struct bytes records, uint8_t *out)
{
    if (codec == NULL || records.size == 0) return 0;
    if (codec->compressor == NULL) codec->compressor = ZSTD_createCCtx();
    REQUIRE(codec->compressor != NULL);
    size_t size = ZSTD_compressCCtx(codec->compressor, out, records.size - 1, records.data,
                                    records.size, COMPRESSION_LEVEL);
    return ZSTD_isError(size) ? 0 : size;
}

void block_put(struct buffer *out, uint64_t first, uint32_t count, struct bytes records,
               struct block_codec *codec)
{
    REQUIRE(count > 0 && records.size <= BLOCK_RECORDS_SIZE_MAX);
    uint8_t *header = buffer_reserve(out, BLOCK_HEADER_SIZE + records.size);
    uint8_t *stored = header + BLOCK_HEADER_SIZE;
    size_t stored_size = compress(codec, records, stored);
    if (stored_size == 0) {
        bytes_copy_to(stored, records);
        stored_size = records.size;
    }
    store_u64(header + AT_FIRST, first);
    store_u32(header + AT_COUNT, count);
    store_u32(header + AT_RECORDS_SIZE, (uint32_t)records.size);
    store_u32(header + AT_STORED_SIZE, (uint32_t)stored_size);
    store_u64(header + AT_STORED_CHECKSUM, bytes_hash(bytes_of(stored, stored_size), 0));
    store_u32(header + AT_HEADER_CHECKSUM, header_checksum(header));
    out->size += BLOCK_HEADER_SIZE + stored_size;
}

enum block_status block_read(struct bytes input, struct block *block)
{
    *block = (struct block){0};
    if (input.size < BLOCK_HEADER_SIZE) return BLOCK_CUT;
    const uint8_t *header = input.data;
    if (load_u32(header + AT_HEADER_CHECKSUM) != header_checksum(header)) return BLOCK_DAMAGED;

    block->first = load_u64(header + AT_FIRST);
    block->count = load_u32(header + AT_COUNT);
    block->records_size = load_u32(header + AT_RECORDS_SIZE);
    block->stored = bytes_of(header + BLOCK_HEADER_SIZE, load_u32(header + AT_STORED_SIZE));
    block->compressed = block->stored.size < block->records_size;
    if (block->count == 0 || block->first > INT64_MAX ||
        block->records_size > BLOCK_RECORDS_SIZE_MAX || block->stored.size > block->records_size)
        return BLOCK_DAMAGED;
    if (block->stored.size > input.size - BLOCK_HEADER_SIZE) return BLOCK_CUT;
    bool sound = load_u64(header + AT_STORED_CHECKSUM) == bytes_hash(block->stored, 0);
    return sound ? BLOCK_WHOLE : BLOCK_DAMAGED;
}

bool block_records(const struct block *block, struct block_codec *codec, struct bytes *records)
{
    *records = block->stored;
    if (!block->compressed) return true;
    if (codec->decompressor == NULL) codec->decompressor = ZSTD_createDCtx();
    if (codec->decompressor == NULL) out_of_memory();
    uint8_t *out = buffer_reserve(&codec->records, block->records_size);
    *records = bytes_of(out, block->records_size);
    return ZSTD_decompressDCtx(codec->decompressor, out, block->records_size, block->stored.data,
                               block->stored.size) == block->records_size;
}

void block_codec_free(struct block_codec *codec)
{
    ZSTD_freeCCtx(codec->compressor);
    ZSTD_freeDCtx(codec->decompressor);
    buffer_free(&codec->records);
    *codec = (struct block_codec){0};
}
