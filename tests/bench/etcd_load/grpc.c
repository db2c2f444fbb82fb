#include "tests/bench/etcd_load/grpc.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <unistd.h>

#define PREFIX_SIZE 5 /* A flag for compression, then the size, big-endian. */
#define READ_SIZE (256 * KIB)

/* So wide that flow control never holds the server back. */
#define WINDOW_SIZE ((int32_t)GIB)

static ssize_t give_request(nghttp2_session *session, int32_t stream, uint8_t *out, size_t room,
                            uint32_t *flags, nghttp2_data_source *source, void *context)
{
    (void)session, (void)stream, (void)context;
    struct grpc_call *call = source->ptr;
    size_t size = min_u64(room, call->request.size - call->sent);
    memcpy(out, call->request.data + call->sent, size);
    call->sent += size;
    if (call->sent == call->request.size) *flags |= NGHTTP2_DATA_FLAG_EOF;
    return (ssize_t)size;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                     void *context)
{
    (void)flags, (void)context;
    struct grpc_call *call = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    if (call == NULL) return 0;
    if (bytes_equal(bytes_of(name, name_size), bytes_of_string("grpc-status")))
        call->status_ok = bytes_equal(bytes_of(value, value_size), bytes_of_string("0"));
    if (value_size > 0 && bytes_equal(bytes_of(name, name_size), bytes_of_string("grpc-message")))
        error_set(&call->status_text, "%.*s", (int)value_size, (const char *)value);
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t stream, const uint8_t *data,
                   size_t size, void *context)
{
    (void)flags, (void)context;
    struct grpc_call *call = nghttp2_session_get_stream_user_data(session, stream);
    if (call != NULL) buffer_put(&call->response, bytes_of(data, size));
    return 0;
}

static const char *find_failure(const struct grpc_call *call)
{
    if (!call->status_ok && call->status_text.message[0] != '\0') return call->status_text.message;
    if (!call->status_ok) return call->cancelled ? "no answer in time" : "the stream was reset";
    const struct buffer *response = &call->response;
    if (response->size < PREFIX_SIZE || response->data[0] != 0) return "no plain message";
    uint32_t size;
    memcpy(&size, response->data + 1, sizeof size);
    return ntohl(size) == response->size - PREFIX_SIZE ? NULL : "not exactly one message";
}

static int on_stream_close(nghttp2_session *session, int32_t stream, uint32_t code, void *context)
{
    (void)code, (void)context;
    struct grpc_call *call = nghttp2_session_get_stream_user_data(session, stream);
    if (call == NULL) return 0;
    call->stream = 0;
    const char *failure = find_failure(call);
    struct bytes reply = {0};
    if (failure == NULL)
        reply = bytes_of(call->response.data + PREFIX_SIZE, call->response.size - PREFIX_SIZE);
    call->on_done(call, reply, failure);
    return 0;
}

static bool dial(struct grpc_channel *channel, const struct address *address, struct error *error)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
    int code = getaddrinfo(address->host, address->port, &hints, &found);
    if (code != 0) return error_set(error, "resolve %s: %s", address->text, gai_strerror(code));
    int on = 1;
    channel->socket = socket(found->ai_family, SOCK_STREAM, 0);
    bool connected = channel->socket >= 0 &&
                     connect(channel->socket, found->ai_addr, found->ai_addrlen) == 0 &&
                     setsockopt(channel->socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0;
    if (!connected) error_set(error, "connect to %s: %s", address->text, strerror(errno));
    freeaddrinfo(found);
    return connected;
}

static bool shake_hands(struct grpc_channel *channel, SSL_CTX *tls, struct error *error)
{
    static const unsigned char protocols[] = {2, 'h', '2'};
    channel->tls = SSL_new(tls);
    REQUIRE(channel->tls != NULL);
    SSL_set_mode(channel->tls, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_set_read_ahead(channel->tls, 1);
    SSL_set_alpn_protos(channel->tls, protocols, sizeof protocols);
    SSL_set_fd(channel->tls, channel->socket);
    return SSL_connect(channel->tls) == 1 ||
           error_set(error, "the TLS handshake with %s failed", channel->authority);
}

static void begin_session(struct grpc_channel *channel)
{
    nghttp2_session_callbacks *callbacks;
    REQUIRE(nghttp2_session_callbacks_new(&callbacks) == 0);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
    REQUIRE(nghttp2_session_client_new(&channel->session, callbacks, NULL) == 0);
    nghttp2_session_callbacks_del(callbacks);
    nghttp2_settings_entry window = {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, WINDOW_SIZE};
    REQUIRE(nghttp2_submit_settings(channel->session, NGHTTP2_FLAG_NONE, &window, 1) == 0);
    REQUIRE(nghttp2_session_set_local_window_size(channel->session, 0, 0, WINDOW_SIZE) == 0);
}

bool grpc_open(struct grpc_channel *channel, const struct address *address, SSL_CTX *tls,
               struct error *error)
{
    *channel = (struct grpc_channel){.socket = -1, .authority = address->text};
    if (!dial(channel, address, error) || (tls != NULL && !shake_hands(channel, tls, error)))
        return false;
    REQUIRE(fcntl(channel->socket, F_SETFL, O_NONBLOCK) == 0);
    begin_session(channel);
    return true;
}

void grpc_close(struct grpc_channel *channel)
{
    nghttp2_session_del(channel->session);
    SSL_free(channel->tls);
    if (channel->socket >= 0) close(channel->socket);
    buffer_free(&channel->output);
}

struct buffer *grpc_prepare(struct grpc_call *call)
{
    call->status_ok = call->cancelled = false;
    call->status_text.message[0] = '\0';
    call->sent = call->request.size = call->response.size = 0;
    memset(buffer_extend(&call->request, PREFIX_SIZE), 0, PREFIX_SIZE);
    return &call->request;
}

static nghttp2_nv header(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value),
                        NGHTTP2_NV_FLAG_NO_COPY_NAME | NGHTTP2_NV_FLAG_NO_COPY_VALUE};
}

void grpc_start(struct grpc_channel *channel, struct grpc_call *call, const char *method)
{
    uint32_t size = htonl((uint32_t)(call->request.size - PREFIX_SIZE));
    memcpy(call->request.data + 1, &size, sizeof size);
    const nghttp2_nv headers[] = {
        header(":method", "POST"),
        header(":scheme", channel->tls != NULL ? "https" : "http"),
        header(":path", method),
        header(":authority", channel->authority),
        header("content-type", "application/grpc"),
        header("te", "trailers"),
    };
    nghttp2_data_provider body = {.source.ptr = call, .read_callback = give_request};
    call->stream =
        nghttp2_submit_request(channel->session, NULL, headers, COUNT_OF(headers), &body, call);
    REQUIRE(call->stream > 0);
}

void grpc_cancel(struct grpc_channel *channel, struct grpc_call *call)
{
    if (call->stream == 0 || call->cancelled) return;
    call->cancelled = true;
    REQUIRE(nghttp2_submit_rst_stream(channel->session, 0, call->stream, NGHTTP2_CANCEL) == 0);
}

/* Whether a read or write that returned `result`, at most 0, only has to be tried later. */
static bool must_wait(const struct grpc_channel *channel, ssize_t result)
{
    if (channel->tls == NULL) return result < 0 && (errno == EAGAIN || errno == EINTR);
    int reason = SSL_get_error(channel->tls, (int)result);
    return reason == SSL_ERROR_WANT_READ || reason == SSL_ERROR_WANT_WRITE;
}

static bool lost(const struct grpc_channel *channel, struct error *error)
{
    return error_set(error, "the connection to %s was lost", channel->authority);
}

bool grpc_receive(struct grpc_channel *channel, struct error *error)
{
    static uint8_t input[READ_SIZE];
    do {
        ssize_t size = channel->tls != NULL ? SSL_read(channel->tls, input, sizeof input)
                                            : read(channel->socket, input, sizeof input);
        if (size <= 0) return must_wait(channel, size) || lost(channel, error);
        ssize_t taken = nghttp2_session_mem_recv(channel->session, input, (size_t)size);
        if (taken < 0) return error_set(error, "HTTP/2: %s", nghttp2_strerror((int)taken));
    } while (channel->tls != NULL && SSL_has_pending(channel->tls));
    return true;
}

bool grpc_flush(struct grpc_channel *channel, struct error *error)
{
    const uint8_t *frames;
    ssize_t size;
    while ((size = nghttp2_session_mem_send(channel->session, &frames)) > 0)
        buffer_put(&channel->output, bytes_of(frames, (size_t)size));
    if (size < 0) return error_set(error, "HTTP/2: %s", nghttp2_strerror((int)size));

    while (grpc_has_output(channel)) {
        const uint8_t *rest = channel->output.data + channel->written;
        size_t left = channel->output.size - channel->written;
        size = channel->tls != NULL ? SSL_write(channel->tls, rest, (int)left)
                                    : write(channel->socket, rest, left);
        if (size <= 0) return must_wait(channel, size) || lost(channel, error);
        channel->written += (size_t)size;
    }
    channel->written = channel->output.size = 0;
    return true;
}
