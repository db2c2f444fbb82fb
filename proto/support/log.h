/* The daemons' log: one line a message on standard error, whatever bytes the message holds. */
#pragma once

#include "proto/support/buffer.h"

enum log_level { LOG_DEBUG, LOG_INFO, LOG_WARNING, LOG_ERROR, LOG_OFF };
enum log_format { LOG_AS_TEXT, LOG_AS_JSON };

/* For OPTION_CHOICE, in the order of the enumerations. */
#define LOG_LEVEL_CHOICES "debug|info|warning|error|off"
#define LOG_FORMAT_CHOICES "text|json"

/* Call before any thread starts. The default is text from LOG_INFO up. */
void log_configure(enum log_level threshold, enum log_format format);
void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

/* For log_queue.c. Without another sink, a line is written at once, however long that takes. */
typedef void log_sink(enum log_level level, struct bytes line);
void log_set_sink(log_sink *replacement);
void log_format_line(enum log_level level, struct bytes message, struct buffer *line);

#define log_debug(...) log_write(LOG_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LOG_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LOG_ERROR, __VA_ARGS__)
