/* liblightcone: the client library of the Lightcone key-value store. Link with -llightcone.
 *
 * A client belongs to one thread at a time, and does its work inside these calls. It prints nothing
 * and raises no SIGPIPE; if memory runs out it aborts. In the child of a fork, an inherited client
 * starts afresh on a connection of its own, and what was unfinished stays with the parent.
 *
 * Later releases may add members to the end of any struct here but `lightcone_bytes`,
 * `lightcone_item` and `lightcone_span`, and values to any enumeration. So make each struct that
 * has a `struct_size` with a function that returns one, and treat an outcome that you do not know
 * as LIGHTCONE_UNKNOWN. */
#ifndef LIGHTCONE_H
#define LIGHTCONE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LIGHTCONE_API __attribute__((visibility("default")))

#define LIGHTCONE_KEY_SIZE_MAX 4096
#define LIGHTCONE_VALUE_SIZE_MAX 2097152
#define LIGHTCONE_ITEMS_MAX 1000

enum lightcone_outcome {
    /* The operation ran. */
    LIGHTCONE_OK = 0,
    LIGHTCONE_NOT_FOUND = 1,
    LIGHTCONE_MISMATCH = 2,     /* The put's condition did not hold. */
    LIGHTCONE_NOT_INTEGER = 3,  /* The value to increment is not a decimal 64-bit integer. */
    LIGHTCONE_OUT_OF_RANGE = 4, /* The increment would overflow. */
    /* It was certainly not applied. */
    LIGHTCONE_INVALID = 5,
    LIGHTCONE_UNAVAILABLE = 6, /* No replica, leader or quorum within the timeout. */
    LIGHTCONE_BUSY = 7,
    LIGHTCONE_FULL = 8,
    LIGHTCONE_DENIED = 9,
    /* No answer: a write may have been applied, or may yet be. */
    LIGHTCONE_UNKNOWN = 10,
    /* The operation ran, and changed nothing. */
    LIGHTCONE_COMPACTED = 11, /* That revision is gone. `number` is the oldest that is kept. */
    LIGHTCONE_FUTURE_REVISION = 12,
    LIGHTCONE_LEASE_NOT_FOUND = 13,
    LIGHTCONE_LEASE_EXISTS = 14
};

/* Four separate keyspaces. All but the first offer only get, unconditional put, and del. */
enum lightcone_store {
    LIGHTCONE_RAFT = 0,
    LIGHTCONE_ABD = 1,
    LIGHTCONE_ABD_SINGLE = 2,
    LIGHTCONE_QUORUM = 3
};

enum lightcone_action {
    LIGHTCONE_GET = 0,
    LIGHTCONE_PUT = 1,
    LIGHTCONE_DEL = 2,
    LIGHTCONE_INCR = 3,
    LIGHTCONE_LIST = 4,
    LIGHTCONE_GET_MANY = 5,
    LIGHTCONE_PUT_MANY = 6,
    LIGHTCONE_DEL_MANY = 7,
    /* The rest need feature level 1. */
    LIGHTCONE_TXN = 8,          /* Runs `steps` atomically. If none writes, it is a read. */
    LIGHTCONE_COMPACT = 10,     /* Drops the history below `revision`. */
    LIGHTCONE_LEASE_GRANT = 11, /* For `ttl_ms`. With a `lease` of 0 the store chooses the id. */
    LIGHTCONE_LEASE_RENEW = 12,
    LIGHTCONE_LEASE_REVOKE = 13, /* Deletes its keys too. `number` counts them. */
    LIGHTCONE_LEASE_GET = 15,    /* `number` counts its keys, and `items` is a page of them. */
    LIGHTCONE_LEASE_LIST = 16,   /* A page of the leases with a higher id than `lease`. */
    LIGHTCONE_WATCH = 17         /* Only for `lightcone_watch`. */
};

enum lightcone_step_kind {
    LIGHTCONE_RANGE_STEP = 0,
    LIGHTCONE_PUT_STEP = 1,
    LIGHTCONE_DEL_STEP = 2,
    LIGHTCONE_IF_STEP = 3
};

/* What a compare tests, or a range is sorted by. */
enum lightcone_attribute {
    LIGHTCONE_BY_KEY = 0, /* Ranges only. */
    LIGHTCONE_BY_CHANGE_COUNT = 1,
    LIGHTCONE_BY_CREATE_REVISION = 2,
    LIGHTCONE_BY_MOD_REVISION = 3,
    LIGHTCONE_BY_VALUE = 4,
    LIGHTCONE_BY_LEASE = 5 /* Compares only. */
};

enum lightcone_relation {
    LIGHTCONE_EQUAL = 0,
    LIGHTCONE_NOT_EQUAL = 1,
    LIGHTCONE_LESS = 2,
    LIGHTCONE_GREATER = 3
};

enum lightcone_span_kind { LIGHTCONE_ONE_KEY = 0, LIGHTCONE_PREFIX = 1, LIGHTCONE_BETWEEN = 2 };

enum lightcone_condition {
    LIGHTCONE_ALWAYS = 0,
    LIGHTCONE_IF_ABSENT = 1,
    LIGHTCONE_IF_PRESENT = 2,
    LIGHTCONE_IF_VALUE = 3,
    LIGHTCONE_IF_VERSION = 4 /* Version 0 matches a missing key. */
};

enum lightcone_consistency {
    LIGHTCONE_LINEARIZABLE = 0,
    LIGHTCONE_LOG = 1,   /* As strong, through the log. */
    LIGHTCONE_LEASE = 2, /* The leader answers alone, trusting its clock's rate. */
    LIGHTCONE_STALE = 3  /* Any replica answers, even with no quorum. */
};

enum lightcone_role { LIGHTCONE_FOLLOWER = 0, LIGHTCONE_CANDIDATE = 1, LIGHTCONE_LEADER = 2 };

/* Any bytes, borrowed. `data` may be NULL when `size` is 0. */
struct lightcone_bytes {
    const void *data;
    size_t size;
};

struct lightcone_item {
    struct lightcone_bytes key, value;
    uint64_t version; /* In results only. 0 marks a missing key. */
};

/* Some keys: see `lightcone_key`, `lightcone_prefix` and `lightcone_between`. */
struct lightcone_span {
    enum lightcone_span_kind kind;
    struct lightcone_bytes key, end;
};

/* It holds if every key's attribute has that relation to the operand. A missing key, or a span with
 * none, has zeroes, and fails any compare of its value. */
struct lightcone_compare {
    size_t struct_size;
    struct lightcone_span span;
    enum lightcone_attribute attribute;
    enum lightcone_relation relation;
    int64_t number;
    struct lightcone_bytes value;
};

/* Part of a transaction. Steps run in order and see the earlier ones' changes, but every compare
 * sees the state before the transaction. No path through it may put a key that it also puts or
 * deletes in another step. */
struct lightcone_step {
    size_t struct_size;
    enum lightcone_step_kind kind;
    struct lightcone_span span;

    /* Put. With none of `lease`, `ttl_ms` and `keep_lease`, the key loses any lease that it had. */
    struct lightcone_bytes value;
    int64_t lease;
    uint64_t ttl_ms;             /* The key gets a lease of its own, which nobody can renew. */
    bool keep_value, keep_lease; /* If the key is missing, the transaction is NOT_FOUND. */
    bool return_previous;        /* Put and del. */

    /* Range: the filters come first, then the order, then the limit. 0 sets no bound. */
    bool keys_only, count_only, with_remaining, descending;
    enum lightcone_attribute sort_by;
    uint64_t revision; /* 0 reads the present. */
    uint64_t limit;
    uint64_t min_create_revision, max_create_revision, min_mod_revision, max_mod_revision;

    /* If. */
    const struct lightcone_compare *compares;
    size_t compare_count;
    const struct lightcone_step *then_steps, *else_steps;
    size_t then_count, else_count;
};

struct lightcone_key_value {
    struct lightcone_bytes key, value;
    uint64_t version;
    uint64_t create_revision, mod_revision;
    uint64_t change_count; /* 1 when it is created. */
    int64_t lease;         /* 0 for none, and negative for the key's own. */
    uint64_t remaining_ms; /* Of that lease, if the range has `with_remaining`. */
};

struct lightcone_step_result {
    enum lightcone_step_kind kind;
    bool succeeded; /* If: every compare held. */
    bool more;      /* The limit or the reply's size left keys out. */
    uint64_t count; /* The keys in a range, whatever its filters and limit; or those deleted. */
    const struct lightcone_key_value *const *keys; /* Those of a range, or the previous ones. */
    size_t key_count;
};

struct lightcone_lease {
    int64_t id;
    uint64_t ttl_ms, remaining_ms;
};

struct lightcone_event {
    bool deleted; /* Then `current` has only the key and `mod_revision`. */
    const struct lightcone_key_value *current;
    const struct lightcone_key_value *previous; /* NULL if not asked for, new, or compacted. */
};

/* A 0 or NULL takes the default. */
struct lightcone_options {
    size_t struct_size;
    const char *endpoints;       /* "HOST:PORT,...": any replicas of one cluster. 127.0.0.1:7400 */
    uint64_t timeout_ms;         /* For an operation, over all its attempts. 5000 */
    uint64_t attempt_timeout_ms; /* For one replica to serve it, before another is tried. 1000 */
    uint64_t silence_timeout_ms; /* For a replica to show any sign of life. 800 */
    uint64_t flags;

    /* Paths of files, which `lightcone_open` reads. */
    const char *tls_ca;             /* Use TLS, and trust this authority. */
    const char *tls_cert, *tls_key; /* For a cluster that has TLS and no tokens. */
    const char *token_file;         /* It holds one token. */
};

/* A flag: never move to the leader to save a hop. */
#define LIGHTCONE_STAY 1U

/* The library copies what it needs of a request before the call returns. */
struct lightcone_request {
    size_t struct_size;
    enum lightcone_action action;
    enum lightcone_store store;
    struct lightcone_bytes key; /* For a list: the prefix. */
    struct lightcone_bytes value;

    enum lightcone_condition condition; /* Put. */
    bool return_previous;               /* Put: the result holds the value that it found. */
    struct lightcone_bytes expected_value;
    uint64_t expected_version;

    int64_t delta;                          /* Incr. */
    enum lightcone_consistency consistency; /* Reads on raft. */
    uint32_t quorum;                        /* Quorum store: replicas to hear; 0 for a majority. */
    struct lightcone_bytes after;           /* List: the last key of the page before. */
    size_t limit;                           /* List: keys in a page; 0 for the most. */
    const struct lightcone_item *items;     /* The actions on many keys. */
    size_t item_count;
    uint64_t timeout_ms; /* 0 for the client's. */

    const struct lightcone_step *steps;
    size_t step_count;
    uint64_t revision; /* Compact. Watch: the first to deliver, or 0 for the replica's next. */
    int64_t lease;     /* The actions on leases. A put gets one in a step. */
    uint64_t ttl_ms;

    /* Watch. It takes `return_previous` too. */
    struct lightcone_span span;
    uint64_t progress_ms; /* If not 0, a progress notice comes after about so long a silence. */
    bool without_puts, without_deletes;
};

struct lightcone_result {
    enum lightcone_outcome outcome;
    const char *message; /* Why it was not applied or is unknown, or else "". */
    uint64_t version;    /* Of the key afterwards; 0 if it is missing then. */
    uint64_t position;   /* The Raft log index, or the register's timestamp, at which it ran. */
    bool has_value;
    bool more; /* Another page follows; or in a stream, another result. */
    struct lightcone_bytes value;
    int64_t number; /* Incr: the new value. Del-many: how many keys were there. */
    const struct lightcone_item *items;
    size_t item_count;

    uint64_t revision; /* Of the raft store afterwards. 0 below feature level 1. */
    bool succeeded;    /* The transaction's first step is an if, and its compares held. */
    const struct lightcone_step_result *const *steps; /* Of those that ran, nested too, in order. */
    size_t step_count;
    const struct lightcone_lease *const *leases;
    size_t lease_count;
    const struct lightcone_event *const *events;
    size_t event_count;
};

struct lightcone_replica {
    uint32_t id; /* 0 for an endpoint that is not known to be a member. */
    const char *address;
    bool member;
    bool learner;   /* A member with no vote yet. */
    bool reachable; /* If not, `problem` says why and the rest is 0 or "". */
    const char *problem;
    enum lightcone_role role;
    uint32_t leader; /* Whom it follows; 0 if it knows of no leader. */
    uint64_t term, committed, applied;
    uint64_t data_size;
    bool tracing;
    uint64_t trace_backlog; /* Bytes of its trace that the collector has not yet stored. */
    const char *version;
    uint64_t hashed_index, hash; /* From `lightcone_verify`. The index is 0 if it gave no hash. */
    bool foreign; /* A replica of another cluster answers at its address, so it is unreachable. */

    bool reports_health; /* If not, it is of release 0.1.0 or unreachable, and the rest is 0 or "".
                          */
    bool disk_stalled;
    bool full;                     /* Its data has reached --max-data-size. */
    uint64_t trace_lost_blocks;    /* Since it started. */
    uint64_t trace_lost_age_ms;    /* Since the last of those was lost. */
    uint64_t trace_backlog_age_ms; /* Some of the backlog has waited at least this long. */
    bool has_collector;
    const char *collector_problem; /* "" while the trace flows. */
    size_t diverged_count;
    const uint32_t
        *diverged; /* Members whose raft store differed from its own when last compared. */

    bool disk_low;      /* Its volume is running out of space, or has. */
    bool disk_full;     /* It refuses writes for that reason. */
    uint64_t disk_room; /* The bytes that writes may still add there. */
};

struct lightcone_cluster {
    uint64_t id;     /* 0 if no replica answered. */
    uint32_t leader; /* 0 if none that answered leads. */
    uint32_t writer; /* The replica that writes the abd-single store. */
    bool settled;    /* The last change of voters is complete. */
    uint64_t epoch;  /* Of the register stores: it grows with changes of voters and purges. */
    size_t replica_count;
    const struct lightcone_replica *const *replicas;
    const char *conflict;   /* Names an endpoint that belongs to another cluster, or else "". */
    bool has_quorum;        /* By the replicas' account, one leads and is linked to a majority. */
    uint32_t feature_level; /* What the cluster offers. It rises once every member knows more. */
};

struct lightcone;

static inline struct lightcone_bytes lightcone_text(const char *text)
{
    struct lightcone_bytes bytes = {text, strlen(text)};
    return bytes;
}

static inline struct lightcone_options lightcone_options_for(const char *endpoints)
{
    struct lightcone_options options;
    memset(&options, 0, sizeof options);
    options.struct_size = sizeof options;
    options.endpoints = endpoints;
    return options;
}

static inline struct lightcone_request lightcone_request_for(enum lightcone_action action)
{
    struct lightcone_request request;
    memset(&request, 0, sizeof request);
    request.struct_size = sizeof request;
    request.action = action;
    return request;
}

static inline struct lightcone_span lightcone_key(struct lightcone_bytes key)
{
    struct lightcone_span span = {LIGHTCONE_ONE_KEY, key, {NULL, 0}};
    return span;
}

/* An empty prefix is every key. */
static inline struct lightcone_span lightcone_prefix(struct lightcone_bytes prefix)
{
    struct lightcone_span span = {LIGHTCONE_PREFIX, prefix, {NULL, 0}};
    return span;
}

/* From `first`, up to but without `end`. An empty one sets no bound. */
static inline struct lightcone_span lightcone_between(struct lightcone_bytes first,
                                                      struct lightcone_bytes end)
{
    struct lightcone_span span = {LIGHTCONE_BETWEEN, first, end};
    return span;
}

static inline struct lightcone_compare lightcone_compare_number(struct lightcone_span span,
                                                                enum lightcone_attribute attribute,
                                                                enum lightcone_relation relation,
                                                                int64_t number)
{
    struct lightcone_compare compare;
    memset(&compare, 0, sizeof compare);
    compare.struct_size = sizeof compare;
    compare.span = span;
    compare.attribute = attribute;
    compare.relation = relation;
    compare.number = number;
    return compare;
}

static inline struct lightcone_compare lightcone_compare_value(struct lightcone_span span,
                                                               enum lightcone_relation relation,
                                                               struct lightcone_bytes value)
{
    struct lightcone_compare compare =
        lightcone_compare_number(span, LIGHTCONE_BY_VALUE, relation, 0);
    compare.value = value;
    return compare;
}

static inline struct lightcone_step lightcone_range_step(struct lightcone_span span)
{
    struct lightcone_step step;
    memset(&step, 0, sizeof step);
    step.struct_size = sizeof step;
    step.kind = LIGHTCONE_RANGE_STEP;
    step.span = span;
    return step;
}

static inline struct lightcone_step lightcone_put_step(struct lightcone_bytes key,
                                                       struct lightcone_bytes value)
{
    struct lightcone_step step = lightcone_range_step(lightcone_key(key));
    step.kind = LIGHTCONE_PUT_STEP;
    step.value = value;
    return step;
}

static inline struct lightcone_step lightcone_del_step(struct lightcone_span span)
{
    struct lightcone_step step = lightcone_range_step(span);
    step.kind = LIGHTCONE_DEL_STEP;
    return step;
}

/* It borrows the three arrays. A branch may hold further ifs. */
static inline struct lightcone_step
lightcone_if_step(const struct lightcone_compare *compares, size_t compare_count,
                  const struct lightcone_step *then_steps, size_t then_count,
                  const struct lightcone_step *else_steps, size_t else_count)
{
    struct lightcone_step step = lightcone_range_step(lightcone_key(lightcone_text("")));
    step.kind = LIGHTCONE_IF_STEP;
    step.compares = compares;
    step.compare_count = compare_count;
    step.then_steps = then_steps;
    step.then_count = then_count;
    step.else_steps = else_steps;
    step.else_count = else_count;
    return step;
}

LIGHTCONE_API const char *lightcone_version(void);
LIGHTCONE_API const char *lightcone_outcome_name(enum lightcone_outcome outcome);

/* Connects on first use. `options` may be NULL. On failure it returns NULL and writes the reason to
 * `error`, unless `error_size` is 0. */
LIGHTCONE_API struct lightcone *lightcone_open(const struct lightcone_options *options, char *error,
                                               size_t error_size);

/* Ends unfinished operations and streams, with their callbacks, and hands over the last trace
 * events, for the silence timeout at most. Takes NULL too. Not for use in a callback. */
LIGHTCONE_API void lightcone_close(struct lightcone *client);

/* Blocking calls. The result is never NULL, and is valid until the next of them returns. A zero
 * byte follows each key and value in it. Inside a callback they give LIGHTCONE_INVALID. */
LIGHTCONE_API const struct lightcone_result *
lightcone_execute(struct lightcone *client, const struct lightcone_request *request);
LIGHTCONE_API const struct lightcone_result *
lightcone_get(struct lightcone *client, enum lightcone_store store, struct lightcone_bytes key);
LIGHTCONE_API const struct lightcone_result *lightcone_put(struct lightcone *client,
                                                           enum lightcone_store store,
                                                           struct lightcone_bytes key,
                                                           struct lightcone_bytes value);
LIGHTCONE_API const struct lightcone_result *
lightcone_del(struct lightcone *client, enum lightcone_store store, struct lightcone_bytes key);
LIGHTCONE_API const struct lightcone_result *lightcone_cas(struct lightcone *client,
                                                           struct lightcone_bytes key,
                                                           struct lightcone_bytes expected,
                                                           struct lightcone_bytes value);
LIGHTCONE_API const struct lightcone_result *
lightcone_incr(struct lightcone *client, struct lightcone_bytes key, int64_t delta);

/* A reply holds 4 MiB. If the only step is a range that needs more, the library fetches it in pages
 * at one revision, each with the timeout, up to 1 GiB. */
LIGHTCONE_API const struct lightcone_result *
lightcone_txn(struct lightcone *client, const struct lightcone_step *steps, size_t step_count);
LIGHTCONE_API const struct lightcone_result *lightcone_range(struct lightcone *client,
                                                             struct lightcone_span span);
LIGHTCONE_API const struct lightcone_result *lightcone_del_range(struct lightcone *client,
                                                                 struct lightcone_span span);
LIGHTCONE_API const struct lightcone_result *lightcone_compact(struct lightcone *client,
                                                               uint64_t revision);
LIGHTCONE_API const struct lightcone_result *lightcone_lease_grant(struct lightcone *client,
                                                                   uint64_t ttl_ms);
LIGHTCONE_API const struct lightcone_result *lightcone_lease_renew(struct lightcone *client,
                                                                   int64_t lease);
LIGHTCONE_API const struct lightcone_result *lightcone_lease_revoke(struct lightcone *client,
                                                                    int64_t lease);

/* Asks every member, also those that are not endpoints, and blocks. Valid until the next such call.
 * NULL inside a callback. A client shows only the cluster that it met first. */
LIGHTCONE_API const struct lightcone_cluster *lightcone_status(struct lightcone *client);

/* For operators; these block too, and repeating one is harmless. A new member, whose id must never
 * have been used, learns without a vote until it has caught up. */
LIGHTCONE_API const struct lightcone_result *lightcone_member_add(struct lightcone *client,
                                                                  uint32_t id, const char *address);
LIGHTCONE_API const struct lightcone_result *lightcone_member_remove(struct lightcone *client,
                                                                     uint32_t id);
LIGHTCONE_API const struct lightcone_result *lightcone_leader_transfer(struct lightcone *client,
                                                                       uint32_t id);

/* Has every member hash its raft store at one log index. LIGHTCONE_OK: all agree.
 * LIGHTCONE_MISMATCH: two differ. LIGHTCONE_UNKNOWN: some gave no hash. `cluster`, unless NULL,
 * gets a new status. */
LIGHTCONE_API const struct lightcone_result *
lightcone_verify(struct lightcone *client, const struct lightcone_cluster **cluster);

/* Gives the bytes of a backup file, in order, to `sink`, which returns false to stop. The file is
 * whole only after LIGHTCONE_OK. The timeout is for its start, and then for each piece. */
typedef bool lightcone_sink(void *context, const void *data, size_t size);
LIGHTCONE_API const struct lightcone_result *lightcone_backup(struct lightcone *client,
                                                              lightcone_sink *sink, void *context);

/* The result is borrowed for the call. A callback may submit, and begin and cancel streams. */
typedef void lightcone_callback(void *context, const struct lightcone_result *result);

/* Queues an operation for the next poll, from which its timeout counts. After LIGHTCONE_OK the
 * callback runs exactly once; after anything else never, and `lightcone_submit_error` says why.
 * Operations that are unfinished together may take effect in any order. */
LIGHTCONE_API enum lightcone_outcome lightcone_submit(struct lightcone *client,
                                                      const struct lightcone_request *request,
                                                      lightcone_callback *callback, void *context);
LIGHTCONE_API const char *lightcone_submit_error(const struct lightcone *client);
LIGHTCONE_API size_t lightcone_pending(const struct lightcone *client);

/* A stream is a watch or a kept lease. These two begin one as `lightcone_submit` begins an
 * operation, and set `stream`, unless it is NULL, to an id that is never 0. The callback gets any
 * number of results with `more`, and then one without. A stream makes progress only while the
 * client is polled or in a blocking call, and does not count as pending. */

/* Takes a LIGHTCONE_WATCH, whose timeout is for the first result alone. That one has no events, and
 * gives the replica's revision. Each later one has the next events, or none if it is a progress
 * notice, and promises that all through its `revision` have been delivered. The watch outlasts any
 * failover with no gap and no repeat. It ends as LIGHTCONE_COMPACTED, or with a refusal. */
LIGHTCONE_API enum lightcone_outcome lightcone_watch(struct lightcone *client,
                                                     const struct lightcone_request *request,
                                                     lightcone_callback *callback, void *context,
                                                     uint64_t *stream);

/* Asks for a progress notice, once the watch has caught up. False if there is no such watch. */
LIGHTCONE_API bool lightcone_watch_progress(struct lightcone *client, uint64_t stream);

/* Runs a LIGHTCONE_LEASE_GRANT or a LIGHTCONE_LEASE_RENEW, and goes on renewing that lease. Each
 * success is a result, whose `leases[0]->remaining_ms` says how long the lease can be counted on.
 * The last result means that it no longer can: it is LIGHTCONE_LEASE_NOT_FOUND, or
 * LIGHTCONE_UNKNOWN just before the store could expire the lease, or the failure of the first
 * operation. */
LIGHTCONE_API enum lightcone_outcome lightcone_lease_keep(struct lightcone *client,
                                                          const struct lightcone_request *request,
                                                          lightcone_callback *callback,
                                                          void *context, uint64_t *stream);

/* The callback never runs again. A lease is left to expire. False if the stream had ended. */
LIGHTCONE_API bool lightcone_cancel(struct lightcone *client, uint64_t stream);

/* Sends, receives and runs callbacks. Returns how many ran, as soon as any has, or there is no
 * operation or stream to wait for, or `timeout_ms` has passed (-1 sets no limit). Inside a callback
 * it does nothing. */
LIGHTCONE_API size_t lightcone_poll(struct lightcone *client, int timeout_ms);

/* For your own event loop: wait until this descriptor, which changes only in a fork, is readable or
 * `lightcone_poll_timeout` milliseconds have passed (-1: no limit), then poll with a timeout of 0.
 */
LIGHTCONE_API int lightcone_fd(const struct lightcone *client);
LIGHTCONE_API int lightcone_poll_timeout(const struct lightcone *client);

#ifdef __cplusplus
}
#endif

#endif
