/* The header is the magic and the version (4 bytes). A chunk is its size (4), its checksum (8) and
 * its bytes. */
#include "tracer/audit/follow/state_file.h"

#include "proto/support/cursor.h"

#include <inttypes.h>

#define MAGIC "LCFOLLOW"
#define MAGIC_SIZE (sizeof MAGIC - 1)
#define FILE_HEADER_SIZE (MAGIC_SIZE + 4)
#define CHUNK_HEADER_SIZE 12

static bool append(struct state_writer *writer, struct bytes bytes, struct error *error)
{
    writer->size += bytes.size;
    return disk_write(writer->file, writer->size - bytes.size, bytes, error);
}

static bool write_chunk(struct state_writer *writer, struct error *error)
{
    struct buffer head = {0};
    if (writer->size == 0) {
        buffer_put_string(&head, MAGIC);
        buffer_put_u32(&head, STATE_FORMAT_VERSION);
    }
    writer->checksum = bytes_hash(buffer_bytes(&writer->chunk), writer->checksum);
    buffer_put_u32(&head, (uint32_t)writer->chunk.size);
    buffer_put_u64(&head, writer->checksum);
    bool ok = append(writer, buffer_bytes(&head), error) &&
              (writer->chunk.size == 0 || append(writer, buffer_bytes(&writer->chunk), error));
    writer->chunk.size = 0;
    buffer_free(&head);
    return ok;
}

bool state_write(struct state_writer *writer, struct bytes bytes, struct error *error)
{
    while (bytes.size > 0) {
        size_t size = min_u64(bytes.size, STATE_CHUNK_SIZE_MAX - writer->chunk.size);
        buffer_put(&writer->chunk, bytes_of(bytes.data, size));
        bytes = bytes_of(bytes.data + size, bytes.size - size);
        if (writer->chunk.size == STATE_CHUNK_SIZE_MAX && !write_chunk(writer, error)) return false;
    }
    return true;
}

bool state_write_sized(struct state_writer *writer, struct bytes bytes, struct error *error)
{
    uint8_t size[8];
    store_u64(size, bytes.size);
    return state_write(writer, bytes_of(size, sizeof size), error) &&
           state_write(writer, bytes, error);
}

bool state_write_end(struct state_writer *writer, struct error *error)
{
    return (writer->chunk.size == 0 || write_chunk(writer, error)) && write_chunk(writer, error);
}

void state_writer_free(struct state_writer *writer)
{
    buffer_free(&writer->chunk);
}

/* Into `chunk`, in place of what it had. */
static bool read_exactly(struct state_reader *reader, size_t size, struct error *error)
{
    reader->chunk.size = 0;
    if (!disk_read(reader->file, reader->offset, size, &reader->chunk, error)) return false;
    reader->offset += reader->chunk.size;
    return reader->chunk.size == size ||
           error_set(error, "it is damaged: it ends early, at byte %" PRIu64, reader->offset);
}

static bool read_header(struct state_reader *reader, struct error *error)
{
    if (!read_exactly(reader, FILE_HEADER_SIZE, error)) return false;
    if (!bytes_start_with(buffer_bytes(&reader->chunk), bytes_of_string(MAGIC)))
        return error_set(error, "it is damaged, or not a state of kv-audit --follow");
    uint32_t version = load_u32(reader->chunk.data + MAGIC_SIZE);
    if (version > STATE_FORMAT_VERSION)
        return error_set(error,
                         "it has format %" PRIu32 ", from a newer kv-audit: this one reads %d",
                         version, STATE_FORMAT_VERSION);
    return version == STATE_FORMAT_VERSION || error_set(error, "it is damaged in its header");
}

static bool read_chunk(struct state_reader *reader, struct error *error)
{
    if (reader->offset == 0 && !read_header(reader, error)) return false;
    uint64_t start = reader->offset;
    if (!read_exactly(reader, CHUNK_HEADER_SIZE, error)) return false;
    uint32_t size = load_u32(reader->chunk.data);
    uint64_t checksum = load_u64(reader->chunk.data + 4);
    if (size <= STATE_CHUNK_SIZE_MAX) {
        if (!read_exactly(reader, size, error)) return false;
        reader->checksum = bytes_hash(buffer_bytes(&reader->chunk), reader->checksum);
        reader->taken = 0;
        if (reader->checksum == checksum) return true;
    }
    return error_set(error, "it is damaged in the chunk at byte %" PRIu64, start);
}

bool state_read(struct state_reader *reader, uint8_t *into, size_t size, struct error *error)
{
    while (size > 0) {
        if (reader->taken == reader->chunk.size && !read_chunk(reader, error)) return false;
        if (reader->chunk.size == 0) return error_set(error, "it is damaged: a part is missing");
        size_t count = min_u64(size, reader->chunk.size - reader->taken);
        memcpy(into, reader->chunk.data + reader->taken, count);
        reader->taken += count;
        into += count;
        size -= count;
    }
    return true;
}

bool state_read_sized(struct state_reader *reader, struct buffer *out, struct error *error)
{
    uint8_t size[8] = {0};
    if (!state_read(reader, size, sizeof size, error)) return false;
    /* A piece at a time, so that a wrong length cannot ask for more memory than the file has. */
    for (uint64_t left = load_u64(size); left > 0;) {
        size_t count = min_u64(left, STATE_CHUNK_SIZE_MAX);
        if (!state_read(reader, buffer_extend(out, count), count, error)) return false;
        left -= count;
    }
    return true;
}

bool state_read_end(struct state_reader *reader, struct error *error)
{
    if (reader->taken == reader->chunk.size && !read_chunk(reader, error)) return false;
    if (reader->chunk.size == 0 &&
        !disk_read(reader->file, reader->offset, 1, &reader->chunk, error))
        return false;
    return reader->chunk.size == 0 || error_set(error, "it is damaged: more follows its end");
}

bool state_skip_rest(struct state_reader *reader, struct error *error)
{
    do {
        if (!read_chunk(reader, error)) return false;
    } while (reader->chunk.size > 0);
    return true;
}

void state_reader_free(struct state_reader *reader)
{
    buffer_free(&reader->chunk);
}
