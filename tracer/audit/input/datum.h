/* One parser for JSON and EDN, which differ in little but the colon. JSON libraries round integers
 * past 2^63 or 2^53, know no comments, and cannot stream the members of one long array. */
#pragma once

#include "proto/support/arena.h"
#include "proto/support/buffer.h"
#include "proto/support/error.h"

#define DATUM_DEPTH_MAX 64
#define DATUM_SIZE_MAX (16 * MIB)

enum datum_kind {
    DATUM_NULL,
    DATUM_LITERAL, /* A number or a truth value, spelt in one way for each value. */
    DATUM_STRING,  /* Also a keyword, a symbol or a character. */
    DATUM_LIST,
    DATUM_SET,
    DATUM_MAP, /* Its members are names and values in turn. */
};

struct datum {
    enum datum_kind kind;
    struct bytes text;
    struct datum *first, *next;
    size_t count;
};

/* Set `at`, `end` and `line`; zero the rest. */
struct datum_parser {
    const uint8_t *at, *end;
    uint32_t line;
    const uint8_t *start; /* Of the outermost datum. */
    bool is_json;
    struct arena arena; /* Holds what was parsed, until the owner resets it. */
    struct buffer scratch;
};

/* Skips blanks, commas and comments. Returns the next byte, or -1 at the end. */
int datum_peek(struct datum_parser *parser);

/* NULL on failure, which happened on `parser->line`. Borrows from the input. */
struct datum *datum_parse(struct datum_parser *parser, struct error *error);
void datum_parser_free(struct datum_parser *parser);

/* Appends JSON text that is the same for equal data, however they were written. */
void datum_put_canonical(struct buffer *out, const struct datum *datum);
