#include "server/daemon/ports.h"

#include "proto/wire/monitor.h"
#include "server/node/internal.h"

#include <inttypes.h>
#include <sys/resource.h>

#define STRANGERS_MAX 4096
#define STRANGERS_MIN 8

/* Both links with each peer, the HTTP port, and plenty for files, listeners and look-ups. */
#define DESCRIPTORS_RESERVED (2 * PEERS_MAX + MONITOR_CONNECTIONS_MAX + 100)

static void on_connected(void *link)
{
    node_connected(link);
}

static void on_secured(void *owner)
{
    struct link *link = owner;
    link->certificate = connection_certificate(link->channel);
    link_wake(link);
}

static void on_received(void *link, struct bytes bytes)
{
    node_received(link, bytes);
}

static void on_drained(void *link)
{
    link_wake(link);
}

static void on_ended(void *owner)
{
    struct link *link = owner;
    link->input_has_ended = true;
    link_wake(link);
}

static void on_closed(void *owner, const char *reason)
{
    struct link *link = owner;
    link->has_failed_tls = connection_failed_tls(link->channel);
    if (link->has_failed_tls && !link->was_dialled) {
        node_read_clocks(link->node);
        admission_note_denial(link, reason);
    }
    node_closed(link, reason);
}

static const struct connection_events native_events = {
    .connected = on_connected, .secured = on_secured, .received = on_received, .closed = on_closed};

void port_accept_native(void *owner, struct connection *connection)
{
    connection_start(connection, &native_events,
                     node_accept(owner, connection, connection_name(connection)));
}

void port_accept_redis(void *owner, struct connection *connection)
{
    static const struct connection_events events = {.secured = on_secured,
                                                    .received = on_received,
                                                    .drained = on_drained,
                                                    .ended = on_ended,
                                                    .closed = on_closed};
    connection_start(connection, &events,
                     node_accept_redis(owner, connection, connection_name(connection)));
}

void *port_dial(uv_loop_t *loop, const struct security *security, const struct address *address,
                struct link *link)
{
    struct connection *connection = connection_dial(loop, address, &native_events, link);
    connection_use_tls(connection, security->tls, TLS_REPLICA, address->host);
    return connection;
}

void ports_fit_limits(struct admission *admission)
{
    struct rlimit files = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &files);
    uint64_t spare =
        max_u64(files.rlim_cur, DESCRIPTORS_RESERVED + 2 * STRANGERS_MIN) - DESCRIPTORS_RESERVED;
    admission->strangers_max = min_u64(STRANGERS_MAX, max_u64(spare / 4, STRANGERS_MIN));
    uint64_t room = spare - admission->strangers_max;
    if (admission->clients_max <= room) return;
    admission->clients_max = room;
    log_info("taking at most %" PRIu64 " clients, as only %" PRIu64 " files may be open", room,
             (uint64_t)files.rlim_cur);
}
