#include "client/cli/txn_words.h"

#include "proto/support/buffer.h"

#include <ctype.h>
#include <stdlib.h>

#define BLANKS " \t\r"

static bool is_one_of(uint8_t byte, const char *set)
{
    return byte != 0 && strchr(set, byte) != NULL;
}

static uint8_t next_byte(struct line *line)
{
    REQUIRE(line->rest.size > 0);
    line->rest.size--;
    return *line->rest.data++;
}

bool line_is_over(struct line *line)
{
    while (line->rest.size > 0 && is_one_of(line->rest.data[0], BLANKS)) next_byte(line);
    return line->rest.size == 0;
}

bool line_take(struct line *line, const char *text)
{
    if (line_is_over(line) || !bytes_start_with(line->rest, bytes_of_string(text))) return false;
    line->rest = bytes_of(line->rest.data + strlen(text), line->rest.size - strlen(text));
    return true;
}

static bool take_escape(struct line *line, struct buffer *out)
{
    static const char letters[] = "abfnrtv\\\"'";
    static const char meanings[] = "\a\b\f\n\r\t\v\\\"'";
    uint8_t letter = line->rest.size > 0 ? next_byte(line) : 0;
    if (is_one_of(letter, letters)) {
        buffer_put_u8(out, (uint8_t)meanings[strchr(letters, letter) - letters]);
        return true;
    }
    if (letter != 'x' || line->rest.size < 2 || !isxdigit(line->rest.data[0]) ||
        !isxdigit(line->rest.data[1]))
        return error_set(line->error,
                         "a backslash must begin an escape such as \\n, \\\" or \\x1b");
    char digits[3] = {0};
    digits[0] = (char)next_byte(line);
    digits[1] = (char)next_byte(line);
    buffer_put_u8(out, (uint8_t)strtoul(digits, NULL, 16));
    return true;
}

static bool take_quoted(struct line *line, struct buffer *out)
{
    uint8_t quote = next_byte(line);
    while (line->rest.size > 0) {
        uint8_t byte = next_byte(line);
        if (byte == quote) return true;
        if (byte != '\\' || quote == '\'') {
            buffer_put_u8(out, byte);
        } else if (!take_escape(line, out)) {
            return false;
        }
    }
    return error_set(line->error, "the closing %c is missing", quote);
}

bool line_take_word(struct line *line, const char *stops, const char *wanted, struct word *word)
{
    *word = (struct word){bytes_of_string("")};
    if (line_is_over(line) || is_one_of(line->rest.data[0], stops))
        return error_set(line->error, "%s is missing", wanted);
    struct buffer text = {0};
    bool ok = true;
    while (ok && line->rest.size > 0 && !is_one_of(line->rest.data[0], BLANKS) &&
           !is_one_of(line->rest.data[0], stops)) {
        if (is_one_of(line->rest.data[0], "\"'")) {
            ok = take_quoted(line, &text);
        } else {
            buffer_put_u8(&text, next_byte(line));
        }
    }
    buffer_put_u8(&text, 0);
    word->text = bytes_of(arena_copy(line->arena, buffer_bytes(&text)).data, text.size - 1);
    buffer_free(&text);
    return ok;
}
