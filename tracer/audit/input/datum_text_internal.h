/* The spelling of strings and numbers, for the parser. */
#pragma once

#include "proto/support/buffer.h"

#include <ctype.h>

/* Whether `text` is the lower-case `word`, in any case. */
static inline bool datum_is_word(struct bytes text, const char *word)
{
    for (size_t i = 0; i < text.size; i++) {
        if (word[i] == '\0' || tolower(text.data[i]) != word[i]) return false;
    }
    return word[text.size] == '\0';
}

/* Appends the characters that the inside of a quoted string stands for. */
bool datum_unescape(struct buffer *out, struct bytes quoted);

/* If `word` is a number, appends it so that 100, 100.0, 1e2 and 100N come out the same. Exact. */
bool datum_put_number(struct buffer *out, struct bytes word);
