#include "client/etcd/grpc.h"

#include "proto/support/system.h"
#include "proto/support/text.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <unistd.h>

#define READ_SIZE (256 * KIB)
#define WAIT_MAX_MS 60000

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
    uint64_t status;
    if (bytes_equal(bytes_of(name, name_size), bytes_of_string("grpc-status")))
        call->status =
            text_parse_u64(bytes_of(value, value_size), &status) && status <= GRPC_UNAUTHENTICATED
                ? (int)status
                : GRPC_UNKNOWN;
    if (value_size > 0 && bytes_equal(bytes_of(name, name_size), bytes_of_string("grpc-message")))
        error_set(&call->status_text, "%.*s", (int)value_size, (const char *)value);
    return 0;
}

static void deliver_messages(struct grpc_call *call)
{
    struct buffer *response = &call->response;
    size_t taken = 0;
    while (response->size - taken >= GRPC_PREFIX_SIZE) {
        size_t size = grpc_load_size(response->data + taken);
        if (response->size - taken - GRPC_PREFIX_SIZE < size) break;
        call->on_message(call, bytes_of(response->data + taken + GRPC_PREFIX_SIZE, size));
        taken += GRPC_PREFIX_SIZE + size;
    }
    if (taken > 0) buffer_drop_front(response, taken);
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t stream, const uint8_t *data,
                   size_t size, void *context)
{
    (void)flags, (void)context;
    struct grpc_call *call = nghttp2_session_get_stream_user_data(session, stream);
    if (call == NULL) return 0;
    call->is_too_large |=
        call->response_size_max != 0 && call->response.size + size > call->response_size_max;
    if (!call->is_too_large) buffer_put(&call->response, bytes_of(data, size));
    if (call->on_message != NULL) deliver_messages(call);
    return 0;
}

static const char *find_failure(const struct grpc_call *call)
{
    if (call->is_too_large) return "the answer is too large";
    if (call->status != GRPC_OK && call->status_text.message[0] != '\0')
        return call->status_text.message;
    if (call->status != GRPC_OK)
        return call->cancelled ? "no answer in time" : "the call ended with no answer in gRPC";
    const struct buffer *response = &call->response;
    if (response->size < GRPC_PREFIX_SIZE || response->data[0] != 0) return "no plain message";
    return grpc_load_size(response->data) == response->size - GRPC_PREFIX_SIZE
               ? NULL
               : "not exactly one message";
}

static struct bytes reply_of(const struct grpc_call *call)
{
    return bytes_of(call->response.data + GRPC_PREFIX_SIZE, call->response.size - GRPC_PREFIX_SIZE);
}

static int on_stream_close(nghttp2_session *session, int32_t stream, uint32_t code, void *context)
{
    (void)code, (void)context;
    struct grpc_call *call = nghttp2_session_get_stream_user_data(session, stream);
    if (call == NULL) return 0;
    call->stream = 0;
    const char *failure = find_failure(call);
    if (call->on_done != NULL)
        call->on_done(call, failure == NULL ? reply_of(call) : (struct bytes){0}, failure);
    return 0;
}

/* The socket blocks until the handshake is over, each time for the timeout at most. */
static bool connect_to(struct grpc_channel *channel, const struct addrinfo *to)
{
    struct timeval limit = {(time_t)(channel->timeout_ms / 1000),
                            (suseconds_t)(channel->timeout_ms % 1000 * 1000)};
    int on = 1;
    if (channel->socket >= 0) close(channel->socket);
    int fd = channel->socket = socket(to->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
           setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0 &&
           setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
           connect(fd, to->ai_addr, to->ai_addrlen) == 0;
}

static bool dial(struct grpc_channel *channel, const struct address *address, struct error *error)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
    int code = getaddrinfo(address->host, address->port, &hints, &found);
    if (code != 0) return error_set(error, "resolve %s: %s", address->host, gai_strerror(code));
    const struct addrinfo *each = found;
    while (each != NULL && !connect_to(channel, each)) each = each->ai_next;
    bool is_connected =
        each != NULL ||
        error_set(error, "connect: %s", strerror(errno == EINPROGRESS ? ETIMEDOUT : errno));
    freeaddrinfo(found);
    return is_connected;
}

const char *grpc_tls_reason(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (ERR_SYSTEM_ERROR(code)) return strerror(ERR_GET_REASON(code));
    const char *reason = ERR_reason_error_string(code);
    return reason != NULL ? reason : "no answer";
}

static bool shake_hands(struct grpc_channel *channel, SSL_CTX *tls, const char *host,
                        struct error *error)
{
    static const unsigned char protocols[] = {2, 'h', '2'};
    SSL *ssl = channel->tls = SSL_new(tls);
    REQUIRE(ssl != NULL);
    SSL_set_mode(ssl, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_set_read_ahead(ssl, 1);
    SSL_set_alpn_protos(ssl, protocols, sizeof protocols);
    SSL_set_fd(ssl, channel->socket);
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host) != 1) {
        REQUIRE(SSL_set1_host(ssl, host) == 1);
        SSL_set_tlsext_host_name(ssl, host);
    }
    ERR_clear_error();
    if (SSL_connect(ssl) == 1) return true;
    long verdict = SSL_get_verify_result(ssl);
    const char *reason = grpc_tls_reason();
    return error_set(error, "the TLS handshake failed: %s",
                     verdict != X509_V_OK ? X509_verify_cert_error_string(verdict) : reason);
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
               uint64_t timeout_ms, struct error *error)
{
    *channel =
        (struct grpc_channel){.socket = -1, .authority = address->text, .timeout_ms = timeout_ms};
    if (!dial(channel, address, error) ||
        (tls != NULL && !shake_hands(channel, tls, address->host, error)))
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
    call->status = GRPC_NO_STATUS;
    call->cancelled = call->is_too_large = false;
    call->status_text.message[0] = '\0';
    call->sent = call->request.size = call->response.size = 0;
    memset(buffer_extend(&call->request, GRPC_PREFIX_SIZE), 0, GRPC_PREFIX_SIZE);
    return &call->request;
}

static nghttp2_nv header(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value),
                        NGHTTP2_NV_FLAG_NO_COPY_NAME | NGHTTP2_NV_FLAG_NO_COPY_VALUE};
}

void grpc_start(struct grpc_channel *channel, struct grpc_call *call, const char *method)
{
    grpc_store_prefix(call->request.data, call->request.size - GRPC_PREFIX_SIZE);
    const nghttp2_nv headers[] = {
        header(":method", "POST"),
        header(":scheme", channel->tls != NULL ? "https" : "http"),
        header(":path", method),
        header(":authority", channel->authority),
        header("content-type", GRPC_CONTENT_TYPE),
        header("te", "trailers"),
        header("token", channel->token != NULL ? channel->token : ""),
    };
    nghttp2_data_provider body = {.source.ptr = call, .read_callback = give_request};
    call->stream = nghttp2_submit_request(
        channel->session, NULL, headers, COUNT_OF(headers) - (channel->token == NULL), &body, call);
    REQUIRE(call->stream > 0);
}

void grpc_cancel(struct grpc_channel *channel, struct grpc_call *call)
{
    if (call->stream == 0 || call->cancelled) return;
    call->cancelled = true;
    REQUIRE(nghttp2_submit_rst_stream(channel->session, 0, call->stream, NGHTTP2_CANCEL) == 0);
}

void grpc_call_free(struct grpc_call *call)
{
    buffer_free(&call->request);
    buffer_free(&call->response);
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
    bool has_reason = channel->tls != NULL && ERR_peek_error() != 0;
    return error_set(error, "the connection was lost%s%s", has_reason ? ": " : "",
                     has_reason ? grpc_tls_reason() : "");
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

static uint64_t now_ms(void)
{
    return system_monotonic_ns() / 1000000;
}

bool grpc_run(struct grpc_channel *channel, struct grpc_call *call, const char *method,
              struct bytes *reply, struct error *error)
{
    grpc_start(channel, call, method);
    for (uint64_t heard_ms = now_ms(); call->stream != 0 && !call->is_too_large;) {
        if (!grpc_flush(channel, error)) {
            grpc_receive(channel, error); /* The server may have said why it hung up. */
            return false;
        }
        uint64_t silence_ms = now_ms() - heard_ms;
        struct pollfd wanted = {channel->socket,
                                grpc_has_output(channel) ? POLLIN | POLLOUT : POLLIN, 0};
        if (call->stream != 0 && silence_ms < channel->timeout_ms)
            poll(&wanted, 1, (int)min_u64(channel->timeout_ms - silence_ms, WAIT_MAX_MS));
        size_t size_before = call->response.size;
        if (!grpc_receive(channel, error)) return false;
        if (call->response.size > size_before) {
            heard_ms = now_ms();
        } else if (call->stream != 0 && silence_ms >= channel->timeout_ms) {
            return error_set(error, "no answer for %" PRIu64 " ms", channel->timeout_ms);
        }
    }
    const char *failure = find_failure(call);
    if (failure != NULL) return error_set(error, "%s", failure);
    *reply = reply_of(call);
    return true;
}
