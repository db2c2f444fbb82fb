/* Operators' requests. Those for the leader are relayed to it, so any replica takes them. */
#include "server/node/internal.h"

Member **admin_list_members(const struct node *node, struct arena *arena, size_t *count)
{
    const struct membership *members = &node->raft.applied_members;
    Configuration *message = membership_to_message(members, arena);
    for (size_t i = 0; i < members->count; i++) {
        message->members[i]->address = (char *)peer_address_of(node, &members->members[i]);
        message->members[i]->store_id = 0; /* It marks batches in the log: no client may know it. */
    }
    *count = members->count;
    return message->members;
}

void admin_reply(struct link *link, const AdminReply *reply)
{
    Frame frame = native_frame(link);
    frame.admin_reply = (AdminReply *)reply;
    link_send_untagged(link, &frame);
}

static void report_status(struct link *link, AdminReply *reply)
{
    const struct node *node = link->node;
    const struct raft *raft = &node->raft;
    struct arena arena = {0};
    ReplicaStatus status = REPLICA_STATUS__INIT;
    status.id = node->core.self;
    status.cluster_id = node->identity.cluster_id;
    status.role = node_role(node);
    status.term = node->core.hard_state.term;
    status.leader = raft->leader;
    status.committed = raft->commit_index;
    status.applied = raft->last_applied;
    status.members = admin_list_members(node, &arena, &status.n_members);
    status.version = LIGHTCONE_VERSION;
    status.data_size = state_data_size(&node->state);
    status.tracing = node->spool != NULL;
    status.trace_backlog = node->spool != NULL ? spool_backlog(node->spool) : 0;
    status.epoch = raft->applied_members.epoch;
    status.settled = raft->applied_members.settled;
    status.writer = raft->applied_members.writer;
    status.verify_id = node->verification.done_id;
    status.verify_index = node->verification.done_index;
    status.verify_hash = node->verification.done_hash;
    reply->status = &status;
    admin_reply(link, reply);
    reply->status = NULL;
    arena_free(&arena);
}

static Outcome carry_out(struct node *node, const AdminRequest *request, struct error *why)
{
    struct raft *raft = &node->raft;
    struct address address;
    if (raft->role != RAFT_LEADER) {
        error_set(why, NO_LEADER_MESSAGE);
        return OUTCOME__UNAVAILABLE;
    }
    switch (request->action) {
    case ADMIN_ACTION__MEMBER_ADD:
        if (!address_parse(bytes_of_string(request->address), &address, why))
            return OUTCOME__INVALID;
        return raft_add_member(raft, request->replica, address.text, why);
    case ADMIN_ACTION__MEMBER_REMOVE: return raft_remove_member(raft, request->replica, why);
    case ADMIN_ACTION__LEADER_TRANSFER: return raft_transfer(raft, request->replica, why);
    case ADMIN_ACTION__VERIFY: return verification_request(node, request->verify_id, why);
    default:
        error_set(why, "Lightcone %s does not know that request", LIGHTCONE_VERSION);
        return OUTCOME__INVALID;
    }
}

static AdminReply answer(struct node *node, const AdminRequest *request, struct error *why)
{
    AdminReply reply = ADMIN_REPLY__INIT;
    why->message[0] = '\0';
    reply.sequence = request->sequence;
    reply.outcome = carry_out(node, request, why);
    reply.message = why->message;
    return reply;
}

void admin_receive(struct link *link, const AdminRequest *request)
{
    struct node *node = link->node;
    AdminReply reply = ADMIN_REPLY__INIT;
    reply.sequence = request->sequence;
    struct error why;
    if (request->action == ADMIN_ACTION__STATUS) {
        report_status(link, &reply);
    } else if (!access_allows(link->access, ACCESS_ADMIN, &why)) {
        admission_note_denial(link, why.message);
        reply.outcome = OUTCOME__DENIED;
        reply.message = why.message;
        admin_reply(link, &reply);
    } else if (request->action == ADMIN_ACTION__BACKUP) {
        backup_receive(link, request);
    } else if (node->core.linked[node->raft.leader] &&
               strlen(request->address) < ADDRESS_TEXT_MAX) {
        AdminRequest known =
            *request; /* Without fields unknown here, which could be of any size. */
        known.base.n_unknown_fields = 0;
        Relay relay = RELAY__INIT;
        relay.origin = link->id;
        relay.request = &known;
        peer_send(node, node->raft.leader, FRAME_RELAY, 0, &relay.base, 0);
    } else {
        reply = answer(node, request, &why);
        admin_reply(link, &reply);
    }
}

void admin_receive_relay(struct node *node, uint32_t from, const Relay *relay)
{
    if (relay->request != NULL) {
        struct error why;
        AdminReply reply = answer(node, relay->request, &why);
        Relay back = RELAY__INIT;
        back.origin = relay->origin;
        back.reply = &reply;
        peer_send(node, from, FRAME_RELAY, 0, &back.base, 0);
        return;
    }
    struct link *link = id_map_get(&node->links_by_id, relay->origin, 0);
    if (link != NULL && link->protocol == &native_protocol && relay->reply != NULL)
        admin_reply(link, relay->reply);
}
