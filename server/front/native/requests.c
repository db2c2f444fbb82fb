/* A native client past its Hello: tagged frames of requests and replies. The client's own events
 * come in the same frames, and go into this replica's trace. */
#include "proto/schema/feature_level.h"
#include "proto/schema/health_probe.h"
#include "server/front/native/internal.h"

#include <stdlib.h>

#define CLIENT_EVENTS_SIZE_MAX (4 * MIB)
#define REQUESTS_PER_FRAME_MAX (2 * FRAME_MESSAGES_FULL)

/* So many replies leave at once, and the client works on them while the replica makes the next. */
#define REPLIES_PER_FRAME 128

struct native_client {
    struct client client;
    struct node *node;
    uint64_t events_stored; /* The number of its last event that the trace has. */
    bool is_paused;
};

static Frame frame_for(const struct native_client *native)
{
    struct node_status status = node_status(native->node);
    Frame frame = FRAME__INIT;
    frame.events_stored = native->events_stored;
    frame.leader = status.leader;
    frame.committed = status.commit_index;
    frame.is_gated = client_is_gated(&native->client);
    return frame;
}

static void seal(struct link *link)
{
    struct native_client *native = link->context;
    if (!client_record_send(&native->client)) return;
    Frame rest = frame_for(native);
    link_send_tagged(link, &rest);
}

static void add_reply(struct client *client, const Reply *reply, bool is_recorded)
{
    struct link *link = client->link;
    client_note_reply(client, is_recorded ? reply : NULL);
    frame_add(&link->builder, FRAME_REPLY, &reply->base);
    if (link->builder.message_count >= REPLIES_PER_FRAME) {
        link_flush_early(link);
    } else if (frame_is_full(&link->builder)) {
        seal(link);
    }
}

static void send_reply(struct client *client, const struct caller *caller, Reply *reply)
{
    Reply busy = REPLY__INIT;
    bool is_bulky = reply->value.len > KIB || reply->n_items > 0 || reply->n_results > 0;
    if (is_bulky && caller->reads_only && link_backlog(client->link) > LINK_BACKLOG_HIGH) {
        busy.sequence = reply->sequence;
        busy.outcome = OUTCOME__BUSY;
        busy.message = "the client is not reading its replies fast enough";
        reply = &busy;
    }
    if (client->link->outgoing.size > LINK_BACKLOG_MAX) return; /* The flush closes it. */
    add_reply(client, reply, true);
}

static void send_admin_reply(struct client *client, const AdminReply *reply)
{
    Frame frame = frame_for(client->link->context);
    frame.admin_reply = (AdminReply *)reply;
    link_send_untagged(client->link, &frame);
}

static bool check_request(const struct client *client, Request *request, struct error *why)
{
    if (request->is_upkeep) return error_set(why, "upkeep is for the leader to ask for");
    if (request->holds_writes && !client_may_ask_for_hold(client))
        return error_set(why, "a hold is for a replica to ask for");
    if (request->sequence <= request->settled ||
        request->sequence - request->settled > REQUEST_WINDOW_MAX)
        return error_set(why, "a request's number must be 1 to %d above its settled mark",
                         REQUEST_WINDOW_MAX);
    return request_validate(request, why);
}

static Outcome authorize(const struct client *client, Request *request, struct error *why)
{
    if (!check_request(client, request, why)) return OUTCOME__INVALID;
    enum access needed = action_is_read(request->action) ? ACCESS_READ : ACCESS_WRITE;
    if (request_is_for_import(request)) needed = ACCESS_ADMIN;
    if (!access_allows(client->link->access, needed, why)) return OUTCOME__DENIED;
    return client_check_feature(client, request, why);
}

/* `no_place` says why the client may not ask for operations, or is NULL. That is UNAVAILABLE and
 * not BUSY, since only then does a client try another replica, as it does after a Hello that is
 * BUSY. */
static void refuse(struct client *client, Request *request, const struct error *no_place)
{
    struct error why;
    Reply reply = REPLY__INIT;
    reply.sequence = request->sequence;
    reply.outcome = authorize(client, request, &why);
    reply.message = why.message;
    if (reply.outcome == OUTCOME__OK) {
        REQUIRE(no_place != NULL);
        reply.outcome = OUTCOME__UNAVAILABLE;
        why = *no_place;
    }
    if (reply.outcome == OUTCOME__DENIED) admission_log_denial(client->link, why.message);
    add_reply(client, &reply, false);
}

static bool holds_gated_request(const Frame *frame)
{
    return frame->tag == NULL && frame->n_requests == 1 &&
           request_feature(frame->requests[0]).level > FEATURE_LEVEL_FIRST;
}

/* The client has not recorded it, so it must not run even if the level has risen since. */
static void refuse_gated_request(struct native_client *native, Request *request)
{
    struct error why;
    Reply reply = REPLY__INIT;
    reply.sequence = request->sequence;
    reply.outcome = authorize(&native->client, request, &why);
    reply.message = why.message;
    if (reply.outcome == OUTCOME__OK) {
        reply.outcome = OUTCOME__BUSY;
        reply.message = "the feature level has only just risen";
    }
    if (reply.outcome == OUTCOME__DENIED) admission_log_denial(native->client.link, why.message);
    Frame frame = frame_for(native);
    frame.replies = &(Reply *){&reply};
    frame.n_replies = 1;
    link_send_untagged(native->client.link, &frame);
}

static void receive_requests(struct client *client, const Frame *frame, bool has_room)
{
    struct vector_clock clock;
    if (frame->tag == NULL || frame->tag->sender != client->id ||
        !tag_read_clock(frame->tag, &clock) || frame->n_requests > REQUESTS_PER_FRAME_MAX) {
        link_close(client->link, "a frame with a bad tag or too many requests");
        return;
    }
    client_prefetch(client, frame->requests, frame->n_requests);
    struct error why;
    bool is_valid[REQUESTS_PER_FRAME_MAX];
    size_t count = frame->n_requests;
    struct error no_place;
    bool may_ask = (count == 1 && request_is_health_probe(frame->requests[0])) ||
                   admission_claim_client_place(client->link, &no_place);
    for (size_t i = 0; i < count; i++) {
        is_valid[i] = may_ask && authorize(client, frame->requests[i], &why) == OUTCOME__OK;
        if (is_valid[i]) client_note_request(client, frame->requests[i]);
    }
    client_record_receive(client, frame->tag->counter, &clock);
    for (size_t i = 0; i < count; i++) {
        if (is_valid[i] && !has_room && request_needs_space(frame->requests[i])) {
            client_shed(client, frame->requests[i]);
        } else if (is_valid[i]) {
            client_submit(client, frame->requests[i]);
        } else {
            refuse(client, frame->requests[i], may_ask ? NULL : &no_place);
        }
    }
}

static void receive_admin_request(struct native_client *native, const AdminRequest *request)
{
    struct link *link = native->client.link;
    struct error why;
    bool is_status = request->action == ADMIN_ACTION__STATUS;
    bool is_allowed = is_status || access_allows(link->access, ACCESS_ADMIN, &why);
    if (is_status || (is_allowed && admission_claim_admin_place(link, &why))) {
        node_administer(native->node, &native->client, request);
        return;
    }
    if (!is_allowed) admission_log_denial(link, why.message);
    AdminReply reply = ADMIN_REPLY__INIT;
    reply.sequence = request->sequence;
    reply.outcome = is_allowed ? OUTCOME__UNAVAILABLE : OUTCOME__DENIED;
    reply.message = why.message;
    send_admin_reply(&native->client, &reply);
}

/* It also shows a client whose write waits outside that the replica is alive. */
static void acknowledge(struct link *link)
{
    Frame acknowledgement = frame_for(link->context);
    link_send_untagged(link, &acknowledgement);
}

static void receive_frame(struct link *link, const Frame *frame)
{
    struct native_client *native = link->context;
    if (frame->events.len > CLIENT_EVENTS_SIZE_MAX) {
        link_close(link, "too many events in one frame");
        return;
    }
    admission_note_frame(link);
    bool has_room = admission_take_write(link);
    if (frame->events.len > 0) client_record_events(&native->client, bytes_of_field(frame->events));
    /* The frame that says so leaves after the spool has them. */
    native->events_stored = max_u64(native->events_stored, frame->events_through);

    if (holds_gated_request(frame)) {
        refuse_gated_request(native, frame->requests[0]);
    } else if (frame->n_requests > 0) {
        receive_requests(&native->client, frame, has_room);
    }
    if (link->is_closed) return;
    if (frame->admin_request != NULL) receive_admin_request(native, frame->admin_request);
    if (frame->n_requests == 0 && frame->admin_request == NULL) acknowledge(link);
    client_end_batch(&native->client);
}

/* Only its size tells a frame of writes from any other, before it has been read. */
static void regulate_input(struct link *link)
{
    struct native_client *native = link->context;
    bool pauses = admission_delay_write(link, link_arriving_size(link));
    if (pauses != native->is_paused) link_pause_reading(link, pauses);
    native->is_paused = pauses;
}

static void trim(struct link *link)
{
    struct native_client *native = link->context;
    client_trim(&native->client);
}

static void closed(struct link *link, const char *reason)
{
    (void)reason;
    struct native_client *native = link->context;
    client_close(&native->client);
    free(native);
}

Frame native_begin_requests(struct node *node, struct link *link, uint64_t client_id)
{
    static const struct link_protocol protocol = {
        .frame = receive_frame,
        .frame_size_max = FRAME_SIZE_MAX,
        .arriving = regulate_input,
        .resume = regulate_input,
        .still_waiting = acknowledge,
        .seal = seal,
        .trim = trim,
        .closed = closed,
    };
    static const struct client_events events = {.reply = send_reply,
                                                .admin_reply = send_admin_reply};
    struct native_client *native = allocate_zeroed(1, sizeof *native);
    native->node = node;
    client_open(&native->client, node_clients(node), link, client_id, &events);
    link->protocol = &protocol;
    link->context = native;
    return frame_for(native);
}
