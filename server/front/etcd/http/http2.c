/* HTTP/2, through nghttp2. It asks for a stream's output only as far as the client's windows
 * allow, so what a client does not read stays in that stream, and holds up no other. */
#include "server/front/etcd/http/internal.h"

#include <nghttp2/nghttp2.h>
#include <stdlib.h>

#define STREAMS_MAX 16384

/* A client that resets streams faster loses its connection. It may reset all of them at once. */
#define RESETS_AT_ONCE_MAX (2 * STREAMS_MAX)
#define RESETS_PER_SECOND_MAX 4096

#define STREAM_WINDOW_SIZE (2 * MIB)
#define CONNECTION_WINDOW_SIZE (16 * MIB)
#define FRAME_HEAD_SIZE 9

struct http2 {
    struct http_session base;
    nghttp2_session *session;
    bool has_failed, is_winding_down;

    /* For the length of `send`. */
    struct buffer *out;
    size_t out_size_max;
};

static struct http2 *http2_of(struct http_session *session)
{
    return CONTAINER_OF(session, struct http2, base);
}

static struct http_stream *find_stream(nghttp2_session *session, int32_t id)
{
    return nghttp2_session_get_stream_user_data(session, id);
}

static bool opens_request(const nghttp2_frame *frame)
{
    return frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST;
}

static bool ends_stream(const nghttp2_frame *frame)
{
    return (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA) &&
           (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
}

static int on_begin_headers(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    struct http2 *http2 = context;
    /* A GOAWAY that has yet to leave already says that this stream has not been processed. */
    if (!opens_request(frame) || http2->is_winding_down) return 0;
    struct http_stream *stream = http_stream_open(&http2->base);
    stream->id = frame->hd.stream_id;
    REQUIRE(nghttp2_session_set_stream_user_data(session, stream->id, stream) == 0);
    return 0;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                     void *context)
{
    (void)flags, (void)context;
    struct http_stream *stream = find_stream(session, frame->hd.stream_id);
    if (stream == NULL || !opens_request(frame)) return 0;
    stream->headers_size += name_size + value_size;
    if (stream->headers_size > HTTP_HEADERS_SIZE_MAX) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    stream->session->events->header(stream, bytes_of(name, name_size), bytes_of(value, value_size));
    return 0;
}

static int on_frame_received(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    (void)context;
    struct http_stream *stream = find_stream(session, frame->hd.stream_id);
    if (stream == NULL) return 0;
    if (opens_request(frame)) stream->session->events->headers_ended(stream);
    if (ends_stream(frame)) stream->session->events->input_ended(stream);
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t size, void *context)
{
    (void)flags, (void)context;
    struct http_stream *stream = find_stream(session, id);
    if (stream != NULL) stream->session->events->data(stream, bytes_of(data, size));
    return 0;
}

/* A response can end before its request. The client is then asked to stop (RFC 9113, 8.1). */
static int on_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    (void)context;
    int32_t id = frame->hd.stream_id;
    if (ends_stream(frame) && nghttp2_session_get_stream_remote_close(session, id) == 0)
        nghttp2_submit_rst_stream(session, NGHTTP2_FLAG_NONE, id, NGHTTP2_NO_ERROR);
    return 0;
}

static int on_stream_closed(nghttp2_session *session, int32_t id, uint32_t code, void *context)
{
    (void)code, (void)context;
    struct http_stream *stream = find_stream(session, id);
    if (stream != NULL) http_stream_close(stream);
    return 0;
}

static ssize_t write_frame(nghttp2_session *session, const uint8_t *data, size_t size, int flags,
                           void *context)
{
    (void)session, (void)flags;
    buffer_put(((struct http2 *)context)->out, bytes_of(data, size));
    return (ssize_t)size;
}

static int write_data_frame(nghttp2_session *session, nghttp2_frame *frame, const uint8_t *head,
                            size_t size, nghttp2_data_source *source, void *context)
{
    (void)session;
    struct http2 *http2 = context;
    REQUIRE(frame->data.padlen == 0);
    buffer_put(http2->out, bytes_of(head, FRAME_HEAD_SIZE));
    http_stream_emit(source->ptr, size, http2->out);
    return http2->out->size >= http2->out_size_max ? NGHTTP2_ERR_PAUSE : 0;
}

static nghttp2_nv header_of(const char *name, struct bytes value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value.data, strlen(name), value.size,
                        NGHTTP2_NV_FLAG_NO_COPY_NAME};
}

/* `digits` has room for the three that any status needs. */
static struct bytes print_status(char digits[3], unsigned status)
{
    REQUIRE(status < 1000);
    size_t first = 3;
    do digits[--first] = (char)('0' + status % 10);
    while ((status /= 10) > 0);
    return bytes_of(digits + first, 3 - first);
}

/* Returns how many headers it has added. */
static size_t add_trailer(const struct http_stream *stream, char digits[3], nghttp2_nv *headers)
{
    headers[0] = header_of("grpc-status", print_status(digits, stream->grpc_status));
    if (stream->grpc_message.size == 0) return 1;
    headers[1] = header_of("grpc-message", buffer_bytes(&stream->grpc_message));
    return 2;
}

// NOLINTNEXTLINE(readability-non-const-parameter): the type is nghttp2's.
static ssize_t offer_data(nghttp2_session *session, int32_t id, uint8_t *unused, size_t size_max,
                          uint32_t *flags, nghttp2_data_source *source, void *context)
{
    (void)unused, (void)context;
    const struct http_stream *stream = source->ptr;
    size_t unsent = http_stream_unsent(stream);
    if (unsent == 0 && !stream->is_finished) return NGHTTP2_ERR_DEFERRED;
    *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
    if (unsent > size_max || !stream->is_finished) return (ssize_t)min_u64(unsent, size_max);
    *flags |= NGHTTP2_DATA_FLAG_EOF;
    if (!stream->has_trailer) return (ssize_t)unsent;
    *flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
    char digits[3];
    nghttp2_nv headers[2];
    int status = nghttp2_submit_trailer(session, id, headers, add_trailer(stream, digits, headers));
    return status == 0 ? (ssize_t)unsent : NGHTTP2_ERR_CALLBACK_FAILURE;
}

/* With no body, gRPC's trailer goes in the head. */
static int submit_head(nghttp2_session *session, struct http_stream *stream)
{
    char digits[2][3];
    nghttp2_nv headers[4] = {header_of(":status", print_status(digits[0], stream->status)),
                             header_of("content-type", bytes_of_string(stream->content_type))};
    size_t count = 2;
    bool has_body = !stream->is_finished || http_stream_unsent(stream) > 0;
    if (!has_body && stream->has_trailer) count += add_trailer(stream, digits[1], headers + count);
    nghttp2_data_provider body = {.source.ptr = stream, .read_callback = offer_data};
    return nghttp2_submit_response(session, stream->id, headers, count, has_body ? &body : NULL);
}

static void submit_updates(struct http2 *http2)
{
    LIST_FOR_EACH (member, &http2->base.updated) {
        struct http_stream *stream = CONTAINER_OF(member, struct http_stream, in_updated);
        list_remove(member);
        int status = 0;
        if (stream->has_sent_head) {
            status = nghttp2_session_resume_data(http2->session, stream->id);
        } else if (stream->is_refused) {
            status = nghttp2_submit_rst_stream(http2->session, NGHTTP2_FLAG_NONE, stream->id,
                                               NGHTTP2_REFUSED_STREAM);
        } else if (stream->status != 0) {
            stream->has_sent_head = true;
            status = submit_head(http2->session, stream);
        }
        http2->has_failed |= nghttp2_is_fatal(status);
    }
}

static void receive(struct http_session *session, struct bytes input)
{
    struct http2 *http2 = http2_of(session);
    if (!http2->has_failed)
        http2->has_failed = nghttp2_session_mem_recv(http2->session, input.data, input.size) < 0;
}

static enum http_progress send_ready(struct http_session *session, struct buffer *out,
                                     size_t size_max)
{
    struct http2 *http2 = http2_of(session);
    http2->out = out;
    http2->out_size_max = size_max;
    if (!http2->has_failed) submit_updates(http2);
    if (!http2->has_failed) http2->has_failed = nghttp2_session_send(http2->session) != 0;
    if (http2->has_failed) return HTTP_OVER;
    if (nghttp2_session_want_write(http2->session))
        return out->size >= size_max ? HTTP_HAS_MORE : HTTP_IDLE;
    return nghttp2_session_want_read(http2->session) ? HTTP_IDLE : HTTP_OVER;
}

/* A client sends the streams above the one named here again, on another connection. */
static void wind_down(struct http_session *session)
{
    struct http2 *http2 = http2_of(session);
    if (http2->has_failed || http2->is_winding_down) return;
    http2->is_winding_down = true;
    nghttp2_submit_goaway(http2->session, NGHTTP2_FLAG_NONE,
                          nghttp2_session_get_last_proc_stream_id(http2->session), NGHTTP2_NO_ERROR,
                          NULL, 0);
}

static void close_session(struct http_session *session)
{
    struct http2 *http2 = http2_of(session);
    nghttp2_session_del(http2->session);
    http_session_close_streams(session);
    free(http2);
}

static void *take_memory(size_t size, void *pool)
{
    return pool_allocate(pool, size);
}

static void *take_zeroed_memory(size_t count, size_t size, void *pool)
{
    REQUIRE(size == 0 || count <= SIZE_MAX / size);
    return memset(pool_allocate(pool, count * size), 0, count * size);
}

static void *resize_memory(void *memory, size_t size, void *pool)
{
    return pool_reallocate(pool, memory, size);
}

static void release_memory(void *memory, void *pool)
{
    pool_release(pool, memory);
}

static nghttp2_session *make_session(struct http2 *http2, struct pool *pool)
{
    nghttp2_session_callbacks *callbacks;
    nghttp2_option *option;
    if (nghttp2_session_callbacks_new(&callbacks) != 0 || nghttp2_option_new(&option) != 0)
        out_of_memory();
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame_received);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_closed);
    nghttp2_session_callbacks_set_send_callback(callbacks, write_frame);
    nghttp2_session_callbacks_set_send_data_callback(callbacks, write_data_frame);
    nghttp2_option_set_no_closed_streams(option, 1);
    /* Clients of etcd 3.4 and 3.5.0 send an :authority that HTTP's rules refuse. Those rules
     * protect a proxy, and no header goes on from here. */
    nghttp2_option_set_no_http_messaging(option, 1);
    nghttp2_option_set_stream_reset_rate_limit(option, RESETS_AT_ONCE_MAX, RESETS_PER_SECOND_MAX);

    nghttp2_session *session;
    nghttp2_mem memory = {pool, take_memory, release_memory, take_zeroed_memory, resize_memory};
    if (nghttp2_session_server_new3(&session, callbacks, http2, option, &memory) != 0)
        out_of_memory();
    nghttp2_option_del(option);
    nghttp2_session_callbacks_del(callbacks);
    return session;
}

struct http_session *http2_open(const struct http_events *events, void *owner, struct pool *pool)
{
    static const struct http_operations operations = {receive, send_ready, wind_down,
                                                      close_session};
    static const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, STREAMS_MAX},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, STREAM_WINDOW_SIZE},
        {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, HTTP_HEADERS_SIZE_MAX},
        {NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1},
    };
    struct http2 *http2 = allocate_zeroed(1, sizeof *http2);
    http_session_init(&http2->base, &operations, events, owner);
    nghttp2_session *session = http2->session = make_session(http2, pool);
    http2->has_failed =
        nghttp2_submit_settings(session, NGHTTP2_FLAG_NONE, settings, COUNT_OF(settings)) != 0 ||
        nghttp2_session_set_local_window_size(session, NGHTTP2_FLAG_NONE, 0,
                                              CONNECTION_WINDOW_SIZE) != 0;
    return &http2->base;
}
