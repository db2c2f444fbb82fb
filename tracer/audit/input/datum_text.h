/* The spelling of strings and numbers, for the parser. */
#pragma once

#include "proto/support/buffer.h"

/* Appends the characters that the inside of a quoted string stands for. */
bool datum_unescape(struct buffer *out, struct bytes quoted);

/* If `word` is a number, appends it so that 100, 100.0, 1e2 and 100N come out the same. Exact. */
bool datum_put_number(struct buffer *out, struct bytes word);
