#include "tracer/audit/input/log_line_internal.h"

#include "tracer/audit/input/datum_text_internal.h"

#include <ctype.h>

#define LOGGER_PREFIX "jepsen."
#define LOGGERS_TRIED_MAX 4

static const char *const types[] = {"invoke", "ok", "fail", "info", NULL};
static const char *const functions[] = {"read", "write", "cas", "append", "get", "put", NULL};

static struct bytes after(struct bytes text, size_t count)
{
    return bytes_of(text.data + count, text.size - count);
}

static const uint8_t *find_text(struct bytes line, const char *text)
{
    return memmem(line.data, line.size, text, strlen(text));
}

static struct bytes take_word(struct bytes *rest, int (*is_part)(int))
{
    size_t start = 0;
    while (start < rest->size && !is_part(rest->data[start])) start++;
    size_t end = start;
    while (end < rest->size && is_part(rest->data[end])) end++;
    struct bytes word = bytes_of(rest->data + start, end - start);
    *rest = after(*rest, end);
    return word;
}

static int is_not_blank(int byte)
{
    return !isspace(byte);
}

static bool is_among(struct bytes word, const char *const *words)
{
    for (; *words != NULL; words++) {
        if (datum_is_word(word, *words)) return true;
    }
    return false;
}

static bool is_keyword(struct bytes word)
{
    return word.size > 0 && word.data[0] == ':';
}

static bool is_number(struct bytes word)
{
    return word.size > 0 && isdigit(word.data[0]);
}

static bool is_type_keyword(struct bytes word)
{
    return is_keyword(word) && is_among(after(word, 1), types);
}

/* Loggers also say such things as "status :ok", which have neither a process nor a function. */
static const uint8_t *find_after_logger(struct bytes rest)
{
    struct bytes process = take_word(&rest, is_not_blank);
    for (int skipped = 0; skipped < 3; skipped++) {
        struct bytes word = take_word(&rest, is_not_blank);
        if (is_type_keyword(word))
            return is_number(process) || is_keyword(take_word(&rest, is_not_blank)) ? process.data
                                                                                    : NULL;
        process = word;
    }
    return NULL;
}

const uint8_t *log_line_find_event(struct bytes line)
{
    struct bytes rest = line, process = take_word(&rest, is_not_blank);
    bool opens_map = process.size > 0 && process.data[0] == '{';
    if (!opens_map && is_type_keyword(take_word(&rest, is_not_blank))) return process.data;
    for (int tried = 0; tried < LOGGERS_TRIED_MAX; tried++) {
        const uint8_t *name = find_text(line, LOGGER_PREFIX);
        if (name == NULL) break;
        line = after(line, (size_t)(name - line.data));
        const uint8_t *event = find_after_logger(line);
        if (event != NULL) return event;
        line = after(line, 1);
    }
    return NULL;
}

bool log_line_resembles_event(struct bytes line)
{
    if (find_text(line, ":nemesis") != NULL || find_text(line, "\"nemesis\"") != NULL) return false;
    struct bytes rest = line, last = {0}, before_last = {0};
    bool has_type = false, has_function = false;
    for (struct bytes word; (word = take_word(&rest, isalnum)).size > 0;) {
        bool is_marked = word.data > line.data && (word.data[-1] == ':' || word.data[-1] == '"');
        bool is_type = is_among(word, types), is_function = is_among(word, functions);
        /* In capitals after a time, INFO is the line's level. */
        bool follows_type = is_among(last, types) && !bytes_equal(last, bytes_of_string("INFO"));
        if (is_marked && is_type && is_number(last)) return true;
        if (is_function && is_marked + follows_type + is_number(before_last) >= 2) return true;
        has_type |= is_marked && is_type;
        has_function |= is_marked && is_function;
        before_last = last;
        last = word;
    }
    return has_type && has_function;
}

bool log_line_begins_analysis(struct bytes line)
{
    return find_text(line, "jepsen.core") != NULL && find_text(line, "Analy") != NULL;
}

bool log_line_is_blank_or_comment(struct bytes line)
{
    struct bytes word = take_word(&line, is_not_blank);
    return word.size == 0 || word.data[0] == ';' || bytes_start_with(word, bytes_of_string("//")) ||
           (word.data[0] == '#' && memchr(word.data, '{', word.size) == NULL);
}
