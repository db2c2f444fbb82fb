/* A call's response. Each message is written as protobuf, behind room for gRPC's prefix, and
 * becomes JSON only as it is sent. */
#include "proto/etcd/fields.h"
#include "server/front/etcd/internal.h"

/* JSON is made in one turn, so its limit is lower. Both count the bytes of protobuf. */
#define RESPONSE_SIZE_MAX (256 * MIB)
#define JSON_RESPONSE_SIZE_MAX (32 * MIB)

#define CAPACITY_KEPT (4 * KIB)
#define JSON_CONTENT_TYPE "application/json"

struct buffer *response_begin(struct call *call)
{
    call->response.size = 0;
    buffer_extend(&call->response, GRPC_PREFIX_SIZE);
    return &call->response;
}

void response_put_header(struct call *call, uint64_t revision)
{
    struct node_status status = node_status(call_node(call));
    struct buffer *out = &call->response;
    field_put_tag(out, 1, WIRE_SIZED);
    buffer_put_varint(out, field_number_size(status.cluster_id) + field_number_size(status.id) +
                               field_number_size(revision) + field_number_size(status.term));
    field_put_number(out, 1, status.cluster_id);
    field_put_number(out, 2, status.id);
    field_put_number(out, 3, revision);
    field_put_number(out, 4, status.term);
}

bool response_check_size(struct call *call, size_t size)
{
    size_t limit = call->is_grpc ? RESPONSE_SIZE_MAX : JSON_RESPONSE_SIZE_MAX;
    if (size <= limit) return true;
    struct error text;
    error_set(&text, "the response would be larger than %zu MiB: ask for fewer keys at a time",
              limit / MIB);
    call_fail(call, GRPC_RESOURCE_EXHAUSTED, text.message);
    return false;
}

static void update_stream(struct call *call, unsigned status)
{
    struct http_stream *stream = &call->stream;
    if (stream->status == 0) stream->status = status;
    if (stream->content_type == NULL)
        stream->content_type = call->is_grpc ? GRPC_CONTENT_TYPE : JSON_CONTENT_TYPE;
    stream->has_trailer = call->is_grpc;
    http_stream_update(stream);
    buffer_reset(&call->response, CAPACITY_KEPT);
    call_count_size(call);
    link_touch(call_link(call));
}

static void put_as_json(struct call *call)
{
    struct json_writer json = {.out = &call->stream.output};
    struct bytes message =
        bytes_of(call->response.data + GRPC_PREFIX_SIZE, call->response.size - GRPC_PREFIX_SIZE);
    if (!call_has_trait(call, GIVES_STREAM)) {
        json_put_protobuf(&json, NULL, call->method->response, message);
        return;
    }
    json_begin_object(&json, NULL);
    json_put_protobuf(&json, "result", call->method->response, message);
    json_end_object(&json);
    buffer_put_u8(json.out, '\n');
}

static void put_as_grpc(struct call *call)
{
    struct buffer *output = &call->stream.output;
    grpc_store_prefix(call->response.data, call->response.size - GRPC_PREFIX_SIZE);
    if (output->size > 0) {
        buffer_put(output, buffer_bytes(&call->response));
        return;
    }
    struct buffer empty = *output;
    *output = call->response;
    call->response = empty;
}

void response_send(struct call *call)
{
    if (call_is_finished(call) || !response_check_size(call, call->response.size)) return;
    REQUIRE(call->response.size >= GRPC_PREFIX_SIZE);
    if (call->is_grpc) {
        put_as_grpc(call);
    } else {
        put_as_json(call);
    }
    call->stream.is_finished = !call_has_trait(call, GIVES_STREAM);
    update_stream(call, grpc_http_status(GRPC_OK));
}

void response_send_message(struct call *call, uint64_t revision, const ProtobufCMessage *message)
{
    struct buffer *out = response_begin(call);
    response_put_header(call, revision);
    message_pack(out, message);
    response_send(call);
}

void response_send_bare(struct call *call, uint64_t revision)
{
    response_begin(call);
    response_put_header(call, revision);
    response_send(call);
}

void respond_with_header(struct call *call, const Request *request, const Reply *reply)
{
    (void)request;
    if (reply->outcome == OUTCOME__OK) {
        response_send_bare(call, reply->revision);
    } else {
        call_fail_as(call, reply);
    }
}

void call_finish(struct call *call)
{
    if (call_is_finished(call)) return;
    call->stream.is_finished = true;
    update_stream(call, grpc_http_status(GRPC_OK));
}

/* Besides today's members it has those of etcd 3.4, by which older clients recognise an error. */
static void put_json_error(struct call *call, enum grpc_status status, const char *text)
{
    struct json_writer json = {.out = &call->stream.output};
    json_begin_object(&json, NULL);
    if (call_has_trait(call, GIVES_STREAM)) {
        json_begin_object(&json, "error");
        json_put_u64(&json, "grpc_code", status);
        json_put_u64(&json, "http_code", grpc_http_status(status));
    } else {
        json_put_string(&json, "error", text);
    }
    json_put_u64(&json, "code", status);
    json_put_string(&json, "message", text);
    if (call_has_trait(call, GIVES_STREAM)) json_end_object(&json);
    json_end_object(&json);
    if (call_has_trait(call, GIVES_STREAM)) buffer_put_u8(json.out, '\n');
}

void call_fail(struct call *call, enum grpc_status status, const char *text)
{
    if (call_is_finished(call)) return;
    struct error longer;
    if (call->has_written) { /* By itself the text would say that nothing was done. */
        error_set(&longer, "the write has taken effect, but its response failed: %s", text);
        text = longer.message;
    }
    call->stream.is_finished = true;
    call->stream.grpc_status = status;
    if (call->is_grpc) {
        grpc_put_message(&call->stream.grpc_message, text);
    } else {
        put_json_error(call, status, text);
    }
    update_stream(call, grpc_http_status(call->is_grpc ? GRPC_OK : status));
}

static struct etcd_error error_of(const Reply *reply)
{
    switch (reply->outcome) {
    case OUTCOME__NOT_FOUND: return (struct etcd_error){ETCD_KEY_NOT_FOUND};
    case OUTCOME__COMPACTED: return (struct etcd_error){ETCD_COMPACTED};
    case OUTCOME__FUTURE_REVISION: return (struct etcd_error){ETCD_FUTURE_REVISION};
    case OUTCOME__LEASE_NOT_FOUND: return (struct etcd_error){ETCD_LEASE_NOT_FOUND};
    case OUTCOME__LEASE_EXISTS: return (struct etcd_error){ETCD_LEASE_EXISTS};
    case OUTCOME__FULL: return (struct etcd_error){ETCD_NO_SPACE};
    case OUTCOME__BUSY: return (struct etcd_error){ETCD_TOO_BUSY};
    case OUTCOME__DENIED: return (struct etcd_error){ETCD_DENIED};
    case OUTCOME__UNKNOWN: return (struct etcd_error){ETCD_TIMED_OUT};
    case OUTCOME__UNAVAILABLE: return (struct etcd_error){GRPC_UNAVAILABLE, reply->message};
    case OUTCOME__INVALID: return (struct etcd_error){GRPC_INVALID_ARGUMENT, reply->message};
    case OUTCOME__OK:
    case OUTCOME__MISMATCH:
    case OUTCOME__NOT_INTEGER:
    case OUTCOME__OUT_OF_RANGE:
    case ANY_UNKNOWN(OUTCOME): break;
    }
    return (struct etcd_error){GRPC_INTERNAL, outcome_name(reply->outcome)};
}

void call_fail_as(struct call *call, const Reply *reply)
{
    struct etcd_error error = error_of(reply);
    call_fail(call, error.status, error.text);
}

void call_refuse(struct call *call)
{
    if (call_is_finished(call)) return;
    call->stream.is_refused = call->is_grpc && call->write_count == 0 && call->stream.status == 0;
    call_fail(call, ETCD_STOPPED);
}

void call_answer_page(struct call *call, unsigned status, const char *type, struct bytes body)
{
    REQUIRE(!call_is_finished(call) && !call->is_grpc);
    call->stream.is_finished = true;
    call->stream.content_type = type;
    buffer_put(&call->stream.output, body);
    update_stream(call, status);
}
