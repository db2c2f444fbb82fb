#include "proto/support/buffer.h"

#include <stdio.h>
#include <stdlib.h>

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_grow(struct buffer *buffer, size_t extra)
{
    REQUIRE(extra <= SIZE_MAX / 2 - buffer->size);
    buffer->capacity = max_u64(max_u64(buffer->size + extra, 64), 2 * buffer->capacity);
    buffer->data = reallocate(buffer->data, buffer->capacity, 1);
}

void buffer_reset(struct buffer *buffer, size_t capacity_kept)
{
    if (buffer->capacity > capacity_kept) buffer_free(buffer);
    buffer->size = 0;
}

void buffer_drop_front(struct buffer *buffer, size_t count)
{
    REQUIRE(count <= buffer->size);
    if (count == 0) return;
    buffer->size -= count;
    memmove(buffer->data, buffer->data + count, buffer->size);
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list measured;
    va_copy(measured, arguments);
    int length = vsnprintf(NULL, 0, format, measured);
    va_end(measured);
    REQUIRE(length >= 0);
    size_t room = (size_t)length + 1;
    vsnprintf((char *)buffer_reserve(buffer, room), room, format, arguments);
    buffer->size += (size_t)length;
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

const char *buffer_string(struct buffer *buffer)
{
    *buffer_reserve(buffer, 1) = '\0';
    return (const char *)buffer->data;
}
