#include "server/front/redis/resp/resp.h"

#include "proto/support/text.h"

#include <ctype.h>
#include <stdlib.h>

#define HEADER_SIZE_MAX sizeof "$-9223372036854775808\r"
#define WORDS_KEPT 64
#define CAPACITY_KEPT KIB

static enum resp_result malformed(struct resp_parser *parser, const char *problem)
{
    parser->problem = problem;
    return RESP_MALFORMED;
}

static void add_word(struct resp_parser *parser, size_t offset, size_t size)
{
    if (parser->word_count == parser->word_capacity) {
        parser->word_capacity = 2 * parser->word_capacity + 4;
        parser->words = reallocate(parser->words, parser->word_capacity, sizeof *parser->words);
        parser->offsets = reallocate(parser->offsets, parser->word_capacity, sizeof(size_t));
    }
    parser->offsets[parser->word_count] = offset;
    parser->words[parser->word_count++].size = size;
}

/* Reads the number between the type byte at `*at` and the end of its line, and moves past it. */
static enum resp_result read_header(struct bytes input, size_t *at, int64_t *number)
{
    const uint8_t *start = input.data + *at;
    size_t available = input.size - *at;
    const uint8_t *end = memchr(start, '\n', min_u64(available, HEADER_SIZE_MAX));
    if (end == NULL) return available < HEADER_SIZE_MAX ? RESP_INCOMPLETE : RESP_MALFORMED;
    size_t size = (size_t)(end - start);
    if (size < 3 || end[-1] != '\r' || !text_parse_i64(bytes_of(start + 1, size - 2), number))
        return RESP_MALFORMED;
    *at += size + 1;
    return RESP_COMPLETE;
}

static enum resp_result parse_bulk(struct resp_parser *parser, struct bytes input, size_t size_max)
{
    size_t at = parser->size;
    if (at == input.size) return RESP_INCOMPLETE;
    if (input.data[at] != '$') return malformed(parser, "expected '$'");
    int64_t length = 0;
    enum resp_result result = read_header(input, &at, &length);
    if (result == RESP_INCOMPLETE) return result;
    if (result == RESP_MALFORMED || length < 0) return malformed(parser, "invalid bulk length");
    if ((uint64_t)length + at + 2 > size_max) return malformed(parser, "the command is too large");

    size_t end = at + (size_t)length;
    if (end + 2 > input.size) return RESP_INCOMPLETE;
    if (input.data[end] != '\r' || input.data[end + 1] != '\n')
        return malformed(parser, "a bulk string is longer than its length says");
    add_word(parser, at, (size_t)length);
    parser->size = end + 2;
    return RESP_COMPLETE;
}

static enum resp_result parse_array(struct resp_parser *parser, struct bytes input, size_t size_max)
{
    enum resp_result result = RESP_COMPLETE;
    if (parser->words_expected == 0) {
        int64_t count = 0;
        result = read_header(input, &parser->size, &count);
        if (result == RESP_MALFORMED) return malformed(parser, "invalid multibulk length");
        if (count > RESP_WORDS_MAX) return malformed(parser, "the command has too many arguments");
        if (count > 0) parser->words_expected = (size_t)count;
    }
    while (result == RESP_COMPLETE && parser->word_count < parser->words_expected)
        result = parse_bulk(parser, input, size_max);
    return result;
}

static unsigned hex_value(uint8_t digit)
{
    return (unsigned)(isdigit(digit) ? digit - '0' : tolower(digit) - 'a' + 10);
}

/* The byte that the escape after a backslash stands for. There is at least one byte at `*at`. */
static uint8_t take_escape(struct bytes line, size_t *at)
{
    const uint8_t *escape = line.data + (*at)++;
    if (escape[0] == 'x' && *at + 2 <= line.size && isxdigit(escape[1]) && isxdigit(escape[2])) {
        *at += 2;
        return (uint8_t)(hex_value(escape[1]) << 4 | hex_value(escape[2]));
    }
    switch (escape[0]) {
    case 'n': return '\n';
    case 'r': return '\r';
    case 't': return '\t';
    case 'b': return '\b';
    case 'a': return '\a';
    default: return escape[0];
    }
}

/* False if a quote is left open, or closes in the middle of the word. */
static bool take_inline_word(struct bytes line, size_t *at, struct buffer *out)
{
    uint8_t quote = 0;
    while (*at < line.size && (quote != 0 || !isspace(line.data[*at]))) {
        uint8_t byte = line.data[(*at)++];
        bool is_last = *at == line.size;
        if (quote == 0 && (byte == '"' || byte == '\'')) {
            quote = byte;
        } else if (quote != 0 && byte == quote) {
            return is_last || isspace(line.data[*at]);
        } else if (byte == '\\' && !is_last && quote != 0 &&
                   (quote == '"' || line.data[*at] == '\'')) {
            buffer_put_u8(out, take_escape(line, at));
        } else {
            buffer_put_u8(out, byte);
        }
    }
    return quote == 0;
}

static enum resp_result parse_inline(struct resp_parser *parser, struct bytes input,
                                     size_t size_max)
{
    size_t limit = min_u64(size_max, RESP_INLINE_SIZE_MAX);
    size_t searched = min_u64(input.size, limit);
    const uint8_t *end = memchr(input.data + parser->size, '\n', searched - parser->size);
    parser->size = end != NULL ? (size_t)(end - input.data) + 1 : searched;
    if (end == NULL)
        return searched < limit ? RESP_INCOMPLETE : malformed(parser, "too big inline request");

    struct bytes line = bytes_of(input.data, parser->size - 1);
    buffer_reserve(&parser->unquoted, line.size);
    for (size_t at = 0; at < line.size; at++) {
        if (isspace(line.data[at])) continue;
        size_t start = parser->unquoted.size;
        if (!take_inline_word(line, &at, &parser->unquoted))
            return malformed(parser, "unbalanced quotes in request");
        if (parser->word_count == RESP_WORDS_MAX)
            return malformed(parser, "the command has too many arguments");
        add_word(parser, start, parser->unquoted.size - start);
    }
    return RESP_COMPLETE;
}

enum resp_result resp_parse(struct resp_parser *parser, struct bytes input, size_t size_max)
{
    if (parser->problem != NULL) return RESP_MALFORMED;
    if (input.size == 0) return RESP_INCOMPLETE;
    bool is_array = input.data[0] == '*';
    if (!parser->is_complete) {
        enum resp_result result =
            is_array ? parse_array(parser, input, size_max) : parse_inline(parser, input, size_max);
        if (result != RESP_COMPLETE) return result;
        parser->is_complete = true;
    }
    const uint8_t *base = is_array ? input.data : parser->unquoted.data;
    for (size_t i = 0; i < parser->word_count; i++)
        parser->words[i].data = base + parser->offsets[i];
    return RESP_COMPLETE;
}

void resp_next(struct resp_parser *parser)
{
    if (parser->word_capacity > WORDS_KEPT) resp_parser_free(parser);
    buffer_reset(&parser->unquoted, CAPACITY_KEPT);
    parser->word_count = parser->words_expected = parser->size = 0;
    parser->is_complete = false;
}

void resp_parser_free(struct resp_parser *parser)
{
    free(parser->words);
    free(parser->offsets);
    buffer_free(&parser->unquoted);
    *parser = (struct resp_parser){0};
}

bool resp_word_is(struct bytes word, const char *name)
{
    for (size_t i = 0; i < word.size; i++) {
        if (name[i] == '\0' || tolower(word.data[i]) != name[i]) return false;
    }
    return name[word.size] == '\0';
}

static void end_line(struct resp_writer *writer)
{
    buffer_put(writer->out, bytes_of("\r\n", 2));
}

/* By hand: printf would be most of the cost of a small reply. */
static void put_header(struct resp_writer *writer, char type, int64_t number)
{
    char text[HEADER_SIZE_MAX];
    char *start = text + sizeof text;
    uint64_t magnitude = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    do {
        *--start = (char)('0' + magnitude % 10);
    } while ((magnitude /= 10) != 0);
    if (number < 0) *--start = '-';
    *--start = type;
    buffer_put(writer->out, bytes_of(start, (size_t)(text + sizeof text - start)));
    end_line(writer);
}

void resp_put_status(struct resp_writer *writer, const char *status)
{
    buffer_put_u8(writer->out, '+');
    buffer_put_string(writer->out, status);
    end_line(writer);
}

void resp_put_integer(struct resp_writer *writer, int64_t value)
{
    put_header(writer, ':', value);
}

void resp_put_bulk(struct resp_writer *writer, struct bytes value)
{
    put_header(writer, '$', (int64_t)value.size);
    buffer_put(writer->out, value);
    end_line(writer);
}

void resp_put_string(struct resp_writer *writer, const char *value)
{
    resp_put_bulk(writer, bytes_of_string(value));
}

void resp_put_null(struct resp_writer *writer)
{
    buffer_put_string(writer->out, writer->version == 3 ? "_\r\n" : "$-1\r\n");
}

void resp_put_text(struct resp_writer *writer, struct bytes text)
{
    const char *format = writer->version == 3 ? "txt:" : "";
    put_header(writer, writer->version == 3 ? '=' : '$', (int64_t)(strlen(format) + text.size));
    buffer_put_string(writer->out, format);
    buffer_put(writer->out, text);
    end_line(writer);
}

void resp_put_error(struct resp_writer *writer, const char *format, ...)
{
    struct buffer message = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    buffer_put_u8(writer->out, '-');
    text_put_printable(writer->out, buffer_bytes(&message));
    end_line(writer);
    buffer_free(&message);
}

void resp_begin_array(struct resp_writer *writer, size_t count)
{
    put_header(writer, '*', (int64_t)count);
}

void resp_begin_map(struct resp_writer *writer, size_t pair_count)
{
    if (writer->version == 3) {
        put_header(writer, '%', (int64_t)pair_count);
    } else {
        resp_begin_array(writer, 2 * pair_count);
    }
}
