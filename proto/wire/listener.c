#include "proto/wire/listener.h"

#include <stdlib.h>

#define SOCKETS_MAX 8
#define BACKLOG 1024

struct listener {
    uv_tcp_t sockets[SOCKETS_MAX];
    size_t socket_count, closed_count;
    listener_callback *accepted;
    void *owner;
    struct tls *tls;
    bool reaches_out;
};

static void on_connection(uv_stream_t *server, int status)
{
    struct listener *listener = server->data;
    struct connection *connection = status == 0 ? connection_accept(server) : NULL;
    if (connection == NULL) return;
    connection_use_tls(connection, listener->tls, TLS_ANYONE, NULL);
    listener->accepted(listener->owner, connection);
}

static bool is_loopback(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr) >> 24 ==
               IN_LOOPBACKNET;
    const struct in6_addr *ipv6 = &((const struct sockaddr_in6 *)address)->sin6_addr;
    return IN6_IS_ADDR_LOOPBACK(ipv6) ||
           (IN6_IS_ADDR_V4MAPPED(ipv6) && ipv6->s6_addr[12] == IN_LOOPBACKNET);
}

static int listen_on(uv_loop_t *loop, struct listener *listener, const struct sockaddr *address)
{
    uv_tcp_t *tcp = &listener->sockets[listener->socket_count++];
    REQUIRE(uv_tcp_init(loop, tcp) == 0);
    tcp->data = listener;
    int status = uv_tcp_bind(tcp, address, 0);
    return status != 0 ? status : uv_listen((uv_stream_t *)tcp, BACKLOG, on_connection);
}

static bool is_repeated(const struct addrinfo *first, const struct addrinfo *address)
{
    for (; first != address; first = first->ai_next) {
        if (bytes_equal(bytes_of(first->ai_addr, first->ai_addrlen),
                        bytes_of(address->ai_addr, address->ai_addrlen)))
            return true;
    }
    return false;
}

/* An address that this machine lacks is passed over, if another one serves. */
static int listen_on_all(uv_loop_t *loop, struct listener *listener, const struct addrinfo *all)
{
    int result = UV_EADDRNOTAVAIL;
    for (const struct addrinfo *at = all; at && listener->socket_count < SOCKETS_MAX;
         at = at->ai_next) {
        if (is_repeated(all, at)) continue;
        int status = listen_on(loop, listener, at->ai_addr);
        if (status == 0) result = 0;
        listener->reaches_out |= status == 0 && !is_loopback(at->ai_addr);
        if (status != 0 && status != UV_EADDRNOTAVAIL && status != UV_EAFNOSUPPORT) return status;
    }
    return result;
}

struct listener *listener_open(uv_loop_t *loop, const struct address *address,
                               listener_callback *accepted, void *owner, struct error *error)
{
    struct listener *listener = allocate_zeroed(1, sizeof *listener);
    listener->accepted = accepted;
    listener->owner = owner;

    uv_getaddrinfo_t lookup;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    int status = uv_getaddrinfo(loop, &lookup, NULL, address->host, address->port, &hints);
    if (status == 0) {
        status = listen_on_all(loop, listener, lookup.addrinfo);
        uv_freeaddrinfo(lookup.addrinfo);
    }
    if (status == 0) return listener;
    error_set(error, "listen on %s: %s", address->text, uv_strerror(status));
    listener_close(listener);
    return NULL;
}

void listener_use_tls(struct listener *listener, struct tls *tls)
{
    listener->tls = tls;
}

bool listener_is_loopback(const struct listener *listener)
{
    return !listener->reaches_out;
}

static void on_closed(uv_handle_t *handle)
{
    struct listener *listener = handle->data;
    if (++listener->closed_count == listener->socket_count) free(listener);
}

void listener_close(struct listener *listener)
{
    if (listener == NULL) return;
    for (size_t i = 0; i < listener->socket_count; i++)
        uv_close((uv_handle_t *)&listener->sockets[i], on_closed);
    if (listener->socket_count == 0) free(listener);
}
