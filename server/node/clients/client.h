/* A client of a node: the unit of tracing, of sessions, and of routing replies.
 *
 * A client is not a connection. A front opens one for each party that the auditor is to see, so a
 * link may carry one, as on the native and Redis ports, or many that come and go, as etcd's watch
 * streams do. Closing one drops its replies and disturbs no other.
 *
 * Replies are routed by client alone, and carry the request's sequence number. Nothing here is kept
 * for a request, so nothing limits it to one reply: a stream is any number of them under one
 * sequence number, paced as link.h says.
 *
 * Each exchange is traced in two steps, so that many requests or replies share one event:
 *
 *     client_note_request ...   client_record_receive   client_submit ...   client_end_batch
 *     `reply` is called ...     client_note_reply ...   client_record_send, when the link is sealed
 */
#pragma once

#include "server/core/core.h"
#include "server/node/transport/link.h"
#include "tracer/record/annotations.h"

struct client;
struct clients;

/* Called from inside the cores, so they may not submit or close: use `link_wake` for that. The
 * arguments are borrowed for the call. */
struct client_events {
    void (*reply)(struct client *client, const struct caller *caller, Reply *reply);
    void (*admin_reply)(struct client *client, const AdminReply *reply); /* If it asks for any. */
    /* Whether its watchers must wait. Without this, they do while its link has a backlog. */
    bool (*is_backlogged)(const struct client *client);
};

/* The front owns the memory, which must stay where it is until `client_close`. */
struct client {
    struct clients *clients;
    const struct client_events *events;
    struct link *link;
    uint64_t id;     /* In traces and sessions. It has CLIENT_ID_BIT. */
    uint64_t origin; /* This node's name for it. Two connections may have one id. */

    bool has_replies; /* Since the last send event. */
    struct annotations replies;
};

void client_open(struct client *client, struct clients *clients, struct link *link, uint64_t id,
                 const struct client_events *events);

/* Its requests run on. A front closes all of a link's clients when the link closes. */
void client_close(struct client *client);

/* Frees spare memory. */
void client_trim(struct client *client);

/* Whether this replica still refuses what needs more than the first feature level. */
bool client_is_gated(const struct client *client);

/* Whether it may set `holds_writes` itself. */
bool client_may_ask_for_hold(const struct client *client);

/* Whether the cluster, which has formed, offers a valid request yet. If not, the request must stay
 * out of the trace too, which an older auditor may be reading. */
Outcome client_check_feature(const struct client *client, const Request *request,
                             struct error *why);

/* The request has passed `request_validate` and `client_check_feature`. */
void client_note_request(struct client *client, const Request *request);

/* Records that the noted requests have arrived. A client without a clock has no tag: 0 and NULL. */
void client_record_receive(struct client *client, uint64_t counter, const struct vector_clock *tag);

/* Adds events that the client has recorded itself to the trace. */
void client_record_events(struct client *client, struct bytes records);

/* A hint: these requests, valid or not, are about to be submitted. */
void client_prefetch(struct client *client, Request *const *requests, size_t count);

/* The cluster has formed, and the request is valid and recorded. `reply` may be called at once. */
void client_submit(struct client *client, Request *request);

/* In its place, for a write that there is no room for. */
void client_shed(struct client *client, Request *request);

/* Call after a run of submissions. It decides whether the node has room for more. */
void client_end_batch(struct client *client);

/* Whether the node is so busy that a client had better wait for its replies before it sends more.
 */
bool client_should_slow_down(const struct client *client);

/* Inside `reply` for a write on the raft store: answers a recorded read of the same client from the
 * state just after that write. The reply borrows from `arena` and the keyspace. It cannot be put
 * off, so `work` sums what the reads behind one write have taken, and beyond a limit they are
 * refused. */
void client_read_after_write(struct client *client, const Request *read, uint64_t began_us,
                             const Reply *write, size_t *work, struct arena *arena, Reply *reply);

/* Visits this replica's changes that follow a point. It is no operation, and is not traced, so what
 * it finds may only make a front refuse. False if that part of the history is compacted. */
bool client_scan_changes(const struct client *client, struct point from, change_visitor *visit,
                         void *context);

/* The reply is going out, and the link is touched. Pass NULL for the refusal of a request that was
 * never noted. */
void client_note_reply(struct client *client, const Reply *reply);

/* Records the send of the noted replies. False if there are none. */
bool client_record_send(struct client *client);
