#include "proto/wire/http.h"

#include <strings.h>

/* Takes the text before the delimiter, and the delimiter. Without one it takes all. */
static struct bytes take_until(struct bytes *rest, char delimiter)
{
    struct bytes taken = *rest;
    const uint8_t *end = rest->size > 0 ? memchr(rest->data, delimiter, rest->size) : NULL;
    if (end == NULL) {
        *rest = (struct bytes){0};
        return taken;
    }
    taken.size = (size_t)(end - taken.data);
    *rest = bytes_of(end + 1, rest->size - taken.size - 1);
    return taken;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r';
}

static struct bytes trim(struct bytes text)
{
    while (text.size > 0 && is_blank(text.data[text.size - 1])) text.size--;
    while (text.size > 0 && is_blank(text.data[0])) text = bytes_of(text.data + 1, text.size - 1);
    return text;
}

/* False if the line's end has not come. */
static bool take_line(struct bytes *rest, struct bytes *line)
{
    size_t size = rest->size;
    *line = take_until(rest, '\n');
    bool has_end = line->size < size;
    *line = trim(*line);
    return has_end;
}

static bool is_name(struct bytes text, const char *name)
{
    return text.size == strlen(name) && strncasecmp((const char *)text.data, name, text.size) == 0;
}

enum http_result http_parse(struct bytes input, struct http_request *request)
{
    enum http_result unfinished =
        input.size < HTTP_HEAD_SIZE_MAX ? HTTP_INCOMPLETE : HTTP_MALFORMED;
    input.size = min_u64(input.size, HTTP_HEAD_SIZE_MAX);
    struct bytes line;
    if (!take_line(&input, &line)) return unfinished;
    *request = (struct http_request){.method = take_until(&line, ' ')};
    struct bytes target = take_until(&line, ' ');
    request->path = take_until(&target, '?');
    if (request->path.size == 0 || !bytes_start_with(line, bytes_of_string("HTTP/1.")))
        return HTTP_MALFORMED;

    while (take_line(&input, &line)) {
        if (line.size == 0) return HTTP_COMPLETE;
        if (!is_name(take_until(&line, ':'), "authorization")) continue;
        line = trim(line);
        if (is_name(take_until(&line, ' '), "bearer")) request->token = trim(line);
    }
    return unfinished;
}

void http_put_head(struct buffer *out, const char *status, const char *headers, size_t body_size)
{
    buffer_printf(out,
                  "HTTP/1.1 %s\r\n%sContent-Length: %zu\r\nCache-Control: no-store\r\n"
                  "X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
                  status, headers, body_size);
}
