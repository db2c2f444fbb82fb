/* The Lease service. Its times are in seconds, and the store's in milliseconds.
 *
 * A negative id names a key's own lease in the store, which only a write of the key can change. To
 * this service it is a lease that does not exist. */
#include "proto/etcd/fields.h"
#include "server/front/etcd/internal.h"

/* As in etcd, a lease lasts this long at least, and longer than an election. */
#define TTL_MIN_S 2

static int64_t seconds_in(uint64_t ms)
{
    return (int64_t)(ms / 1000);
}

static void start(struct call *call, Action action, int64_t id, uint64_t ttl_ms, Request *request,
                  operation_done *done)
{
    Lease lease = LEASE__INIT;
    lease.id = id > 0 ? id : 0; /* No lease has the id 0. */
    lease.ttl_ms = ttl_ms;
    request->action = action;
    request->lease = &lease;
    operation_start(call, request, done);
    request->lease = NULL;
}

/* A lease that is missing has 0 to live. */
static void send_lease(struct call *call, uint64_t revision, int64_t id, uint64_t ttl_ms)
{
    Etcd__LeaseResponse response = ETCD__LEASE_RESPONSE__INIT;
    response.id = id;
    response.ttl = seconds_in(ttl_ms + 999);
    response_send_message(call, revision, &response.base);
}

static void respond_to_grant(struct call *call, const Request *request, const Reply *reply)
{
    if (reply->outcome == OUTCOME__OK) {
        send_lease(call, reply->revision, reply->leases[0]->id, request->lease->ttl_ms);
    } else {
        call_fail_as(call, reply);
    }
}

void grant_take(struct call *call, const void *message)
{
    const Etcd__LeaseGrantRequest *asked = message;
    uint64_t election_ms = node_status(call_node(call)).election_timeout_ms;
    int64_t ttl = (int64_t)max_u64(TTL_MIN_S, (uint64_t)seconds_in(election_ms * 3 / 2 + 999));
    if (asked->ttl > ttl) ttl = asked->ttl;
    if (ttl > seconds_in(LEASE_TTL_MAX_MS)) {
        call_fail(call, ETCD_TTL_TOO_LARGE);
    } else if (asked->id < 0) {
        call_fail(call, GRPC_INVALID_ARGUMENT, "a lease's id may not be negative");
    } else {
        start(call, ACTION__LEASE_GRANT, asked->id, (uint64_t)ttl * 1000, &(Request)REQUEST__INIT,
              respond_to_grant);
    }
}

void revoke_take(struct call *call, const void *message)
{
    start(call, ACTION__LEASE_REVOKE, ((const Etcd__LeaseRequest *)message)->id, 0,
          &(Request)REQUEST__INIT, respond_with_header);
}

static void respond_to_keep_alive(struct call *call, const Request *request, const Reply *reply)
{
    send_lease(call, reply->revision, request->lease->id,
               reply->outcome == OUTCOME__OK ? reply->leases[0]->ttl_ms : 0);
    if (call->input_has_ended || call->input.size > 0) call_schedule(call);
}

/* Renewals of one stream run side by side, so that many leases share each sync. */
void keep_alive_take(struct call *call, const void *message)
{
    int64_t id = ((const Etcd__LeaseRequest *)message)->id;
    if (id < 0) {
        send_lease(call, node_status(call_node(call)).revision, id, 0);
    } else {
        start(call, ACTION__LEASE_RENEW, id, 0, &(Request)REQUEST__INIT, respond_to_keep_alive);
    }
}

void keep_alive_resume(struct call *call)
{
    if (call->input_has_ended && call->input.size == 0 && call->operation_count == 0)
        call_finish(call);
}

static void respond_with_time(struct call *call, const Request *request, const Reply *reply)
{
    const Etcd__LeaseTimeToLiveRequest *asked = call->state;
    bool exists = reply->outcome == OUTCOME__OK;
    struct buffer *out = &call->response;
    if (request->after.len == 0 || !exists) {
        response_begin(call);
        response_put_header(call, reply->revision);
        field_put_number(out, 2, (uint64_t)asked->id);
        field_put_number(out, 3,
                         (uint64_t)(exists ? seconds_in(reply->leases[0]->remaining_ms) : -1));
        if (exists) field_put_number(out, 4, (uint64_t)seconds_in(reply->leases[0]->ttl_ms + 999));
    }
    for (size_t i = 0; asked->keys && i < reply->n_items; i++)
        field_put_bytes(out, 5, bytes_of_field(reply->items[i]->key));
    if (!asked->keys || !reply->more) {
        response_send(call);
    } else if (response_check_size(call, out->size)) {
        Request next = REQUEST__INIT;
        struct bytes last = bytes_of_field(reply->items[reply->n_items - 1]->key);
        next.after = field_of_bytes(arena_copy(&call->arena, last));
        start(call, ACTION__LEASE_GET, asked->id, 0, &next, respond_with_time);
    }
}

void time_to_live_take(struct call *call, const void *message)
{
    const Etcd__LeaseTimeToLiveRequest *asked = message;
    call->state = (void *)asked;
    Request request = REQUEST__INIT;
    request.limit = asked->keys ? 0 : 1;
    start(call, ACTION__LEASE_GET, asked->id, 0, &request, respond_with_time);
}

static void respond_with_leases(struct call *call, const Request *request, const Reply *reply)
{
    struct buffer *out = &call->response;
    if (request->lease->id == 0) {
        response_begin(call);
        response_put_header(call, reply->revision);
    }
    for (size_t i = 0; i < reply->n_leases; i++) {
        size_t status = field_begin(out, 2);
        field_put_number(out, 1, (uint64_t)reply->leases[i]->id);
        field_end(out, status);
    }
    if (!reply->more) {
        response_send(call);
    } else if (response_check_size(call, out->size)) {
        start(call, ACTION__LEASE_LIST, reply->leases[reply->n_leases - 1]->id, 0,
              &(Request)REQUEST__INIT, respond_with_leases);
    }
}

void leases_take(struct call *call, const void *message)
{
    (void)message;
    start(call, ACTION__LEASE_LIST, 0, 0, &(Request)REQUEST__INIT, respond_with_leases);
}
