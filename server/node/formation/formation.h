/* Which cluster a data directory belongs to, and which other replicas belong to it too.
 *
 * A wiped replica looks like a new one, and would vote with no memory. So founders first meet and
 * record each other's random store ids, and the cluster's id is the hash of them all. Afterwards a
 * store that the members do not list is turned away. A joiner waits until the leader has listed
 * it. The cores start only once the replica is in a cluster. */
#pragma once

#include "server/node/peers/peers.h"
#include "server/node/persistence/persistence.h"
#include "server/storage/identity.h"

struct formation;

/* The id that a replica would run under; 0 if the settings do not fit that data directory. */
uint32_t formation_choose_id(const struct node_config *config, const struct identity *identity,
                             const char *directory, struct error *error);

/* The parts that it starts, and those through which it meets other replicas. */
struct formation_parts {
    struct runtime *runtime;
    struct cores *cores;
    struct transport *transport;
    struct persistence *persistence;
    struct peers *peers;
};

struct formation *formation_open(const struct formation_parts *parts, uint64_t boot_id);
void formation_close(struct formation *formation);

/* Recovers the data directory, and blocks while it does. Then it resumes the directory's cluster,
 * or begins to found or join one. */
bool formation_start(struct formation *formation, struct error *error);

/* Until the cores run. */
void formation_tick(struct formation *formation);
void formation_describe_wait(const struct formation *formation, struct error *description);

/* The node fails, now and at every start, if Raft has seen its history contradicted. */
void formation_check_history(struct formation *formation);

/* 0 until the cluster has formed. */
uint64_t formation_cluster_id(const struct formation *formation);

/* Where the cluster expects this replica, or NULL if that is not known yet. */
const char *formation_own_address(const struct formation *formation);

/* The two sides of a handshake between replicas. Each ends in `peer_attach` or a closed link. */
struct link *handshake_dial(struct formation *formation, const struct address *address);
void handshake_answer(struct formation *formation, struct link *link, const Hello *hello);
