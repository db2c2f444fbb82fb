#include "proto/support/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

PRINTF_LIKE(3, 0)
static void compose(struct error *error, const char *cause, const char *format, va_list arguments)
{
    /* Built aside, because an argument may be the old message. */
    struct error composed = {0};
    vsnprintf(composed.message, sizeof composed.message, format, arguments);
    size_t used = strlen(composed.message);
    size_t room = ERROR_MESSAGE_MAX - used;
    if (cause != NULL && room > sizeof ": ")
        snprintf(composed.message + used, room, ": %.*s", (int)(room - sizeof ": "), cause);
    *error = composed;
}

bool error_set(struct error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    compose(error, NULL, format, arguments);
    va_end(arguments);
    return false;
}

bool error_from_errno(struct error *error, const char *format, ...)
{
    char scratch[128];
    bool is_out_of_memory = errno == ENOMEM;
    bool is_out_of_space = errno == ENOSPC || errno == EDQUOT;
    const char *cause = strerror_r(errno, scratch, sizeof scratch);
    va_list arguments;
    va_start(arguments, format);
    compose(error, cause, format, arguments);
    va_end(arguments);
    error->is_out_of_space = is_out_of_space;
    error->is_out_of_memory = is_out_of_memory;
    return false;
}

bool error_wrap(struct error *error, const char *format, ...)
{
    struct error cause = *error;
    va_list arguments;
    va_start(arguments, format);
    compose(error, cause.message, format, arguments);
    va_end(arguments);
    error->is_out_of_space = cause.is_out_of_space;
    error->is_out_of_memory = cause.is_out_of_memory;
    return false;
}
