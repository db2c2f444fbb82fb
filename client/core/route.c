/* Which replica the client talks to: dialling, noticing silence, and moving.
 *
 * Dropping a connection leaves the operations on it in doubt. So a silent replica is probed before
 * it is given up, and a move by choice waits until nothing is in flight. */
#include "client/core/internal.h"
#include "proto/schema/feature_level.h"

#include <stdlib.h>

/* Forwarded operations after which a new connection to the leader is worth its cost. */
#define FORWARDED_BEFORE_MOVING 8

/* In silence timeouts. */
#define STALE_AFTER 10
#define AVOID_FOR 4
#define PROBE_FOR_WATCHES_AFTER 2

static struct endpoint *current(const struct client_core *core)
{
    return &core->route.endpoints[core->route.current];
}

void route_init(struct client_core *core, const struct client_config *config)
{
    REQUIRE(config->endpoint_count >= 1 && config->endpoint_count <= CLIENT_ENDPOINTS_MAX);
    struct route *route = &core->route;
    route->endpoint_count = config->endpoint_count;
    route->endpoints = allocate_zeroed(route->endpoint_count, sizeof *route->endpoints);
    for (size_t i = 0; i < route->endpoint_count; i++)
        route->endpoints[i].name = copy_string(config->endpoints[i]);
    route->current = random_below(&core->random, route->endpoint_count);
}

void route_free(struct route *route)
{
    for (size_t i = 0; i < route->endpoint_count; i++) {
        free(route->endpoints[i].name);
        free(route->endpoints[i].problem);
    }
    free(route->endpoints);
}

void route_describe(const struct route *route, struct buffer *out)
{
    for (size_t i = 0; i < route->endpoint_count; i++) {
        const struct endpoint *endpoint = &route->endpoints[i];
        const char *problem = endpoint->problem;
        if (problem == NULL && i == route->current && route->state != ROUTE_DOWN)
            problem = route->state == ROUTE_DIALLING
                          ? "no answer to the name lookup or the connection"
                          : "no answer to the handshake";
        if (problem != NULL)
            buffer_printf(out, "%s%s: %s", out->size > 0 ? "; " : "", endpoint->name, problem);
    }
}

/* The next one round the ring that has not refused us, or else the current one. */
static size_t next_endpoint(const struct route *route)
{
    for (size_t step = 1; step < route->endpoint_count; step++) {
        size_t candidate = (route->current + step) % route->endpoint_count;
        if (!route->endpoints[candidate].refused) return candidate;
    }
    return route->current;
}

static void forget_refusals(struct route *route)
{
    for (size_t i = 0; i < route->endpoint_count; i++) route->endpoints[i].refused = false;
}

static void avoid_current(struct client_core *core)
{
    struct endpoint *endpoint = current(core);
    endpoint->avoid_until_ms =
        core->now_ms + doubled(AVOID_FOR * core->timing.silence_ms, endpoint->failures++, 5);
}

static void go_down(struct client_core *core, const char *reason)
{
    struct route *route = &core->route;
    route->state = ROUTE_DOWN;
    route->leaving = route->owed_answer = route->probing = false;
    route->forwarded = 0;
    route->dial_at_ms = core->now_ms;
    frame_splitter_free(&core->splitter);
    outbox_rewind(&core->outbox);
    watching_connection_lost(&core->watches);
    calls_connection_lost(core, reason);
    REQUIRE(core->calls.in_flight == 0); /* No reply can come on another connection. */
}

void route_lost(struct client_core *core, const char *reason)
{
    struct route *route = &core->route;
    free(current(core)->problem);
    current(core)->problem = copy_string(reason);
    avoid_current(core);
    go_down(core, reason);
    route->current = next_endpoint(route);
    if (++route->failures % route->endpoint_count == 0)
        route->dial_at_ms += retry_pause_ms(core, route->failures / route->endpoint_count - 1);
}

void route_drop(struct client_core *core, const char *reason)
{
    core->network.hang_up(core->owner);
    route_lost(core, reason);
}

void route_refused(struct client_core *core, Outcome outcome, const char *reason)
{
    current(core)->refused = !outcome_is_transient(outcome);
    route_drop(core, reason);
    if (!current(core)->refused) return;

    /* They all have. That ends the operations of the moment; later ones ask again. */
    struct buffer causes = {0};
    route_describe(&core->route, &causes);
    forget_refusals(&core->route);
    Outcome refusal = outcome == OUTCOME__DENIED ? outcome : OUTCOME__UNAVAILABLE;
    calls_abandon(core, refusal, buffer_string(&causes));
    watching_abandon(core, refusal, buffer_string(&causes));
    buffer_free(&causes);
}

void route_reset(struct client_core *core)
{
    struct route *route = &core->route;
    if (route->state != ROUTE_DOWN) core->network.hang_up(core->owner);
    go_down(core, "");
    route->dial_at_ms += retry_pause_ms(core, route->failures++);
    forget_refusals(route);
    route->has_seen_level_raised = false;
    for (size_t i = 0; i < route->endpoint_count; i++) route->endpoints[i].replica = 0;
}

void route_heard(struct client_core *core)
{
    struct route *route = &core->route;
    route->heard_at_ms = route->waiting_since_ms = core->now_ms;
    route->owed_answer = route->probing = false;
}

void route_greeted(struct client_core *core, const Hello *hello)
{
    struct route *route = &core->route;
    REQUIRE(route->state == ROUTE_GREETING && core->calls.in_flight == 0);
    route->state = ROUTE_READY;
    route->feature_level = hello->feature_level;
    route_heard(core);
    forget_refusals(route);
    free(current(core)->problem);
    current(core)->problem = NULL;
    current(core)->replica = (uint32_t)hello->id;
    for (size_t i = 0; i < route->endpoint_count; i++) {
        struct endpoint *endpoint = &route->endpoints[i];
        for (size_t m = 0; m < hello->n_members && endpoint->replica == 0; m++) {
            if (strcmp(hello->members[m]->address, endpoint->name) == 0)
                endpoint->replica = hello->members[m]->id;
        }
    }
}

void route_served(struct client_core *core, const Request *request)
{
    struct route *route = &core->route;
    route->failures = route->silences = 0;
    route->has_seen_level_raised |= route->feature_level > FEATURE_LEVEL_FIRST && !route->is_gated;
    current(core)->failures = 0;
    if (request->store == STORE__RAFT && request->consistency != CONSISTENCY__STALE &&
        request->action != ACTION__WATCH)
        route->forwarded++;
}

static void leave_for(struct route *route, size_t destination)
{
    if (route->leaving || destination == route->current) return;
    REQUIRE(destination < route->endpoint_count);
    route->leaving = true;
    route->destination = destination;
}

void route_move_on(struct client_core *core)
{
    if (core->route.leaving) return;
    avoid_current(core);
    leave_for(&core->route, next_endpoint(&core->route));
}

/* An endpoint may be spelt unlike its member, so one that we have never met may be the leader. */
void route_follow(struct client_core *core, uint32_t leader)
{
    struct route *route = &core->route;
    if (!core->follows_leader || leader == 0 || leader == current(core)->replica)
        route->forwarded = 0;
    if (route->forwarded < FORWARDED_BEFORE_MOVING) return;
    route->forwarded = 0;

    size_t choice = route->current;
    for (size_t i = 0; i < route->endpoint_count; i++) {
        const struct endpoint *endpoint = &route->endpoints[i];
        bool welcome = core->now_ms >= endpoint->avoid_until_ms;
        if (endpoint->replica == leader) {
            if (welcome) leave_for(route, i);
            return;
        }
        if (endpoint->replica == 0 && welcome) choice = i;
    }
    leave_for(route, choice);
}

bool route_is_waiting(const struct client_core *core)
{
    const struct route *route = &core->route;
    if (route->state != ROUTE_READY) return route->state != ROUTE_DOWN;
    return route->owed_answer || core->calls.in_flight > 0;
}

/* After a long rest the connection may be dead, which would leave a write's fate unknown. So a
 * probe goes first. */
static bool is_stale(const struct client_core *core)
{
    return core->calls.in_flight == 0 &&
           core->now_ms - core->route.heard_at_ms > STALE_AFTER * core->timing.silence_ms;
}

bool route_takes_requests(const struct client_core *core)
{
    return core->route.state == ROUTE_READY && !core->route.leaving && !core->is_comparing &&
           !is_stale(core);
}

bool route_offers(const struct client_core *core, const Request *request, struct error *error)
{
    if (core->route.feature_level >= FEATURE_LEVEL_KNOWN) return true;
    struct feature feature = request_feature(request);
    return feature.level <= core->route.feature_level ||
           error_set(
               error,
               "%s: %s needs feature level %u: upgrade replica %u, which runs an older release",
               current(core)->name, feature.name, feature.level, current(core)->replica);
}

bool route_gates(const struct route *route, const Request *request)
{
    return route->is_gated && request_feature(request).level > FEATURE_LEVEL_FIRST;
}

/* Doubles once every endpoint has seemed silent, and allows for a probe behind large values. */
static uint64_t silence_timeout_ms(const struct client_core *core)
{
    const struct route *route = &core->route;
    uint64_t base_ms = doubled(core->timing.silence_ms, route->silences / route->endpoint_count, 4);
    return base_ms * (1 + min_u64(core->calls.in_flight_size / MIB, 4));
}

uint64_t route_wake_at(const struct client_core *core)
{
    const struct route *route = &core->route;
    const struct calls *calls = &core->calls;
    bool has_watches = core->watches.count > 0;
    if (route->state == ROUTE_DOWN)
        return calls->count > 0 || has_watches || core->closing ? route->dial_at_ms : CLIENT_NEVER;

    /* To a watch, a dead replica looks like one where nothing changes. */
    if (!route_is_waiting(core))
        return has_watches ? route->heard_at_ms + PROBE_FOR_WATCHES_AFTER * core->timing.silence_ms
                           : CLIENT_NEVER;
    if (route->state == ROUTE_READY && !route->probing)
        return route->waiting_since_ms + quiet_ms(core);

    /* Leaving would only end operations that may yet be answered. */
    if (calls->count > 0 && calls->count == calls->in_flight_unrepeatable) return CLIENT_NEVER;
    return route->waiting_since_ms + silence_timeout_ms(core);
}

static void probe(struct client_core *core)
{
    core->route.probing = true;
    core->route.waiting_since_ms = core->now_ms;
    exchange_probe(core);
}

void route_advance(struct client_core *core)
{
    struct route *route = &core->route;
    bool may_probe = route->state == ROUTE_READY && !route->probing;
    bool overdue = route->state != ROUTE_DOWN && core->now_ms >= route_wake_at(core);
    if (route->leaving && core->calls.in_flight == 0) {
        core->network.hang_up(core->owner);
        go_down(core, "");
        route->current = route->destination;
    } else if (may_probe && (overdue || (core->calls.count > 0 && is_stale(core)))) {
        probe(core);
    } else if (overdue) {
        route->silences++;
        route_drop(core, route->state == ROUTE_READY      ? "stopped answering"
                         : route->state == ROUTE_GREETING ? "no answer to the handshake"
                                                          : "timed out resolving or connecting");
    }

    if (route->state == ROUTE_DOWN && core->now_ms >= route_wake_at(core)) {
        route->state = ROUTE_DIALLING;
        route->waiting_since_ms = core->now_ms;
        core->network.dial(core->owner, route->current);
    }
}
