/* The requests on a watch stream. The store answers each at once, so responses keep their order. */
#include "proto/schema/key_range.h"
#include "server/front/etcd/watch_internal.h"

#include <stdlib.h>

#define WATCHERS_PER_STREAM_MAX 65536

/* With this much unsent on a connection, only a stream that has none of it gets events. */
#define CONNECTION_BACKLOG_HIGH LINK_BACKLOG_HIGH

static struct etcd_watcher *watcher_at(struct list *member)
{
    return CONTAINER_OF(member, struct etcd_watcher, in_stream);
}

static bool is_backlogged(const struct client *client)
{
    const struct call *call = CONTAINER_OF(client, struct watch_stream, client)->call;
    size_t unsent = http_stream_unsent(&call->stream);
    return call_is_finished(call) || unsent >= STREAM_BACKLOG_HIGH ||
           (unsent > 0 && call->stream.session->unsent_size >= CONNECTION_BACKLOG_HIGH);
}

static struct watch_stream *open_stream(struct call *call)
{
    static const struct client_events events = {.reply = watch_reply,
                                                .is_backlogged = is_backlogged};
    struct node *node = call_node(call);
    struct watch_stream *stream = allocate_zeroed(1, sizeof *stream);
    stream->call = call;
    list_init(&stream->in_replied);
    list_init(&stream->watchers);
    list_init(&stream->unsure);
    client_open(&stream->client, node_clients(node), call_link(call),
                node_random(node) | CLIENT_ID_BIT, &events);
    return stream;
}

void watcher_forget(struct watch_stream *stream, struct etcd_watcher *watcher)
{
    stream->progress.is_void |= watcher->owes_progress;
    stream->call->state_size -= sizeof *watcher + watcher->held.size;
    id_map_remove(&stream->by_name, (uint64_t)watcher->id, BY_WATCH_ID);
    id_map_remove(&stream->by_name, watcher->sequence, BY_WATCH_SEQUENCE);
    list_remove(&watcher->in_stream);
    list_remove(&watcher->in_unsure);
    buffer_free(&watcher->held);
    free(watcher);
}

void watches_record_sends(struct etcd_connection *connection)
{
    LIST_FOR_EACH (member, &connection->replied_watches) {
        client_record_send(&CONTAINER_OF(member, struct watch_stream, in_replied)->client);
        list_remove(member);
    }
}

static void submit(struct watch_stream *stream, Request *request)
{
    client_note_request(&stream->client, request);
    client_record_receive(&stream->client, 0, NULL);
    client_submit(&stream->client, request);
}

/* To cancel a watcher, or to ask for its progress. */
static void submit_for(struct watch_stream *stream, const struct etcd_watcher *watcher,
                       Action action)
{
    Watch watch = WATCH__INIT;
    watch.sequence = watcher->sequence;
    Request request = REQUEST__INIT;
    request.sequence = ++stream->sequence;
    request.action = action;
    request.watch = &watch;
    submit(stream, &request);
}

static struct etcd_watcher *find(const struct watch_stream *stream, int64_t id)
{
    return id_map_get(&stream->by_name, (uint64_t)id, BY_WATCH_ID);
}

static void add_watcher(struct watch_stream *stream, const Etcd__WatchCreateRequest *asked,
                        uint64_t sequence)
{
    struct etcd_watcher *watcher = allocate_zeroed(1, sizeof *watcher);
    watcher->id = asked->watch_id;
    if (watcher->id == 0) {
        while (find(stream, stream->next_id) != NULL) stream->next_id++;
        watcher->id = stream->next_id++;
    }
    watcher->sequence = sequence;
    watcher->wants_notices = asked->progress_notify;
    watcher->wants_fragments = asked->fragment;
    list_append(&stream->watchers, &watcher->in_stream);
    list_init(&watcher->in_unsure);
    id_map_put(&stream->by_name, (uint64_t)watcher->id, BY_WATCH_ID, watcher);
    id_map_put(&stream->by_name, sequence, BY_WATCH_SEQUENCE, watcher);
    stream->call->state_size += sizeof *watcher;
    stream->progress.is_void = true; /* The client would take the answer to cover this one too. */
}

static Watch watch_of(const struct call *call, const Etcd__WatchCreateRequest *asked)
{
    Watch watch = WATCH__INIT;
    watch.range_end = asked->range_end;
    watch.start_revision = (uint64_t)asked->start_revision;
    watch.with_previous = asked->prev_kv != 0;
    if (asked->progress_notify)
        watch.progress_ms = call->connection->front->options.progress_interval_ms;
    for (size_t i = 0; i < asked->n_filters; i++) {
        watch.without_puts |= asked->filters[i] == ETCD__WATCH_CREATE_REQUEST__FILTER__NOPUT;
        watch.without_deletes |= asked->filters[i] == ETCD__WATCH_CREATE_REQUEST__FILTER__NODELETE;
    }
    return watch;
}

static void create(struct watch_stream *stream, const Etcd__WatchCreateRequest *asked)
{
    static uint8_t lowest_key[1];
    struct call *call = stream->call;
    Watch watch = watch_of(call, asked);
    Request request = REQUEST__INIT;
    request.sequence = ++stream->sequence;
    request.action = ACTION__WATCH;
    request.key = asked->key.len > 0 ? asked->key : (ProtobufCBinaryData){1, lowest_key};
    request.watch = &watch;

    struct error problem;
    if (asked->start_revision < 0) {
        watch_refuse_creation(call, COMPACTED_TEXT);
    } else if (key_range_is_empty(key_range_of(request.key, watch.range_end))) {
        watch_refuse_creation(call, "mvcc: watcher range is empty");
    } else if (asked->watch_id != 0 && find(stream, asked->watch_id) != NULL) {
        watch_refuse_creation(call, "mvcc: duplicate watch ID provided on the WatchStream");
    } else if (asked->watch_id == NO_WATCH_ID) {
        watch_refuse_creation(call, "a watch's id may not be -1");
    } else if (stream->by_name.count >= 2 * (size_t)WATCHERS_PER_STREAM_MAX) {
        watch_refuse_creation(call, "this stream has as many watchers as it may");
    } else if (!request_validate(&request, &problem)) {
        watch_refuse_creation(call, problem.message);
    } else {
        add_watcher(stream, asked, request.sequence);
        submit(stream, &request);
    }
}

static void cancel(struct watch_stream *stream, int64_t id)
{
    struct etcd_watcher *watcher = find(stream, id);
    if (watcher == NULL) return;
    if (!watcher->is_compacted) {
        submit_for(stream, watcher, ACTION__WATCH_CANCEL); /* Its last reply does the rest. */
        return;
    }
    watch_send_canceled(stream->call, id);
    watcher_forget(stream, watcher);
}

/* The store sends the notices of all watchers that are caught up together, with one revision. */
static void ask_for_progress(struct watch_stream *stream)
{
    stream->progress.awaited_count = 0;
    stream->progress.revision = 0;
    stream->progress.is_void = false;
    LIST_FOR_EACH (member, &stream->watchers) {
        struct etcd_watcher *watcher = watcher_at(member);
        watcher->owes_progress = !watcher->is_compacted;
        stream->progress.awaited_count += watcher->owes_progress;
        if (watcher->owes_progress) submit_for(stream, watcher, ACTION__WATCH_PROGRESS);
    }
}

void watch_take(struct call *call, const void *message)
{
    const Etcd__WatchRequest *asked = message;
    struct error why;
    if (!cluster_is_usable(call->connection, &why)) {
        call_fail(call, GRPC_UNAVAILABLE, why.message);
        return;
    }
    if (call->state == NULL) call->state = open_stream(call);
    struct watch_stream *stream = call->state;
    switch (asked->kind_case) {
    case ETCD__WATCH_REQUEST__KIND_CREATE_REQUEST: create(stream, asked->create_request); break;
    case ETCD__WATCH_REQUEST__KIND_CANCEL_REQUEST:
        cancel(stream, asked->cancel_request->watch_id);
        break;
    case ETCD__WATCH_REQUEST__KIND_PROGRESS_REQUEST:
        ask_for_progress(stream);
        call->extra_work = stream->progress.awaited_count;
        break;
    case ETCD__WATCH_REQUEST__KIND__NOT_SET:
    case ANY_UNKNOWN(ETCD__WATCH_REQUEST__KIND__CASE): break;
    }
}

void watch_resume(struct call *call)
{
    struct watch_stream *stream = call->state;
    while (stream != NULL && !list_is_empty(&stream->unsure)) {
        struct etcd_watcher *watcher =
            CONTAINER_OF(stream->unsure.next, struct etcd_watcher, in_unsure);
        list_remove(&watcher->in_unsure);
        submit_for(stream, watcher, ACTION__WATCH_PROGRESS);
    }
}

/* The trace is told that the watches have ended, so that an auditor need not keep them. */
void watch_release(struct call *call)
{
    struct watch_stream *stream = call->state;
    call->stream.is_finished = true;
    if (!call_link(call)->is_closed) {
        LIST_FOR_EACH (member, &stream->watchers) cancel(stream, watcher_at(member)->id);
        client_record_send(&stream->client);
    }
    client_close(&stream->client);
    LIST_FOR_EACH (member, &stream->watchers) watcher_forget(stream, watcher_at(member));
    REQUIRE(call->state_size == 0);
    list_remove(&stream->in_replied);
    id_map_free(&stream->by_name);
    free(stream);
}
