/* The life of an operation: queued, sent, sent again while that is safe, and finished once.
 *
 * A connection holds at most one attempt at an operation, so the sequence number alone matches a
 * reply to its attempt. */
#include "client/core/internal.h"
#include "client/core/request_copy.h"

#include <inttypes.h>
#include <stdlib.h>

#define IN_FLIGHT_SIZE_MAX (16 * MIB)

/* Raft's sessions absorb a repeated write. A register would give it a second timestamp. */
static bool is_repeatable(const Request *request)
{
    switch (request->store) {
    case STORE__RAFT: return true;
    case STORE__ABD:
    case STORE__ABD_SINGLE:
    case STORE__QUORUM: return action_is_read(request->action);
    case ANY_UNKNOWN(STORE): return false;
    }
}

static struct call *oldest(const struct calls *calls)
{
    REQUIRE(calls->count > 0);
    return CONTAINER_OF(calls->by_age.next, struct call, by_age);
}

void calls_init(struct calls *calls)
{
    *calls = (struct calls){.expiry_at_ms = CLIENT_NEVER};
    list_init(&calls->by_age);
    list_init(&calls->fresh);
    list_init(&calls->again);
}

void calls_free(struct calls *calls)
{
    LIST_FOR_EACH (link, &calls->by_age) {
        struct call *call = CONTAINER_OF(link, struct call, by_age);
        free(call->reason);
        free(call);
    }
    id_map_free(&calls->by_sequence);
}

Outcome calls_check(const struct client_core *core, const Request *request, struct error *error)
{
    if (!request_validate(request, error)) return OUTCOME__INVALID;
    if (!core->closing) return OUTCOME__OK;
    error_set(error, "the client is closing");
    return OUTCOME__UNAVAILABLE;
}

Outcome client_core_submit(struct client_core *core, const Request *request,
                           client_callback *callback, void *context, struct error *error)
{
    struct calls *calls = &core->calls;
    Outcome outcome = calls_check(core, request, error);
    if (outcome != OUTCOME__OK) return outcome;
    if (action_is_for_watch(request->action)) {
        error_set(error, "a watch has many results, and cannot be run as one operation");
        return OUTCOME__INVALID;
    }
    if (client_core_pending(core) >= CLIENT_PENDING_MAX ||
        calls->size + request_copy_size(request) > CLIENT_PENDING_SIZE_MAX) {
        error_set(error, "this client already has %zu unfinished operations, holding %zu bytes",
                  client_core_pending(core), calls->size);
        return OUTCOME__BUSY;
    }
    calls_add(calls, request, callback, context);
    return OUTCOME__OK;
}

struct call *calls_add(struct calls *calls, const Request *request, client_callback *callback,
                       void *context)
{
    size_t size = request_copy_size(request);
    struct call *call = allocate(sizeof *call + size);
    memset(call, 0, offsetof(struct call, request));
    call->callback = callback;
    call->context = context;
    call->size = size;
    call->timeout_ms = min_u64(max_u64(request->timeout_ms, 1), CLIENT_DURATION_MAX_MS);
    call->refusal = OUTCOME__UNAVAILABLE;
    request_copy(&call->request, request, call + 1);
    call->request.sequence = 0;
    call->request.attempt = 0;
    list_append(&calls->by_age, &call->by_age);
    list_append(&calls->fresh, &call->queue);
    calls->count++;
    calls->size += size;
    return call;
}

static void end_attempt(struct calls *calls, struct call *call)
{
    REQUIRE(call->in_flight && calls->in_flight > 0 && calls->in_flight_size >= call->size);
    call->in_flight = false;
    calls->in_flight--;
    calls->in_flight_size -= call->size;
    calls->in_flight_unrepeatable -= !is_repeatable(&call->request);
    REQUIRE(calls->in_flight_unrepeatable <= calls->in_flight);
}

static void finish(struct calls *calls, struct call *call, const Reply *reply)
{
    REQUIRE(!call->in_flight && calls->count > calls->in_flight && calls->size >= call->size);
    list_remove(&call->by_age);
    list_remove(&call->queue);
    id_map_remove(&calls->by_sequence, 0, call->request.sequence);
    calls->count--;
    calls->size -= call->size;
    call->callback(call->context, reply);
    free(call->reason);
    free(call);
}

static void fail(struct calls *calls, struct call *call, const char *message)
{
    if (call->in_flight) {
        call->in_doubt = true;
        end_attempt(calls, call);
    }
    REQUIRE(outcome_is_refusal(call->refusal));
    Reply reply = failure_of(call->in_doubt ? OUTCOME__UNKNOWN : call->refusal, message);
    reply.sequence = call->request.sequence;
    finish(calls, call, &reply);
}

static void time_out(struct client_core *core, struct call *call)
{
    const struct route *route = &core->route;
    struct buffer causes = {0};
    if (call->in_flight) {
        buffer_printf(&causes, "%s: no answer", route->endpoints[route->current].name);
    } else {
        if (call->reason != NULL) buffer_put_string(&causes, call->reason);
        if (route->state != ROUTE_READY) route_describe(route, &causes);
    }
    struct error error;
    error_set(&error, "gave up after %" PRIu64 "ms: %s", call->timeout_ms,
              causes.size > 0 ? buffer_string(&causes) : "it was still waiting to be sent");
    buffer_free(&causes);
    fail(&core->calls, call, error.message);
}

static void start_clock(struct client_core *core, struct call *call)
{
    call->deadline_ms = core->now_ms + call->timeout_ms;
    core->calls.expiry_at_ms = min_u64(core->calls.expiry_at_ms, call->deadline_ms);
}

static void start_clocks(struct client_core *core)
{
    struct list *fresh = &core->calls.fresh;
    for (struct list *link = fresh->previous; link != fresh; link = link->previous) {
        struct call *call = CONTAINER_OF(link, struct call, queue);
        if (call->deadline_ms != 0) break;
        start_clock(core, call);
    }
}

/* Finished calls leave `expiry_at_ms` too early, so a busy client scans about once a timeout. */
void calls_expire(struct client_core *core)
{
    struct calls *calls = &core->calls;
    if (core->now_ms >= calls->expiry_at_ms) {
        calls->expiry_at_ms = CLIENT_NEVER;
        LIST_FOR_EACH (link, &calls->by_age) {
            struct call *call = CONTAINER_OF(link, struct call, by_age);
            if (call->deadline_ms == 0) break;
            if (call->deadline_ms <= core->now_ms) {
                time_out(core, call);
            } else {
                calls->expiry_at_ms = min_u64(calls->expiry_at_ms, call->deadline_ms);
            }
        }
    }
    start_clocks(core);
}

uint64_t calls_wake_at(const struct client_core *core)
{
    const struct calls *calls = &core->calls;
    if (calls->count == 0) return CLIENT_NEVER;
    /* A callback has submitted since the clocks were started. */
    if (CONTAINER_OF(calls->by_age.previous, struct call, by_age)->deadline_ms == 0)
        return core->now_ms;
    bool resting = !list_is_empty(&calls->again) && calls->again_at_ms > core->now_ms;
    return min_u64(calls->expiry_at_ms, resting ? calls->again_at_ms : CLIENT_NEVER);
}

static uint64_t settled(const struct calls *calls)
{
    uint64_t sequence = calls->count > 0 ? oldest(calls)->request.sequence : 0;
    return sequence == 0 ? calls->last_sequence : sequence - 1;
}

bool calls_have_window(const struct calls *calls)
{
    return calls->last_sequence - settled(calls) < REQUEST_WINDOW_MAX;
}

void calls_number_once(struct client_core *core, Request *request)
{
    REQUIRE(calls_have_window(&core->calls));
    request->settled = settled(&core->calls);
    request->sequence = ++core->calls.last_sequence;
    request->session_floor = core->committed;
}

static struct call *next_in_line(const struct client_core *core)
{
    const struct calls *calls = &core->calls;
    if (calls->in_flight_size >= IN_FLIGHT_SIZE_MAX) return NULL;
    if (!list_is_empty(&calls->again) && core->now_ms >= calls->again_at_ms)
        return CONTAINER_OF(calls->again.next, struct call, queue);
    if (list_is_empty(&calls->fresh) || !calls_have_window(calls)) return NULL;
    return CONTAINER_OF(calls->fresh.next, struct call, queue);
}

/* How long the replica may hold this attempt; 0 if it is too late for one. The replica's time ends
 * before ours, so that its "certainly not applied" can still reach us. */
static uint64_t attempt_time_ms(const struct client_core *core, const struct call *call)
{
    uint64_t last_ms = call->deadline_ms - min_u64(call->timeout_ms / 8, quiet_ms(core));
    if (core->now_ms >= last_ms) return 0;

    /* An attempt that cannot be repeated gets more time, since running out of it is final. */
    uint64_t share_ms = core->route.endpoint_count == 1 ? call->timeout_ms : call->timeout_ms / 2;
    if (is_repeatable(&call->request))
        share_ms = min_u64(core->timing.attempt_ms, call->timeout_ms / 3);
    return min_u64(doubled(max_u64(share_ms, 1), call->attempts_held, 8), last_ms - core->now_ms);
}

static void begin_attempt(struct client_core *core, struct call *call, uint64_t time_ms)
{
    struct calls *calls = &core->calls;
    Request *request = &call->request;
    REQUIRE(!call->in_flight);
    REQUIRE(!call->in_doubt || is_repeatable(request)); /* No write is applied twice. */
    if (request->sequence == 0) {
        request->sequence = ++calls->last_sequence;
        id_map_put(&calls->by_sequence, 0, request->sequence, call);
    } else if (call->was_gated) {
        call->gated_attempts++;
    } else {
        request->attempt++;
    }
    call->was_gated = route_gates(&core->route, request);
    /* While every attempt has been refused, the next is as good as a first. */
    if (!call->in_doubt) {
        request->session_floor = core->committed;
        call->effective_from_ms = core->now_ms;
    }
    request->settled = settled(calls);
    REQUIRE(request->settled < request->sequence); /* Or the replica may forget its result. */
    REQUIRE(request->sequence - request->settled <= REQUEST_WINDOW_MAX);
    request->timeout_ms = time_ms;
    if (request->store == STORE__QUORUM)
        request->min_version = action_is_read(request->action)
                                   ? seen_versions_get(&core->seen, bytes_of_field(request->key))
                                   : core->seen.highest;
    list_remove(&call->queue);
    call->sent_at_ms = core->now_ms;
    call->in_flight = true;
    calls->in_flight++;
    calls->in_flight_size += call->size;
    calls->in_flight_unrepeatable += !is_repeatable(request);
}

const Request *calls_next_attempt(struct client_core *core)
{
    for (struct call *call; (call = next_in_line(core)) != NULL;) {
        if (call->deadline_ms == 0) start_clock(core, call);
        uint64_t time_ms = attempt_time_ms(core, call);
        struct error error;
        if (!route_offers(core, &call->request, &error)) {
            call->refusal = OUTCOME__INVALID;
            fail(&core->calls, call, error.message);
        } else if (time_ms > 0) {
            begin_attempt(core, call, time_ms);
            return &call->request;
        } else {
            time_out(core, call);
        }
    }
    return NULL;
}

struct call *calls_find(const struct client_core *core, uint64_t sequence)
{
    struct call *call = id_map_get(&core->calls.by_sequence, 0, sequence);
    return call != NULL && call->in_flight ? call : NULL;
}

static void note_failure(struct client_core *core, struct call *call, Outcome outcome,
                         const char *reason)
{
    if (outcome_is_refusal(outcome)) {
        call->refusal = outcome;
        if (action_is_read(call->request.action)) call->in_doubt = false;
    } else {
        call->in_doubt = true;
    }
    struct error error;
    error_set(&error, "%s: %s", core->route.endpoints[core->route.current].name,
              *reason != '\0' ? reason : outcome_name(outcome));
    free(call->reason);
    call->reason = copy_string(error.message);
}

static void attempt_failed(struct client_core *core, struct call *call, const Reply *reply)
{
    struct calls *calls = &core->calls;
    note_failure(core, call, reply->outcome, reply->message);
    if (reply->disk_is_full && reply->outcome == OUTCOME__UNAVAILABLE) {
        call->refusal = OUTCOME__FULL; /* Unless another replica has room. */
        if (core->route.endpoint_count == 1) {
            fail(calls, call, call->reason);
            return;
        }
        route_move_on(core);
    }
    bool refused = outcome_is_refusal(reply->outcome);
    bool passing = !refused || reply->outcome == OUTCOME__UNAVAILABLE;

    /* One quick failure is usual when the leader changes. More suggest that it is cut off. */
    bool held = core->now_ms - call->sent_at_ms >= call->request.timeout_ms / 2;
    call->attempts_held += held;
    uint64_t retries = (uint64_t)call->request.attempt + call->gated_attempts;
    if (passing && (held || retries % 2 == 1)) route_move_on(core);

    bool may_retry = refused ? outcome_is_transient(reply->outcome) : is_repeatable(&call->request);
    if (!may_retry) {
        fail(calls, call, call->reason);
        return;
    }
    if (list_is_empty(&calls->again))
        calls->again_at_ms = core->now_ms + retry_pause_ms(core, retries);
    list_append(&calls->again, &call->queue);
}

void call_answered(struct client_core *core, struct call *call, const Reply *reply)
{
    end_attempt(&core->calls, call);
    if (!outcome_is_result(reply->outcome)) {
        attempt_failed(core, call, reply);
        return;
    }
    if (call->request.store == STORE__QUORUM)
        seen_versions_raise(&core->seen, bytes_of_field(call->request.key), reply->position);
    route_served(core, &call->request);
    finish(&core->calls, call, reply);
}

void calls_connection_lost(struct client_core *core, const char *reason)
{
    struct calls *calls = &core->calls;
    calls->again_at_ms = 0;
    if (calls->in_flight == 0) return;
    LIST_FOR_EACH (link, &calls->by_age) {
        struct call *call = CONTAINER_OF(link, struct call, by_age);
        if (!call->in_flight) continue;
        end_attempt(calls, call);
        note_failure(core, call, OUTCOME__UNKNOWN, reason);
        if (is_repeatable(&call->request)) {
            list_append(&calls->again, &call->queue);
        } else {
            fail(calls, call, call->reason);
        }
    }
}

void calls_abandon(struct client_core *core, Outcome refusal, const char *reason)
{
    /* Counted first: what the callbacks submit gets its own chance. */
    for (size_t left = core->calls.count; left > 0; left--) {
        struct call *call = oldest(&core->calls);
        call->refusal = refusal;
        fail(&core->calls, call, reason);
    }
}
