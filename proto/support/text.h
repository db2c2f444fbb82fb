/* Numbers, sizes and durations as people type them, and arbitrary bytes as safe text. */
#pragma once

#include "proto/support/buffer.h"

/* Decimal digits only. */
bool text_parse_u64(struct bytes text, uint64_t *value);

/* Only what printf("%lld") prints: no plus sign, spaces, leading zeroes or "-0". */
bool text_parse_i64(struct bytes text, int64_t *value);

/* "250ms", "1.5s", "10m", "2h", "30d". */
bool text_parse_duration(const char *text, uint64_t *milliseconds);

/* "512B", "64KiB", "1.5GiB", "10MB". */
bool text_parse_size(const char *text, uint64_t *bytes);

/* The length of the valid UTF-8 character that `text` starts with, or 0. */
size_t text_utf8_length(struct bytes text);
bool text_is_utf8(struct bytes text);

/* Appends `text` with controls, direction overrides and invalid UTF-8 as \xNN and a backslash
 * doubled, so that it cannot drive a terminal or forge a line. */
void text_put_escaped(struct buffer *out, struct bytes text);

/* The same for text that may already hold escapes: backslashes stay single. */
void text_put_printable(struct buffer *out, struct bytes text);
