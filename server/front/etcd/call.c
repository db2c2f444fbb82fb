/* A call's request: its headers, and the messages in its body, whether gRPC's or JSON. The events
 * of HTTP only gather them. They are taken in `call_run`, a bounded number each turn. */
#include "server/front/etcd/codec/steps.h"
#include "server/front/etcd/internal.h"

/* Room for the largest message in base64, and for a stream's small ones to run ahead. */
#define INPUT_SIZE_MAX (2 * MESSAGE_SIZE_MAX)
#define UNAUTHENTICATED_INPUT_SIZE_MAX (4 * KIB)
#define CAPACITY_KEPT (4 * KIB)

/* Beyond either, the next message of a stream waits. */
#define STREAM_OPERATIONS_MAX 1024
#define STREAM_BACKLOG_MAX (4 * MIB)

static struct call *call_of(struct http_stream *stream)
{
    return CONTAINER_OF(stream, struct call, stream);
}

static struct bytes input_of(const struct call *call)
{
    if (call->input.size == 0) return (struct bytes){0};
    return bytes_of(call->input.data + call->input_taken, call->input.size - call->input_taken);
}

void call_schedule(struct call *call)
{
    if (call_is_finished(call) || !list_is_empty(&call->in_due)) return;
    list_append(&call->connection->due, &call->in_due);
    link_wake(call_link(call));
}

static struct http_stream *on_opened(struct http_session *session)
{
    return &call_create(session->owner)->stream;
}

static bool is(struct bytes text, const char *expected)
{
    return bytes_equal(text, bytes_of_string(expected));
}

static struct bytes without_prefix(struct bytes text, const char *prefix)
{
    size_t size = bytes_start_with(text, bytes_of_string(prefix)) ? strlen(prefix) : 0;
    return size > 0 ? bytes_of(text.data + size, text.size - size) : text;
}

static void take_path(struct call *call, struct bytes target)
{
    size_t size = 0;
    while (size < min_u64(target.size, PATH_SIZE_MAX) && target.data[size] != '?') size++;
    bytes_copy_to(call->path, bytes_of(target.data, size));
    call->path[size] = '\0';
}

static void on_header(struct http_stream *stream, struct bytes name, struct bytes value)
{
    struct call *call = call_of(stream);
    uint64_t timeout_ms;
    name = without_prefix(name, "grpc-metadata-"); /* How the JSON gateway is given metadata. */
    if (is(name, ":path")) {
        take_path(call, value);
    } else if (is(name, ":method")) {
        call->is_post = is(value, "POST");
    } else if (is(name, "content-type")) {
        /* gRPC needs trailers, which only HTTP/2 has here. Only its streams have ids. */
        call->is_grpc =
            stream->id != 0 && bytes_start_with(value, bytes_of_string(GRPC_CONTENT_TYPE));
    } else if (is(name, "grpc-timeout") && grpc_parse_timeout(value, &timeout_ms)) {
        call->deadline_ms = node_status(call_node(call)).now_ms + max_u64(timeout_ms, 1);
    } else if (is(name, "hasleader")) {
        call->requires_leader = is(value, "true");
    } else if (is(name, "token") || is(name, "authorization")) {
        call->token.size = 0;
        buffer_put(&call->token, without_prefix(value, "Bearer "));
    } else if (is(name, "origin")) {
        call->is_from_web_page = true;
    }
}

static bool lacks_leader(const struct call *call)
{
    uint64_t leaderless_at_ms = call->connection->front->leaderless_at_ms;
    return call->requires_leader && leaderless_at_ms != 0 &&
           node_status(call_node(call)).now_ms >= leaderless_at_ms;
}

static void on_headers_ended(struct http_stream *stream)
{
    struct call *call = call_of(stream);
    method_route(call);
    if (!call_is_finished(call) && call_authenticate(call) && lacks_leader(call))
        call_fail(call, ETCD_NO_LEADER);
    buffer_free(&call->token);
    if (call_is_finished(call)) return;
    if (call->deadline_ms != 0 || call_has_trait(call, TAKES_STREAM) ||
        call_has_trait(call, IS_POLLED))
        list_append(&call->connection->front->timed, &call->in_timed);
}

static void fail_as_too_large(struct call *call, size_t size)
{
    struct error text;
    error_set(&text, "grpc: received message larger than max (%zu vs. %zu)", size,
              MESSAGE_SIZE_MAX);
    call_fail(call, GRPC_RESOURCE_EXHAUSTED, text.message);
}

/* Returns whether a gRPC message has its prefix, and one that is acceptable. */
static bool check_prefix(struct call *call, struct bytes input)
{
    if (input.size < GRPC_PREFIX_SIZE) return false;
    if (input.data[0] != 0) {
        call_fail(call, GRPC_UNIMPLEMENTED, "Lightcone takes no compressed messages");
    } else if (grpc_load_size(input.data) > MESSAGE_SIZE_MAX) {
        fail_as_too_large(call, grpc_load_size(input.data));
    }
    return !call_is_finished(call);
}

static void on_data(struct http_stream *stream, struct bytes data)
{
    struct call *call = call_of(stream);
    if (call_is_finished(call) || call->method == NULL) return;
    buffer_put(&call->input, data);
    call_count_size(call);
    if (call->is_grpc) check_prefix(call, input_of(call));
    if (input_of(call).size >
        (call->access == ACCESS_NONE ? UNAUTHENTICATED_INPUT_SIZE_MAX : INPUT_SIZE_MAX))
        call_fail(call, GRPC_RESOURCE_EXHAUSTED,
                  call_has_trait(call, TAKES_STREAM)
                      ? "too many requests are waiting on this stream"
                      : "etcdserver: request is too large");
    if (call_has_trait(call, TAKES_STREAM)) call_schedule(call);
}

static void on_input_ended(struct http_stream *stream)
{
    struct call *call = call_of(stream);
    call->input_has_ended = true;
    if (call->method != NULL) call_schedule(call);
}

static void on_drained(struct http_stream *stream)
{
    struct call *call = call_of(stream);
    if (!call_is_finished(call) && (!call_has_trait(call, TAKES_STREAM) || input_of(call).size > 0))
        call_schedule(call);
}

static void on_closed(struct http_stream *stream)
{
    struct call *call = call_of(stream);
    operations_disown(call);
    if (call->state != NULL && call->method->release != NULL) call->method->release(call);
    call_destroy(call);
}

const struct http_events call_events = {
    .opened = on_opened,
    .header = on_header,
    .headers_ended = on_headers_ended,
    .data = on_data,
    .input_ended = on_input_ended,
    .drained = on_drained,
    .closed = on_closed,
};

/* Each of these two returns how much input the next message has, or 0 if none is whole. */
static size_t split_grpc(struct call *call, struct bytes *message)
{
    struct bytes input = input_of(call);
    if (!check_prefix(call, input) || input.size - GRPC_PREFIX_SIZE < grpc_load_size(input.data)) {
        if (call->input_has_ended && (input.size > 0 || !call_has_trait(call, TAKES_STREAM)))
            call_fail(call, GRPC_INTERNAL, "the request ends before its message does");
        return 0;
    }
    *message = bytes_of(input.data + GRPC_PREFIX_SIZE, grpc_load_size(input.data));
    return GRPC_PREFIX_SIZE + message->size;
}

static size_t split_json(struct call *call, struct buffer *message)
{
    struct error problem;
    enum json_split split = json_split(&call->splitter, input_of(call), &problem);
    if (split == JSON_PARTIAL && call->input_has_ended) {
        error_set(&problem, "the request ends inside its JSON");
    } else if (split == JSON_PARTIAL) {
        return 0;
    } else if (split == JSON_BLANK) {
        call->input.size = call->input_taken = 0;
        call->splitter = (struct json_splitter){0};
        return 0;
    } else if (split == JSON_WHOLE) {
        struct bytes text = bytes_of(input_of(call).data, call->splitter.size);
        call->splitter = (struct json_splitter){0};
        if (json_to_protobuf(call->method->request, text, message, &problem)) return text.size;
    }
    call_fail(call, GRPC_INVALID_ARGUMENT, problem.message);
    return 0;
}

static void take_message(struct call *call, struct bytes packed)
{
    const ProtobufCMessageDescriptor *type = call->method->request;
    struct arena *scratch = &call->connection->front->scratch;
    if (call->access != ACCESS_NONE && !call_check_credential(call)) return;
    if (packed.size > MESSAGE_SIZE_MAX) {
        fail_as_too_large(call, packed.size);
        return;
    }
    if (type == &etcd__txn_request__descriptor && !steps_check_depth(packed)) {
        call_fail(call, ETCD_TOO_MANY_OPS);
        return;
    }
    const void *message =
        message_unpack(type, packed, call_has_trait(call, TAKES_STREAM) ? scratch : &call->arena);
    call->message_size = packed.size;
    call->has_begun = true;
    if (message != NULL) {
        call->method->take(call, message);
    } else {
        call_fail(call, GRPC_INTERNAL, "grpc: the request is not a valid message");
    }
    arena_reset(scratch);
}

static void drop_input(struct call *call, size_t size)
{
    call->input_taken += size;
    size_t left = call_has_trait(call, TAKES_STREAM) ? input_of(call).size : 0;
    if (left == 0) {
        buffer_reset(&call->input, CAPACITY_KEPT);
        call->input_taken = 0;
    } else if (call->input_taken >= left) {
        buffer_drop_front(&call->input, call->input_taken);
        call->input_taken = 0;
    }
}

static size_t take_next(struct call *call)
{
    struct buffer transcoded = {0};
    struct bytes message = {0};
    size_t size = call->is_grpc ? split_grpc(call, &message) : split_json(call, &transcoded);
    /* A JSON request with no body has no fields. */
    if (!call_is_finished(call) && (size > 0 || !call_has_trait(call, TAKES_STREAM))) {
        take_message(call, call->is_grpc ? message : buffer_bytes(&transcoded));
        drop_input(call, size);
    }
    buffer_free(&transcoded);
    return size;
}

static bool can_take(const struct call *call)
{
    if (!call_has_trait(call, TAKES_STREAM)) return call->input_has_ended && !call->has_begun;
    return call->operation_count < STREAM_OPERATIONS_MAX &&
           http_stream_unsent(&call->stream) < STREAM_BACKLOG_MAX;
}

size_t call_run(struct call *call)
{
    list_remove(&call->in_due);
    if (call_is_finished(call)) return CALL_WORK;
    call->extra_work = 0;
    size_t size = can_take(call) ? take_next(call) : 0;
    if (size > 0 && input_of(call).size > 0) call_schedule(call);
    if (!call_is_finished(call) && call->method->resume != NULL) call->method->resume(call);
    call_count_size(call);
    return size + (1 + call->extra_work) * CALL_WORK;
}

void call_check_timers(struct call *call, uint64_t now_ms)
{
    bool lasts = call_has_trait(call, TAKES_STREAM);
    if (call->deadline_ms != 0 && now_ms >= call->deadline_ms) {
        call_fail(call, GRPC_TOO_LATE);
    } else if (lasts && call->connection->front->is_winding_down) {
        call_fail(call, ETCD_STOPPED);
    } else if (lasts && lacks_leader(call)) {
        call_fail(call, ETCD_NO_LEADER);
    } else if (lasts ? call_check_credential(call) && input_of(call).size > 0
                     : call_has_trait(call, IS_POLLED)) {
        call_schedule(call);
    }
}
