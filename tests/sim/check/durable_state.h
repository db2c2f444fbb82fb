/* What a replica would find if it lost power now. It is read from the simulated platters and the
 * database, and owes nothing to what the node believes that it has synced. */
#pragma once

#include "server/core/durable.h"
#include "tests/sim/world/client.h"

struct replica;

/* All zeroes is an empty disk. */
/* The part that the last checkpoint holds. */
struct stored_state {
    uint64_t manifest_hash; /* 0 if there is none. */
    uint64_t applied;
    uint64_t timestamps[STORE_COUNT][KEYS_MAX];
};

struct durable_state {
    struct stored_state stored;
    uint64_t store_id;
    uint64_t read_at_version; /* The disk's `durable_version` then. */

    uint64_t last_batch;
    struct hard_state hard_state;
    uint64_t checkpoint_index;
    uint64_t last_index;
    uint64_t *terms; /* By index, through `last_index`. 0 where the log has no entry. */
    size_t term_capacity;
    uint64_t timestamps[STORE_COUNT][KEYS_MAX];
};

/* Reads the disk again if it has changed. */
void durable_state_refresh(struct durable_state *state, struct replica *replica);
void durable_state_free(struct durable_state *state);

/* A checkpoint holds committed entries only, so the term does not matter there. */
static inline bool durable_state_has_entry(const struct durable_state *state, uint64_t index,
                                           uint64_t term)
{
    return index <= state->checkpoint_index ||
           (index <= state->last_index && state->terms[index] == term);
}
