#include "tests/cluster/port.h"

#include "proto/support/cursor.h"
#include "tests/cluster/process.h"

#include <arpa/inet.h>
#include <errno.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

static struct sockaddr_in loopback(int port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

static int open_socket(int family)
{
    int fd = socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    struct timeval patience = {.tv_sec = PATIENCE_MS / 1000};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    return fd;
}

static int bind_ipv6(int port)
{
    struct sockaddr_in6 address = {
        .sin6_family = AF_INET6, .sin6_port = htons(port), .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    int fd = open_socket(AF_INET6);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) == 0) return fd;
    close(fd);
    return -1;
}

bool loopback_has_ipv6(void)
{
    int fd = bind_ipv6(0);
    return fd >= 0 && close(fd) == 0;
}

bool enter_private_network(void)
{
    if (unshare(CLONE_NEWNET) != 0) return false;
    struct ifreq device = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    int fd = open_socket(AF_INET);
    cr_assert_eq(ioctl(fd, SIOCSIFFLAGS, &device), 0);
    return close(fd) == 0;
}

int port_reserve(int wanted)
{
    for (;;) {
        struct sockaddr_in address = loopback(wanted);
        socklen_t size = sizeof address;
        int fd = open_socket(AF_INET);
        if (bind(fd, (struct sockaddr *)&address, size) != 0) return 0;
        cr_assert_eq(getsockname(fd, (struct sockaddr *)&address, &size), 0);
        int port = ntohs(address.sin_port);
        if (bind_ipv6(port) >= 0 || wanted != 0 || !loopback_has_ipv6()) return port;
    }
}

static int try_connect(int port)
{
    struct sockaddr_in address = loopback(port);
    int fd = open_socket(AF_INET);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0) return fd;
    close(fd);
    return -1;
}

bool port_is_listening(int port)
{
    int fd = try_connect(port);
    return fd >= 0 && close(fd) == 0;
}

int socket_listen(int port)
{
    struct sockaddr_in address = loopback(port);
    int fd = open_socket(AF_INET);
    cr_assert(bind(fd, (struct sockaddr *)&address, sizeof address) == 0 && listen(fd, 8) == 0);
    return fd;
}

int socket_accept(int listener)
{
    int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    cr_assert_geq(fd, 0);
    return fd;
}

int socket_connect(int port)
{
    int fd = try_connect(port);
    cr_assert_geq(fd, 0);
    return fd;
}

void socket_send(int fd, struct bytes bytes)
{
    cr_assert_eq(send(fd, bytes.data, bytes.size, MSG_NOSIGNAL), (ssize_t)bytes.size);
}

void socket_send_frame(int fd, const Frame *frame)
{
    struct frame_builder builder = {0};
    socket_send(fd, frame_seal(&builder, frame));
    frame_builder_free(&builder);
}

const Frame *socket_receive_frame(int fd)
{
    static struct arena arena;
    arena_reset(&arena);
    uint8_t header[FRAME_HEADER_SIZE];
    ssize_t count = recv(fd, header, sizeof header, MSG_WAITALL);
    if (count == 0 || (count < 0 && errno == ECONNRESET)) return NULL;
    cr_assert_eq(count, sizeof header, "neither a frame nor the end of the connection came");
    size_t size = load_u32(header);
    cr_assert_leq(size, FRAME_SIZE_MAX);
    uint8_t *body = arena_allocate(&arena, size + 1);
    cr_assert(size == 0 || recv(fd, body, size, MSG_WAITALL) == (ssize_t)size);
    const Frame *frame = frame_decode(bytes_of(body, size), &arena);
    cr_assert_not_null(frame);
    return frame;
}
