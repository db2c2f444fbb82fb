/* Native clients: tagged frames of requests, with the client's own events riding along. */
#include "server/node/internal.h"

#define CLIENT_EVENTS_SIZE_MAX (4 * MIB)
#define REQUESTS_PER_FRAME_MAX (2 * FRAME_MESSAGES_FULL)

/* So many replies leave at once, and the client works on them while the replica makes the next. */
#define REPLIES_PER_FRAME 128

Frame native_frame(const struct link *link)
{
    Frame frame = FRAME__INIT;
    frame.events_stored = link->events_stored;
    frame.leader = link->node->raft.leader;
    frame.committed = link->node->raft.commit_index;
    return frame;
}

static void seal(struct link *link)
{
    Frame rest = native_frame(link);
    link_seal_event(link, &rest);
}

static void add_reply(struct link *link, const Reply *reply, bool is_recorded)
{
    if (is_recorded && link->node->recorder.enabled)
        annotations_add_reply(&link->annotations, reply);
    frame_add(&link->builder, FRAME_REPLY, &reply->base);
    link->topics = TOPIC_OPERATION;
    link_touch(link);
    if (link->builder.message_count >= REPLIES_PER_FRAME) {
        link_flush_early(link);
    } else if (frame_is_full(&link->builder)) {
        seal(link);
    }
}

static void send_reply(struct link *link, const struct caller *caller, Reply *reply)
{
    Reply busy = REPLY__INIT;
    bool is_bulky = reply->value.len > KIB || reply->n_items > 0;
    if (is_bulky && caller->reads_only && link_backlog(link) > LINK_BACKLOG_HIGH) {
        busy.sequence = reply->sequence;
        busy.outcome = OUTCOME__BUSY;
        busy.message = "the client is not reading its replies fast enough";
        reply = &busy;
    }
    if (link->outgoing.size > 2 * LINK_BACKLOG_HIGH) return; /* The flush closes it. */
    add_reply(link, reply, true);
}

static void refuse(struct link *link, const Request *request, Outcome outcome,
                   const struct error *why)
{
    Reply reply = REPLY__INIT;
    reply.sequence = request->sequence;
    reply.outcome = outcome;
    reply.message = (char *)why->message;
    if (outcome == OUTCOME__DENIED) admission_note_denial(link, why->message);
    add_reply(link, &reply, false);
}

static bool check_request(Request *request, struct error *why)
{
    /* A newer client's field could change the meaning, and must not be ignored. */
    bool has_unknown = request->base.n_unknown_fields > 0;
    for (size_t i = 0; i < request->n_items; i++)
        has_unknown |= request->items[i]->base.n_unknown_fields > 0;
    if (has_unknown)
        return error_set(why, "the request has a field unknown to Lightcone %s", LIGHTCONE_VERSION);
    if (request->sequence <= request->settled ||
        request->sequence - request->settled > REQUEST_WINDOW_MAX)
        return error_set(why, "a request's number must be 1 to %d above its settled mark",
                         REQUEST_WINDOW_MAX);
    return request_validate(request, why);
}

static Outcome judge_request(const struct link *link, Request *request, struct error *why)
{
    if (!check_request(request, why)) return OUTCOME__INVALID;
    enum access needed = action_is_read(request->action) ? ACCESS_READ : ACCESS_WRITE;
    return access_allows(link->access, needed, why) ? OUTCOME__OK : OUTCOME__DENIED;
}

/* The raft store looks at a key only later, and fetches it ahead then. */
static void expect_registers(struct node *node, const Frame *frame)
{
    struct prefetch keys;
    prefetch_init(&keys, node->core.keyspace);
    for (size_t i = 0; i < frame->n_requests; i++) {
        const Request *request = frame->requests[i];
        if (request->store != STORE__RAFT)
            prefetch_add(&keys, request->store, bytes_of_field(request->key));
    }
    prefetch_flush(&keys);
}

static void receive_requests(struct link *link, const Frame *frame)
{
    struct node *node = link->node;
    struct vector_clock clock;
    if (frame->tag == NULL || frame->tag->sender != link->party ||
        !tag_read_clock(frame->tag, &clock) || frame->n_requests > REQUESTS_PER_FRAME_MAX) {
        link_close(link, "a frame with a bad tag or too many requests");
        return;
    }
    expect_registers(node, frame);
    struct error why;
    bool *is_valid = arena_allocate(&node->frame_arena, frame->n_requests);
    for (size_t i = 0; i < frame->n_requests; i++) {
        is_valid[i] = judge_request(link, frame->requests[i], &why) == OUTCOME__OK;
        if (is_valid[i] && node->recorder.enabled)
            annotations_add_request(&node->received_annotations, frame->requests[i]);
    }
    recorder_receive(&node->recorder,
                     &(struct trace_message){link->party, frame->tag->counter, TOPIC_OPERATION},
                     &clock, &node->received_annotations);
    for (size_t i = 0; i < frame->n_requests; i++) {
        if (is_valid[i]) {
            node_submit(link, frame->requests[i]);
        } else {
            refuse(link, frame->requests[i], judge_request(link, frame->requests[i], &why), &why);
        }
    }
}

static void receive_frame(struct link *link, const Frame *frame)
{
    struct node *node = link->node;
    if (frame->events.len > CLIENT_EVENTS_SIZE_MAX) {
        link_close(link, "too many events in one frame");
        return;
    }
    if (frame->events.len > 0)
        recorder_client_events(&node->recorder, link->party, bytes_of_field(frame->events));
    /* The frame that says so leaves after the spool has them. */
    link->events_stored = max_u64(link->events_stored, frame->events_through);

    if (frame->n_requests > 0) receive_requests(link, frame);
    if (link->is_closed) return;
    if (frame->admin_request != NULL) admin_receive(link, frame->admin_request);
    if (frame->n_requests == 0 && frame->admin_request == NULL) {
        Frame receipt = native_frame(link);
        link_send_untagged(link, &receipt);
    }
    persistence_assess(node);
}

const struct link_protocol native_protocol = {
    .frame = receive_frame,
    .frame_size_max = FRAME_SIZE_MAX,
    .reply = send_reply,
    .seal = seal,
};
