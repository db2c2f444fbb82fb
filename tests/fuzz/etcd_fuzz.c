/* The etcd front on a node in memory. The input is a series of calls, each a byte that chooses the
 * method, a byte for the size and the body. By FUZZ_MODE it is put into HTTP/2 as gRPC, or into
 * HTTP/1.1 as JSON, so that the fuzzer gets to the decoders; or it goes in as it is. */
#include "proto/etcd/grpc.h"
#include "proto/support/cursor.h"
#include "server/front/etcd/etcd.h"
#include "tests/sim/world/lone_node.h"

#include <stdio.h>

#define CALLS_MAX 32
#define TURNS_AT_END 12
#define HTTP2_PREFACE "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

enum { FUZZ_GRPC, FUZZ_JSON, FUZZ_HTTP };
static const int mode = FUZZ_MODE;
enum { FRAME_DATA = 0, FRAME_HEADERS = 1, FRAME_SETTINGS = 4 };
enum { END_STREAM = 1, END_HEADERS = 4 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Chosen by the letters from 'a' on. */
static const char *const methods[][2] = {
    {"KV/Put", "kv/put"},
    {"KV/Range", "kv/range"},
    {"KV/Txn", "kv/txn"},
    {"Watch/Watch", "watch"},
    {"KV/DeleteRange", "kv/deleterange"},
    {"KV/Compact", "kv/compaction"},
    {"KV/RangeStream", "cluster/member/list"},
    {"Lease/LeaseGrant", "lease/grant"},
    {"Lease/LeaseKeepAlive", "lease/keepalive"},
    {"Lease/LeaseRevoke", "lease/revoke"},
    {"Lease/LeaseTimeToLive", "lease/timetolive"},
    {"Lease/LeaseLeases", "lease/leases"},
    {"Maintenance/Alarm", "maintenance/alarm"},
    {"Maintenance/HashKV", "maintenance/hashkv"},
    {"Maintenance/MoveLeader", "maintenance/status"},
    {"Auth/Authenticate", "auth/authenticate"},
};

static void put_frame_head(struct buffer *out, size_t size, uint8_t type, uint8_t flags, uint8_t id)
{
    const uint8_t head[] = {0, (uint8_t)(size >> 8), (uint8_t)size, type, flags, 0, 0, 0, id};
    buffer_put(out, bytes_of(head, sizeof head));
}

static void put_header(struct buffer *block, const char *name, const char *value)
{
    buffer_put_u8(block, 0); /* A literal, with no index and no Huffman code. */
    buffer_put_sized(block, bytes_of_string(name));
    buffer_put_sized(block, bytes_of_string(value));
}

/* Each message of a stream follows its size. */
static void put_grpc_call(struct buffer *out, uint8_t id, const char *name, struct bytes body)
{
    char path[64];
    snprintf(path, sizeof path, "/etcdserverpb.%s", name);
    struct buffer block = {0};
    put_header(&block, ":method", "POST");
    put_header(&block, ":path", path);
    put_header(&block, "content-type", GRPC_CONTENT_TYPE);
    put_frame_head(out, block.size, FRAME_HEADERS, END_HEADERS, id);
    buffer_put(out, buffer_bytes(&block));
    buffer_free(&block);

    bool is_stream = strstr(name, "Watch") != NULL || strstr(name, "KeepAlive") != NULL;
    struct cursor in = cursor_over(body);
    do {
        struct bytes message = is_stream ? cursor_sized(&in) : cursor_take(&in, in.left);
        put_frame_head(out, GRPC_PREFIX_SIZE + message.size, FRAME_DATA, 0, id);
        grpc_store_prefix(buffer_extend(out, GRPC_PREFIX_SIZE), message.size);
        buffer_put(out, message);
    } while (in.left > 0);
    put_frame_head(out, 0, FRAME_DATA, END_STREAM, id);
}

static bool is_ready(void *owner, struct error *why)
{
    (void)owner, (void)why;
    return true;
}

static void feed(struct front *front, struct lone_channel *channel, struct bytes bytes)
{
    if (channel->link != NULL && bytes.size > 0) link_received(channel->link, bytes);
    etcd_front_tick(front);
    lone_node_run(channel->host);
}

/* Over HTTP/1.1 a watch never ends, so each call has a connection of its own. */
static void make_calls(struct front *front, struct lone_channel *channels, struct cursor in)
{
    struct buffer out = {0};
    if (mode == FUZZ_GRPC) {
        buffer_put_string(&out, HTTP2_PREFACE);
        put_frame_head(&out, 0, FRAME_SETTINGS, 0, 0);
    }
    for (uint8_t i = 0; i < CALLS_MAX && in.left > 0; i++, out.size = 0) {
        const char *const *method = methods[(uint8_t)(cursor_u8(&in) - 'a') % COUNT_OF(methods)];
        size_t size = cursor_u8(&in);
        struct bytes body = cursor_take(&in, min_u64(size, in.left));
        if (mode == FUZZ_GRPC) {
            put_grpc_call(&out, (uint8_t)(2 * i + 1), method[0], body);
        } else {
            buffer_printf(&out, "POST /v3/%s HTTP/1.1\r\nContent-Length: %zu\r\n\r\n", method[1],
                          body.size);
            buffer_put(&out, body);
        }
        feed(front, &channels[mode == FUZZ_GRPC ? 0 : i], buffer_bytes(&out));
    }
    buffer_free(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct lone_node lone;
    lone_node_open(&lone);
    lone_node_run(&lone);
    struct front *front = etcd_front_open(lone.node, &(struct etcd_options){100, is_ready, NULL});
    struct lone_channel channels[CALLS_MAX];
    for (size_t i = 0; i < (mode == FUZZ_JSON ? CALLS_MAX : 1); i++) {
        channels[i] = (struct lone_channel){.host = &lone};
        channels[i].link = front->accept(front, &channels[i], "a client");
    }
    if (mode == FUZZ_HTTP) {
        feed(front, channels, bytes_of(data, size / 2));
        feed(front, channels, bytes_of(data + size / 2, size - size / 2));
    } else {
        make_calls(front, channels, cursor_over(bytes_of(data, size)));
    }
    for (int i = 0; i < TURNS_AT_END; i++) feed(front, channels, (struct bytes){0});
    lone_node_close(&lone);
    front->close(front);
    return 0;
}
