/* The store's replies to a stream's watchers, as etcd's responses.
 *
 * The store may split a large revision over replies, and etcd never does, except into fragments
 * that nothing comes between. So the events of a revision are held until it is whole. */
#include "server/front/etcd/codec/keys.h"
#include "server/front/etcd/watch_internal.h"

static struct buffer *begin(struct call *call, uint64_t revision, int64_t id)
{
    struct buffer *out = response_begin(call);
    response_put_header(call, revision);
    field_put_number(out, 2, (uint64_t)id);
    return out;
}

static void send_flags(struct call *call, uint64_t revision, Etcd__WatchResponse *response,
                       int64_t id)
{
    response->watch_id = id;
    response_send_message(call, revision, &response->base);
}

void watch_refuse_creation(struct call *call, const char *reason)
{
    Etcd__WatchResponse response = ETCD__WATCH_RESPONSE__INIT;
    response.created = response.canceled = true;
    response.cancel_reason = (char *)reason;
    send_flags(call, node_status(call_node(call)).revision, &response, NO_WATCH_ID);
}

void watch_send_canceled(struct call *call, int64_t id)
{
    Etcd__WatchResponse response = ETCD__WATCH_RESPONSE__INIT;
    response.canceled = true;
    send_flags(call, node_status(call_node(call)).revision, &response, id);
}

static void drop_held(struct watch_stream *stream, struct etcd_watcher *watcher)
{
    stream->call->state_size -= watcher->held.size;
    buffer_free(&watcher->held);
    list_remove(&watcher->in_unsure);
}

static void hold(struct watch_stream *stream, struct etcd_watcher *watcher, const Event *event)
{
    size_t size = watcher->held.size;
    put_event(&watcher->held, event);
    stream->call->state_size += watcher->held.size - size;
    watcher->held_revision = event->current->mod_revision;
}

/* As many of the events as a message of the usual limit has room for, and one at least. */
static struct bytes take_fragment(struct cursor *events)
{
    const size_t size_max = MESSAGE_SIZE_MAX - KIB;
    struct cursor start = *events;
    struct cursor ahead = *events;
    for (struct field event; field_next(&ahead, &event); *events = ahead) {
        if (events->left != start.left && start.left - ahead.left > size_max) break;
    }
    return bytes_of(start.at, start.left - events->left);
}

static void send_held(struct watch_stream *stream, struct etcd_watcher *watcher, uint64_t revision)
{
    for (struct cursor events = cursor_over(buffer_bytes(&watcher->held)); events.left > 0;) {
        struct bytes part =
            watcher->wants_fragments ? take_fragment(&events) : cursor_take(&events, events.left);
        struct buffer *out = begin(stream->call, revision, watcher->id);
        field_put_number(out, 7, events.left > 0);
        buffer_put(out, part);
        response_send(stream->call);
    }
    drop_held(stream, watcher);
}

static void send_events(struct watch_stream *stream, struct etcd_watcher *watcher,
                        const Reply *reply)
{
    struct call *call = stream->call;
    size_t whole_count = reply->n_events;
    while (whole_count > 0 &&
           reply->events[whole_count - 1]->current->mod_revision > reply->revision)
        whole_count--;
    if (watcher->held.size > 0 || watcher->wants_fragments) {
        for (size_t i = 0; i < whole_count; i++) hold(stream, watcher, reply->events[i]);
        if (watcher->held_revision <= reply->revision) send_held(stream, watcher, reply->revision);
    } else if (whole_count > 0) {
        struct buffer *out = begin(call, reply->revision, watcher->id);
        for (size_t i = 0; i < whole_count; i++) put_event(out, reply->events[i]);
        response_send(call);
    }
    if (whole_count == reply->n_events) return;
    if (watcher->held.size == 0) {
        list_append(&stream->unsure, &watcher->in_unsure);
        call_schedule(call);
    }
    for (size_t i = whole_count; i < reply->n_events; i++) hold(stream, watcher, reply->events[i]);
    call_count_size(call);
    response_check_size(call, watcher->held.size);
}

/* The answer to a progress request is a promise for every watcher. A client resumes them all from
 * it, so none may be behind that revision, or have had an event beyond it. */
static void take_notice(struct watch_stream *stream, struct etcd_watcher *watcher,
                        uint64_t revision)
{
    int64_t id = watcher->id;
    if (watcher->owes_progress) {
        REQUIRE(stream->progress.awaited_count > 0);
        watcher->owes_progress = false;
        if (stream->progress.revision == 0) stream->progress.revision = revision;
        stream->progress.is_void |= stream->progress.revision != revision;
        if (--stream->progress.awaited_count > 0 || stream->progress.is_void) return;
        id = NO_WATCH_ID;
    } else if (!watcher->wants_notices) {
        return;
    }
    begin(stream->call, revision, id);
    response_send(stream->call);
}

static void end_watcher(struct watch_stream *stream, struct etcd_watcher *watcher,
                        const Reply *reply)
{
    struct call *call = stream->call;
    if (reply->outcome == OUTCOME__COMPACTED) {
        Etcd__WatchResponse response = ETCD__WATCH_RESPONSE__INIT;
        response.canceled = true;
        response.compact_revision = reply->number;
        send_flags(call, 0, &response, watcher->id);
        drop_held(stream, watcher);
        watcher->is_compacted = true;
        stream->progress.is_void |= watcher->owes_progress;
        return;
    }
    if (reply->outcome == OUTCOME__OK) {
        watch_send_canceled(call, watcher->id);
    } else if (reply->outcome != OUTCOME__UNAVAILABLE) {
        watch_refuse_creation(call, reply->message);
    } else if (call->requires_leader && !node_status(call_node(call)).is_retiring) {
        call_fail(call, ETCD_NO_LEADER);
    } else { /* On any other text a client dials again, and resumes its watchers. */
        call_fail_as(call, reply);
    }
    watcher_forget(stream, watcher);
}

void watch_reply(struct client *client, const struct caller *caller, Reply *reply)
{
    struct watch_stream *stream = CONTAINER_OF(client, struct watch_stream, client);
    struct etcd_watcher *watcher =
        id_map_get(&stream->by_name, caller->sequence, BY_WATCH_SEQUENCE);
    client_note_reply(client, reply);
    if (list_is_empty(&stream->in_replied))
        list_append(&stream->call->connection->replied_watches, &stream->in_replied);
    if (watcher == NULL) return; /* It answers a cancel or a request for progress. */

    if (!reply->more) {
        end_watcher(stream, watcher, reply);
    } else if (!watcher->is_created) {
        Etcd__WatchResponse response = ETCD__WATCH_RESPONSE__INIT;
        response.created = watcher->is_created = true;
        send_flags(stream->call, reply->revision, &response, watcher->id);
    } else {
        send_events(stream, watcher, reply);
        if (reply->n_events == 0) take_notice(stream, watcher, reply->revision);
    }
}
