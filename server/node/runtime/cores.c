#include "server/node/runtime/cores.h"

#include "proto/support/log.h"

void cores_free(struct cores *cores)
{
    if (!cores->are_running) return;
    registers_free(&cores->registers);
    raft_store_free(&cores->raft_store);
    raft_free(&cores->raft);
}

void cores_tick(struct cores *cores)
{
    REQUIRE(cores->are_running);
    raft_tick(&cores->raft);
    raft_store_tick(&cores->raft_store);
    registers_tick(&cores->registers);
}

bool cores_have_work(const struct cores *cores)
{
    return cores->are_running &&
           (cores->raft_store.has_work || registers_have_work(&cores->registers));
}

void cores_synced(struct cores *cores)
{
    REQUIRE(cores->are_running);
    raft_synced(&cores->raft);
    registers_synced(&cores->registers);
}

void cores_link_changed(struct cores *cores, uint32_t peer)
{
    REQUIRE(cores->are_running);
    raft_link_changed(&cores->raft, peer);
    raft_store_link_changed(&cores->raft_store, peer);
    registers_link_changed(&cores->registers, peer);
}

void cores_peer_recovered(struct cores *cores, uint32_t peer)
{
    REQUIRE(cores->are_running);
    raft_peer_recovered(&cores->raft, peer);
    raft_store_peer_recovered(&cores->raft_store, peer);
    registers_peer_recovered(&cores->registers, peer);
}

bool cores_are_congested(const struct cores *cores)
{
    return cores->are_running && (cores->raft.core->congested || raft_lacks_room(&cores->raft));
}

void cores_hand_over(struct cores *cores)
{
    struct error unused;
    uint32_t successor = raft_best_successor(&cores->raft);
    if (successor != 0) raft_transfer(&cores->raft, successor, &unused);
}

void cores_retire(struct cores *cores)
{
    cores->is_retiring = cores->raft.retiring = true;
    if (cores->are_running) cores_hand_over(cores);
}

void cores_retire_if_removed(struct cores *cores, uint32_t self, const struct membership *members)
{
    /* Ids are given in rising order, so one above the highest has not been added yet. */
    if (cores->is_retiring || self > members->highest_id || membership_find(members, self) != NULL)
        return;
    log_warning("replica %u has been removed from the cluster, and stops", self);
    cores_retire(cores);
}

Role cores_role(const struct cores *cores)
{
    if (cores->raft.role == RAFT_LEADER) return ROLE__LEADER;
    return cores->raft.role == RAFT_FOLLOWER ? ROLE__FOLLOWER : ROLE__CANDIDATE;
}
