/* Compressed history files: gzip and zstd. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/error.h"

/* At no point may the text exceed the allowance plus the ratio times the bytes that it came from.
 * Histories shrink some 10 to 50 times, and a decompression bomb hundreds of times. */
#define UNPACK_ALLOWANCE (32 * MIB)
#define UNPACK_RATIO_MAX 200

/* If `contents` is compressed, replaces it with at most `size_max` bytes. */
bool unpack(struct buffer *contents, size_t size_max, struct error *error);
