/* The leader's side of InstallSnapshot (Raft dissertation, 5.1), for a follower that needs entries
 * which the log no longer has. It streams a dump of its state, one acknowledged chunk at a time, so
 * a transfer takes one chunk of memory however large the data is. */
#pragma once

#include "server/node/persistence/persistence.h"

struct snapshot_sender;

struct snapshot_sender *snapshot_sender_open(struct runtime *runtime, struct raft *raft,
                                             struct persistence *persistence);
void snapshot_sender_close(struct snapshot_sender *sender);

/* Begins the transfers that are needed, and abandons those that have gone stale. */
void snapshot_sender_tick(struct snapshot_sender *sender);
void snapshot_sender_receive(struct snapshot_sender *sender, uint32_t from,
                             const RaftMessage *reply);
void snapshot_sender_abandon(struct snapshot_sender *sender, uint32_t follower);

/* Followers will want the entries after this index once they have their snapshots. */
uint64_t snapshot_sender_oldest_index(const struct snapshot_sender *sender);
