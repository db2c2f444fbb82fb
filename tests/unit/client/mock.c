#include "tests/unit/client/mock.h"

#include <stdio.h>

struct mock mock;

static const char *const names[] = {"a:1", "b:1", "c:1"};

static void dial(void *owner, size_t endpoint)
{
    (void)owner;
    cr_assert_eq(mock.endpoint, NO_ENDPOINT, "two connections at once");
    mock.endpoint = (int)endpoint;
    mock.dials++;
    mock.frame_count = 0;
    mock.events_stored = 0;
}

static void send_frame(void *owner, struct bytes bytes)
{
    (void)owner;
    Frame *frame = frame_decode(
        bytes_of(bytes.data + FRAME_HEADER_SIZE, bytes.size - FRAME_HEADER_SIZE), &mock.arena);
    cr_assert(frame != NULL && mock.endpoint != NO_ENDPOINT);
    cr_assert(mock.frame_count < MOCK_FRAMES_MAX);
    if (frame->hello != NULL) {
        mock.hello = frame->hello;
    } else {
        mock.frames[mock.frame_count++] = frame;
    }
}

static void hang_up(void *owner)
{
    (void)owner;
    cr_assert_neq(mock.endpoint, NO_ENDPOINT);
    mock.endpoint = NO_ENDPOINT;
}

void mock_open(size_t endpoint_count, struct client_timing timing)
{
    static const struct client_network network = {dial, send_frame, hang_up, NULL};
    struct client_config config = {1, names, endpoint_count, timing, .follows_leader = true};
    mock = (struct mock){
        .now_ms = 1000000, .endpoint = NO_ENDPOINT, .tracing = true, .feature_level = 1};
    mock.core = client_core_create(&config, &network, NULL);
}

void mock_close(void)
{
    client_core_destroy(mock.core);
    arena_free(&mock.arena);
}

struct client_time mock_time(void)
{
    return (struct client_time){mock.now_ms, mock.now_ms * 1000};
}

static void advance(void)
{
    for (int turns = 0;
         (mock.wake_at_ms = client_core_advance(mock.core, mock_time())) <= mock.now_ms; turns++)
        cr_assert_lt(turns, 3, "the core spins");
}

void mock_wait(uint64_t time_ms)
{
    uint64_t until_ms = mock.now_ms + time_ms;
    for (advance(); mock.wake_at_ms <= until_ms; advance()) mock.now_ms = mock.wake_at_ms;
    mock.now_ms = until_ms;
}

static void on_reply(void *context, const Reply *reply)
{
    struct answer *answer = context;
    if (answer == NULL) return;
    cr_assert_eq(++answer->calls, 1, "an operation finished twice");
    answer->outcome = reply->outcome;
    snprintf(answer->message, sizeof answer->message, "%s", reply->message);
}

void mock_submit(Request request, struct answer *answer)
{
    struct error error;
    cr_assert_eq(client_core_submit(mock.core, &request, on_reply, answer, &error), OUTCOME__OK);
    advance();
}

void mock_deliver(Frame frame)
{
    frame.leader = mock.leader;
    frame.is_gated = mock.is_gated;
    frame.committed = mock.committed;
    frame.events_stored = mock.events_stored;
    struct frame_builder builder = {0};
    client_core_received(mock.core, mock_time(), frame_seal(&builder, &frame));
    frame_builder_free(&builder);
    advance();
}

void mock_greet(Outcome outcome, const char *message)
{
    while (mock.endpoint == NO_ENDPOINT) {
        cr_assert_neq(mock.wake_at_ms, CLIENT_NEVER, "the core will never dial");
        mock_wait(mock.wake_at_ms - mock.now_ms);
    }
    client_core_connected(mock.core, mock_time());
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__REPLICA;
    hello.id = (uint64_t)mock.endpoint + 1;
    hello.cluster_id = MOCK_CLUSTER_ID;
    hello.feature_level = mock.feature_level;
    hello.tracing = mock.tracing;
    hello.outcome = outcome;
    hello.message = (char *)message;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    mock_deliver(frame);
}

void mock_reply(Reply reply)
{
    uint32_t replica = (uint32_t)mock.endpoint + 1;
    struct vector_clock clock = {3, {1, 2, 3}, {0}};
    clock_set(&clock, replica, ++mock.counter);
    Tag tag = tag_make(replica, mock.counter, &clock);
    Frame frame = FRAME__INIT;
    frame.tag = &tag;
    frame.n_replies = 1;
    frame.replies = &(Reply *){&reply};
    mock_deliver(frame);
}

void mock_break(void)
{
    mock.endpoint = NO_ENDPOINT;
    client_core_disconnected(mock.core, mock_time(), "connection reset");
    advance();
}

Request request_of(Store store, Action action, const char *key)
{
    Request request = REQUEST__INIT;
    request.store = store;
    request.action = action;
    request.key = field_of_bytes(bytes_of_string(key));
    request.timeout_ms = 5000;
    return request;
}

Reply reply_of(uint64_t sequence, Outcome outcome)
{
    Reply reply = REPLY__INIT;
    reply.sequence = sequence;
    reply.outcome = outcome;
    return reply;
}

Frame *last_frame(void)
{
    cr_assert_gt(mock.frame_count, 0);
    return mock.frames[mock.frame_count - 1];
}

Request *last_request(void)
{
    size_t at = mock.frame_count;
    while (at > 0 && mock.frames[at - 1]->n_requests == 0) at--;
    cr_assert_gt(at, 0, "no request was sent");
    const Frame *frame = mock.frames[at - 1];
    return frame->requests[frame->n_requests - 1];
}

size_t requests_sent(void)
{
    size_t count = 0;
    for (size_t i = 0; i < mock.frame_count; i++) count += mock.frames[i]->n_requests;
    return count;
}
