/* Operators' requests. Those for the leader are relayed to it, so any replica takes them. */
#include "server/node/internal.h"

static uint64_t age_ms(const struct node *node, uint64_t then_us)
{
    uint64_t now_us = node_wall_us(node);
    return then_us != 0 && then_us < now_us ? (now_us - then_us) / 1000 : 0;
}

static ReplicaHealth describe_health(const struct node *node, struct arena *arena)
{
    const struct core *core = &node->runtime.core;
    const struct membership *members = &node->cores.raft.applied_members;
    ReplicaHealth health = REPLICA_HEALTH__INIT;
    health.disk_stalled = core_disk_hangs(core);
    health.full = core->full;
    health.space_level = core->space.own.level;
    if (cores_are_left_behind(&node->cores) && !space_is_full(core->space.own))
        health.space_level = SPACE_LEVEL__AT_RESERVE;
    health.space_outlook = core->space.own.outlook;
    health.linked = arena_allocate(arena, MEMBERS_MAX * sizeof *health.linked);
    for (size_t i = 0; i < members->count; i++) {
        uint32_t id = members->members[i].id;
        if (core->linked[id]) health.linked[health.n_linked++] = id;
    }
    const struct spool *spool = node_spool(node);
    if (spool == NULL) return health;
    struct spool_health trace = spool_health(spool);
    health.trace_lost_blocks = spool_lost_blocks(spool);
    health.trace_lost_age_ms = age_ms(node, trace.lost_at_us);
    health.trace_backlog_age_ms = age_ms(node, trace.waiting_since_us);
    health.has_collector = trace.has_reader;
    health.collector_problem = (char *)trace.reader_problem;
    return health;
}

ReplicaStatus *node_describe(const struct node *node, struct arena *arena)
{
    struct node_status summary = node_status(node);
    const struct membership *members = &node->cores.raft.applied_members;
    struct state_hash verified = verification_result(node->verification);
    ReplicaStatus *status = arena_allocate(arena, sizeof *status);
    *status = (ReplicaStatus)REPLICA_STATUS__INIT;
    status->id = summary.id;
    status->cluster_id = summary.cluster_id;
    status->role = summary.role;
    status->term = summary.term;
    status->leader = summary.leader;
    status->committed = summary.commit_index;
    status->applied = summary.last_applied;
    status->members = node_list_members(node, arena, &status->n_members);
    status->version = LIGHTCONE_VERSION;
    status->data_size = state_data_size(persistence_state(node->persistence));
    status->tracing = summary.is_tracing;
    status->trace_backlog = summary.is_tracing ? spool_backlog(node_spool(node)) : 0;
    status->epoch = members->epoch;
    status->settled = members->settled;
    status->feature_level = members->feature_level;
    status->writer = members->writer;
    status->verify_id = verified.id;
    status->verify_index = verified.index;
    status->verify_hash = verified.hash;
    status->health = arena_allocate(arena, sizeof *status->health);
    *status->health = describe_health(node, arena);
    status->diverged = arena_allocate(arena, MEMBERS_MAX * sizeof *status->diverged);
    status->n_diverged = verification_list_diverged(node->verification, status->diverged);
    return status;
}

static void report_status(const struct node *node, struct client *client, uint64_t sequence)
{
    struct arena arena = {0};
    AdminReply reply = ADMIN_REPLY__INIT;
    reply.sequence = sequence;
    reply.status = node_describe(node, &arena);
    client->events->admin_reply(client, &reply);
    arena_free(&arena);
}

static Outcome carry_out(struct node *node, const AdminRequest *request, struct error *why)
{
    struct raft *raft = &node->cores.raft;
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
    case ADMIN_ACTION__VERIFY:
        return verification_request(node->verification, request->verify_id, why);
    case ADMIN_ACTION__STATUS: /* These two are never relayed. */
    case ADMIN_ACTION__BACKUP:
    case ANY_UNKNOWN(ADMIN_ACTION):
        error_set(why, "Lightcone %s does not know that request", LIGHTCONE_VERSION);
        return OUTCOME__INVALID;
    }
}

/* The reply borrows from `why`. */
static AdminReply answer(struct node *node, const AdminRequest *request, struct error *why)
{
    AdminReply reply = ADMIN_REPLY__INIT;
    why->message[0] = '\0';
    reply.sequence = request->sequence;
    reply.outcome = carry_out(node, request, why);
    reply.message = why->message;
    return reply;
}

static void relay_to_leader(struct node *node, uint64_t origin, const AdminRequest *request)
{
    AdminRequest known = *request;
    known.base.n_unknown_fields = 0; /* They could be of any size. */
    Relay relay = RELAY__INIT;
    relay.origin = origin;
    relay.request = &known;
    peers_send_relay(node->peers, node->cores.raft.leader, &relay);
}

void node_administer(struct node *node, struct client *client, const AdminRequest *request)
{
    REQUIRE(node->cores.are_running && client->events->admin_reply != NULL);
    if (request->action == ADMIN_ACTION__STATUS) {
        report_status(node, client, request->sequence);
    } else if (request->action == ADMIN_ACTION__BACKUP) {
        online_backup_serve(node->backup, client, formation_cluster_id(node->formation), request);
    } else if (node->runtime.core.linked[node->cores.raft.leader] &&
               strlen(request->address) < ADDRESS_TEXT_MAX) {
        relay_to_leader(node, client->origin, request);
    } else {
        struct error why;
        AdminReply reply = answer(node, request, &why);
        client->events->admin_reply(client, &reply);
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
        peers_send_relay(node->peers, from, &back);
        return;
    }
    struct client *client = clients_find(node->clients, relay->origin);
    if (client != NULL && client->events->admin_reply != NULL && relay->reply != NULL)
        client->events->admin_reply(client, relay->reply);
}
