/* The parts of the etcd front.
 *
 * A connection carries calls, one on each HTTP stream. A call's method turns each of its request
 * messages into operations of the store, and their replies into response messages.
 *
 * In the trace a connection is one client with no clock. Its operations are ordered only by when
 * they arrive and are answered, so those of different streams are concurrent. A watch stream is a
 * client of its own, because the store paces events by client. */
#pragma once

#include "proto/etcd/etcd.pb-c.h"
#include "proto/support/id_map.h"
#include "server/front/etcd/codec/errors.h"
#include "server/front/etcd/codec/json.h"
#include "server/front/etcd/etcd.h"
#include "server/front/etcd/http/session.h"

/* The etcd whose behaviour this is. Clients choose features by it. */
#define ETCD_VERSION "3.7.0"

/* As in etcd: of a write, and of any message. */
#define WRITE_SIZE_MAX (3 * MIB / 2)
#define MESSAGE_SIZE_MAX (2 * MIB)

/* A stream with this much unsent is given no more events or pages. */
#define STREAM_BACKLOG_HIGH (256 * KIB)

/* With this much unsent on a connection, a read whose reply is not small runs again later. */
#define UNSENT_SIZE_HIGH LINK_BACKLOG_MAX
#define SMALL_REPLY_SIZE_MAX (16 * KIB)

#define PATH_SIZE_MAX 63
#define CALL_WORK KIB

struct call;

struct etcd_front {
    struct front front;
    struct node *node;
    struct etcd_options options;

    struct list connections;
    struct list stalled; /* Connections whose operations wait for the next tick. */
    struct list timed;   /* Calls with a deadline, and those that last. */
    uint64_t timers_checked_ms;
    uint64_t leaderless_at_ms; /* From then on, unless a leader is heard of. */
    bool is_winding_down;

    struct arena scratch; /* For one message of a stream. */
    struct pool pool;

    /* Calls that have ended, with their small buffers, for the next to use. */
    struct list spare_calls;
    size_t spare_count, spare_count_least; /* The second since the timers were checked. */
};

/* A connection's operations. See operations.c. */
struct operations {
    struct pool *pool;
    struct list unsent_reads, unsent_writes, postponed;
    size_t unsent_count;
    struct list running_writes, running_reads; /* In the order of their sequence numbers. */
    struct id_map by_sequence;
    uint64_t sequence;
    struct list in_stalled;
};

struct etcd_connection {
    struct client client;
    struct etcd_front *front;
    struct list in_front;
    struct http_session *session; /* NULL until the first bytes have shown the version of HTTP. */
    struct buffer first_bytes;
    bool is_paused;

    struct list due;             /* Calls that have something to do. */
    struct list replied_watches; /* Watch streams whose replies are not recorded as sent. */
    struct operations operations;
    size_t held_size; /* By its calls, besides their output. */
};

enum method_trait {
    TAKES_STREAM = 1,
    GIVES_STREAM = 2,
    IS_OPEN = 4,   /* It needs no token. */
    IS_POLLED = 8, /* Its `resume` is called now and then. */
};

struct method {
    const char *grpc_name; /* After "/etcdserverpb.". */
    const char *json_path; /* After "/v3/", or NULL. */
    const ProtobufCMessageDescriptor *request, *response;
    enum access access;
    unsigned traits;

    /* The only message of a call lives in its arena. One of a stream is borrowed. */
    void (*take)(struct call *call, const void *message);
    /* Optional: after `call_schedule`, or when it has drained. */
    void (*resume)(struct call *call);
    void (*release)(struct call *call); /* Optional: frees `state`. */
};

struct call {
    struct http_stream stream;
    struct etcd_connection *connection;
    const struct method *method;
    struct list in_due, in_timed;

    /* From the request's headers. */
    char path[PATH_SIZE_MAX + 1];
    struct buffer token;
    bool is_post, is_grpc, is_from_web_page, requires_leader;
    uint64_t deadline_ms; /* 0 if it has none. */

    enum access access;
    struct token_digest credential;

    struct buffer input;
    size_t input_taken;
    struct json_splitter splitter;
    bool input_has_ended, has_begun;
    size_t message_size; /* Of the one that is being taken. */
    size_t extra_work;   /* The requests to the store that it came to, if they were many. */

    struct list operations;
    size_t operation_count;
    size_t write_count; /* Given to the store, and not turned away as busy. */
    bool has_written;   /* Its write has run, whatever becomes of the response. */

    struct arena arena;
    void *state; /* The method's. */
    size_t state_size;
    struct buffer response; /* The message that is being written. */
    size_t size_counted;
};

static inline struct node *call_node(const struct call *call)
{
    return call->connection->front->node;
}

static inline struct link *call_link(const struct call *call)
{
    return call->connection->client.link;
}

/* A call that is answered before it is routed has no method. */
static inline bool call_has_trait(const struct call *call, enum method_trait trait)
{
    return call->method != NULL && (call->method->traits & trait) != 0;
}

static inline bool call_is_finished(const struct call *call)
{
    return call->stream.is_finished;
}

/* call.c */
extern const struct http_events call_events;
void call_schedule(struct call *call);
size_t call_run(struct call *call); /* Returns its work: bytes of input, and CALL_WORK a request. */
void call_check_timers(struct call *call, uint64_t now_ms);

/* call_memory.c */
struct call *call_create(struct etcd_connection *connection);
void call_destroy(struct call *call);
void calls_free_spares(struct etcd_front *front, size_t count);
void call_count_size(struct call *call); /* After what it holds has changed. */

/* responses.c. All of these are safe inside a reply, and do nothing once the call has finished. */
struct buffer *response_begin(struct call *call);
void response_put_header(struct call *call, uint64_t revision);
bool response_check_size(struct call *call, size_t size); /* If it is too large the call fails. */
void response_send(struct call *call); /* That finishes a call that gives no stream. */
/* The message lacks its header, which is always field 1. */
void response_send_message(struct call *call, uint64_t revision, const ProtobufCMessage *message);
void response_send_bare(struct call *call, uint64_t revision);
/* The `done` of an operation whose result is only its revision. */
void respond_with_header(struct call *call, const Request *request, const Reply *reply);
void call_finish(struct call *call);
void call_fail(struct call *call, enum grpc_status status, const char *text);
void call_fail_as(struct call *call, const Reply *reply);
void call_refuse(struct call *call); /* Nothing was done, so the client may go elsewhere. */
void call_answer_page(struct call *call, unsigned status, const char *type, struct bytes body);

/* methods.c. It sets the call's method, or answers the call. */
void method_route(struct call *call);

/* authorization.c. Those that return false have failed the call. */
bool call_authenticate(struct call *call);
bool call_check_access(struct call *call, enum access needed);
bool call_check_credential(struct call *call);
void authenticate_take(struct call *call, const void *message);

/* operations.c. `done` is called inside the reply, with results only: a refusal fails the call.
 * The request and its lease are copied. The rest of it must last as long as the call. */
typedef void operation_done(struct call *call, const Request *request, const Reply *reply);
void operation_start(struct call *call, const Request *request, operation_done *done);
void operations_init(struct operations *operations, struct pool *pool);
void operations_submit(struct etcd_connection *connection);
void operations_reply(struct client *client, const struct caller *caller, Reply *reply);
void operations_disown(struct call *call);
void operations_retry(struct etcd_connection *connection);
void operations_free(struct operations *operations);

/* pager.c: a range that takes several operations, all at one revision. */
struct pager {
    Request request;
    Step step, *steps[1];
    RangeOptions options;
    uint8_t bound[KEY_SIZE_MAX + 1];
};

void pager_init(struct pager *pager, const Step *range, Consistency consistency);
/* Whether the size of the reply, and not the range's limit, has left keys out. */
bool pager_is_needed(const Step *step, const StepResult *result);
/* Makes `request` ask for those keys. `revision` is the one that the result was read at. */
void pager_advance(struct pager *pager, const StepResult *result, uint64_t revision);

/* kv.c */
void range_take(struct call *call, const void *message);
void put_take(struct call *call, const void *message);
void delete_take(struct call *call, const void *message);
void txn_take(struct call *call, const void *message);
void compact_take(struct call *call, const void *message);
/* Translates and checks it, or fails the call. */
bool kv_translate(struct call *call, const Etcd__RequestOp *operation, Request *request);

/* kv_response.c */
void kv_respond(struct call *call, const Request *request, const Reply *reply);

/* scans.c */
void range_stream_take(struct call *call, const void *message);
void range_stream_resume(struct call *call);
void hash_take(struct call *call, const void *message);

/* leases.c */
void grant_take(struct call *call, const void *message);
void revoke_take(struct call *call, const void *message);
void keep_alive_take(struct call *call, const void *message);
void keep_alive_resume(struct call *call);
void time_to_live_take(struct call *call, const void *message);
void leases_take(struct call *call, const void *message);

/* watch.c */
void watch_take(struct call *call, const void *message);
void watch_resume(struct call *call);
void watch_release(struct call *call);
void watches_record_sends(struct etcd_connection *connection);

/* cluster.c */
void member_list_take(struct call *call, const void *message);
void status_take(struct call *call, const void *message);
void alarm_take(struct call *call, const void *message);
void defragment_take(struct call *call, const void *message);
void move_leader_take(struct call *call, const void *message);
void move_leader_resume(struct call *call);
void version_answer(struct call *call);
void health_answer(struct call *call);
/* False, with the reason, until the cluster has formed and has revisions. */
bool cluster_is_usable(const struct etcd_connection *connection, struct error *why);
