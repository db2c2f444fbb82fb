/* The protocol cores of one replica, and the events that concern them all. */
#pragma once

#include "server/core/machine/raft_store.h"
#include "server/core/registers/registers.h"

/* All zeroes is a replica that is not yet in a cluster. */
struct cores {
    bool are_running; /* The cluster has formed. Until then the next three are empty. */
    struct raft raft;
    struct raft_store raft_store;
    struct registers registers;

    bool is_retiring; /* The replica is about to stop, and takes no new requests. */
};

void cores_free(struct cores *cores);

void cores_tick(struct cores *cores);
/* Whether the last turn left work that needs no event to go on. */
bool cores_have_work(const struct cores *cores);
void cores_synced(struct cores *cores);
void cores_link_changed(struct cores *cores, uint32_t peer);
void cores_peer_recovered(struct cores *cores, uint32_t peer);

/* Whether they would drop the entries or writes that other replicas send. */
bool cores_are_congested(const struct cores *cores);

/* A leader hands over (Raft dissertation, 3.10), and tries again at each tick. */
void cores_retire(struct cores *cores);
void cores_hand_over(struct cores *cores);

/* Retires if this committed membership shows that replica `self` has been removed. */
void cores_retire_if_removed(struct cores *cores, uint32_t self, const struct membership *members);

Role cores_role(const struct cores *cores);

/* Raft has fallen behind for lack of disk space, so the disk counts as full whatever is free. */
static inline bool cores_are_left_behind(const struct cores *cores)
{
    return cores->are_running && raft_is_left_behind(&cores->raft);
}
