/* Comparing replicas. A log entry makes each open a dump at that very index, which it then
 * hashes a little at a time while it goes on serving, and sends to the others.
 *
 * An operator can ask for that. The leader also does it by itself, seldom enough that hashing takes
 * a small share of the time however large the store is. */
#pragma once

#include "server/node/peers/peers.h"
#include "server/node/persistence/persistence.h"

/* The id of those that no operator asked for. Operators draw theirs at random. */
#define VERIFICATION_IN_BACKGROUND 1

struct verification;

struct state_hash {
    uint64_t id; /* As the operator named it. 0 if there is none yet. */
    uint64_t index, hash;
};

struct verification *verification_open(struct runtime *runtime, struct raft *raft,
                                       struct peers *peers, struct persistence *persistence);
void verification_close(struct verification *verification);

/* At the leader: proposes the entry. It answers like an AdminRequest. */
Outcome verification_request(struct verification *verification, uint64_t id, struct error *why);

/* The entry with that id has just been applied. */
void verification_begin(struct verification *verification, uint64_t id);
void verification_tick(struct verification *verification);
void verification_receive(struct verification *verification, uint32_t from,
                          const StateHash *theirs);

/* The members that differed from this replica when they were last compared. Returns how many. */
size_t verification_list_diverged(const struct verification *verification,
                                  uint32_t ids[MEMBERS_MAX]);

/* The last one that an operator asked for, and that was finished. */
struct state_hash verification_result(const struct verification *verification);
