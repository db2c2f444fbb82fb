/* What a node offers to fronts, which speak the clients' protocols.
 *
 * A front accepts links, and opens clients on them: see transport/link.h and clients/client.h. It
 * checks each request, and what the link's role allows, before it passes anything on. */
#pragma once

#include "server/node/clients/client.h"
#include "server/node/transport/admission.h"

struct node;

/* What the host knows of a front. Each kind embeds it. */
struct front {
    /* Somebody has dialled the front's port. */
    struct link *(*accept)(struct front *front, void *channel, const char *name);
    void (*close)(struct front *front); /* After `node_close`. */

    /* Its links go on when their input ends, so the host calls `link_input_ended` and not
     * `link_lost`. */
    bool outlives_input;
};

struct transport *node_transport(const struct node *node);
struct clients *node_clients(const struct node *node);

struct node_status {
    uint32_t id;
    uint64_t cluster_id;
    bool is_formed; /* Until then it takes no request, and Raft's state below is zero. */
    bool is_tracing, is_retiring;
    uint64_t clients_max;
    uint64_t now_ms, election_timeout_ms;

    Role role;
    uint32_t leader;
    uint64_t term, commit_index, last_applied;
    uint64_t revision, compacted_revision; /* 0 until revisions have begun. */
};

struct node_status node_status(const struct node *node);

/* Why the cluster has not formed yet. */
void node_describe_wait(const struct node *node, struct error *description);

/* The committed members, as a client may know them. They live in `arena`. */
Member **node_list_members(const struct node *node, struct arena *arena, size_t *count);

/* What `kv-cli status` is told. The cluster has formed. */
ReplicaStatus *node_describe(const struct node *node, struct arena *arena);

/* Where a member serves etcd's API, as it last said. Empty if that is not known. */
const char *node_etcd_url(const struct node *node, uint32_t id);

/* The answer comes through the client's `admin_reply`: at once, or from the leader. */
void node_administer(struct node *node, struct client *client, const AdminRequest *request);

/* Takes over an accepted link whose first frame is another replica's Hello. */
void node_accept_replica(struct node *node, struct link *link, const Hello *hello);

/* From the host, so that a simulated run can be repeated. */
uint64_t node_random(struct node *node);
uint64_t node_wall_us(const struct node *node);
