/* A client core with a clock that the test moves, and replicas that the test plays. Endpoint 0 is
 * "a:1" and replica 1, endpoint 1 is "b:1" and replica 2, and so on. */
#pragma once

#include "client/core/client_core.h"
#include "proto/wire/frame.h"

#include <criterion/criterion.h>

#define MOCK_CLUSTER_ID 77
#define MOCK_FRAMES_MAX 1024
#define NO_ENDPOINT (-1)

struct answer {
    unsigned calls;
    Outcome outcome;
    char message[ERROR_MESSAGE_MAX];
};

struct mock {
    struct client_core *core;
    uint64_t now_ms, wake_at_ms;
    int endpoint; /* Dialled or connected. */
    unsigned dials;

    /* What the replica says of itself. */
    bool tracing, is_gated;
    uint32_t leader, feature_level;
    uint64_t committed, events_stored, counter;

    /* What the client has sent on this connection, after its Hello. */
    Frame *frames[MOCK_FRAMES_MAX];
    size_t frame_count;
    Hello *hello;
    struct arena arena;
};

extern struct mock mock;

void mock_open(size_t endpoint_count, struct client_timing timing);
void mock_close(void);
struct client_time mock_time(void);

/* Each of these ends with an advance. Time passes only through the wake-ups that the core asks
 * for, so one that it forgets makes a test fail. */
void mock_wait(uint64_t time_ms);
void mock_submit(Request request, struct answer *answer);
void mock_deliver(Frame frame);
void mock_greet(Outcome outcome, const char *message); /* Waits for the dial. */
void mock_reply(Reply reply);
void mock_break(void);

static inline void mock_accept(void)
{
    mock_greet(OUTCOME__OK, "");
}

Request request_of(Store store, Action action, const char *key);
Reply reply_of(uint64_t sequence, Outcome outcome);

Frame *last_frame(void);
Request *last_request(void);
size_t requests_sent(void);
