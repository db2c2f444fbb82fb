/* A block's header has a checksum of its own. So a block with a sound header and a damaged body is
 * stepped over whole, and after a damaged header each later byte is tried as the start of one. */
#include "tracer/audit/input/block_cursor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define READ_SIZE (256 * KIB)

void block_cursor_open(struct block_cursor *cursor, const struct trace_file *file,
                       bool copies_memory)
{
    *cursor = (struct block_cursor){.file = *file,
                                    .copies_memory = copies_memory,
                                    .descriptor = -1,
                                    .offset = TRACE_HEADER_SIZE,
                                    .expected_block = file->first_block};
    cursor->file.name = copy_string(file->name);
}

static bool read_file(struct block_cursor *cursor, uint64_t offset, size_t size,
                      struct error *error)
{
    const char *name = cursor->file.name;
    if (cursor->descriptor < 0) cursor->descriptor = open(name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (cursor->descriptor < 0) return errno == ENOENT || error_from_errno(error, "open %s", name);
    uint8_t *into = buffer_reserve(&cursor->scratch, size);
    size_t done = 0;
    while (done < size) {
        ssize_t count = pread(cursor->descriptor, into + done, size - done, (off_t)(offset + done));
        if (count == 0) break;
        if (count < 0 && errno != EINTR) return error_from_errno(error, "read %s", name);
        if (count > 0) done += (size_t)count;
    }
    cursor->window = bytes_of(into, done);
    return true;
}

/* The bytes from `offset` on: at least `size` of them, unless the file ends before that. */
static bool view(struct block_cursor *cursor, uint64_t offset, size_t size, struct bytes *bytes,
                 struct error *error)
{
    const struct trace_file *file = &cursor->file;
    *bytes = (struct bytes){0};
    if (offset + size > file->size) return true;
    if (offset < cursor->window_offset ||
        offset + size > cursor->window_offset + cursor->window.size) {
        size_t wanted = min_u64(max_u64(size, READ_SIZE), file->size - offset);
        cursor->window = (struct bytes){0};
        cursor->window_offset = offset;
        if (!file->is_in_memory) {
            if (!read_file(cursor, offset, wanted, error)) return false;
        } else if (cursor->copies_memory) {
            uint8_t *copy = buffer_reserve(&cursor->scratch, wanted);
            cursor->window = bytes_of(memcpy(copy, file->memory.data + offset, wanted), wanted);
        } else {
            cursor->window = bytes_of(file->memory.data + offset, wanted);
        }
    }
    size_t skipped = offset - cursor->window_offset;
    if (skipped < cursor->window.size)
        *bytes = bytes_of(cursor->window.data + skipped, cursor->window.size - skipped);
    return true;
}

static bool is_all_zeroes(struct bytes bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        if (bytes.data[i] != 0) return false;
    }
    return true;
}

bool block_cursor_load(struct block_cursor *cursor, struct error *error)
{
    struct block *block = &cursor->block;
    for (uint64_t at = cursor->offset; !cursor->has_block && !cursor->is_spent;) {
        struct bytes bytes;
        if (!view(cursor, at, BLOCK_HEADER_SIZE, &bytes, error)) return false;
        enum block_status status = block_read(bytes, block);
        if (status == BLOCK_CUT && bytes.size >= BLOCK_HEADER_SIZE) {
            if (!view(cursor, at, BLOCK_HEADER_SIZE + block->stored.size, &bytes, error))
                return false;
            status = block_read(bytes, block);
        }
        if (status == BLOCK_DAMAGED) {
            /* After a power loss a file can end in zeroes where its last writes were to go. */
            if (!is_all_zeroes(bytes_of(bytes.data, min_u64(bytes.size, BLOCK_HEADER_SIZE))))
                cursor->damage_offset = cursor->offset;
            at += block->count == 0 ? 1 : BLOCK_HEADER_SIZE + block->stored.size;
        } else if (status == BLOCK_CUT || block->first >= cursor->file.blocks_to) {
            cursor->is_spent = true;
        } else {
            if (at != cursor->offset) cursor->damage_offset = cursor->offset;
            cursor->offset = at;
            cursor->has_block = true;
        }
    }
    return cursor->unpacked <= TRACE_UNPACK_ALLOWANCE + cursor->offset * TRACE_UNPACK_RATIO_MAX ||
           error_set(error, "%s unpacks to more than the limit of %zu MiB plus %d times its size",
                     cursor->file.name, TRACE_UNPACK_ALLOWANCE / MIB, TRACE_UNPACK_RATIO_MAX);
}

void block_cursor_advance(struct block_cursor *cursor)
{
    REQUIRE(cursor->has_block);
    cursor->expected_block = cursor->block.first + cursor->block.count;
    cursor->unpacked += cursor->block.records_size;
    cursor->offset += BLOCK_HEADER_SIZE + cursor->block.stored.size;
    cursor->has_block = false;
}

void block_cursor_update(struct block_cursor *cursor, const struct trace_file *file)
{
    cursor->file.memory = file->memory;
    if (file->size == cursor->file.size) return;
    /* A collector that restarts cuts a torn end off, and writes something else there. */
    if (file->size < cursor->offset) {
        cursor->offset = TRACE_HEADER_SIZE;
        cursor->unpacked = 0;
    }
    cursor->file.size = file->size;
    cursor->window = (struct bytes){0};
    cursor->has_block = cursor->is_spent = false;
    cursor->damage_offset = 0;
}

void block_cursor_rest(struct block_cursor *cursor)
{
    if (cursor->descriptor >= 0) close(cursor->descriptor);
    cursor->descriptor = -1;
    buffer_free(&cursor->scratch);
    cursor->window = (struct bytes){0};
    cursor->has_block = false;
}

void block_cursor_close(struct block_cursor *cursor)
{
    block_cursor_rest(cursor);
    free(cursor->file.name);
}
