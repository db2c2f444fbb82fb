/* The interface for fronts, used as neither of today's does: many clients on one link, and replies
 * that stream. */
#include "server/node/service.h"
#include "tests/sim/world/lone_node.h"

#include <criterion/criterion.h>

#define STREAMS 3
#define WINDOW 64 /* A reply is one byte. */

struct stream {
    struct client client;
    bool is_open;
    uint64_t sequence, reply_count;
    int64_t number;
};

struct connection {
    struct lone_channel channel;
    struct stream streams[STREAMS];
    uint64_t reads_due; /* On the first stream. */
};

static struct lone_node lone;

static void ask(struct stream *stream, Action action)
{
    Request request = REQUEST__INIT;
    request.sequence = ++stream->sequence;
    request.action = action;
    request.key = field_of_bytes(bytes_of_string("counter"));
    if (action == ACTION__INCR) request.delta = 1;
    if (action == ACTION__GET) request.consistency = CONSISTENCY__STALE;
    client_note_request(&stream->client, &request);
    client_record_receive(&stream->client, 0, NULL);
    client_submit(&stream->client, &request);
    client_end_batch(&stream->client);
}

static void on_reply(struct client *client, const struct caller *caller, Reply *reply)
{
    struct stream *stream = CONTAINER_OF(client, struct stream, client);
    cr_assert(stream->is_open && outcome_is_result(reply->outcome));
    cr_assert_eq(caller->sequence, ++stream->reply_count);
    stream->number = reply->number;
    client_note_reply(client, reply);
    buffer_put_u8(&client->link->outgoing, 0);
}

static void resume(struct link *link)
{
    struct connection *connection = link->context;
    for (; connection->reads_due > 0 && link_backlog(link) < WINDOW; connection->reads_due--)
        ask(&connection->streams[0], ACTION__GET);
}

static void received(struct link *link, struct bytes bytes)
{
    ((struct connection *)link->context)->reads_due += bytes.size;
    resume(link);
}

static void seal(struct link *link)
{
    struct connection *connection = link->context;
    for (size_t i = 0; i < STREAMS; i++) {
        if (connection->streams[i].is_open) client_record_send(&connection->streams[i].client);
    }
}

static void close_stream(struct stream *stream)
{
    if (stream->is_open) client_close(&stream->client);
    stream->is_open = false;
}

static void closed(struct link *link, const char *reason)
{
    (void)reason;
    struct connection *connection = link->context;
    for (size_t i = 0; i < STREAMS; i++) close_stream(&connection->streams[i]);
}

static void connect_to_node(struct connection *connection)
{
    static const struct link_protocol protocol = {
        .received = received, .resume = resume, .seal = seal, .closed = closed};
    static const struct client_events events = {.reply = on_reply};
    *connection = (struct connection){0};
    struct link *link = link_accept(node_transport(lone.node), &connection->channel, "a test",
                                    &protocol, connection);
    connection->channel.link = link;
    struct error why;
    cr_assert(admission_admit_client(link, ACCESS_WRITE, &why));
    for (size_t i = 0; i < STREAMS; i++) {
        client_open(&connection->streams[i].client, node_clients(lone.node), link,
                    node_random(lone.node) | CLIENT_ID_BIT, &events);
        connection->streams[i].is_open = true;
    }
}

Test(service, clients_of_one_link_have_their_own_sessions_and_close_apart)
{
    lone_node_open(&lone);
    struct connection connection;
    connect_to_node(&connection);
    struct stream *streams = connection.streams;
    for (size_t i = 0; i < STREAMS; i++) ask(&streams[i], ACTION__INCR); /* All are number 1. */
    close_stream(&streams[1]);
    lone_node_run(&lone);

    cr_assert_eq(streams[0].number, 1);
    cr_assert_eq(streams[1].reply_count, 0);
    cr_assert_eq(streams[2].number, 3, "the write of the client that left still ran");
    cr_assert_eq(admission_stats(node_transport(lone.node))->client_count, 1);
    lone_node_close(&lone);
}

Test(service, a_stream_that_is_not_read_stops_at_its_window_and_holds_up_nobody)
{
    static const uint8_t wanted[10 * WINDOW];
    lone_node_open(&lone);
    struct connection slow;
    struct connection quick;
    connect_to_node(&slow);
    connect_to_node(&quick);
    slow.channel.is_stalled = true;
    link_received(slow.channel.link, bytes_of(wanted, sizeof wanted));

    for (uint64_t round = 1; round <= sizeof wanted / WINDOW; round++) {
        ask(&quick.streams[0], ACTION__INCR);
        lone_node_run(&lone);
        lone_node_run(&lone);
        cr_assert_eq(quick.streams[0].number, (int64_t)round);
        cr_assert_eq(slow.streams[0].reply_count, round * WINDOW);
        cr_assert_eq(slow.channel.backlog, WINDOW);
        cr_assert_not(node_has_work(lone.node));
        slow.channel.backlog = 0;
        link_wake(slow.channel.link);
    }
    lone_node_close(&lone);
}
