#include "tests/unit/server/etcd/rig.h"

#include "proto/etcd/grpc.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>

#define PROGRESS_INTERVAL_MS 1000
#define TURNS_MAX 4000
#define QUIET_TURNS 8
#define HEADERS_MAX 8

struct rig rig;

static struct rpc *rpc_of(int32_t id)
{
    return nghttp2_session_get_stream_user_data(rig.session, id);
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                     void *context)
{
    (void)session, (void)name_size, (void)value_size, (void)flags, (void)context;
    struct rpc *rpc = rpc_of(frame->hd.stream_id);
    if (strcmp((const char *)name, "grpc-status") == 0)
        rpc->status = (int)strtol((const char *)value, NULL, 10);
    if (strcmp((const char *)name, "grpc-message") == 0)
        snprintf(rpc->message, sizeof rpc->message, "%s", (const char *)value);
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t size, void *context)
{
    (void)flags, (void)context;
    struct rpc *rpc = rpc_of(id);
    buffer_put(&rpc->response, bytes_of(data, size));
    rpc->unconsumed += size;
    if (!rpc->is_stalled) rpc_resume(rpc);
    return nghttp2_session_consume_connection(session, size);
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    (void)session, (void)context;
    rig.was_sent_away |= frame->hd.type == NGHTTP2_GOAWAY;
    rig.ping_count += frame->hd.type == NGHTTP2_PING;
    return 0;
}

static int on_closed(nghttp2_session *session, int32_t id, uint32_t code, void *context)
{
    (void)session, (void)context;
    struct rpc *rpc = rpc_of(id);
    rpc->is_closed = true;
    rpc->reset_code = code;
    return 0;
}

static ssize_t read_request(nghttp2_session *session, int32_t id, uint8_t *out, size_t size_max,
                            uint32_t *flags, nghttp2_data_source *source, void *context)
{
    (void)session, (void)id, (void)context;
    struct rpc *rpc = source->ptr;
    size_t size = min_u64(size_max, rpc->request.size);
    if (size == 0 && !rpc->is_half_closed) return NGHTTP2_ERR_DEFERRED;
    bytes_copy_to(out, bytes_of(rpc->request.data, size));
    if (size > 0) buffer_drop_front(&rpc->request, size);
    if (rpc->request.size == 0 && rpc->is_half_closed) *flags |= NGHTTP2_DATA_FLAG_EOF;
    return (ssize_t)size;
}

static void open_session(void)
{
    nghttp2_session_callbacks *callbacks;
    nghttp2_option *option;
    REQUIRE(nghttp2_session_callbacks_new(&callbacks) == 0 && nghttp2_option_new(&option) == 0);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_closed);
    nghttp2_option_set_no_auto_window_update(option, 1);
    REQUIRE(nghttp2_session_client_new2(&rig.session, callbacks, NULL, option) == 0);
    nghttp2_option_del(option);
    nghttp2_session_callbacks_del(callbacks);
    const nghttp2_settings_entry window = {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, MIB};
    nghttp2_submit_settings(rig.session, 0, &window, 1);
    nghttp2_session_set_local_window_size(rig.session, 0, 0, 64 * MIB);
}

static bool is_ready(void *owner, struct error *why)
{
    (void)owner, (void)why;
    return true;
}

static void connect_channel(struct lone_channel *channel)
{
    *channel = (struct lone_channel){.host = &rig.lone, .keeps_output = true};
    channel->link = rig.front->accept(rig.front, channel, "a client");
}

void rig_open(const struct node_config *config)
{
    rig = (struct rig){0};
    list_init(&rig.calls);
    struct node_config settings = config != NULL ? *config : node_default_config();
    settings.admission.buffered_size_max = 512 * MIB; /* With no limit it is not counted. */
    lone_node_open_with(&rig.lone, settings);
    rig.front = etcd_front_open(rig.lone.node,
                                &(struct etcd_options){PROGRESS_INTERVAL_MS, is_ready, NULL});
    connect_channel(&rig.channel);
    open_session();
    rig_settle();
}

void rig_close(void)
{
    lone_node_close(&rig.lone);
    rig.front->close(rig.front);
    nghttp2_session_del(rig.session);
    LIST_FOR_EACH (member, &rig.calls) {
        buffer_free(&CONTAINER_OF(member, struct rpc, in_rig)->request);
        buffer_free(&CONTAINER_OF(member, struct rpc, in_rig)->response);
    }
    buffer_free(&rig.channel.output);
    arena_free(&rig.arena);
}

/* Returns whether anything was said. */
static bool exchange(void)
{
    bool was_said = false;
    const uint8_t *data;
    for (ssize_t size;
         !rig.channel.is_paused && (size = nghttp2_session_mem_send(rig.session, &data)) > 0;) {
        if (rig.channel.link != NULL) link_received(rig.channel.link, bytes_of(data, (size_t)size));
        was_said = true;
    }
    etcd_front_tick(rig.front);
    lone_node_run(&rig.lone);
    struct buffer *output = &rig.channel.output;
    if (output->size == 0) return was_said;
    cr_assert_geq(nghttp2_session_mem_recv(rig.session, output->data, output->size), 0);
    output->size = 0;
    return true;
}

void rig_run(void)
{
    exchange();
}

void rig_settle(void)
{
    for (size_t quiet = 0; quiet < QUIET_TURNS;) quiet = exchange() ? 0 : quiet + 1;
}

static nghttp2_nv header_of(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value), 0};
}

struct rpc *rpc_open(const char *method, const char *const *headers)
{
    char path[128];
    snprintf(path, sizeof path, "/etcdserverpb.%s", method);
    nghttp2_nv all[HEADERS_MAX] = {header_of(":method", "POST"), header_of(":scheme", "http"),
                                   header_of(":path", path),
                                   header_of(":authority", "http://as-old-clients-have-it:1"),
                                   header_of("content-type", GRPC_CONTENT_TYPE)};
    size_t count = 5;
    for (; headers != NULL && *headers != NULL; headers += 2)
        all[count++] = header_of(headers[0], headers[1]);
    struct rpc *rpc = arena_allocate(&rig.arena, sizeof *rpc);
    *rpc = (struct rpc){.status = NO_STATUS_YET};
    list_append(&rig.calls, &rpc->in_rig);
    nghttp2_data_provider body = {.source.ptr = rpc, .read_callback = read_request};
    rpc->id = nghttp2_submit_request(rig.session, NULL, all, count, &body, rpc);
    cr_assert(rpc->id > 0);
    return rpc;
}

void rpc_send_bytes(struct rpc *rpc, struct bytes bytes)
{
    grpc_store_prefix(buffer_extend(&rpc->request, GRPC_PREFIX_SIZE), bytes.size);
    buffer_put(&rpc->request, bytes);
    nghttp2_session_resume_data(rig.session, rpc->id);
}

void rpc_send(struct rpc *rpc, const ProtobufCMessage *message)
{
    struct buffer packed = {0};
    message_pack(&packed, message);
    rpc_send_bytes(rpc, buffer_bytes(&packed));
    buffer_free(&packed);
}

void rpc_half_close(struct rpc *rpc)
{
    rpc->is_half_closed = true;
    nghttp2_session_resume_data(rig.session, rpc->id);
}

void rpc_cancel(struct rpc *rpc)
{
    nghttp2_submit_rst_stream(rig.session, 0, rpc->id, NGHTTP2_CANCEL);
}

void rpc_resume(struct rpc *rpc)
{
    rpc->is_stalled = false;
    nghttp2_session_consume_stream(rig.session, rpc->id, rpc->unconsumed);
    rpc->unconsumed = 0;
}

void rpc_wait(struct rpc *rpc)
{
    for (size_t turn = 0; turn < TURNS_MAX && !rpc->is_closed; turn++) rig_run();
    cr_assert(rpc->is_closed, "the call does not end");
}

static bool has_response(const struct rpc *rpc)
{
    size_t left = rpc->response.size - rpc->response_taken;
    return left >= GRPC_PREFIX_SIZE &&
           left - GRPC_PREFIX_SIZE >= grpc_load_size(rpc->response.data + rpc->response_taken);
}

void *rpc_receive(struct rpc *rpc, const ProtobufCMessageDescriptor *type)
{
    if (!has_response(rpc)) rig_settle();
    if (!has_response(rpc)) return NULL;
    const uint8_t *prefix = rpc->response.data + rpc->response_taken;
    struct bytes packed = bytes_of(prefix + GRPC_PREFIX_SIZE, grpc_load_size(prefix));
    rpc->response_taken += GRPC_PREFIX_SIZE + packed.size;
    void *message = message_unpack(type, packed, &rig.arena);
    cr_assert_not_null(message);
    return message;
}

struct rpc *rpc_call(const char *method, const ProtobufCMessage *request)
{
    struct rpc *rpc = rpc_open(method, NULL);
    rpc_send(rpc, request);
    rpc_half_close(rpc);
    rpc_wait(rpc);
    return rpc;
}

int64_t rig_put(const char *key, size_t size)
{
    Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
    put.key = TEXT(key);
    put.value = (ProtobufCBinaryData){size, allocate(size + 1)};
    memset(put.value.data, key[strlen(key) - 1], size);
    struct rpc *rpc = rpc_call("KV/Put", &put.base);
    free(put.value.data);
    cr_assert_eq(rpc->status, GRPC_OK, "%s", rpc->message);
    const Etcd__PutResponse *response = rpc_receive(rpc, &etcd__put_response__descriptor);
    return response->header->revision;
}

const char *rig_exchange(struct lone_channel *channel, const char *text)
{
    if (channel->host == NULL) connect_channel(channel);
    cr_assert_not_null(channel->link, "the connection is closed");
    link_received(channel->link, bytes_of_string(text));
    rig_settle();
    buffer_put_u8(&channel->output, '\0');
    const char *answer = (const char *)arena_copy(&rig.arena, buffer_bytes(&channel->output)).data;
    buffer_free(&channel->output);
    return answer;
}
