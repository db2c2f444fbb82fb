/* The file that a follower saves itself in: a header, then a stream of bytes in chunks, then an
 * empty chunk. Each chunk's checksum covers those before it, so a change, a swap or a cut is found.
 * Neither end holds more than one chunk, however large the state is. */
#pragma once

#include "proto/support/disk.h"

#define STATE_FORMAT_VERSION 1
#define STATE_CHUNK_SIZE_MAX MIB

/* Set `file`, and leave the rest zero. */
struct state_writer {
    struct disk_file *file;
    uint64_t size, checksum;
    struct buffer chunk;
};

bool state_write(struct state_writer *writer, struct bytes bytes, struct error *error);

/* A length and then the bytes, for `state_read_sized`. */
bool state_write_sized(struct state_writer *writer, struct bytes bytes, struct error *error);

/* Ends the stream. It does not sync. */
bool state_write_end(struct state_writer *writer, struct error *error);
void state_writer_free(struct state_writer *writer);

/* Set `file`, and leave the rest zero. */
struct state_reader {
    struct disk_file *file;
    uint64_t offset, checksum;
    struct buffer chunk;
    size_t taken;
};

/* Fills `into` whole, with bytes that their checksum has passed. */
bool state_read(struct state_reader *reader, uint8_t *into, size_t size, struct error *error);
bool state_read_sized(struct state_reader *reader, struct buffer *out, struct error *error);

/* Fails unless the stream and the file end here. */
bool state_read_end(struct state_reader *reader, struct error *error);

/* Checks the chunks that are left, and their end. */
bool state_skip_rest(struct state_reader *reader, struct error *error);
void state_reader_free(struct state_reader *reader);
