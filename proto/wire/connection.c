#include "proto/wire/connection.h"

#include "proto/support/buffer.h"
#include "proto/wire/descriptors.h"
#include "proto/wire/protocol_guess.h"
#include "proto/wire/read_buffer.h"
#include "proto/wire/resolver.h"

#include <ctype.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>

#define KEEPALIVE_SECONDS 30

struct connection {
    uv_loop_t *loop;
    uv_tcp_t tcp;
    const struct connection_events *events;
    void *owner;

    struct resolution *resolution; /* While the name is looked up. */
    uv_connect_t connect;
    struct resolved *resolved; /* NULL for one that was accepted. */
    size_t addresses_tried;
    int last_status; /* Of the latest look-up, dial or write. */

    uv_write_t write;
    struct buffer writing; /* libuv's until the write ends. */
    struct buffer waiting;

    struct tls_session *tls; /* NULL for a plain one. */
    enum connection_failure failure;
    bool has_heard;

    bool was_dialled, tcp_open, established, paused, ended, closed;
    char name[ADDRESS_TEXT_MAX];
};

static void try_next_address(struct connection *connection);
static void send_raw(struct connection *connection, struct bytes bytes);

static void free_if_idle(struct connection *connection)
{
    if (connection->tcp_open) return;
    free(connection->resolved);
    tls_session_close(connection->tls);
    buffer_free(&connection->writing);
    buffer_free(&connection->waiting);
    free(connection);
}

static void on_tcp_closed(uv_handle_t *handle)
{
    struct connection *connection = handle->data;
    connection->tcp_open = false;
    if (connection->closed) {
        free_if_idle(connection);
    } else {
        try_next_address(connection);
    }
}

static void close_tcp(struct connection *connection)
{
    uv_handle_t *handle = (uv_handle_t *)&connection->tcp;
    if (!uv_is_closing(handle)) uv_close(handle, on_tcp_closed);
}

static void open_tcp(struct connection *connection)
{
    REQUIRE(uv_tcp_init(connection->loop, &connection->tcp) == 0);
    connection->tcp.data = connection;
    connection->tcp_open = true;
}

static void send_and_free(struct connection *connection, struct buffer *wire)
{
    send_raw(connection, buffer_bytes(wire));
    buffer_free(wire);
}

void connection_close(struct connection *connection)
{
    if (connection->tls != NULL && tls_is_open(connection->tls)) {
        struct buffer wire = {0};
        tls_say_goodbye(connection->tls, &wire);
        send_and_free(connection, &wire);
    }
    connection_abandon(connection);
}

void connection_abandon(struct connection *connection)
{
    connection->closed = true;
    if (connection->resolution != NULL) resolver_cancel(connection->resolution);
    connection->resolution = NULL;
    if (connection->tcp_open) close_tcp(connection);
    free_if_idle(connection);
}

static void fail_because(struct connection *connection, const char *reason)
{
    if (connection->closed) return;
    connection->events->closed(connection->owner, reason);
    connection_close(connection);
}

static void fail(struct connection *connection, int status)
{
    if (connection->established && connection->tls != NULL && !tls_is_open(connection->tls)) {
        fail_because(connection, "closed in the TLS handshake: does the other end use TLS?");
    } else if (status != UV_EOF) {
        if (status == UV_ECONNREFUSED) connection->failure = CONNECTION_REFUSED;
        fail_because(connection, uv_strerror(status));
    } else if (connection->events->ended == NULL) {
        bool is_unheard = connection->was_dialled && !connection->tls && !connection->has_heard;
        fail_because(connection, is_unheard ? "closed by the other end, which may need TLS"
                                            : "closed by the other end");
    } else if (!connection->closed) {
        connection_pause_reading(connection, true);
        connection->ended = true;
        connection->events->ended(connection->owner);
    }
}

static void announce(struct connection *connection)
{
    const struct connection_events *events = connection->events;
    if (connection->tls != NULL && events->secured != NULL) events->secured(connection->owner);
    if (connection->was_dialled && !connection->closed) events->connected(connection->owner);
}

static void receive_tls(struct connection *connection, struct bytes bytes)
{
    struct buffer plain = {0};
    struct buffer wire = {0};
    struct error error;
    bool was_open = tls_is_open(connection->tls);
    enum tls_state state = tls_receive(connection->tls, bytes, &plain, &wire, &error);
    send_and_free(connection, &wire);
    if (!was_open && tls_is_open(connection->tls)) announce(connection);
    if (plain.size > 0 && !connection->closed)
        connection->events->received(connection->owner, buffer_bytes(&plain));
    buffer_free(&plain);
    if (state == TLS_FAILED) connection->failure = CONNECTION_TLS_REFUSED;
    if (state == TLS_FAILED) fail_because(connection, error.message);
    if (state == TLS_ENDED) fail(connection, UV_EOF);
}

/* Looks at the first bytes on a connection with TLS. If they are plain, it ends the connection. */
static bool refuse_plain(struct connection *connection, struct bytes start)
{
    enum protocol protocol = protocol_guess(start);
    bool is_text = connection->was_dialled && isalpha(start.data[0]);
    if (protocol == PROTOCOL_TLS || (protocol == PROTOCOL_UNKNOWN && !is_text)) return false;
    if (!connection->was_dialled) {
        struct buffer refusal = {0};
        protocol_put_refusal(&refusal, protocol,
                             protocol == PROTOCOL_NATIVE
                                 ? "this port needs TLS: give --tls-ca with the cluster's authority"
                                 : "this port needs TLS: turn it on in the client");
        send_and_free(connection, &refusal);
    }
    connection->failure = CONNECTION_TLS_ABSENT;
    fail_because(connection, "TLS: the other end does not use it");
    return true;
}

static void receive(struct connection *connection, struct bytes bytes)
{
    bool is_first = !connection->has_heard;
    connection->has_heard = true;
    if (connection->tls == NULL) {
        connection->events->received(connection->owner, bytes);
    } else if (!is_first || !refuse_plain(connection, bytes)) {
        receive_tls(connection, bytes);
    }
}

static void lend_read_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *out)
{
    (void)handle;
    (void)suggested;
    *out = uv_buf_init(read_buffer_take(), READ_BUFFER_SIZE);
}

static void on_read(uv_stream_t *stream, ssize_t count, const uv_buf_t *buffer)
{
    struct connection *connection = stream->data;
    if (count < 0) {
        fail(connection, (int)count);
    } else if (count > 0 && !connection->closed) {
        receive(connection, bytes_of(buffer->base, (size_t)count));
    }
    read_buffer_return(buffer->base);
}

static void establish(struct connection *connection)
{
    connection->established = true;
    uv_tcp_nodelay(&connection->tcp, 1);
    uv_tcp_keepalive(&connection->tcp, 1, KEEPALIVE_SECONDS);
    uv_read_start((uv_stream_t *)&connection->tcp, lend_read_buffer, on_read);
}

static void on_connect(uv_connect_t *request, int status)
{
    struct connection *connection = request->handle->data;
    if (connection->closed) return;
    if (status != 0) {
        connection->last_status = status;
        close_tcp(connection);
        return;
    }
    establish(connection);
    if (connection->tls != NULL) {
        receive_tls(connection, (struct bytes){0});
    } else {
        announce(connection);
    }
}

static void try_next_address(struct connection *connection)
{
    const struct resolved *resolved = connection->resolved;
    if (connection->established || connection->addresses_tried == resolved->count) {
        fail(connection, connection->last_status);
        return;
    }
    const struct sockaddr *address = &resolved->addresses[connection->addresses_tried++].any;
    descriptors_reserve_standard();
    open_tcp(connection);
    connection->last_status =
        uv_tcp_connect(&connection->connect, &connection->tcp, address, on_connect);
    descriptors_release_standard();
    if (connection->last_status != 0) close_tcp(connection);
}

static void on_resolved(void *owner, const struct resolved *resolved)
{
    struct connection *connection = owner;
    connection->resolution = NULL;
    *connection->resolved = *resolved;
    connection->last_status = resolved->status;
    if (resolved->status != 0) connection->failure = CONNECTION_UNRESOLVED;
    try_next_address(connection);
}

struct connection *connection_dial(uv_loop_t *loop, const struct address *address,
                                   const struct connection_events *events, void *owner)
{
    struct connection *connection = allocate_zeroed(1, sizeof *connection);
    connection->loop = loop;
    connection->events = events;
    connection->owner = owner;
    connection->was_dialled = true;
    connection->resolved = allocate(sizeof *connection->resolved);
    memcpy(connection->name, address->text, sizeof connection->name);
    if (resolver_parse_numeric(address, connection->resolved)) {
        try_next_address(connection);
    } else {
        connection->resolution = resolver_start(loop, address, on_resolved, connection);
    }
    return connection;
}

static void name_after_peer(struct connection *connection)
{
    struct sockaddr_storage peer;
    int size = sizeof peer;
    char host[INET6_ADDRSTRLEN] = "?";
    char port[sizeof "65535"] = "?";
    if (uv_tcp_getpeername(&connection->tcp, (struct sockaddr *)&peer, &size) == 0)
        getnameinfo((struct sockaddr *)&peer, (socklen_t)size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV);
    snprintf(connection->name, sizeof connection->name, strchr(host, ':') ? "[%s]:%s" : "%s:%s",
             host, port);
}

struct connection *connection_accept(uv_stream_t *server)
{
    struct connection *connection = allocate_zeroed(1, sizeof *connection);
    connection->loop = server->loop;
    open_tcp(connection);
    if (uv_accept(server, (uv_stream_t *)&connection->tcp) != 0) {
        connection_close(connection);
        return NULL;
    }
    name_after_peer(connection);
    return connection;
}

void connection_use_tls(struct connection *connection, struct tls *tls, enum tls_party party,
                        const char *host)
{
    if (tls != NULL) connection->tls = tls_session_open(tls, party, host);
}

void connection_offer_http2(struct connection *connection)
{
    if (connection->tls != NULL) tls_offer_http2(connection->tls);
}

struct certificate connection_certificate(const struct connection *connection)
{
    return connection->tls != NULL ? tls_peer(connection->tls) : (struct certificate){0};
}

bool connection_failed_tls(const struct connection *connection)
{
    return connection->failure == CONNECTION_TLS_REFUSED ||
           connection->failure == CONNECTION_TLS_ABSENT;
}

enum connection_failure connection_failure(const struct connection *connection)
{
    return connection->failure;
}

bool connection_is_resolving(const struct connection *connection)
{
    return connection->resolution != NULL;
}

void connection_start(struct connection *connection, const struct connection_events *events,
                      void *owner)
{
    connection->events = events;
    connection->owner = owner;
    establish(connection);
}

/* Once it is established, closing reports it from the loop. */
static void fail_later(struct connection *connection, int status)
{
    connection->last_status = status;
    close_tcp(connection);
}

static void write_waiting(struct connection *connection);

static void on_written(uv_write_t *request, int status)
{
    struct connection *connection = request->handle->data;
    buffer_free(&connection->writing);
    if (connection->closed) return;
    if (status != 0) {
        fail(connection, status);
    } else if (connection->waiting.size > 0) {
        write_waiting(connection);
    } else if (connection->events->drained != NULL) {
        connection->events->drained(connection->owner);
    }
}

static void write_waiting(struct connection *connection)
{
    connection->writing = connection->waiting;
    connection->waiting = (struct buffer){0};
    uv_buf_t all = {.base = (char *)connection->writing.data, .len = connection->writing.size};
    connection->last_status =
        uv_write(&connection->write, (uv_stream_t *)&connection->tcp, &all, 1, on_written);
    if (connection->last_status != 0) fail_later(connection, connection->last_status);
}

static void send_raw(struct connection *connection, struct bytes bytes)
{
    if (bytes.size == 0) return;
    if (connection->writing.size > 0) {
        buffer_put(&connection->waiting, bytes);
        return;
    }
    /* send() rather than libuv's write(), so that the library raises no SIGPIPE in its host. */
    uv_os_fd_t fd;
    if (uv_fileno((uv_handle_t *)&connection->tcp, &fd) != 0) return;
    ssize_t sent = send(fd, bytes.data, bytes.size, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        fail_later(connection, uv_translate_sys_error(errno));
        return;
    }
    size_t taken = sent > 0 ? (size_t)sent : 0;
    if (taken == bytes.size) return;
    buffer_put(&connection->waiting, bytes_of(bytes.data + taken, bytes.size - taken));
    write_waiting(connection);
}

void connection_send(struct connection *connection, struct bytes bytes)
{
    REQUIRE(connection->established);
    if (connection->tls == NULL || bytes.size == 0) {
        send_raw(connection, bytes);
        return;
    }
    struct buffer wire = {0};
    buffer_reserve(&wire, bytes.size + bytes.size / 256 + 64); /* Room for the records' headers. */
    if (!tls_send(connection->tls, bytes, &wire)) fail_later(connection, UV_EPROTO);
    send_and_free(connection, &wire);
}

size_t connection_backlog(const struct connection *connection)
{
    return connection->writing.size + connection->waiting.size;
}

void connection_pause_reading(struct connection *connection, bool paused)
{
    if (connection->paused == paused || connection->ended) return;
    connection->paused = paused;
    if (paused) {
        uv_read_stop((uv_stream_t *)&connection->tcp);
    } else {
        uv_read_start((uv_stream_t *)&connection->tcp, lend_read_buffer, on_read);
    }
}

void connection_gather_writes(struct connection *connection, bool gather)
{
    uv_os_fd_t fd;
    int on = gather;
    if (uv_fileno((uv_handle_t *)&connection->tcp, &fd) == 0)
        setsockopt(fd, IPPROTO_TCP, TCP_CORK, &on, sizeof on);
}

const char *connection_name(const struct connection *connection)
{
    return connection->name;
}
