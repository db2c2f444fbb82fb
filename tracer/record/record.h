/* What a trace says. docs/internals/traces.md gives the rules that a stream of records obeys. */
#pragma once

#include "proto/clock/vector_clock.h"
#include "proto/schema/client.pb-c.h"
#include "proto/schema/operation.h"

/* The numbers are stored. A new kind takes the next one, and a new TRACE_FORMAT_VERSION. */
enum record_kind {
    RECORD_CONTEXT = 1, /* Opens each run of records, which can then be decoded alone. */

    /* Events: each takes its process's next counter. */
    RECORD_START = 2,
    RECORD_STOP = 3,
    RECORD_SEND = 4,
    RECORD_RECEIVE = 5,

    /* Annotations: what the send or receive before them carried. */
    RECORD_REQUEST = 6,
    RECORD_REPLY = 7,

    /* Not events. Only replicas write them. */
    RECORD_EFFECT = 8,
    RECORD_ROLE = 9,
    RECORD_TRACK = 10,
    RECORD_CLIENT_EVENTS = 11,
    RECORD_GAP = 12,
};

/* What a frame was about, for display. A frame with none only keeps a link or a term alive. The
 * bits are stored. */
enum topic {
    TOPIC_OPERATION = 1,
    TOPIC_ELECTION = 2,
    TOPIC_REPLICATION = 4,
    TOPIC_READ_INDEX = 8,
    TOPIC_FORWARD = 16,
    TOPIC_REGISTER_QUERY = 32,
    TOPIC_REGISTER_STORE = 64,
    TOPIC_CATCH_UP = 128,
};

/* All that a trace keeps of a value. */
struct digest {
    uint64_t high, low; /* XXH3-128. */
    bool is_integer;    /* incr would accept it. */
};

struct trace_item {
    struct bytes key;
    uint64_t version;
    bool has_value;
    struct digest value;
};

/* The members mean what they do in operation.proto. Those that the action does not use are 0. */
struct trace_request {
    uint64_t sequence;
    uint32_t attempt;
    Store store;
    Action action;
    Condition condition;
    Consistency consistency;
    bool return_previous;
    struct bytes key;
    struct digest value, expected_value;
    uint64_t expected_version;
    int64_t delta;
    struct bytes after;
    uint32_t limit; /* 1 to ITEMS_MAX for a page. */
    uint32_t quorum;
    const struct trace_item *items;
    size_t item_count;
    struct bytes detail; /* See detail.h. */
};

struct trace_reply {
    uint64_t sequence;
    Outcome outcome;
    uint64_t version, position;
    bool has_value, more;
    struct digest value;
    int64_t number;
    const struct trace_item *items;
    size_t item_count;
    uint64_t revision; /* 0 below feature level 1, and in the records of a client of 0.1.0. */
    struct bytes detail;
};

/* An operation got its place: the Raft leader executed its log entry, or a register's coordinator
 * chose its timestamp. The rest is the result, as a reply would give it, but with no keys. */
struct trace_effect {
    uint64_t client, sequence;
    Store store;
    uint64_t position;
    Outcome outcome;
    int64_t number;
    uint64_t revision;
    struct bytes detail;
    uint64_t term; /* Of its log entry, for a leader's upkeep or a result with a lease, or 0. */
};

/* How encoders and the decoder remember the last revision: as its distance below its position. */
struct revision_offset {
    uint64_t amount;
    bool is_set;
};

struct trace_start {
    uint64_t previous; /* The replica's own counter in the clock that it found on disk, or 0. */
    bool restored;     /* The cluster began with data, from a backup. */
};

struct trace_message {
    uint64_t peer;         /* A replica's id or a client's. */
    uint64_t peer_counter; /* In a receive: the counter of the send, or 0 if it had no tag. */
    unsigned topics;
};

struct trace_role {
    Role role;
    uint64_t term;
    uint32_t leader;
};

struct trace_client_events {
    uint64_t client;
    struct bytes records; /* As the client sent them: unchecked. */
};

/* The spool overflowed and dropped these blocks of this replica before they were collected. */
struct trace_gap {
    uint32_t incarnation;
    uint64_t first_block, block_count;
};

struct record {
    enum record_kind kind;
    uint64_t counter; /* Of this event, or else of the latest one. */
    uint64_t wall_us; /* Of the context. For display only. */
    /* The tag sent or received. For a context, start or track: the process's clock. */
    struct vector_clock clock;
    union {
        struct trace_start start;
        struct trace_message message;
        struct trace_request request;
        struct trace_reply reply;
        struct trace_effect effect;
        struct trace_role role;
        struct trace_client_events client_events;
        struct trace_gap gap;
    };
};

static inline bool record_is_event(enum record_kind kind)
{
    switch (kind) {
    case RECORD_START:
    case RECORD_STOP:
    case RECORD_SEND:
    case RECORD_RECEIVE: return true;
    case RECORD_CONTEXT:
    case RECORD_REQUEST:
    case RECORD_REPLY:
    case RECORD_EFFECT:
    case RECORD_ROLE:
    case RECORD_TRACK:
    case RECORD_CLIENT_EVENTS:
    case RECORD_GAP:
    default: return false;
    }
}

static inline bool digest_equal(struct digest a, struct digest b)
{
    return a.high == b.high && a.low == b.low;
}

struct digest digest_of(struct bytes value);
