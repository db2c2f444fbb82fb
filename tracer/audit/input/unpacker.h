/* Decompresses the blocks of trace files, one block ahead on a thread of its own. */
#pragma once

#include "tracer/audit/input/trace_set.h"

/* All zeroes is one that starts no thread. */
struct unpacker {
    bool allows_thread;
    struct block_codec codec;
    struct read_ahead *ahead; /* NULL until a block is large enough to be worth a thread. */
};

/* As block_records, for the block at `offset`. It then starts on the block after that one. `file`
 * is borrowed until the next call. */
bool unpacker_records(struct unpacker *unpacker, const struct trace_file *file, uint64_t offset,
                      const struct block *block, struct bytes *records);
void unpacker_free(struct unpacker *unpacker);
