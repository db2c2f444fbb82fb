/* The etcd front on a node in memory, and a gRPC client of it that reads only when it is told to.
 */
#pragma once

#include "proto/etcd/etcd.pb-c.h"
#include "server/front/etcd/etcd.h"
#include "tests/sim/world/lone_node.h"

#include <nghttp2/nghttp2.h>

#define NO_STATUS_YET (-1)
#define TEXT(text) field_of_bytes(bytes_of_string(text))

struct rig {
    struct lone_node lone;
    struct front *front;
    struct lone_channel channel;
    nghttp2_session *session;
    struct arena arena;
    struct list calls;
    bool was_sent_away;
    size_t ping_count; /* Answered. */
};

struct rpc {
    struct list in_rig;
    int32_t id;
    struct buffer request, response;
    size_t response_taken;
    bool is_half_closed, is_closed;
    bool is_stalled; /* Its window stays shut. */
    size_t unconsumed;
    uint32_t reset_code;
    int status;
    char message[ERROR_MESSAGE_MAX];
};

extern struct rig rig;

/* With NULL, the default settings. */
void rig_open(const struct node_config *config);
void rig_close(void);

/* One tick of the node, and what either end has to say. */
void rig_run(void);
void rig_settle(void);

/* `method` is such as "KV/Put". `headers` are names and values in turn up to a NULL, or NULL. */
struct rpc *rpc_open(const char *method, const char *const *headers);
void rpc_send(struct rpc *rpc, const ProtobufCMessage *message);
void rpc_send_bytes(struct rpc *rpc, struct bytes bytes);
void rpc_half_close(struct rpc *rpc);
void rpc_cancel(struct rpc *rpc);
void rpc_resume(struct rpc *rpc);
void rpc_wait(struct rpc *rpc); /* For its end. */

/* The next response, or NULL if none comes. It lasts as long as the rig. */
void *rpc_receive(struct rpc *rpc, const ProtobufCMessageDescriptor *type);

struct rpc *rpc_call(const char *method, const ProtobufCMessage *request);

/* The value is `size` times the key's last byte. Returns the revision. */
int64_t rig_put(const char *key, size_t size);

/* A connection of its own: what is answered to those bytes. */
const char *rig_exchange(struct lone_channel *channel, const char *text);
