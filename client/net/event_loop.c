#include "client/net/event_loop.h"

#include "proto/support/system.h"
#include "proto/wire/descriptors.h"

uint64_t monotonic_ms(void)
{
    return system_monotonic_ns() / 1000000;
}

bool event_loop_open(struct event_loop *loop, struct error *error)
{
    descriptors_reserve_standard();
    int status = uv_loop_init(&loop->uv);
    descriptors_release_standard();
    if (status != 0) return error_set(error, "start an event loop: %s", uv_strerror(status));
    REQUIRE(uv_timer_init(&loop->uv, &loop->alarm) == 0);
    return true;
}

void event_loop_adopt(struct event_loop *loop)
{
    /* libuv closes each descriptor before it opens the next, so only memory can run out. */
    descriptors_reserve_standard();
    if (uv_loop_fork(&loop->uv) != 0) out_of_memory();
    descriptors_release_standard();
}

/* Timers run before the poll, which would then wait with no limit. */
static void on_alarm(uv_timer_t *alarm)
{
    uv_stop(alarm->loop);
}

void event_loop_turn(struct event_loop *loop, uint64_t until_ms)
{
    uv_update_time(&loop->uv);
    uint64_t now_ms = monotonic_ms();
    if (until_ms <= now_ms) {
        uv_run(&loop->uv, UV_RUN_NOWAIT);
        return;
    }
    uv_timer_start(&loop->alarm, on_alarm, until_ms - now_ms, 0);
    uv_run(&loop->uv, UV_RUN_ONCE);
    uv_timer_stop(&loop->alarm);
}

void event_loop_close(struct event_loop *loop)
{
    uv_close((uv_handle_t *)&loop->alarm, NULL);
    uv_run(&loop->uv, UV_RUN_DEFAULT);
    REQUIRE(uv_loop_close(&loop->uv) == 0);
}
