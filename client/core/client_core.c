#include "client/core/internal.h"

#include <stdlib.h>

struct client_core *client_core_create(const struct client_config *config,
                                       const struct client_network *network, void *owner)
{
    struct client_core *core = allocate_zeroed(1, sizeof *core);
    core->network = *network;
    core->owner = owner;
    core->timing = (struct client_timing){
        .attempt_ms = client_duration_or(config->timing.attempt_ms, CLIENT_ATTEMPT_DEFAULT_MS),
        .silence_ms = client_duration_or(config->timing.silence_ms, CLIENT_SILENCE_DEFAULT_MS),
        .retry_pause_ms =
            client_duration_or(config->timing.retry_pause_ms, CLIENT_RETRY_PAUSE_DEFAULT_MS),
    };
    core->follows_leader = config->follows_leader;
    core->random.state = config->seed;
    core->identity = config->identity;
    if (core->identity.id == 0) core->identity.id = random_next(&core->random) | CLIENT_ID_BIT;
    recorder_init(&core->recorder, core->identity.id, false);
    outbox_init(&core->outbox);
    seen_versions_init(&core->seen);
    calls_init(&core->calls);
    watching_init(&core->watches);
    renewals_init(&core->renewals);
    core->unsent_since_ms = CLIENT_NEVER;
    route_init(core, config);
    return core;
}

void client_core_destroy(struct client_core *core)
{
    calls_free(&core->calls);
    watching_free(&core->watches);
    renewals_free(&core->renewals);
    route_free(&core->route);
    seen_versions_free(&core->seen);
    outbox_free(&core->outbox);
    recorder_free(&core->recorder);
    annotations_free(&core->annotations);
    frame_builder_free(&core->builder);
    frame_splitter_free(&core->splitter);
    arena_free(&core->arena);
    free(core);
}

static void set_time(struct client_core *core, struct client_time time)
{
    core->now_ms = time.now_ms;
    core->recorder.wall_us = time.wall_us;
}

void client_core_connected(struct client_core *core, struct client_time time)
{
    REQUIRE(core->route.state == ROUTE_DIALLING);
    set_time(core, time);
    core->route.state = ROUTE_GREETING;
    core->route.waiting_since_ms = core->now_ms;
    exchange_greet(core);
}

void client_core_received(struct client_core *core, struct client_time time, struct bytes bytes)
{
    REQUIRE(route_is_connected(&core->route));
    set_time(core, time);
    exchange_receive(core, bytes);
}

void client_core_disconnected(struct client_core *core, struct client_time time, const char *reason)
{
    REQUIRE(core->route.state != ROUTE_DOWN);
    set_time(core, time);
    route_lost(core, reason);
}

void client_core_denied(struct client_core *core, struct client_time time, const char *reason)
{
    REQUIRE(core->route.state != ROUTE_DOWN);
    set_time(core, time);
    if (core->route.state == ROUTE_READY) {
        route_drop(core, reason);
    } else {
        route_refused(core, OUTCOME__DENIED, reason);
    }
}

void client_core_compared(struct client_core *core, struct client_time time, const char *conflict)
{
    REQUIRE(core->is_comparing && core->calls.in_flight == 0);
    set_time(core, time);
    core->is_comparing = false;
    if (conflict == NULL) return;
    core->cluster_id = core->committed = 0;
    route_reset(core);
    calls_abandon(core, OUTCOME__DENIED, conflict);
    watching_abandon(core, OUTCOME__DENIED, conflict);
}

uint64_t client_core_cluster(const struct client_core *core)
{
    return core->is_comparing ? 0 : core->cluster_id;
}

void client_core_keep_to(struct client_core *core, uint64_t cluster_id)
{
    if (core->cluster_id == 0) core->cluster_id = cluster_id;
}

static bool may_finish_closing(const struct client_core *core)
{
    const struct route *route = &core->route;
    bool all_failed = route->state == ROUTE_DOWN && route->failures > route->endpoint_count;
    bool not_wanted = route->state == ROUTE_READY && !core->recorder.enabled;
    return outbox_is_empty(&core->outbox) || all_failed || not_wanted ||
           core->now_ms >= core->close_at_ms;
}

uint64_t client_core_advance(struct client_core *core, struct client_time time)
{
    set_time(core, time);
    if (core->closing && !core->closed && may_finish_closing(core)) {
        if (core->route.state != ROUTE_DOWN) core->network.hang_up(core->owner);
        core->route.state = ROUTE_DOWN;
        REQUIRE(core->calls.count == 0); /* Each has had its callback. */
        core->closed = true;
    }
    if (core->closed) return CLIENT_NEVER;

    if (!route_is_waiting(core)) core->route.waiting_since_ms = core->now_ms;
    renewals_advance(core);
    watching_expire(core);
    calls_expire(core);
    route_advance(core);
    exchange_send(core);

    uint64_t wake_at_ms = min_u64(calls_wake_at(core), route_wake_at(core));
    wake_at_ms = min_u64(wake_at_ms, exchange_wake_at(core));
    wake_at_ms = min_u64(wake_at_ms, min_u64(watching_wake_at(core), renewals_wake_at(core)));
    return core->closing ? min_u64(wake_at_ms, core->close_at_ms) : wake_at_ms;
}

void client_core_close(struct client_core *core, struct client_time time)
{
    if (core->closing) return;
    set_time(core, time);
    core->closing = true;
    core->close_at_ms = core->now_ms + core->timing.silence_ms;
    core->route.leaving = false;
    const char *reason = "the client was closed";
    renewals_abandon(core, reason);
    watching_abandon(core, OUTCOME__UNAVAILABLE, reason);
    calls_abandon(core, OUTCOME__UNAVAILABLE, reason);
    outbox_take(&core->outbox, &core->recorder);
}

bool client_core_is_closed(const struct client_core *core)
{
    return core->closed;
}

uint64_t client_core_id(const struct client_core *core)
{
    return core->recorder.process;
}

size_t client_core_pending(const struct client_core *core)
{
    return core->calls.count - core->renewals.in_flight;
}

size_t client_core_streams(const struct client_core *core)
{
    return core->watches.by_id.count + core->renewals.by_id.count;
}

void *client_core_cancel(struct client_core *core, uint64_t stream)
{
    void *context = watching_cancel(&core->watches, stream);
    return context != NULL ? context : renewals_cancel(&core->renewals, stream);
}
