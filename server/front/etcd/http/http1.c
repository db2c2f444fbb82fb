/* HTTP/1.1, through http-parser. The parser pauses at the end of each request, so one that is
 * pipelined waits until the response before it has been sent. */
#include "server/front/etcd/http/internal.h"

#include <ctype.h>
#include <http_parser.h>
#include <stdlib.h>

#define CAPACITY_KEPT (4 * KIB)

struct http1 {
    struct http_session base;
    http_parser parser;
    struct buffer unread;
    struct http_stream *stream;

    struct buffer name, value; /* Of the header that is arriving. */
    bool is_in_value, has_headers, has_request;
    bool owes_continue, is_chunked, has_body;
    bool is_last; /* The connection ends after this stream, or at once if there is none. */
    bool is_malformed;
};

static struct http1 *http1_of(struct http_session *session)
{
    return CONTAINER_OF(session, struct http1, base);
}

static void end_header(struct http1 *http1)
{
    struct bytes name = buffer_bytes(&http1->name);
    for (size_t i = 0; i < name.size; i++) http1->name.data[i] = (uint8_t)tolower(name.data[i]);
    http1->owes_continue |= bytes_equal(name, bytes_of_string("expect"));
    http1->base.events->header(http1->stream, name, buffer_bytes(&http1->value));
    http1->name.size = http1->value.size = 0;
    http1->is_in_value = false;
}

static int on_begin(http_parser *parser)
{
    struct http1 *http1 = parser->data;
    REQUIRE(http1->stream == NULL);
    http1->stream = http_stream_open(&http1->base);
    http1->has_headers = http1->has_request = http1->owes_continue = false;
    http1->name.size = http1->value.size = 0;
    buffer_put_string(&http1->name, ":path");
    return 0;
}

/* Trailers are passed over. */
static int gather(struct http1 *http1, struct buffer *text, const char *piece, size_t size)
{
    if (!http1->has_headers) buffer_put(text, bytes_of(piece, size));
    http1->stream->headers_size += size;
    return http1->stream->headers_size > HTTP_HEADERS_SIZE_MAX;
}

static int on_name(http_parser *parser, const char *piece, size_t size)
{
    struct http1 *http1 = parser->data;
    if (http1->is_in_value) end_header(http1);
    return gather(http1, &http1->name, piece, size);
}

static int on_value(http_parser *parser, const char *piece, size_t size)
{
    struct http1 *http1 = parser->data;
    http1->is_in_value = !http1->has_headers;
    return gather(http1, &http1->value, piece, size);
}

static int on_headers_ended(http_parser *parser)
{
    struct http1 *http1 = parser->data;
    const struct http_events *events = http1->base.events;
    if (http1->is_in_value) end_header(http1);
    http1->has_headers = true;
    http1->has_body = parser->method != HTTP_HEAD;
    http1->is_last |= !http_should_keep_alive(parser) || parser->http_minor == 0;
    parser->upgrade = 0; /* An offer to change protocols may be ignored. */
    events->header(http1->stream, bytes_of_string(":method"),
                   bytes_of_string(http_method_str((enum http_method)parser->method)));
    events->headers_ended(http1->stream);
    return 0;
}

static int on_body(http_parser *parser, const char *piece, size_t size)
{
    struct http1 *http1 = parser->data;
    http1->base.events->data(http1->stream, bytes_of(piece, size));
    return 0;
}

static int on_end(http_parser *parser)
{
    struct http1 *http1 = parser->data;
    http1->has_request = true;
    http1->base.events->input_ended(http1->stream);
    http_parser_pause(parser, 1);
    return 0;
}

/* Returns how much it took. */
static size_t parse(struct http1 *http1, struct bytes input)
{
    static const http_parser_settings settings = {
        .on_message_begin = on_begin,
        .on_url = on_value,
        .on_header_field = on_name,
        .on_header_value = on_value,
        .on_headers_complete = on_headers_ended,
        .on_body = on_body,
        .on_message_complete = on_end,
    };
    if (input.size == 0 || http1->is_malformed || (http1->is_last && http1->stream == NULL))
        return input.size;
    size_t taken =
        http_parser_execute(&http1->parser, &settings, (const char *)input.data, input.size);
    enum http_errno problem = HTTP_PARSER_ERRNO(&http1->parser);
    http1->is_malformed = problem != HPE_OK && problem != HPE_PAUSED;
    return taken;
}

static void receive(struct http_session *session, struct bytes input)
{
    struct http1 *http1 = http1_of(session);
    size_t taken = http1->unread.size == 0 ? parse(http1, input) : 0;
    buffer_put(&http1->unread, bytes_of(input.data + taken, input.size - taken));
    session->unread_size = http1->unread.size;
}

static void put_head(struct http1 *http1, struct buffer *out)
{
    struct http_stream *stream = http1->stream;
    if (stream->is_refused) stream->status = HTTP_STATUS_SERVICE_UNAVAILABLE;
    /* What is left of an unfinished request cannot be told from the next. */
    http1->is_last |= stream->is_refused || (stream->is_finished && !http1->has_request);
    http1->is_chunked = !stream->is_finished && http1->parser.http_minor > 0;
    buffer_printf(out, "HTTP/1.1 %u %s\r\nContent-Type: %s\r\n", stream->status,
                  http_status_str((enum http_status)stream->status), stream->content_type);
    if (stream->is_finished) buffer_printf(out, "Content-Length: %zu\r\n", stream->output.size);
    if (http1->is_chunked) buffer_put_string(out, "Transfer-Encoding: chunked\r\n");
    buffer_put_string(out, http1->is_last ? "Connection: close\r\n\r\n" : "\r\n");
    stream->has_sent_head = true;
}

/* Returns whether the response is complete. */
static bool put_body(struct http1 *http1, struct buffer *out, size_t size_max)
{
    struct http_stream *stream = http1->stream;
    if (!http1->has_body) return stream->is_finished;
    size_t size = min_u64(http_stream_unsent(stream), size_max - min_u64(out->size, size_max));
    if (size > 0 && http1->is_chunked) buffer_printf(out, "%zx\r\n", size);
    http_stream_emit(stream, size, out);
    if (size > 0 && http1->is_chunked) buffer_put_string(out, "\r\n");
    if (!stream->is_finished || http_stream_unsent(stream) > 0) return false;
    if (http1->is_chunked) buffer_put_string(out, "0\r\n\r\n");
    return true;
}

static enum http_progress begin_next_request(struct http1 *http1)
{
    http_stream_close(http1->stream);
    http1->stream = NULL;
    http1->is_last |= !http1->has_request;
    if (http1->is_last) return HTTP_OVER;
    http_parser_pause(&http1->parser, 0);
    if (http1->unread.size == 0) return HTTP_IDLE;
    buffer_drop_front(&http1->unread, parse(http1, buffer_bytes(&http1->unread)));
    if (http1->unread.size == 0) buffer_reset(&http1->unread, CAPACITY_KEPT);
    http1->base.unread_size = http1->unread.size;
    return HTTP_HAS_MORE;
}

static enum http_progress send_ready(struct http_session *session, struct buffer *out,
                                     size_t size_max)
{
    struct http1 *http1 = http1_of(session);
    struct http_stream *stream = http1->stream;
    if (http1->is_malformed && (stream == NULL || !stream->has_sent_head))
        buffer_put_string(out, "HTTP/1.1 400 Bad Request\r\n"
                               "Content-Length: 0\r\nConnection: close\r\n\r\n");
    if (http1->is_malformed) return HTTP_OVER;
    if (stream == NULL) return http1->is_last ? HTTP_OVER : HTTP_IDLE;

    if (stream->status == 0 && !stream->is_refused) {
        if (http1->owes_continue && http1->has_headers && !http1->has_request) {
            buffer_put_string(out, "HTTP/1.1 100 Continue\r\n\r\n");
            http1->owes_continue = false;
        }
        return HTTP_IDLE;
    }
    if (!stream->has_sent_head) put_head(http1, out);
    if (put_body(http1, out, size_max)) return begin_next_request(http1);
    return out->size >= size_max ? HTTP_HAS_MORE : HTTP_IDLE;
}

static void wind_down(struct http_session *session)
{
    http1_of(session)->is_last = true;
}

static void close_session(struct http_session *session)
{
    struct http1 *http1 = http1_of(session);
    http_session_close_streams(session);
    buffer_free(&http1->unread);
    buffer_free(&http1->name);
    buffer_free(&http1->value);
    free(http1);
}

struct http_session *http1_open(const struct http_events *events, void *owner)
{
    static const struct http_operations operations = {receive, send_ready, wind_down,
                                                      close_session};
    struct http1 *http1 = allocate_zeroed(1, sizeof *http1);
    http_session_init(&http1->base, &operations, events, owner);
    http_parser_init(&http1->parser, HTTP_REQUEST);
    http1->parser.data = http1;
    return &http1->base;
}
