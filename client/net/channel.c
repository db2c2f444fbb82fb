#include "client/net/channel.h"

static void end(struct channel *channel, const char *problem)
{
    channel->connection = NULL;
    frame_splitter_free(&channel->splitter);
    frame_builder_free(&channel->question);
    error_set(&channel->problem, "%s", problem);
}

void channel_close(struct channel *channel, const char *problem)
{
    if (channel->connection == NULL) return;
    connection_close(channel->connection);
    end(channel, problem);
}

void channel_abandon(struct channel *channel)
{
    if (channel->connection == NULL) return;
    connection_abandon(channel->connection);
    end(channel, "");
}

static void on_closed(void *owner, const char *reason)
{
    struct channel *channel = owner;
    if (connection_failed_tls(channel->connection)) channel->refusal = OUTCOME__DENIED;
    struct error problem;
    credentials_explain_failure(channel->connection, reason, &problem);
    end(channel, problem.message);
}

static void on_connected(void *owner)
{
    const struct channel *channel = owner;
    struct frame_builder builder = {0};
    connection_send(channel->connection,
                    handshake_hello(&builder, &channel->identity, channel->cluster_id));
    frame_builder_free(&builder);
}

static void send_question(struct channel *channel)
{
    connection_send(channel->connection, buffer_bytes(&channel->question.bytes));
    frame_reset(&channel->question);
}

static void take_hello(struct channel *channel, const Frame *frame, struct bytes received)
{
    struct error error;
    Outcome refusal;
    if (frame != NULL && frame->hello != NULL && frame->hello->party == PARTY__REPLICA)
        channel->their_cluster_id = frame->hello->cluster_id;
    channel->hello = handshake_check(frame, received, channel->cluster_id, &refusal, &error);
    channel->greeted = channel->hello != NULL;
    if (channel->greeted) {
        send_question(channel);
    } else {
        channel->refusal = refusal;
        channel_close(channel, error.message);
    }
}

static void on_received(void *owner, struct bytes bytes)
{
    struct channel *channel = owner;
    frame_feed(&channel->splitter, bytes);
    while (channel->connection != NULL) {
        struct bytes body;
        enum frame_split split = frame_split(
            &channel->splitter, channel->greeted ? FRAME_SIZE_MAX : HELLO_SIZE_MAX, &body);
        if (split == FRAME_INCOMPLETE) return;
        const Frame *frame = split == FRAME_READY ? frame_decode(body, channel->arena) : NULL;
        if (!channel->greeted) {
            take_hello(channel, frame, bytes);
        } else if (frame == NULL || frame->admin_reply == NULL || channel->reply != NULL) {
            channel_close(channel, "it sent something other than the answer");
        } else {
            channel->reply = frame->admin_reply;
        }
    }
}

void channel_open(struct channel *channel, struct event_loop *loop,
                  const struct credentials *credentials, const char *address, uint64_t cluster_id,
                  struct arena *arena)
{
    static const struct connection_events events = {
        .connected = on_connected, .received = on_received, .closed = on_closed};
    *channel = (struct channel){
        .loop = loop, .arena = arena, .cluster_id = cluster_id, .refusal = OUTCOME__UNAVAILABLE};
    channel->identity = credentials_draw_identity(credentials);
    struct address parsed;
    if (address_parse(bytes_of_string(address), &parsed, &channel->problem))
        channel->connection = credentials_dial(credentials, &loop->uv, &parsed, &events, channel);
}

void channel_ask(struct channel *channel, const AdminRequest *request)
{
    channel->reply = NULL;
    if (channel->connection == NULL) return;
    Frame frame = FRAME__INIT;
    frame.admin_request = (AdminRequest *)request;
    frame_seal(&channel->question, &frame);
    if (channel->greeted) send_question(channel);
}

const Hello *channel_await_hello(struct channel *channel, uint64_t until_ms)
{
    while (!channel->greeted && channel->connection != NULL && monotonic_ms() < until_ms)
        event_loop_turn(channel->loop, until_ms);
    if (channel->greeted) return channel->hello;
    if (channel->connection != NULL)
        channel_close(channel, connection_is_resolving(channel->connection)
                                   ? "no answer to the name lookup"
                                   : "no answer");
    return NULL;
}

const AdminReply *channel_await(struct channel *channel, uint64_t until_ms)
{
    channel_await_hello(channel, until_ms);
    while (channel->reply == NULL && channel->connection != NULL && monotonic_ms() < until_ms)
        event_loop_turn(channel->loop, until_ms);
    if (channel->reply == NULL) channel_close(channel, "no answer");
    return channel->reply;
}
