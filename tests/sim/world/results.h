/* What clients have got from transactions, leases and watches: the coverage of a soak. */
#pragma once

#include "proto/schema/operation.h"

#define RESULT_KINDS(X)                                                                            \
    X(THEN, "then_branches")                                                                       \
    X(ELSE, "else_branches")                                                                       \
    X(NESTED, "nested_branches")                                                                   \
    X(SEVERAL_CHANGES, "multi_key_revisions")                                                      \
    X(RANGE, "ranges")                                                                             \
    X(RANGE_CUT, "ranges_cut_short")                                                               \
    X(PAST_READ, "past_reads")                                                                     \
    X(RANGE_DELETE, "range_deletes")                                                               \
    X(HOLD, "holds")                                                                               \
    X(COMPACTION, "compactions")                                                                   \
    X(COMPACTED, "found_compacted")                                                                \
    X(GRANT, "lease_grants")                                                                       \
    X(RENEWAL, "lease_renewals")                                                                   \
    X(REVOKE, "revokes_with_keys")                                                                 \
    X(LEASE_READ, "lease_gets_and_lists")                                                          \
    X(LEASE_LOST, "kept_leases_lost")                                                              \
    X(LEASED_PUT, "puts_with_lease")                                                               \
    X(TTL_PUT, "puts_with_ttl")                                                                    \
    X(WATCH, "watches")                                                                            \
    X(EVENT, "events")                                                                             \
    X(PREVIOUS, "events_with_previous")                                                            \
    X(EVENT_AFTER_MOVE, "events_after_failover")                                                   \
    X(NOTICE, "progress_notices")                                                                  \
    X(WATCH_CANCELLED, "watches_cancelled")                                                        \
    X(WATCH_COMPACTED, "watches_compacted")                                                        \
    X(IMPORT, "imports")                                                                           \
    X(IMPORT_REFUSED, "imports_refused")                                                           \
    X(GATED, "refused_by_level")

enum result_kind {
#define X(id, name) RESULT_##id,
    RESULT_KINDS(X)
#undef X
        RESULT_KIND_COUNT
};

/* For any reply but a watch's. */
void results_count(uint64_t counts[RESULT_KIND_COUNT], const Request *request, const Reply *reply);
