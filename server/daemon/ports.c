#include "server/daemon/ports.h"

#include "proto/support/log.h"
#include "proto/wire/monitor.h"
#include "server/node/peers/peers.h"
#include "server/node/transport/admission.h"

#include <inttypes.h>
#include <sys/resource.h>

#define HANDSHAKES_MAX 4096
#define HANDSHAKES_MIN 8

/* Both links with each peer, the HTTP port, the admins, and plenty for files and look-ups. */
#define DESCRIPTORS_RESERVED (2 * PEERS_MAX + MONITOR_CONNECTIONS_MAX + ADMIN_PLACES_MAX + 84)

/* The state keeps each of its files open, and gets one in so many of the rest. */
#define STATE_FILE_SHARE 4

static void on_connected(void *link)
{
    link_connected(link);
}

static void on_secured(void *owner)
{
    struct link *link = owner;
    struct certificate certificate = connection_certificate(link->channel);
    link_secured(link, &certificate);
}

static void on_received(void *link, struct bytes bytes)
{
    link_received(link, bytes);
}

static void on_drained(void *link)
{
    link_wake(link);
}

static void on_ended(void *link)
{
    link_input_ended(link);
}

static void on_closed(void *owner, const char *reason)
{
    struct link *link = owner;
    link_lost(link, reason, connection_failed_tls(link->channel));
}

#define LINK_EVENTS                                                                                \
    .connected = on_connected, .secured = on_secured, .received = on_received,                     \
    .drained = on_drained, .closed = on_closed

static const struct connection_events events = {LINK_EVENTS};
static const struct connection_events half_closing_events = {LINK_EVENTS, .ended = on_ended};

void port_accept(void *owner, struct connection *connection)
{
    struct front *front = owner;
    connection_start(connection, front->outlives_input ? &half_closing_events : &events,
                     front->accept(front, connection, connection_name(connection)));
}

void *port_dial(uv_loop_t *loop, const struct security *security, const struct address *address,
                struct link *link)
{
    struct connection *connection = connection_dial(loop, address, &events, link);
    connection_use_tls(connection, security->tls, TLS_REPLICA, address->host);
    return connection;
}

void ports_fit_limits(struct admission_config *admission)
{
    struct rlimit files = {.rlim_cur = RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &files);
    uint64_t spare =
        max_u64(files.rlim_cur, DESCRIPTORS_RESERVED + 2 * HANDSHAKES_MIN) - DESCRIPTORS_RESERVED;
    spare -= spare / STATE_FILE_SHARE;
    admission->handshakes_max = min_u64(HANDSHAKES_MAX, max_u64(spare / 4, HANDSHAKES_MIN));
    uint64_t room = spare - admission->handshakes_max;
    if (admission->clients_max <= room) return;
    admission->clients_max = room;
    log_info("taking at most %" PRIu64 " clients, as only %" PRIu64 " files may be open", room,
             (uint64_t)files.rlim_cur);
}
