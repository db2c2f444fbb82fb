#include "proto/support/log.h"

#include "proto/support/json_writer.h"
#include "proto/support/text.h"

#include <stdio.h>
#include <time.h>

static enum log_level log_threshold = LOG_INFO;
static enum log_format log_format = LOG_AS_TEXT;

static void write_at_once(enum log_level level, struct bytes line)
{
    (void)level;
    fwrite(line.data, 1, line.size, stderr);
}

static log_sink *sink = write_at_once;

void log_set_sink(log_sink *replacement)
{
    sink = replacement;
}

void log_configure(enum log_level threshold, enum log_format format)
{
    log_threshold = threshold;
    log_format = format;
}

static void format_now(char *text, size_t size)
{
    struct timespec now;
    struct tm fields;
    clock_gettime(CLOCK_REALTIME, &now);
    size_t used = strftime(text, size, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &fields));
    snprintf(text + used, size - used, ".%03ldZ", now.tv_nsec / 1000000);
}

void log_format_line(enum log_level level, struct bytes message, struct buffer *line)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    char now[48];
    format_now(now, sizeof now);
    if (log_format == LOG_AS_JSON) {
        struct json_writer json = {.out = line};
        json_begin_object(&json, NULL);
        json_put_string(&json, "time", now);
        json_put_string(&json, "level", names[level]);
        json_put_bytes(&json, "message", message);
        json_end_object(&json);
    } else {
        buffer_printf(line, "%s %-7s ", now, names[level]);
        text_put_printable(line, message);
    }
    buffer_put_u8(line, '\n');
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level < log_threshold) return;

    struct buffer message = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);

    struct buffer line = {0};
    log_format_line(level, buffer_bytes(&message), &line);
    sink(level, buffer_bytes(&line));
    buffer_free(&line);
    buffer_free(&message);
}
