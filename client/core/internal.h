/* What the parts of the client core share: call.c decides each operation's fate, watch.c and
 * renewal.c each stream's, route.c which replica to talk to, and exchange.c turns it all into
 * frames and trace events. */
#pragma once

#include "client/core/client_core.h"
#include "client/core/outbox.h"
#include "client/core/seen_versions.h"
#include "client/core/timers.h"
#include "proto/support/random.h"
#include "proto/wire/frame.h"

/* One operation, over all its attempts. */
struct call {
    struct list by_age;
    struct list queue; /* In `fresh` or `again`, unless it is in flight. */
    client_callback *callback;
    void *context;
    size_t size;

    uint64_t timeout_ms;
    uint64_t deadline_ms; /* 0 until the first advance. */
    uint64_t sent_at_ms;
    uint64_t effective_from_ms; /* When the first attempt that may have taken effect was sent. */
    unsigned attempts_held;     /* How many of them ran out their time at a replica. */
    unsigned gated_attempts;    /* These are in no trace, so the request does not count them. */
    bool was_gated;             /* Its latest attempt was one. */
    bool in_flight;
    bool in_doubt; /* Some attempt may have taken effect. */
    Outcome refusal;
    char *reason; /* Why the last attempt failed. */

    Request request; /* Its bytes follow the call. The sequence is 0 until it is first sent. */
};

struct calls {
    struct list by_age; /* All of them, which is also the order of their sequence numbers. */
    struct list fresh, again;
    struct id_map by_sequence;
    size_t count, size;
    size_t in_flight, in_flight_size, in_flight_unrepeatable;
    uint64_t last_sequence;
    uint64_t again_at_ms;
    uint64_t expiry_at_ms; /* No deadline is earlier. */
};

struct client_watches {
    struct list all, to_send;
    size_t count; /* With those that are cancelled and still run at the replica. */
    struct id_map by_id, by_sequence;
    struct timers timers;

    uint64_t again_at_ms;
    unsigned failures;
    struct error refusal; /* The latest, unless a watch has begun since. */

    Request control;
    Watch control_target;
};

struct renewals {
    struct list all, fresh, due;
    struct id_map by_id;
    struct timers timers;
    size_t in_flight; /* Among the calls. */
};

struct endpoint {
    char *name;
    char *problem;    /* Its last failure, until it next accepts a handshake. */
    uint32_t replica; /* 0 if unknown. */
    bool refused;     /* Dialling it again would be of no use. */
    unsigned failures;
    uint64_t avoid_until_ms; /* Being the leader is no reason to go there before this. */
};

enum route_state { ROUTE_DOWN, ROUTE_DIALLING, ROUTE_GREETING, ROUTE_READY };

struct route {
    struct endpoint *endpoints;
    size_t endpoint_count;
    size_t current;
    enum route_state state;
    uint32_t feature_level;     /* The highest that the connected replica knows. */
    bool is_gated;              /* It has said that it offers only the first level so far. */
    bool has_seen_level_raised; /* In this cluster, whose members then all know a higher level. */
    uint64_t dial_at_ms;
    size_t failures, silences; /* Since an operation last ran. */

    bool leaving; /* For `destination`, once nothing is in flight. */
    size_t destination;
    unsigned forwarded;

    bool owed_answer, probing;
    uint64_t heard_at_ms;
    uint64_t waiting_since_ms;
};

struct client_core {
    struct client_network network;
    void *owner;
    struct client_identity identity;
    struct client_timing timing;
    bool follows_leader;
    struct random random;
    uint64_t now_ms;

    uint64_t cluster_id;
    bool is_comparing;  /* The cluster is not trusted yet, so no request leaves. */
    uint64_t committed; /* The highest that any replica has reported. */
    struct seen_versions seen;
    struct calls calls;
    struct client_watches watches;
    struct renewals renewals;
    uint64_t last_stream;
    struct route route;

    struct recorder recorder;
    struct outbox outbox;
    uint64_t unsent_since_ms; /* When the first unsent event happened; CLIENT_NEVER if none has. */
    struct annotations annotations;
    struct frame_builder builder;
    struct frame_splitter splitter;
    struct arena arena;

    bool closing, closed;
    uint64_t close_at_ms;
};

/* call.c */
void calls_init(struct calls *calls);
void calls_free(struct calls *calls);
void calls_expire(struct client_core *core);
uint64_t calls_wake_at(const struct client_core *core);

/* OK, or why the request cannot be taken, whatever room there is. */
Outcome calls_check(const struct client_core *core, const Request *request, struct error *error);

/* Takes a valid request. The call lives until its callback returns. */
struct call *calls_add(struct calls *calls, const Request *request, client_callback *callback,
                       void *context);

/* Whether another sequence number may be used. */
bool calls_have_window(const struct calls *calls);

/* Fills in the session's fields of a request that is no call, and is never sent again. */
void calls_number_once(struct client_core *core, Request *request);

/* The next attempt to send, now counted as in flight; or NULL. */
const Request *calls_next_attempt(struct client_core *core);

/* NULL unless that operation is in flight. */
struct call *calls_find(const struct client_core *core, uint64_t sequence);
void call_answered(struct client_core *core, struct call *call, const Reply *reply);
void calls_connection_lost(struct client_core *core, const char *reason);
void calls_abandon(struct client_core *core, Outcome refusal, const char *reason);

/* watch.c */
struct watch;
void watching_init(struct client_watches *watches);
void watching_free(struct client_watches *watches);
void *watching_cancel(struct client_watches *watches, uint64_t stream);
void watching_expire(struct client_core *core);
uint64_t watching_wake_at(const struct client_core *core);

/* NULL, or a request that now counts as sent. Valid until the next call. */
const Request *watching_next_request(struct client_core *core);
struct watch *watching_find(const struct client_core *core, uint64_t sequence);
void watch_answered(struct client_core *core, struct watch *watch, const Reply *reply);
void watching_connection_lost(struct client_watches *watches);
void watching_abandon(struct client_core *core, Outcome refusal, const char *reason);

/* renewal.c */
void renewals_init(struct renewals *renewals);
void renewals_free(struct renewals *renewals);
void *renewals_cancel(struct renewals *renewals, uint64_t stream);
void renewals_advance(struct client_core *core);
uint64_t renewals_wake_at(const struct client_core *core);
void renewals_abandon(struct client_core *core, const char *reason);

/* route.c */
void route_init(struct client_core *core, const struct client_config *config);
void route_free(struct route *route);
void route_advance(struct client_core *core);
uint64_t route_wake_at(const struct client_core *core);
bool route_is_waiting(const struct client_core *core);
bool route_takes_requests(const struct client_core *core);

/* False, with the reason, if the replica is too old for the request. Such a request is not sent,
 * since its record would be in a trace that the older release must still be able to read. */
bool route_offers(const struct client_core *core, const Request *request, struct error *error);

/* Whether the request is sent unrecorded, only to hear the replica's reason for refusing it. */
bool route_gates(const struct route *route, const Request *request);
void route_heard(struct client_core *core);
void route_greeted(struct client_core *core, const Hello *hello);
void route_served(struct client_core *core, const Request *request);
void route_follow(struct client_core *core, uint32_t leader);

/* The replica answers but cannot serve: try another, once nothing is in flight. */
void route_move_on(struct client_core *core);

/* All three end the connection. After `route_lost` there is nothing to hang up. */
void route_lost(struct client_core *core, const char *reason);
void route_drop(struct client_core *core, const char *reason);
void route_refused(struct client_core *core, Outcome outcome, const char *reason);

/* Hangs up, and forgets which replica is where. */
void route_reset(struct client_core *core);

/* Appends "ENDPOINT: PROBLEM" for each endpoint that has one, with "; " before any but the first
 * text in `out`. */
void route_describe(const struct route *route, struct buffer *out);

/* exchange.c */
void exchange_greet(struct client_core *core);
void exchange_probe(struct client_core *core);
void exchange_send(struct client_core *core);
uint64_t exchange_wake_at(const struct client_core *core);
void exchange_receive(struct client_core *core, struct bytes bytes);

/* A reply of the client's own making. It borrows the message. */
static inline Reply failure_of(Outcome outcome, const char *message)
{
    Reply reply = REPLY__INIT;
    reply.outcome = outcome;
    reply.message = (char *)message;
    return reply;
}

static inline bool route_is_connected(const struct route *route)
{
    return route->state == ROUTE_GREETING || route->state == ROUTE_READY;
}

static inline uint64_t doubled(uint64_t value, uint64_t times, unsigned times_max)
{
    return value << min_u64(times, times_max);
}

/* Grows with the failures, and has jitter so that clients do not come back together. */
static inline uint64_t retry_pause_ms(struct client_core *core, uint64_t failures)
{
    uint64_t pause_ms = doubled(core->timing.retry_pause_ms, failures, 4);
    return pause_ms - random_below(&core->random, pause_ms / 2 + 1);
}

/* How long a replica may say nothing before it is asked for a sign of life. */
static inline uint64_t quiet_ms(const struct client_core *core)
{
    return core->timing.silence_ms / 4 + 1;
}
