/* The raft store at one replica: it takes requests, and applies the log.
 *
 * Every replica answers its own clients. It sends a write to the leader, again after each change
 * of leader, and replies when the write comes by in the log; the sessions absorb the repeats. It
 * serves a read from its own state, once that has reached the index that the leader vouched for. */
#pragma once

#include "server/core/machine/sessions.h"
#include "server/core/raft/raft.h"

struct raft_store {
    struct core *core;
    struct raft *raft;
    struct sessions sessions;
    struct arena scratch;

    struct id_map commands; /* By client and sequence. */
    struct list unsent, sent;
    struct list unasked, asked, confirmed; /* Reads. */

    /* Where `sent` and `asked` went. */
    uint64_t term;
    uint32_t leader;

    /* Set by a HASH_STATE entry. Applying stops there until the driver clears it. */
    uint64_t hash_wanted;
};

void raft_store_init(struct raft_store *store, struct core *core, struct raft *raft);
void raft_store_free(struct raft_store *store);

/* The request is valid, and its `client` is set. Every one gets one reply. */
void raft_store_submit(struct raft_store *store, const struct caller *caller,
                       const Request *request);

/* Applies one committed entry. False if there is none that it may. */
bool raft_store_apply_next(struct raft_store *store);

/* Passes requests to Raft, flushes it, and answers the reads that are ready. */
void raft_store_flush(struct raft_store *store);
void raft_store_tick(struct raft_store *store);
void raft_store_link_changed(struct raft_store *store, uint32_t peer);

/* A snapshot has replaced the keyspace. */
void raft_store_reload(struct raft_store *store);
