/* A libuv loop that its owner turns by hand. */
#pragma once

#include "proto/support/error.h"

#include <uv.h>

struct event_loop {
    uv_loop_t uv;
    uv_timer_t alarm;
};

uint64_t monotonic_ms(void);

bool event_loop_open(struct event_loop *loop, struct error *error);

/* In the child of a fork, before any other use: until then it shares the parent's poller. */
void event_loop_adopt(struct event_loop *loop);

/* Handles whatever is ready, waiting for something until `until_ms` on the monotonic clock. */
void event_loop_turn(struct event_loop *loop, uint64_t until_ms);

/* Every other handle must be closing. */
void event_loop_close(struct event_loop *loop);
