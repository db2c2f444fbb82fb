/* liblightcone: the client library of the Lightcone key-value store. Link with -llightcone.
 *
 * A client belongs to one thread at a time, and does its work inside these calls. It prints nothing
 * and raises no SIGPIPE; if memory runs out it aborts. In the child of a fork, an inherited client
 * starts afresh on a connection of its own, and what was unfinished stays with the parent.
 *
 * Later releases may add members to the end of any struct here but `lightcone_bytes` and
 * `lightcone_item`, and values to any enumeration. So make options and requests with the two
 * functions that return them, and treat an outcome that you do not know as LIGHTCONE_UNKNOWN. */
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
    LIGHTCONE_UNKNOWN = 10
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
    LIGHTCONE_DEL_MANY = 7
};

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
};

struct lightcone_result {
    enum lightcone_outcome outcome;
    const char *message; /* Why it was not applied or is unknown, or else "". */
    uint64_t version;    /* Of the key afterwards; 0 if it is missing then. */
    uint64_t position;   /* The Raft log index, or the register's timestamp, at which it ran. */
    bool has_value;
    bool more; /* List: another page follows. */
    struct lightcone_bytes value;
    int64_t number; /* Incr: the new value. Del-many: how many keys were there. */
    const struct lightcone_item *items;
    size_t item_count;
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

LIGHTCONE_API const char *lightcone_version(void);
LIGHTCONE_API const char *lightcone_outcome_name(enum lightcone_outcome outcome);

/* Connects on first use. `options` may be NULL. On failure it returns NULL and writes the reason to
 * `error`, unless `error_size` is 0. */
LIGHTCONE_API struct lightcone *lightcone_open(const struct lightcone_options *options, char *error,
                                               size_t error_size);

/* Ends unfinished operations, with their callbacks, and hands over the last trace events, for the
 * silence timeout at most. Takes NULL too. Not for use in a callback. */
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

/* The result is borrowed for the call. A callback may submit. */
typedef void lightcone_callback(void *context, const struct lightcone_result *result);

/* Queues an operation for the next poll, from which its timeout counts. After LIGHTCONE_OK the
 * callback runs exactly once; after anything else never, and `lightcone_submit_error` says why.
 * Operations that are unfinished together may take effect in any order. */
LIGHTCONE_API enum lightcone_outcome lightcone_submit(struct lightcone *client,
                                                      const struct lightcone_request *request,
                                                      lightcone_callback *callback, void *context);
LIGHTCONE_API const char *lightcone_submit_error(const struct lightcone *client);
LIGHTCONE_API size_t lightcone_pending(const struct lightcone *client);

/* Sends, receives and runs callbacks. Returns how many ran, as soon as any has, or none is pending,
 * or `timeout_ms` has passed (-1 sets no limit). Inside a callback it does nothing. */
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
