/* The detail of a transaction, a compaction, a lease operation, a watch or an import: the operands
 * and results that `struct trace_request` and `struct trace_reply` have no members for. A record
 * carries it as bytes, which can be stored, hashed and compared as they are. This header unpacks
 * them.
 *
 * The members mean what they do in operation.proto. Times that remain are not recorded. */
#pragma once

#include "proto/support/arena.h"
#include "tracer/record/record.h"

/* A page that follows a key of the greatest length begins one byte later. */
#define RANGE_BOUND_SIZE_MAX (KEY_SIZE_MAX + 1)

struct trace_compare {
    struct bytes key, range_end;
    Attribute attribute;
    Relation relation;
    int64_t number;
    struct digest value;
};

struct trace_range_options {
    uint64_t revision, limit;
    uint64_t min_mod_revision, max_mod_revision, min_create_revision, max_create_revision;
    Attribute sort_by;
    bool keys_only, count_only, descending, sees_import;
};

/* The branches of each IF lie within the branch that holds it, at most STEP_DEPTH_MAX deep. */
struct trace_step {
    StepKind kind;
    struct bytes key, range_end;
    struct trace_range_options options;
    struct digest value;
    int64_t lease;
    uint64_t ttl_ms;
    bool keeps_value, keeps_lease, return_previous;
    const struct trace_compare *compares;
    uint32_t compare_count, then_count, else_count;
};

struct trace_lease {
    int64_t id;
    uint64_t ttl_ms, renewed_at;
};

struct trace_watch {
    struct bytes range_end;
    uint64_t start_revision, sequence;
    bool with_previous, without_puts, without_deletes;
};

/* A value that was left out has the digest of the empty one. */
struct trace_key_value {
    struct bytes key;
    struct digest value;
    uint64_t version, create_revision, mod_revision, change_count;
    int64_t lease;
};

struct trace_import {
    const struct trace_key_value *keys;
    const struct trace_lease *leases;
    size_t key_count, lease_count;
    bool finishes;
};

struct trace_operands {
    const struct trace_step *steps;
    size_t step_count;
    uint64_t revision;
    struct trace_lease lease;
    uint64_t term; /* Of an expiry: that in which its replica led when it proposed it, or 0. */
    struct trace_watch watch;
    struct trace_import import;
};

/* What a trace keeps of a list of keys. The digests are separate, so that an auditor which knows
 * only some of this can check that much. All zeroes is the empty list. */
struct listing {
    uint64_t count;
    uint64_t contents; /* Of the keys, values and versions, in any order. */
    uint32_t metadata; /* Of the keys, revisions, change counts and leases, in any order. */
    uint32_t order;    /* Of the contents, in this order. */
};

void listing_add(struct listing *listing, const struct trace_key_value *key);

/* In an effect, only `step`, `succeeded` and a delete's `count` mean anything. */
struct trace_step_result {
    uint32_t step;
    bool succeeded, more;
    uint64_t count, revision;
    struct listing keys;
    struct trace_key_value only; /* If there is exactly one. */
};

struct trace_event {
    uint64_t revision;
    bool deleted, has_previous;
};

struct trace_results {
    const struct trace_step_result *steps;
    size_t step_count;
    const struct trace_lease *leases;
    size_t lease_count;
    const struct trace_event *events;
    size_t event_count;
    struct listing current, previous; /* Of the events. */
};

/* What they fill in borrows `detail` and `arena`. They fail on malformed bytes, which the decoder
 * never returns. An empty detail gives all zeroes. */
bool detail_read_operands(Action action, struct bytes detail, struct arena *arena,
                          struct trace_operands *operands);
bool detail_read_results(struct bytes detail, struct arena *arena, struct trace_results *results);

/* These append a detail, or nothing for a message that needs none. The request is valid. */
void detail_put_operands(struct buffer *out, const Request *request, uint64_t term);
void detail_put_results(struct buffer *out, const Reply *reply);
/* The part of the results that an effect has: no keys. */
void detail_put_effect(struct buffer *out, const Reply *reply);

/* Its request has a detail. */
static inline bool action_has_detail(Action action)
{
    switch (action) {
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: return true;
    case ACTION__GET:
    case ACTION__PUT:
    case ACTION__DEL:
    case ACTION__INCR:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ANY_UNKNOWN(ACTION): break;
    }
    return false;
}
