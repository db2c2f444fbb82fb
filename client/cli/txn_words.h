/* One line of a transaction, taken apart from the left. */
#pragma once

#include "proto/support/arena.h"
#include "proto/support/error.h"

struct line {
    struct bytes rest;
    struct arena *arena;
    struct error *error;
};

struct word {
    struct bytes text; /* In the arena, with a zero byte after it. */
};

/* All of these pass over blanks first. */
bool line_is_over(struct line *line);

/* Takes the text if it comes next. */
bool line_take(struct line *line, const char *text);

/* Takes a word, which ends at a blank or one of `stops`. Any part of it may be in 'single quotes',
 * or in "double quotes" with backslash escapes. If there is none, the error asks for `wanted`. */
bool line_take_word(struct line *line, const char *stops, const char *wanted, struct word *word);
