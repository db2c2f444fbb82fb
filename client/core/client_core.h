/* A client with no sockets and no clock: retries, failover, timeouts, the session, tags and the
 * outbox of trace events. The library runs it on libuv, and a simulator on its own network.
 *
 * Tell it what happened, then call `client_core_advance`, which is when bytes leave. */
#pragma once

#include "client/core/handshake.h"
#include "proto/schema/operation.h"

#define CLIENT_ENDPOINTS_MAX 64
#define CLIENT_NEVER UINT64_MAX

/* Operations that may be unfinished at once, and their keys and values. */
#define CLIENT_PENDING_MAX 65536
#define CLIENT_PENDING_SIZE_MAX (256 * MIB)

#define CLIENT_WATCHES_MAX 65536
#define CLIENT_LEASES_MAX 1048576

/* A quiet watch asks for a progress notice this often, so that it can resume from a revision that
 * is still in the history. */
#define CLIENT_PROGRESS_MS 10000

/* Longer durations count as this one, so that no sum overflows. */
#define CLIENT_DURATION_MAX_MS ((uint64_t)365 * 24 * 3600 * 1000)

#define CLIENT_ATTEMPT_DEFAULT_MS 1000
#define CLIENT_SILENCE_DEFAULT_MS 800
#define CLIENT_RETRY_PAUSE_DEFAULT_MS 10

static inline uint64_t client_duration_or(uint64_t given_ms, uint64_t default_ms)
{
    return given_ms == 0 ? default_ms : min_u64(given_ms, CLIENT_DURATION_MAX_MS);
}

/* A 0 takes the default. Each grows while it keeps proving too short. */
struct client_timing {
    uint64_t attempt_ms;     /* How long one replica may hold an operation. */
    uint64_t silence_ms;     /* For a handshake or a probe to be answered: 4 round trips or more. */
    uint64_t retry_pause_ms; /* Before a retry, and after every endpoint has failed. */
};

struct client_config {
    uint64_t seed;                /* Draws the client's id, its first endpoint and its jitter. */
    const char *const *endpoints; /* HOST:PORT, copied. The core only compares and quotes them. */
    size_t endpoint_count;
    struct client_timing timing;
    bool follows_leader; /* Move to the leader, if it is an endpoint, while using the raft store. */
    struct client_identity identity; /* With an id of 0, the seed draws one. */
};

/* There is one connection at a time. None of these may call back into the core. */
struct client_network {
    void (*dial)(void *owner, size_t endpoint);
    void (*send)(void *owner, struct bytes frame); /* Borrowed for the call. */
    void (*hang_up)(void *owner);                  /* Report nothing more of that connection. */

    /* Optional. Asks the other endpoints whether they are of the cluster in this endpoint's Hello,
     * which is borrowed for the call. Ends in `client_core_compared`, by `until_ms`. */
    void (*compare)(void *owner, size_t endpoint, const Hello *hello, uint64_t until_ms);
};

struct client_time {
    uint64_t now_ms;  /* Never goes back. */
    uint64_t wall_us; /* Only written to the trace. */
};

/* Called once for each operation, with a reply that is borrowed for the call. A refusal means that
 * no attempt had any effect. It may submit, and begin, cancel or ask about a stream, and call
 * nothing else here. */
typedef void client_callback(void *context, const Reply *reply);

struct client_core;

struct client_core *client_core_create(const struct client_config *config,
                                       const struct client_network *network, void *owner);

/* Drops unfinished operations without calling back, and does not hang up. */
void client_core_destroy(struct client_core *core);

/* Copies the request and gives OK, or else INVALID, BUSY or UNAVAILABLE with `error` set. The core
 * fills in the session's fields. `request->timeout_ms` covers all attempts, from the next advance.
 * Operations that are unfinished together may take effect in any order. */
Outcome client_core_submit(struct client_core *core, const Request *request,
                           client_callback *callback, void *context, struct error *error);

/* A stream is a watch or a kept lease. These begin one as `client_core_submit` begins an operation,
 * and give its id, which is never 0. Its callback runs any number of times with `more`, and then
 * once without, unless it is cancelled. */

/* Takes a WATCH. `timeout_ms` is for the first reply alone, and 0 sets no limit.
 *
 * The callback sees the replies of one unbroken watch, as operation.proto describes them, whatever
 * connections carried it. It gets progress notices only if it asked for some, or to complete a
 * revision. The last reply is
 * COMPACTED or a refusal, and its `revision` is the last that was promised. */
Outcome client_core_watch(struct client_core *core, const Request *request,
                          client_callback *callback, void *context, uint64_t *stream,
                          struct error *error);

/* A progress notice follows, once the watch has caught up. False if there is no such watch. */
bool client_core_request_progress(struct client_core *core, uint64_t stream);

/* Runs a LEASE_GRANT or a LEASE_RENEW, and then renews that lease after each third of its time.
 *
 * The callback gets each success, with `remaining_ms` set to how long the lease can be counted on
 * by this client's clock. The last reply is the failure of the first operation, LEASE_NOT_FOUND,
 * UNKNOWN when that time has run out, or UNAVAILABLE when the client closes. */
Outcome client_core_keep_lease(struct client_core *core, const Request *request,
                               client_callback *callback, void *context, uint64_t *stream,
                               struct error *error);

/* Its callback never runs again. A lease is not revoked. Returns its context, or NULL if the stream
 * has ended. */
void *client_core_cancel(struct client_core *core, uint64_t stream);

void client_core_connected(struct client_core *core, struct client_time time);
void client_core_received(struct client_core *core, struct client_time time, struct bytes bytes);

/* The dial failed or the connection broke. The core does not hang it up. */
void client_core_disconnected(struct client_core *core, struct client_time time,
                              const char *reason);

/* The same where one end has refused the other's certificate, which trying again will not mend.
 * The core does hang up. */
void client_core_denied(struct client_core *core, struct client_time time, const char *reason);

/* `conflict` is NULL if no endpoint is of another cluster. Otherwise the unfinished operations end
 * as DENIED, and later ones start afresh. */
void client_core_compared(struct client_core *core, struct client_time time, const char *conflict);

/* The cluster that it keeps to; 0 until it trusts one. */
uint64_t client_core_cluster(const struct client_core *core);

/* Has it keep to a cluster that was met elsewhere, unless it has met one itself. */
void client_core_keep_to(struct client_core *core, uint64_t cluster_id);

/* Acts on timeouts, dials and sends. Returns when to call it again if nothing else happens. */
uint64_t client_core_advance(struct client_core *core, struct client_time time);

/* Ends unfinished operations and streams, refuses new ones, and starts to hand over the last
 * events. Keep advancing until `client_core_is_closed`, which takes `silence_ms` at most. */
void client_core_close(struct client_core *core, struct client_time time);
bool client_core_is_closed(const struct client_core *core);

uint64_t client_core_id(const struct client_core *core);
size_t client_core_pending(const struct client_core *core); /* Submitted operations. */
size_t client_core_streams(const struct client_core *core);
