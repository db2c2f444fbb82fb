/* A log is a series of messages, each with a first line that names a level and a logger. Jepsen
 * prints an event as "PROCESS :TYPE :F VALUE", and its other messages often quote operations: the
 * test map, what a node wrote, exceptions, the analysis. So whether a line that mentions an
 * operation may be skipped depends on the message that it belongs to. */
#include "tracer/audit/input/log_line_internal.h"

#include "tracer/audit/input/datum_text_internal.h"

#include <ctype.h>

#define LOGGER_PREFIX "jepsen."
#define LOGGERS_TRIED_MAX 4
#define WORDS_BEFORE_LEVEL_MAX 6
#define WORDS_BEFORE_LOGGER_MAX 10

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

static const uint8_t *find_event(struct bytes line)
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

static bool resembles_event(struct bytes line)
{
    if (find_text(line, ":nemesis") != NULL || find_text(line, "\"nemesis\"") != NULL) return false;
    struct bytes rest = line, last = {0}, before_last = {0};
    if (bytes_equal(take_word(&rest, is_not_blank), bytes_of_string("at")) && rest.size > 0 &&
        rest.data[rest.size - 1] == ')')
        return false; /* A stack trace, where Clojure's functions are called "invoke". */
    rest = line;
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

/* From here on Jepsen prints its results, which quote operations. */
static bool begins_analysis(struct bytes line)
{
    return find_text(line, "jepsen.core") != NULL && find_text(line, "Analy") != NULL;
}

static bool is_blank_or_comment(struct bytes line)
{
    struct bytes word = take_word(&line, is_not_blank);
    return word.size == 0 || word.data[0] == ';' || bytes_start_with(word, bytes_of_string("//")) ||
           (word.data[0] == '#' && memchr(word.data, '{', word.size) == NULL);
}

static bool is_level(struct bytes word)
{
    static const char *const levels[] = {"trace",   "debug", "info",  "warn",
                                         "warning", "error", "fatal", NULL};
    struct bytes letters = take_word(&word, isalpha);
    return is_among(letters, levels) && isupper(letters.data[letters.size - 1]);
}

/* The name of the logger, such as "jepsen.core", if the line begins a message. */
static struct bytes find_logger(struct bytes line)
{
    for (int skipped = 0; !is_level(take_word(&line, is_not_blank)); skipped++) {
        if (skipped == WORDS_BEFORE_LEVEL_MAX) return (struct bytes){0};
    }
    struct bytes logger = {0};
    for (int tried = 0; tried < WORDS_BEFORE_LOGGER_MAX; tried++) {
        struct bytes word = take_word(&line, is_not_blank);
        if (word.size == 0 || !isalpha(word.data[0]) || !memchr(word.data, '.', word.size))
            continue;
        /* A thread may be named after a host, and is then followed by a bracket or a dash. */
        struct bytes rest = line;
        if (word.data[word.size - 1] == ']') continue;
        logger = word;
        if (!bytes_equal(take_word(&rest, is_not_blank), bytes_of_string("-"))) break;
        if (bytes_start_with(word, bytes_of_string(LOGGER_PREFIX))) break;
    }
    return logger;
}

static bool is_named(struct bytes logger, const char *name)
{
    return bytes_start_with(logger, bytes_of_string(name));
}

static bool is_digits(struct bytes word)
{
    return word.size > 0 &&
           take_word(&(struct bytes){word.data, word.size}, isdigit).size == word.size;
}

static int is_not_separator(int byte)
{
    return !isspace(byte) && strchr(",;:|\"", byte) == NULL;
}

/* A process, a type and a function in a row, however they are marked. */
static bool has_printed_event(struct bytes line)
{
    struct bytes process = {0}, type = {0};
    for (struct bytes word; (word = take_word(&line, is_not_separator)).size > 0;) {
        if (is_digits(process) && is_among(type, types) && is_among(word, functions) &&
            !is_level(type))
            return true;
        process = type;
        type = word;
    }
    return false;
}

static bool has_member(struct bytes line, const char *name)
{
    const char *const names[] = {name, NULL};
    for (struct bytes rest = line, word; (word = take_word(&rest, isalnum)).size > 0;) {
        if (word.data > line.data && (word.data[-1] == ':' || word.data[-1] == '"') &&
            is_among(word, names))
            return true;
    }
    return false;
}

/* For a line that resembles an event. */
static bool is_quotation(const struct log_context *context, struct bytes line, bool is_first_line)
{
    if (context->is_in_analysis) return true;
    if (has_printed_event(line)) return false;
    bool names_process = has_member(line, "process");
    if (!context->is_in_message) return !names_process && find_text(line, "{") != NULL;
    if (is_first_line) return true;
    /* An error quotes the invocation that met it, but a result on a line of its own may be real. */
    bool is_result = line.data[0] == '{' && names_process && has_member(line, "ok");
    return !is_result && !is_digits(take_word(&line, is_not_blank));
}

/* Whether what begins at `event` is rather a part of the message that has the line. */
static bool is_quoted_event(const struct log_context *context, struct bytes line,
                            const uint8_t *event)
{
    struct bytes before = bytes_of(line.data, (size_t)(event - line.data));
    struct bytes rest = after(line, before.size), process = take_word(&rest, is_not_blank);
    if (find_text(before, "maelstrom.process") != NULL) return true;
    /* The analysis may print the whole history again. */
    bool is_bare = take_word(&before, is_not_blank).size == 0;
    if (context->is_in_analysis && (is_keyword(process) || (is_bare && context->has_logged_events)))
        return true;
    if (is_number(process)) return false;
    if (strchr("{[(", process.data[0]) != NULL || bytes_equal(process, bytes_of_string(":type")))
        return true;
    take_word(&rest, is_not_blank);
    return context->is_in_message && !is_keyword(take_word(&rest, is_not_blank));
}

enum log_line_kind log_line_classify(struct log_context *context, struct bytes line,
                                     const uint8_t **event)
{
    if (is_blank_or_comment(line)) return LOG_LINE_EMPTY;
    *event = find_event(line);
    if (*event != NULL && !is_quoted_event(context, line, *event)) {
        struct bytes before = bytes_of(line.data, (size_t)(*event - line.data));
        context->has_events = true;
        context->has_logged_events |= find_text(before, LOGGER_PREFIX) != NULL;
        context->is_in_analysis = context->is_in_message = false;
        return LOG_LINE_EVENT;
    }
    struct bytes logger = find_logger(line);
    if (logger.size > 0) {
        bool prints_events = is_named(logger, "jepsen.util") || is_named(logger, "jepsen.print");
        context->is_in_message = !prints_events || !resembles_event(line);
    }
    if (is_named(logger, "jepsen.core") && (find_text(line, "Running test") != NULL ||
                                            find_text(line, "Relative time begins") != NULL))
        context->is_in_later_test = context->has_events;
    context->is_in_analysis |= begins_analysis(line);
    if (!resembles_event(line)) return LOG_LINE_OTHER;
    return is_named(logger, "maelstrom.process") || is_quotation(context, line, logger.size > 0)
               ? LOG_LINE_QUOTATION
               : LOG_LINE_DOUBTFUL;
}
