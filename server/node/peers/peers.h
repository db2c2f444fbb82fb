/* The other replicas: keeping one link to each, and carrying the cores' messages over it.
 *
 * Messages to a peer arrive in order, and are lost only together with the link, of which the cores
 * are told. Vector clocks go on and come off here, outside the cores. */
#pragma once

#include "server/node/runtime/cores.h"
#include "server/node/transport/transport.h"

/* Members of two neighbouring memberships, newer ones that have dialled us, and seeds. */
#define PEERS_MAX (3 * MEMBERS_MAX)

struct peers;
struct peer;

struct peers_events {
    /* Starts a handshake. It ends in `peer_attach`, or in `peer_end_attempt`. */
    struct link *(*dial)(void *owner, const struct address *address);
    /* InstallSnapshot or its reply, in the current term. */
    void (*snapshot)(void *owner, uint32_t from, const RaftMessage *message);
    void (*relay)(void *owner, uint32_t from, const Relay *relay);
    void (*frame_handled)(void *owner);
    void (*unlinked)(void *owner, uint32_t id);
};

struct peers *peers_open(struct runtime *runtime, struct cores *cores,
                         const struct peers_events *events, void *owner);
void peers_close(struct peers *peers);

void peers_tick(struct peers *peers);

/* Tells the peers if the space on the disk, or its congestion, has changed. Call it each turn. */
void peers_report_disk(struct peers *peers);

/* Adds and drops peers as Raft's memberships say. Call it after entries were applied. */
void peers_follow_members(struct peers *peers);

/* The address that --cluster gives a member counts before the one that the cluster has stored. */
const char *peers_address_of(const struct peers *peers, const struct member *member);
void peers_override_address(struct peers *peers, uint32_t id, const char *address);

/* Each holds the message back until `after_batch` is synced, and drops it if there is no link. */
void peers_send_raft(struct peers *peers, uint32_t to, const RaftMessage *message,
                     uint64_t after_batch);
void peers_send_register(struct peers *peers, uint32_t to, const RegisterMessage *message,
                         uint64_t after_batch);
void peers_send_relay(struct peers *peers, uint32_t to, const Relay *relay);
void peers_release(struct peers *peers, uint64_t synced_batch);

/* The highest commit index that this replica has, or that any leader has announced. */
uint64_t peers_highest_commit(const struct peers *peers);

/* The rest is for forming a cluster and for handshakes. */

/* NULL if there is none. */
struct peer *peers_find(struct peers *peers, uint64_t id);
struct peer *peers_find_attempt(struct peers *peers, const struct link *link);

/* Finds or adds it, and dials it if it has an address. A seed has the id 0. NULL if there is no
 * room. */
struct peer *peers_add(struct peers *peers, uint32_t id, const char *address);

/* Logs it, unless it is one of the last two about that peer. `peer` is NULL for a non-member. */
void peers_warn(struct peers *peers, struct peer *peer, const char *about, const char *reason);

uint32_t peer_id(const struct peer *peer);
const char *peer_etcd_url(const struct peer *peer);
bool peer_is_linked(const struct peer *peer);
bool peer_was_heard(const struct peer *peer, uint64_t within_ms);
void peer_dial_now(struct peer *peer);
void peer_end_attempt(struct peer *peer);
void peer_attach(struct peer *peer, struct link *link, const Hello *hello);

/* A copy of a data directory has the original's ids, but not its boot id or its latest events.
 * These say whether the sender of `hello` is such a copy: beside the original, or after it. */
bool peer_runs_twice(const struct peer *peer, const Hello *hello);
bool peer_has_rolled_back(const struct peer *peer, const Hello *hello);
