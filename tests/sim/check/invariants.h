/* What must be true after every turn of every replica: Raft's safety properties, and those of
 * durability.h. */
#pragma once

#include "proto/support/id_map.h"
#include "server/core/membership.h"
#include "tests/sim/check/durable_state.h"
#include "tests/sim/check/log_bound.h"

struct replica;

/* What was last seen of one replica. */
struct observation {
    uint64_t life;
    uint64_t term, last, last_term, commit, applied, revision, members_index, epoch;
    bool leads, installs;

    /* These outlast its crashes. */
    uint64_t durable_term;
    uint32_t durable_vote;
    struct log_peaks log_peaks;
};

struct committed_entry {
    uint64_t term;       /* 0 if unknown. */
    uint64_t seen_in;    /* The term of the first replica to know it committed. */
    uint64_t state_hash; /* Of the raft store after it; 0 if unknown. */
};

/* All zeroes is the start of a run. */
struct invariants {
    struct observation observations[REPLICAS_MAX + 1];
    struct durable_state disks[REPLICAS_MAX + 1];
    struct id_map leaders;             /* By term. */
    struct id_map entries;             /* By index and term. */
    struct committed_entry *committed; /* By index. */
    size_t committed_count, committed_capacity;
    struct membership members; /* The latest committed. */
    size_t least_majority, most_voters;
};

void invariants_observe(struct world *world, struct replica *replica);
void invariants_free(struct invariants *invariants);

/* Of the cells that the replica holds in that store now, but for tombstones. For the raft store,
 * also of its leases and the bounds of its history. */
uint64_t hash_store(struct replica *replica, Store store);
