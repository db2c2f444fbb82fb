/* What a seed stands for: a world, a workload, and the kinds of fault that strike. Each run draws
 * only some of the kinds, since a few faults in quick succession go deeper than all of them mixed.
 */
#pragma once

#include "tests/sim/check/global_time.h"
#include "tests/sim/check/recovery.h"

#define FOUNDERS_MAX 7

#define FAULTS(X)                                                                                  \
    X(LAG, "lag")                                                                                  \
    X(SLOW_LINK, "slow-link")                                                                      \
    X(RESET, "reset")                                                                              \
    X(PARTITION, "partition")                                                                      \
    X(ONE_WAY_PARTITION, "one-way-partition")                                                      \
    X(PARTIAL_PARTITION, "partial-partition")                                                      \
    X(LOST_REPLIES, "lost-replies")                                                                \
    X(PAUSE, "pause")                                                                              \
    X(DILATION, "dilation")                                                                        \
    X(CLOCK_JUMP, "clock-jump")                                                                    \
    X(KILL, "kill")                                                                                \
    X(TERMINATE, "terminate")                                                                      \
    X(POWER_LOSS, "power-loss")                                                                    \
    X(BLACKOUT, "blackout")                                                                        \
    X(SLOW_DISK, "slow-disk")                                                                      \
    X(HUNG_DISK, "hung-disk")                                                                      \
    X(FULL_DISK, "full-disk")                                                                      \
    X(FAILING_DISK, "failing-disk")                                                                \
    X(KILL_CLIENT, "kill-client")                                                                  \
    X(TRANSFER, "transfer")                                                                        \
    X(ADD_MEMBER, "add-member")                                                                    \
    X(REMOVE_MEMBER, "remove-member")                                                              \
    X(REPLACE_MEMBER, "replace-member")

enum fault {
#define X(id, name) FAULT_##id,
    FAULTS(X)
#undef X
        FAULT_COUNT
};

typedef uint32_t fault_set;
#define FAULT_BIT(fault) ((fault_set)1 << (fault))
#define MEMBERSHIP_FAULTS                                                                          \
    (FAULT_BIT(FAULT_ADD_MEMBER) | FAULT_BIT(FAULT_REMOVE_MEMBER) | FAULT_BIT(FAULT_REPLACE_MEMBER))

/* What a workload on raft has besides plain reads and writes. Each comes with transactions. */
enum workload_feature {
    FEATURE_TRANSACTIONS = 1,
    FEATURE_COMPACTION = 2,
    FEATURE_LEASES = 4,
    FEATURE_WATCHES = 8,
    FEATURE_HOLDS = 16,
    FEATURE_IMPORT = 32, /* The run begins with one. */
};

typedef unsigned feature_set;
#define USUAL_FEATURES (2U * FEATURE_HOLDS - 1)

enum casting {
    CAST_ANY,
    CAST_ONE_READER, /* One client reads, one operation at a time. The others write. */
    CAST_ONE_SESSION /* Likewise, and only one writes, until a write's fate is unknown. */
};

/* Narrows what a seed may draw. All zeroes leaves everything open. */
struct constraints {
    uint32_t founders_least, founders_most;
    store_set stores;
    consistency_set reads;
    bool fixes_preset, fixes_abd_reads;
    enum preset preset;
    enum abd_reads abd_reads;
    enum casting casting;
    bool fixes_features;
    feature_set features;
    fault_set faults_banned;
    bool trusts_audit_alone;  /* No other check may fail the run. */
    bool needs_both_checkers; /* And then only if both of the auditor's find a violation. */
    FILE *narration;
};

struct plan {
    struct world_config world;
    enum preset preset;
    uint64_t duration_us;

    store_set stores;
    consistency_set reads;
    enum casting casting;
    feature_set features;
    unsigned key_count, client_count;
    unsigned delete_odds;
    bool varies_quorums;

    fault_set faults;
    uint64_t fault_interval_us;
    unsigned ambush_odds; /* Of a fault right at a milestone. 0: never. */
};

struct plan plan_draw(uint64_t seed, const struct constraints *constraints);
void plan_describe(const struct plan *plan, struct buffer *out);
const char *fault_name(enum fault fault);
