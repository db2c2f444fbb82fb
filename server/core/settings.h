/* The cores' timings and limits. Tests and the simulator shrink them to reach rare paths. */
#pragma once

#include "proto/schema/feature_level.h"

/* In election timeouts, so that they grow with the distance between replicas. */
#define REQUEST_TIMEOUT_DEFAULT_ELECTIONS 10
#define REQUEST_TIMEOUT_MAX_ELECTIONS 120

/* Work is counted in bytes read or written, and finding a key counts as this many. */
#define KEY_WORK 256

enum abd_reads { ABD_READS_AUTO, ABD_READS_FAST, ABD_READS_TWO_ROUND };
#define ABD_READS_CHOICES "auto|fast|two-round"

struct core_settings {
    uint64_t heartbeat_ms;
    uint64_t election_timeout_ms;
    uint64_t purge_interval_ms; /* The least age of a tombstone that is purged. */
    enum abd_reads abd_reads;
    uint32_t feature_level_known;

    size_t pending_count_max, pending_size_max;
    size_t message_size_max;   /* Of the entries or cells in one message; one always fits. */
    size_t inflight_size_max;  /* Sent to a follower and not yet acknowledged. */
    size_t deferred_size_max;  /* Kept until the next tick from a follower that no commit needs. */
    size_t log_cache_size_max; /* Applied entries kept in memory. */
    size_t unapplied_size_max; /* A leader proposes no more above this. */
    size_t anti_entropy_page_max; /* Keys compared in one message. */
    size_t slice_work_max;        /* Of applying, and of reading, in one turn. See KEY_WORK. */
    uint64_t timestamp_reserve;   /* Counters reserved by one sync. */

    /* The leader compacts what is both beyond this size and older than this: see upkeep.c. */
    uint64_t history_size, history_age_ms;

    /* Part of the state machine: equal on every replica. */
    size_t session_count_max, session_results_max;
};

static inline struct core_settings core_default_settings(void)
{
    return (struct core_settings){
        .heartbeat_ms = 50,
        .election_timeout_ms = 500,
        .purge_interval_ms = 600000,
        .feature_level_known = FEATURE_LEVEL_KNOWN,
        .pending_count_max = 65536,
        .pending_size_max = 64 * MIB,
        .message_size_max = 256 * KIB,
        .inflight_size_max = 8 * MIB,
        .deferred_size_max = 256 * KIB,
        .log_cache_size_max = 4 * MIB,
        .unapplied_size_max = 64 * MIB,
        .anti_entropy_page_max = 512,
        .slice_work_max = 4 * MIB,
        .timestamp_reserve = 1000000,
        .history_size = 32 * MIB,
        .history_age_ms = 30000,
        .session_count_max = 65536,
        .session_results_max = 262144,
    };
}
