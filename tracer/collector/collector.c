#include "tracer/collector/collector.h"

#include "proto/wire/monitor.h"
#include "tracer/collector/receiver.h"

#include <stdlib.h>

#define TICK_MS 50

/* Replicas that are told to stop at the same moment still have their last events to hand over. */
#define STOP_GRACE_MS 1000

struct collector {
    struct receivers receivers;
    struct listener *listener; /* NULL once it is stopping. */
    struct monitor *monitor;
    uv_timer_t timer;
    uint64_t stop_at_ms;
};

static void on_accepted(void *owner, struct connection *connection)
{
    receivers_accept(owner, connection);
}

void collector_stop(struct collector *collector)
{
    if (collector->listener == NULL) return;
    listener_close(collector->listener);
    collector->listener = NULL;
    collector->stop_at_ms = uv_now(collector->receivers.loop) + STOP_GRACE_MS;
}

static void on_tick(uv_timer_t *timer)
{
    struct collector *collector = timer->data;
    struct receivers *receivers = &collector->receivers;
    uint64_t now_ms = uv_now(timer->loop);
    if (!receivers->intakes.failed)
        receivers->intakes.failed =
            !histories_flush(receivers->intakes.histories, &receivers->intakes.failure);
    if (receivers->intakes.failed) collector_stop(collector);
    receivers_close_silent(receivers);
    progress_tick(receivers->intakes.progress, now_ms);

    if (collector->listener != NULL) return;
    if (receivers->open_count > 0 && !receivers->intakes.failed && now_ms < collector->stop_at_ms)
        return;
    receivers_close_all(receivers);
    monitor_close(collector->monitor);
    uv_close((uv_handle_t *)timer, NULL);
}

static void put_metrics(void *owner, struct buffer *out)
{
    const struct collector *collector = owner;
    receivers_put_metrics(&collector->receivers, out);
    progress_put_metrics(collector->receivers.intakes.progress, out);
}

static bool is_ready(void *owner, struct error *why)
{
    const struct collector *collector = owner;
    return collector->listener != NULL || error_set(why, "the collector is stopping");
}

static bool open_ports(struct collector *collector, uv_loop_t *loop,
                       const struct collector_ports *ports, struct error *error)
{
    static const struct monitor_source source = {.put_metrics = put_metrics, .is_ready = is_ready};
    const struct security *security = &ports->security;
    collector->listener =
        security_listen(security, loop, &ports->listen, on_accepted, &collector->receivers, error);
    if (collector->listener == NULL) return false;
    if (ports->http_listen.text[0] == '\0') return true;
    collector->monitor =
        monitor_open(loop, &ports->http_listen, security, &source, collector, error);
    return collector->monitor != NULL;
}

struct collector *collector_start(uv_loop_t *loop, struct histories *histories,
                                  const struct collector_ports *ports, struct error *error)
{
    struct collector *collector = allocate_zeroed(1, sizeof *collector);
    if (!open_ports(collector, loop, ports, error)) {
        listener_close(collector->listener);
        free(collector);
        return NULL;
    }
    collector->receivers = (struct receivers){
        .loop = loop,
        .policy = &ports->security.policy,
        .intakes = {.histories = histories, .progress = progress_create(uv_now(loop))}};
    list_init(&collector->receivers.open);
    uv_timer_init(loop, &collector->timer);
    collector->timer.data = collector;
    uv_timer_start(&collector->timer, on_tick, TICK_MS, TICK_MS);
    return collector;
}

bool collector_finish(struct collector *collector, struct error *error)
{
    bool ok = !collector->receivers.intakes.failed;
    if (!ok) *error = collector->receivers.intakes.failure;
    progress_log(collector->receivers.intakes.progress);
    progress_destroy(collector->receivers.intakes.progress);
    free(collector);
    return ok;
}
