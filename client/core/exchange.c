/* Frames in and out, each with its tag and its trace event. */
#include "client/core/handshake.h"
#include "client/core/internal.h"
#include "proto/schema/feature_level.h"
#include "proto/schema/health_probe.h"

static void transmit(struct client_core *core, struct bytes frame)
{
    REQUIRE(route_is_connected(&core->route));
    core->network.send(core->owner, frame);
    frame_reset(&core->builder);
    core->route.owed_answer = true;
}

static bool only_probes_health(const struct calls *calls)
{
    return calls->count == 1 &&
           request_is_health_probe(&CONTAINER_OF(calls->by_age.next, struct call, by_age)->request);
}

void exchange_greet(struct client_core *core)
{
    core->identity.needs_place = !only_probes_health(&core->calls) || core->watches.count > 0;
    transmit(core, handshake_hello(&core->builder, &core->identity, core->cluster_id));
}

void exchange_probe(struct client_core *core)
{
    transmit(core, handshake_ask_status(&core->builder));
}

/* Puts the events that this connection has not carried in `frame`. What does not fit goes ahead in
 * frames of its own, so that a send never arrives before the events that precede it. */
static void attach_events(struct client_core *core, Frame *frame)
{
    core->unsent_since_ms = CLIENT_NEVER;
    if (!core->recorder.enabled) return;
    outbox_take(&core->outbox, &core->recorder);
    for (;;) {
        Frame ahead = FRAME__INIT;
        ahead.events = field_of_bytes(outbox_next(&core->outbox, &ahead.events_through));
        if (!outbox_has_unsent(&core->outbox) && ahead.events.len <= OUTBOX_FRAME_SIZE_MAX) {
            frame->events = ahead.events;
            frame->events_through = ahead.events_through;
            return;
        }
        struct frame_builder builder = {0};
        core->network.send(core->owner, frame_seal(&builder, &ahead));
        frame_builder_free(&builder);
    }
}

static void send_requests(struct client_core *core)
{
    REQUIRE(core->route.state == ROUTE_READY && core->builder.message_count > 0);
    struct recorder *recorder = &core->recorder;
    uint32_t replica = core->route.endpoints[core->route.current].replica;
    recorder_send(recorder, replica, TOPIC_OPERATION, &core->annotations);
    Tag tag = tag_make(recorder->process, recorder->counter, &recorder->clock);
    Frame rest = FRAME__INIT;
    rest.tag = &tag;
    attach_events(core, &rest);
    transmit(core, frame_seal(&core->builder, &rest));
}

/* Events travel with the next request. They go alone if none comes soon, also while a watch keeps
 * the connection busy. */
uint64_t exchange_wake_at(const struct client_core *core)
{
    bool unsent = core->recorder.records.size > 0 || outbox_has_unsent(&core->outbox);
    if (core->route.state != ROUTE_READY || !core->recorder.enabled || !unsent) return CLIENT_NEVER;
    if (core->closing) return core->now_ms;
    return min_u64(core->route.heard_at_ms, core->unsent_since_ms) + quiet_ms(core);
}

static const Request *next_request(struct client_core *core)
{
    /* Watches first, so that one begins before the writes that were submitted after it. */
    const Request *request = core->closing ? NULL : watching_next_request(core);
    return request != NULL ? request : calls_next_attempt(core);
}

/* With no tag, so that it is no event. */
static void send_gated(struct client_core *core, const Request *request)
{
    if (core->builder.message_count > 0) send_requests(core);
    frame_add(&core->builder, FRAME_REQUEST, &request->base);
    transmit(core, frame_seal(&core->builder, &(Frame)FRAME__INIT));
}

void exchange_send(struct client_core *core)
{
    if (route_takes_requests(core)) {
        for (const Request *request; (request = next_request(core)) != NULL;) {
            if (route_gates(&core->route, request)) {
                send_gated(core, request);
                continue;
            }
            frame_add(&core->builder, FRAME_REQUEST, &request->base);
            if (core->recorder.enabled) annotations_add_request(&core->annotations, request);
            if (frame_is_full(&core->builder)) send_requests(core);
        }
        if (core->builder.message_count > 0) send_requests(core);
    }
    if (core->now_ms >= exchange_wake_at(core)) {
        Frame rest = FRAME__INIT;
        attach_events(core, &rest);
        transmit(core, frame_seal(&core->builder, &rest));
    }
}

/* It leaves the operations half of their time. */
static void begin_comparison(struct client_core *core, const Hello *hello)
{
    if (core->network.compare == NULL ||
        !handshake_needs_comparison(hello, core->route.endpoint_count))
        return;
    uint64_t expiry_at_ms =
        min_u64(core->calls.expiry_at_ms, timers_next_ms(&core->watches.timers));
    uint64_t left_ms = max_u64(expiry_at_ms, core->now_ms) - core->now_ms;
    core->is_comparing = true;
    core->network.compare(core->owner, core->route.current, hello,
                          core->now_ms + min_u64(core->timing.silence_ms, left_ms / 2));
}

static void take_hello(struct client_core *core, const Frame *frame, struct bytes received)
{
    struct error error;
    Outcome refusal;
    const Hello *hello = handshake_check(frame, received, core->cluster_id, &refusal, &error);
    if (frame == NULL || hello == NULL) {
        route_refused(core, refusal, error.message);
        return;
    }
    /* It was removed and still runs. Watches and leases would end there, and can go on elsewhere.
     */
    if (core->route.has_seen_level_raised && hello->feature_level == FEATURE_LEVEL_FIRST) {
        route_refused(core, OUTCOME__INVALID,
                      "it runs an older release than the cluster's members");
        return;
    }
    if (core->cluster_id == 0) begin_comparison(core, hello);
    core->cluster_id = hello->cluster_id;
    core->committed = max_u64(core->committed, frame->committed);
    outbox_take(&core->outbox, &core->recorder);
    core->recorder.enabled = hello->tracing;
    core->unsent_since_ms = CLIENT_NEVER;
    core->route.is_gated = frame->is_gated;
    route_greeted(core, hello);
}

static void take_replies(struct client_core *core, const Frame *frame, bool noted)
{
    for (size_t i = 0; i < frame->n_replies; i++) {
        const Reply *reply = frame->replies[i];
        struct call *call = calls_find(core, reply->sequence);
        struct watch *watch = call == NULL ? watching_find(core, reply->sequence) : NULL;
        if (call == NULL && watch == NULL) continue; /* Its caller was told that it timed out. */
        if (noted) annotations_add_reply(&core->annotations, reply);
        if (call != NULL) {
            call_answered(core, call, reply);
        } else {
            watch_answered(core, watch, reply);
        }
    }
}

static void take_frame(struct client_core *core, const Frame *frame)
{
    uint32_t replica = core->route.endpoints[core->route.current].replica;
    const Tag *tag = frame != NULL ? frame->tag : NULL;
    struct vector_clock clock;
    if (frame == NULL ||
        (tag != NULL && (tag->sender != replica || !tag_read_clock(tag, &clock)))) {
        route_drop(core, "it sent a malformed frame");
        return;
    }
    core->committed = max_u64(core->committed, frame->committed);
    core->route.is_gated = frame->is_gated;
    outbox_release(&core->outbox, frame->events_stored);
    take_replies(core, frame, tag != NULL && core->recorder.enabled);
    if (tag != NULL) {
        struct trace_message message = {replica, tag->counter, TOPIC_OPERATION};
        recorder_receive(&core->recorder, &message, &clock, &core->annotations);
        core->unsent_since_ms = min_u64(core->unsent_since_ms, core->now_ms);
        if (core->closing || core->recorder.records.size >= OUTBOX_RUN_SIZE_FULL)
            outbox_take(&core->outbox, &core->recorder);
    }
    route_follow(core, frame->leader);
}

void exchange_receive(struct client_core *core, struct bytes bytes)
{
    if (core->route.state == ROUTE_READY) route_heard(core);
    frame_feed(&core->splitter, bytes);
    while (core->route.state != ROUTE_DOWN) {
        bool greeting = core->route.state == ROUTE_GREETING;
        struct bytes body;
        enum frame_split split =
            frame_split(&core->splitter, greeting ? HELLO_SIZE_MAX : FRAME_SIZE_MAX, &body);
        if (split == FRAME_INCOMPLETE) return;
        const Frame *frame = split == FRAME_READY ? frame_decode(body, &core->arena) : NULL;
        if (greeting) {
            take_hello(core, frame, bytes);
        } else {
            take_frame(core, frame);
        }
        arena_reset(&core->arena);
    }
}
