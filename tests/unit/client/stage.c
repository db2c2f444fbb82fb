#include "tests/unit/client/stage.h"

#include <stdio.h>

struct stage stage;

static const char *const names[] = {"a:1", "b:1", "c:1"};

static void dial(void *owner, size_t endpoint)
{
    (void)owner;
    cr_assert_eq(stage.endpoint, NO_ENDPOINT, "two connections at once");
    stage.endpoint = (int)endpoint;
    stage.dials++;
    stage.frame_count = 0;
    stage.events_stored = 0;
}

static void send_frame(void *owner, struct bytes bytes)
{
    (void)owner;
    Frame *frame = frame_decode(
        bytes_of(bytes.data + FRAME_HEADER_SIZE, bytes.size - FRAME_HEADER_SIZE), &stage.arena);
    cr_assert(frame != NULL && stage.endpoint != NO_ENDPOINT);
    cr_assert(stage.frame_count < STAGE_FRAMES_MAX);
    if (frame->hello != NULL) {
        stage.hello = frame->hello;
    } else {
        stage.frames[stage.frame_count++] = frame;
    }
}

static void hang_up(void *owner)
{
    (void)owner;
    cr_assert_neq(stage.endpoint, NO_ENDPOINT);
    stage.endpoint = NO_ENDPOINT;
}

void stage_open(size_t endpoint_count, struct client_timing timing)
{
    static const struct client_network network = {dial, send_frame, hang_up};
    struct client_config config = {1, names, endpoint_count, timing, .follows_leader = true};
    stage = (struct stage){.now_ms = 1000000, .endpoint = NO_ENDPOINT, .tracing = true};
    stage.core = client_core_create(&config, &network, NULL);
}

void stage_close(void)
{
    client_core_destroy(stage.core);
    arena_free(&stage.arena);
}

struct client_time stage_time(void)
{
    return (struct client_time){stage.now_ms, stage.now_ms * 1000};
}

static void advance(void)
{
    for (int turns = 0;
         (stage.wake_at_ms = client_core_advance(stage.core, stage_time())) <= stage.now_ms;
         turns++)
        cr_assert_lt(turns, 3, "the core spins");
}

void stage_wait(uint64_t time_ms)
{
    uint64_t until_ms = stage.now_ms + time_ms;
    for (advance(); stage.wake_at_ms <= until_ms; advance()) stage.now_ms = stage.wake_at_ms;
    stage.now_ms = until_ms;
}

static void on_reply(void *context, const Reply *reply)
{
    struct answer *answer = context;
    if (answer == NULL) return;
    cr_assert_eq(++answer->calls, 1, "an operation finished twice");
    answer->outcome = reply->outcome;
    snprintf(answer->message, sizeof answer->message, "%s", reply->message);
}

void stage_submit(Request request, struct answer *answer)
{
    struct error error;
    cr_assert_eq(client_core_submit(stage.core, &request, on_reply, answer, &error), OUTCOME__OK);
    advance();
}

void stage_deliver(Frame frame)
{
    frame.leader = stage.leader;
    frame.committed = stage.committed;
    frame.events_stored = stage.events_stored;
    struct frame_builder builder = {0};
    client_core_received(stage.core, stage_time(), frame_seal(&builder, &frame));
    frame_builder_free(&builder);
    advance();
}

void stage_greet(Outcome outcome, const char *message)
{
    while (stage.endpoint == NO_ENDPOINT) {
        cr_assert_neq(stage.wake_at_ms, CLIENT_NEVER, "the core will never dial");
        stage_wait(stage.wake_at_ms - stage.now_ms);
    }
    client_core_connected(stage.core, stage_time());
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__REPLICA;
    hello.id = (uint64_t)stage.endpoint + 1;
    hello.cluster_id = STAGE_CLUSTER_ID;
    hello.tracing = stage.tracing;
    hello.outcome = outcome;
    hello.message = (char *)message;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    stage_deliver(frame);
}

void stage_reply(Reply reply)
{
    uint32_t replica = (uint32_t)stage.endpoint + 1;
    struct vector_clock clock = {3, {1, 2, 3}, {0}};
    clock_set(&clock, replica, ++stage.counter);
    Tag tag = tag_make(replica, stage.counter, &clock);
    Frame frame = FRAME__INIT;
    frame.tag = &tag;
    frame.n_replies = 1;
    frame.replies = &(Reply *){&reply};
    stage_deliver(frame);
}

void stage_break(void)
{
    stage.endpoint = NO_ENDPOINT;
    client_core_disconnected(stage.core, stage_time(), "connection reset");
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
    cr_assert_gt(stage.frame_count, 0);
    return stage.frames[stage.frame_count - 1];
}

Request *last_request(void)
{
    size_t at = stage.frame_count;
    while (at > 0 && stage.frames[at - 1]->n_requests == 0) at--;
    cr_assert_gt(at, 0, "no request was sent");
    const Frame *frame = stage.frames[at - 1];
    return frame->requests[frame->n_requests - 1];
}

size_t requests_sent(void)
{
    size_t count = 0;
    for (size_t i = 0; i < stage.frame_count; i++) count += stage.frames[i]->n_requests;
    return count;
}
