/* Other encodings to UTF-8. iconv would need converter modules that a small system may lack. */
#pragma once

#include "proto/support/buffer.h"

struct wide_encoding {
    const char *name;
    size_t unit_size;
    bool is_big_endian;
};

void unicode_put_utf8(struct buffer *out, uint32_t code);

/* If the two are a pair of surrogates, replaces `*first` with the character that they stand for. */
bool unicode_join_surrogates(uint32_t *first, uint32_t second);

/* NULL unless `text` is in UTF-16 or UTF-32. Without a byte-order mark it must start with ASCII. */
const struct wide_encoding *unicode_detect_wide(struct bytes text);

/* Appends `text` as UTF-8. Returns how many of its bytes were valid. */
size_t unicode_put_wide(struct buffer *out, struct bytes text,
                        const struct wide_encoding *encoding);
