/* A history: operations, and where each begins and ends in the partial order. It comes from a trace
 * or from a history file, and is all that the checks and the reports see. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/table_memory.h"
#include "tracer/audit/input/names.h"
#include "tracer/audit/order/sort.h"
#include "tracer/audit/order/walk.h"

/* A trace's digest, or in a history file {0, its number in `values`}. */
struct value {
    uint64_t high, low;
};

enum operation_state {
    OPERATION_PENDING,   /* It may or may not have taken effect. */
    OPERATION_COMPLETED, /* It has a result. */
    OPERATION_REFUSED,   /* Every attempt was told that it had no effect. */
    OPERATION_SKIPPED,   /* Before the window of a mid-life trace, and of no account. */

    /* These have no place in the order, and no `has_position`. They are not counted as operations,
     * but evidence names them and the page draws them. */
    OPERATION_WATCH, /* A watch or a request about one, with its first reply if it had any. */
    /* A later reply of a watch, whose request it shares. Its `entry` is the reply before it. */
    OPERATION_DELIVERY,
};

/* There are millions of these, so they are packed, and what few operations need is in `struct
 * operation_details`. */
struct __attribute__((packed, aligned(4))) operation {
    uint64_t sequence;          /* In a history file: which invocation it is, from 1. */
    uint64_t position, version; /* As in operation.proto. */
    struct value value;         /* What a PUT writes, or what a GET found. */
    uint32_t client;            /* In `client_ids` or `processes`. NONE for a given write. */
    uint32_t key;               /* In `keys`. */
    uint32_t details;           /* In `details`, or NONE. */
    uint32_t revision;          /* See history_revision. */

    struct stamp entry;                /* The first event on an axis to know of the invocation. */
    uint32_t invoked, responded;       /* The moments whose clocks the two events have, or NONE. */
    uint32_t invoked_at, responded_at; /* The client's own counters, or 0 if there are none. */

    /* A whole byte each, so that an enumeration can grow. To switch on one, cast it to its type:
     * the compiler then names the values that the switch lacks. */
    uint8_t state, store, action, condition, consistency, outcome;
    bool return_previous : 1;
    bool has_own_quorum : 1;  /* It chose how many replicas must answer. */
    bool is_append : 1;       /* A PUT in a history file that adds to the value. */
    bool is_integer : 1;      /* Of `value`. */
    bool has_value : 1;       /* In the result. */
    bool has_position : 1;    /* From a result, an effect, or a read that repeats the version. */
    bool has_effect : 1;      /* A replica recorded one. */
    bool has_known_cause : 1; /* That replica had heard of an attempt that the trace has. */
    bool has_more_entries : 1;
    bool is_given : 1;     /* Invoked before the window, so that everything has heard of it. */
    bool is_duplicate : 1; /* A second effect of an operation, as a pending copy of it. */
    bool saw_first_attempt : 1;
    /* A replica's receive or reply stands in for a client's event that the trace lacks. */
    bool invocation_stands_in : 1, response_stands_in : 1;
    bool has_open_attempt : 1; /* One that was received and not refused. */
    bool is_outline : 1;       /* A write of which only the key and the position are remembered. */
};

_Static_assert(sizeof(struct operation) <= 88, "operations are most of an audit's memory");

struct operation_details {
    struct value expected;
    uint64_t expected_version;
    int64_t delta;
    struct bytes after;
    uint32_t limit;
    uint32_t item_count;
    const struct trace_item *items;

    struct value previous; /* From here on, the result. */
    int64_t number;
    bool more;
    uint32_t found_count;
    const struct trace_item *found;
    uint64_t revision; /* One that needs more than 32 bits. */

    struct bytes operands, results; /* As record/detail.h reads them. */
    uint64_t term;                  /* As its effect recorded it. */
    uint32_t watch, previous_reply; /* Of a delivery: the numbers of operations. */
};

struct entry_list {
    size_t count;
    struct stamp stamps[];
};

/* A replica's receive that follows a client's event, besides those that `entry` names. */
struct hop {
    uint32_t client, client_counter;
    struct stamp at;
};

struct source_lines {
    uint32_t invocation, response;
};

enum history_kind { HISTORY_OF_TRACE, HISTORY_WITH_CLOCKS, HISTORY_WITHOUT_CLOCKS };

/* All zeroes is empty. */
struct history {
    enum history_kind kind;
    bool has_versions; /* They are part of every result. */
    bool is_ranked;    /* And they fix the position of every write that matters, pending or not. */
    struct operation *operations;
    size_t operation_count, operation_capacity;
    struct operation_details *details;
    size_t details_count, details_capacity;
    struct spacetime spacetime;
    struct id_map entries; /* {operation, 0} to its `struct entry_list`, if it has several. */
    struct names keys;     /* In a history file, as JSON text. */
    size_t client_count;
    struct diagnostics diagnostics;
    struct coverage coverage; /* Of the whole input, of which the history may be one span. */
    struct arena arena, scratch;

    /* A check sets this on its own copy: where events are missing, assume the most forgiving. */
    bool is_widened;

    /* From a trace. */
    struct walk_summary trace;
    uint64_t *client_ids;
    struct hop *hops; /* By client, then by its counter. */
    size_t hop_count;
    uint64_t given_through; /* Raft positions up to this may hold writes that the trace lacks. */
    size_t skipped_count;
    bool has_watches;
    size_t unchecked_deliveries; /* The trace lacks their watch's request, or has two. */

    /* From a history file. */
    char *file_name;
    bool is_ordered_by_time; /* Without clocks: by the events' times, and not by their lines. */
    struct names processes;
    struct names values; /* JSON text. */
    struct value initial;
    struct source_lines *lines; /* For each operation. */
};

#define OPERATION_COUNT_MAX (1U << 31)

/* One more, for the caller to fill. Moves the others. */
struct operation *history_add_operation(struct history *history);

/* Gives the operation details if it has none, which moves those of the others. */
struct operation_details *history_edit_details(struct history *history,
                                               struct operation *operation);

/* All zeroes if it has none. */
const struct operation_details *history_details(const struct history *history,
                                                const struct operation *operation);

/* As the trace had them, but for `attempt` and `quorum`, and whether a value read is an integer.
 * A pending operation has the result that its effect recorded, if there was one. */
struct trace_request history_request(const struct history *history,
                                     const struct operation *operation);
struct trace_reply history_reply(const struct history *history, const struct operation *operation);

/* These copy what they keep. The first takes only what has no member in `struct operation`. */
void history_set_request(struct history *history, struct operation *operation,
                         const struct trace_request *request);
void history_set_reply(struct history *history, struct operation *operation,
                       const struct trace_reply *reply);

/* The store's revision after the operation, or 0. */
uint64_t history_revision(const struct history *history, const struct operation *operation);
void history_set_revision(struct history *history, struct operation *operation, uint64_t revision);

/* A key, or a range of keys as operation.proto writes one. */
struct named_range {
    struct bytes key, end;
    bool is_written;
};

/* What the request names, on either branch of a transaction. `*ranges` lies in the arena. */
size_t history_ranges(const struct history *history, const struct operation *operation,
                      struct arena *arena, const struct named_range **ranges);
bool named_range_has(struct named_range range, struct bytes key);
bool history_names_key(const struct history *history, const struct operation *operation,
                       struct bytes key);

/* Notes that `stamp` follows the operation's invocation. */
void history_add_entry(struct history *history, uint32_t operation, struct stamp stamp);

/* Copies it, and its counts of events into `trace`. */
void history_take_coverage(struct history *history, const struct coverage *coverage);

void history_free(struct history *history);

static inline uint32_t history_number(const struct history *history,
                                      const struct operation *operation)
{
    return (uint32_t)(operation - history->operations);
}

/* For a loop that takes operations in an order of its own: they are large, and far apart.
 * Fetching ahead saves 17% of the CPU time of auditing a million operations on ABD. */
#define PREFETCH_DISTANCE 12

static inline void history_prefetch(const struct history *history, uint32_t operation)
{
    prefetch_bytes(bytes_of(&history->operations[operation], sizeof *history->operations));
}

/* For an operation that was fetched a little earlier. */
static inline void history_prefetch_key(const struct history *history, uint32_t operation)
{
    __builtin_prefetch(&history->keys.texts[history->operations[operation].key]);
}

static inline struct value value_of_digest(struct digest digest)
{
    return (struct value){digest.high, digest.low};
}

static inline bool value_equal(struct value a, struct value b)
{
    return a.high == b.high && a.low == b.low;
}

static inline bool operation_is_read(const struct operation *operation)
{
    return action_is_read((Action)operation->action);
}

static inline bool operation_is_of_watch(const struct operation *operation)
{
    return operation->state == OPERATION_WATCH || operation->state == OPERATION_DELIVERY;
}

/* Whether each key is a register, ordered by timestamps of its own and not by a log. */
static inline bool store_has_registers(unsigned store)
{
    switch ((Store)store) {
    case STORE__RAFT: return false;
    case STORE__ABD:
    case STORE__ABD_SINGLE:
    case STORE__QUORUM: return true;
    case ANY_UNKNOWN(STORE): break;
    }
    REQUIRE(false);
}

/* Raft's whole keyspace is one object. Everywhere else each key is one. */
static inline bool history_is_keyspace(const struct history *history, unsigned store)
{
    return history->kind == HISTORY_OF_TRACE && !store_has_registers(store);
}

/* A history file has one store, numbered 0. */
const char *history_store_name(const struct history *history, unsigned store);
