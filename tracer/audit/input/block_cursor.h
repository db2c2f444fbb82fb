/* Goes through the sound blocks of one trace file, and finds them again after damage. */
#pragma once

#include "tracer/audit/input/trace_set.h"

/* At no point may a file's records exceed the allowance plus the ratio times the bytes that they
 * came from. Traces shrink some 2 to 20 times, and several hundred with long keys that repeat. */
#define TRACE_UNPACK_ALLOWANCE (2 * BLOCK_RECORDS_SIZE_MAX)
#define TRACE_UNPACK_RATIO_MAX 2000

struct block_cursor {
    struct trace_file file; /* A copy, with a name of its own. */
    bool copies_memory;     /* The file's memory may move, as a follower's does. */
    int descriptor;         /* -1 while it is closed. */

    bool has_block;
    struct block block;
    uint64_t offset;         /* Of `block`, or of where the next should be. */
    uint64_t expected_block; /* The number that follows the last sound block before `offset`. */
    uint64_t unpacked;       /* The size of the records of the blocks that it has passed. */
    bool is_spent;           /* There is no block from `offset` to `file.size`. */

    /* Where the latest damage began, or 0. The owner clears it once it has taken note. */
    uint64_t damage_offset;

    struct buffer scratch;
    struct bytes window; /* The file's bytes from `window_offset` on. */
    uint64_t window_offset;
};

void block_cursor_open(struct block_cursor *cursor, const struct trace_file *file,
                       bool copies_memory);

/* Sets `has_block` or `is_spent`. A file that has vanished is spent, and so is one that ends in a
 * block that is half written, or in zeroes. Fails if the file cannot be read, or unpacks to more
 * than the limit. */
bool block_cursor_load(struct block_cursor *cursor, struct error *error);

/* Goes past its block, whose bytes stay valid until the next load. */
void block_cursor_advance(struct block_cursor *cursor);

/* Takes the size and the memory of a later look at the same file. */
void block_cursor_update(struct block_cursor *cursor, const struct trace_file *file);

/* Gives back the descriptor and the memory, until the next load. */
void block_cursor_rest(struct block_cursor *cursor);
void block_cursor_close(struct block_cursor *cursor);
