/* Comparing replicas. A log entry makes each take a checkpoint at that very index, which it then
 * hashes a little at a time while it goes on serving. */
#pragma once

#include "server/core/raft/raft.h"
#include "server/node/runtime/runtime.h"

struct verification;

struct state_hash {
    uint64_t id; /* As the operator named it. 0 if there is none yet. */
    uint64_t index, hash;
};

struct verification *verification_open(struct runtime *runtime, struct raft *raft);
void verification_close(struct verification *verification);

/* At the leader: proposes the entry. It answers like an AdminRequest. */
Outcome verification_request(struct verification *verification, uint64_t id, struct error *why);

/* The checkpoint that is about to begin is at the entry with that id. 0 if it is for no entry. */
void verification_await(struct verification *verification, uint64_t id);
void verification_checkpointed(struct verification *verification);
void verification_tick(struct verification *verification);

/* The last one that was finished. */
struct state_hash verification_result(const struct verification *verification);
