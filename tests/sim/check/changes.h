/* Every change that the raft store has committed, by revision. The first replica to apply a change
 * supplies it, and the history of every other must agree. Clients' results are checked against it.
 */
#pragma once

#include "server/core/keyspace.h"

struct replica;
struct world;

struct key_change {
    struct bytes key;
    struct cell cell;
};

/* It has no changes here if a compaction took it in the very turn that made it. */
struct revision {
    struct key_change *changes;
    size_t count, capacity;
};

/* All zeroes is the start of a run. */
struct changes {
    struct revision *revisions;
    size_t count, capacity;
    uint64_t compacted; /* The highest on any replica. */
    uint64_t imported;  /* Likewise. The keys of a finished import count as changes of it. */
};

static inline uint64_t changes_first_revision(const struct changes *changes)
{
    return max_u64(changes->imported, 2);
}

/* Takes the replica's history after `*seen`, and moves that on. */
void changes_observe(struct world *world, struct replica *replica, uint64_t *seen);

/* The replica's keys must be as the changes left them, and their leases must exist. */
void changes_check_keys(struct replica *replica);
void changes_forget(struct changes *changes);

/* NULL if it is not known. */
const struct revision *changes_of(const struct changes *changes, uint64_t revision);

/* Finds the key's last change up to that point, or NULL. False if that is not known. */
bool changes_find(const struct changes *changes, struct bytes key, struct point at,
                  const struct key_change **found);

bool change_is_shown_by(const struct key_change *change, const KeyValue *shown, bool with_value);
