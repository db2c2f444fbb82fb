/* Other encodings to UTF-8. iconv would need converter modules that a small system may lack. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/error.h"

void unicode_put_utf8(struct buffer *out, uint32_t code);

/* If the two are a pair of surrogates, replaces `*first` with the character that they stand for. */
bool unicode_join_surrogates(uint32_t *first, uint32_t second);

/* Replaces text in UTF-8, UTF-16 or UTF-32 with UTF-8 that has no byte-order mark. Wide text
 * without a mark must start with ASCII. The text may be a secret: no copy of it is left behind. */
bool unicode_decode(struct buffer *text, struct error *error);
