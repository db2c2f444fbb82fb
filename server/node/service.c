#include "server/node/internal.h"

struct transport *node_transport(const struct node *node)
{
    return node->transport;
}

struct clients *node_clients(const struct node *node)
{
    return node->clients;
}

struct node_status node_status(const struct node *node)
{
    const struct runtime *runtime = &node->runtime;
    const struct raft *raft = &node->cores.raft;
    const struct revisions *revisions =
        node->cores.are_running ? runtime->core.keyspace->revisions : NULL;
    return (struct node_status){
        .id = runtime->core.self,
        .cluster_id = formation_cluster_id(node->formation),
        .is_formed = node->cores.are_running,
        .is_tracing = runtime->tracing.spool != NULL,
        .is_retiring = node->cores.is_retiring,
        .clients_max = runtime->config.admission.clients_max,
        .now_ms = runtime_now_ms(runtime),
        .election_timeout_ms = runtime->core.settings.election_timeout_ms,
        .role = cores_role(&node->cores),
        .leader = raft->leader,
        .term = runtime->core.hard_state.term,
        .commit_index = raft->commit_index,
        .last_applied = raft->last_applied,
        .revision = revisions != NULL ? revisions->current : 0,
        .compacted_revision = revisions != NULL ? revisions->compacted : 0,
    };
}

void node_describe_wait(const struct node *node, struct error *description)
{
    formation_describe_wait(node->formation, description);
}

Member **node_list_members(const struct node *node, struct arena *arena, size_t *count)
{
    const struct membership *members = &node->cores.raft.applied_members;
    Configuration *message = membership_to_message(members, arena);
    for (size_t i = 0; i < members->count; i++) {
        message->members[i]->address = (char *)peers_address_of(node->peers, &members->members[i]);
        message->members[i]->store_id = 0; /* It marks batches in the log: no client may know it. */
    }
    *count = members->count;
    return message->members;
}

const char *node_etcd_url(const struct node *node, uint32_t id)
{
    if (id == node->runtime.core.self) return node->runtime.config.etcd_url;
    const struct peer *peer = peers_find(node->peers, id);
    return peer != NULL ? peer_etcd_url(peer) : "";
}

void node_accept_replica(struct node *node, struct link *link, const Hello *hello)
{
    handshake_answer(node->formation, link, hello);
}

uint64_t node_random(struct node *node)
{
    return runtime_random(&node->runtime);
}

uint64_t node_wall_us(const struct node *node)
{
    return node->runtime.core.wall_us;
}
