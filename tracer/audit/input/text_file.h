/* Text as people save it, turned into plain UTF-8: gzip, zstd, byte-order marks, UTF-16 and
 * UTF-32. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/error.h"

#define TEXT_FILE_SIZE_MAX (2 * GIB)

/* Appends all of the file, or of standard input for "-". */
bool text_file_read(const char *path, struct buffer *contents, struct error *error);

/* Replaces `contents` with its text, which may be at most `size_max` bytes. */
bool text_file_decode(struct buffer *contents, size_t size_max, struct error *error);
