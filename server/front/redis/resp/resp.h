/* The Redis serialization protocol: commands from bytes, and replies to bytes. */
#pragma once

#include "proto/support/buffer.h"

/* Well above what any command may hold, so that an oversized value or too many keys get an ordinary
 * error and the connection goes on. */
#define RESP_COMMAND_SIZE_MAX (8 * MIB)
#define RESP_WORDS_MAX 16384
#define RESP_INLINE_SIZE_MAX (64 * KIB)

/* It keeps its place in a command that has come in part. All zeroes is ready. */
struct resp_parser {
    struct bytes *words; /* Once it is complete. None for an empty line. */
    size_t word_count;
    size_t size;         /* Of the input that it has taken. */
    const char *problem; /* Once it is malformed. */

    size_t words_expected; /* 0 before an array's header. */
    size_t *offsets, word_capacity;
    struct buffer unquoted; /* The words of an inline command. */
    bool is_complete;
};

enum resp_result { RESP_COMPLETE, RESP_INCOMPLETE, RESP_MALFORMED };

/* `input` starts where the command does. It may move and grow between calls, and `words` borrows
 * from it. The same command comes again until `resp_next`. */
enum resp_result resp_parse(struct resp_parser *parser, struct bytes input, size_t size_max);
void resp_next(struct resp_parser *parser);
void resp_parser_free(struct resp_parser *parser);

/* Whether the word is `name`, which is in lower case, in any case. */
bool resp_word_is(struct bytes word, const char *name);

struct resp_writer {
    struct buffer *out;
    unsigned version; /* 2 or 3. */
};

void resp_put_status(struct resp_writer *writer, const char *status);
void resp_put_integer(struct resp_writer *writer, int64_t value);
void resp_put_bulk(struct resp_writer *writer, struct bytes value);
void resp_put_string(struct resp_writer *writer, const char *value);
void resp_put_null(struct resp_writer *writer);

/* Text for people, which version 3 marks as such. */
void resp_put_text(struct resp_writer *writer, struct bytes text);

/* It starts with a code such as ERR. Whatever it quotes stays on one line. */
void resp_put_error(struct resp_writer *writer, const char *format, ...) PRINTF_LIKE(2, 3);

void resp_begin_array(struct resp_writer *writer, size_t count);
void resp_begin_map(struct resp_writer *writer, size_t pair_count);
