/* The front's connections: bytes in, a turn of their calls, and bytes out. */
#include "proto/wire/protocol_guess.h"
#include "server/front/etcd/internal.h"

#include <stdlib.h>

#define HTTP2_PREFACE_START "PRI "

/* For a client that has yet to show a token, and for one that does not read our last words. */
#define ADMISSION_TIMEOUT_MS 30000
#define ENDING_TIMEOUT_MS 60000

/* Of one connection at a time: see `call_run`. A large batch thus goes on in parts, and the other
 * replicas work on one while this one takes the next. */
#define TURN_WORK_MAX (160 * KIB)

/* Output beyond this waits in its stream, so a ping's answer never queues behind much. */
#define OUTPUT_SIZE_HIGH MIB

/* While whole requests wait for the store, a connection that holds this much is not read. */
#define HELD_SIZE_HIGH (16 * MIB)
#define PIPELINED_SIZE_HIGH (64 * KIB)

#define TIMER_INTERVAL_MS 100

/* An election is a pause. Only after so many timeouts is a client told that there is no leader. */
#define LEADERLESS_ELECTIONS 3

static void regulate_input(struct link *link)
{
    struct etcd_connection *connection = link->context;
    bool has_waiting = connection->operations.unsent_count > 0 || !list_is_empty(&connection->due);
    /* Reads then wait for output to leave, and that needs the client's window updates. */
    bool awaits_client = connection->session->unsent_size > UNSENT_SIZE_HIGH;
    bool pauses = (has_waiting && !awaits_client && connection->held_size >= HELD_SIZE_HIGH) ||
                  connection->session->unread_size >= PIPELINED_SIZE_HIGH;
    if (pauses != connection->is_paused) link_pause_reading(link, pauses);
    connection->is_paused = pauses;
}

static void resume(struct link *link)
{
    struct etcd_connection *connection = link->context;
    if (connection->session == NULL) return;
    size_t work = 0;
    while (work < TURN_WORK_MAX && !list_is_empty(&connection->due))
        work += call_run(CONTAINER_OF(connection->due.next, struct call, in_due));
    if (!list_is_empty(&connection->due)) link_wake(link);
    operations_submit(connection);
    regulate_input(link);
    link_touch(link);
}

static void end_link(struct link *link)
{
    link->is_ending = true;
    link_linger(link);
    link_set_timeout(link, ENDING_TIMEOUT_MS);
    link_touch(link);
}

/* Returns false if the caller is of another protocol, and has been told so. */
static bool open_session(struct link *link, struct bytes start)
{
    struct etcd_connection *connection = link->context;
    enum protocol protocol = protocol_guess(start);
    if (protocol != PROTOCOL_UNKNOWN && protocol != PROTOCOL_HTTP) {
        protocol_put_refusal(&link->outgoing, protocol,
                             protocol == PROTOCOL_TLS
                                 ? "this replica was started without TLS"
                                 : "this is a replica's port for etcd's clients, --etcd-listen");
        end_link(link);
        return false;
    }
    bool is_http2 = bytes_start_with(start, bytes_of_string(HTTP2_PREFACE_START));
    connection->session = is_http2 ? http2_open(&call_events, connection, &connection->front->pool)
                                   : http1_open(&call_events, connection);
    if (connection->front->is_winding_down)
        connection->session->operations->wind_down(connection->session);
    return true;
}

static void receive(struct link *link, struct bytes bytes)
{
    struct etcd_connection *connection = link->context;
    if (connection->session == NULL) {
        buffer_put(&connection->first_bytes, bytes);
        bytes = buffer_bytes(&connection->first_bytes);
        if (bytes.size < strlen(HTTP2_PREFACE_START) || !open_session(link, bytes)) return;
    }
    connection->session->operations->receive(connection->session, bytes);
    buffer_free(&connection->first_bytes);
    resume(link);
}

static void seal(struct link *link)
{
    struct etcd_connection *connection = link->context;
    struct http_session *session = connection->session;
    client_record_send(&connection->client);
    watches_record_sends(connection);
    if (session == NULL || link->is_ending) return;
    size_t backlog = link_backlog(link);
    if (backlog >= OUTPUT_SIZE_HIGH) return; /* The link is woken when that has drained. */
    switch (session->operations->send(session, &link->outgoing,
                                      link->outgoing.size + OUTPUT_SIZE_HIGH - backlog)) {
    case HTTP_IDLE: break;
    case HTTP_HAS_MORE: link_wake(link); break;
    case HTTP_OVER: end_link(link); break;
    }
}

static size_t buffered(const struct link *link)
{
    const struct etcd_connection *connection = link->context;
    const struct http_session *session = connection->session;
    return session == NULL ? 0
                           : connection->held_size + session->unsent_size + session->unread_size;
}

static void trim(struct link *link)
{
    client_trim(&((struct etcd_connection *)link->context)->client);
}

static void closed(struct link *link, const char *reason)
{
    (void)reason;
    struct etcd_connection *connection = link->context;
    if (connection->session != NULL) connection->session->operations->close(connection->session);
    REQUIRE(connection->held_size == 0 && list_is_empty(&connection->due));
    operations_free(&connection->operations);
    client_close(&connection->client);
    buffer_free(&connection->first_bytes);
    list_remove(&connection->in_front);
    free(connection);
}

/* MoveLeader looks at who leads, and needs no answer. */
static void ignore_admin_reply(struct client *client, const AdminReply *reply)
{
    (void)client, (void)reply;
}

static struct link *accept_link(struct front *front, void *channel, const char *name)
{
    static const struct link_protocol protocol = {
        .received = receive,
        .resume = resume,
        .seal = seal,
        .buffered = buffered,
        .trim = trim,
        .closed = closed,
    };
    static const struct client_events events = {.reply = operations_reply,
                                                .admin_reply = ignore_admin_reply};
    struct etcd_connection *connection = allocate_zeroed(1, sizeof *connection);
    connection->front = CONTAINER_OF(front, struct etcd_front, front);
    list_append(&connection->front->connections, &connection->in_front);
    list_init(&connection->due);
    list_init(&connection->replied_watches);
    operations_init(&connection->operations, &connection->front->pool);

    struct node *node = connection->front->node;
    struct link *link = link_accept(node_transport(node), channel, name, &protocol, connection);
    client_open(&connection->client, node_clients(node), link, node_random(node) | CLIENT_ID_BIT,
                &events);
    link_set_timeout(link, ADMISSION_TIMEOUT_MS);
    return link;
}

void etcd_front_wind_down(struct front *front)
{
    struct etcd_front *etcd = CONTAINER_OF(front, struct etcd_front, front);
    if (etcd->is_winding_down) return;
    etcd->is_winding_down = true;
    LIST_FOR_EACH (member, &etcd->connections) {
        struct etcd_connection *connection = CONTAINER_OF(member, struct etcd_connection, in_front);
        if (connection->session == NULL) {
            end_link(connection->client.link);
        } else {
            connection->session->operations->wind_down(connection->session);
            link_wake(connection->client.link);
        }
    }
}

void etcd_front_tick(struct front *front)
{
    struct etcd_front *etcd = CONTAINER_OF(front, struct etcd_front, front);
    struct node_status status = node_status(etcd->node);
    if (status.leader != 0 || etcd->leaderless_at_ms == 0)
        etcd->leaderless_at_ms = status.now_ms + LEADERLESS_ELECTIONS * status.election_timeout_ms;
    if (status.is_retiring) etcd_front_wind_down(front);
    LIST_FOR_EACH (member, &etcd->stalled)
        operations_retry(CONTAINER_OF(member, struct etcd_connection, operations.in_stalled));

    if (status.now_ms - etcd->timers_checked_ms < TIMER_INTERVAL_MS) return;
    etcd->timers_checked_ms = status.now_ms;
    LIST_FOR_EACH (member, &etcd->timed)
        call_check_timers(CONTAINER_OF(member, struct call, in_timed), status.now_ms);
    calls_free_spares(etcd, etcd->spare_count_least);
    if (etcd->spare_count == 0) pool_trim(&etcd->pool);
}

bool etcd_front_is_deserted(const struct front *front)
{
    return list_is_empty(&CONTAINER_OF(front, struct etcd_front, front)->connections);
}

static void close_front(struct front *front)
{
    struct etcd_front *etcd = CONTAINER_OF(front, struct etcd_front, front);
    REQUIRE(etcd_front_is_deserted(front));
    calls_free_spares(etcd, etcd->spare_count);
    pool_trim(&etcd->pool);
    arena_free(&etcd->scratch);
    free(etcd);
}

struct front *etcd_front_open(struct node *node, const struct etcd_options *options)
{
    struct etcd_front *etcd = allocate_zeroed(1, sizeof *etcd);
    etcd->front = (struct front){.accept = accept_link, .close = close_front};
    etcd->node = node;
    etcd->options = *options;
    list_init(&etcd->connections);
    list_init(&etcd->stalled);
    list_init(&etcd->timed);
    list_init(&etcd->spare_calls);
    return &etcd->front;
}
