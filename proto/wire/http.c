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

/* What tells whose page made a request. */
struct site_headers {
    struct bytes host, origin, fetch_site;
};

static void take_header(struct bytes line, struct http_request *request, struct site_headers *site)
{
    struct bytes name = take_until(&line, ':');
    struct bytes value = trim(line);
    if (is_name(name, "host")) site->host = value;
    if (is_name(name, "origin")) site->origin = value;
    if (is_name(name, "sec-fetch-site")) site->fetch_site = value;
    if (!is_name(name, "authorization")) return;
    struct bytes scheme = take_until(&value, ' ');
    if (is_name(scheme, "bearer")) request->token = trim(value);
    if (is_name(scheme, "basic")) request->basic = trim(value);
}

/* Sec-Fetch-Site is right behind a proxy too, but browsers leave it out of plain HTTP. */
static bool is_cross_site(struct site_headers site)
{
    if (site.fetch_site.size > 0)
        return !is_name(site.fetch_site, "same-origin") && !is_name(site.fetch_site, "none");
    if (site.origin.size == 0) return false;
    take_until(&site.origin, '/');
    take_until(&site.origin, '/');
    return site.origin.size == 0 || !bytes_equal(site.origin, site.host);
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

    struct site_headers site = {0};
    while (take_line(&input, &line)) {
        if (line.size == 0) {
            request->is_cross_site = is_cross_site(site);
            return HTTP_COMPLETE;
        }
        take_header(line, request, &site);
    }
    return unfinished;
}

void http_put_password(struct buffer *out, struct bytes basic)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    size_t size_before = out->size;
    bool is_past_user = false;
    uint32_t bits = 0;
    unsigned bit_count = 0;
    for (size_t i = 0; i < basic.size && basic.data[i] != '='; i++) {
        const char *digit = memchr(digits, basic.data[i], sizeof digits - 1);
        if (digit == NULL) {
            out->size = size_before;
            return;
        }
        bits = (bits & 0xff) << 6 | (uint32_t)(digit - digits);
        bit_count += 6;
        if (bit_count < 8) continue;
        bit_count -= 8;
        uint8_t byte = (uint8_t)(bits >> bit_count);
        if (is_past_user) buffer_put_u8(out, byte);
        is_past_user |= byte == ':';
    }
}

void http_put_head(struct buffer *out, const char *status, const char *headers, size_t body_size)
{
    buffer_printf(out,
                  "HTTP/1.1 %s\r\n%sContent-Length: %zu\r\nCache-Control: no-store\r\n"
                  "X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
                  status, headers, body_size);
}
