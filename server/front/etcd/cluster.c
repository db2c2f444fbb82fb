/* What etcd's clients ask about the cluster itself. A member's id is the replica's. */
#include "server/front/etcd/internal.h"

#include <stdio.h>

#define MOVE_TIMEOUT_ELECTIONS 10

bool cluster_is_usable(const struct etcd_connection *connection, struct error *why)
{
    struct node *node = connection->front->node;
    struct node_status status = node_status(node);
    if (status.revision != 0) return true;
    Request any = REQUEST__INIT;
    any.action = ACTION__READ_TXN;
    if (!status.is_formed) {
        node_describe_wait(node, why);
        return false;
    }
    return client_check_feature(&connection->client, &any, why) == OUTCOME__OK;
}

/* NULL if the call has failed. */
static const ReplicaStatus *describe(struct call *call)
{
    struct node *node = call_node(call);
    if (node_status(node).is_formed) return node_describe(node, &call->arena);
    struct error why;
    node_describe_wait(node, &why);
    call_fail(call, GRPC_UNAVAILABLE, why.message);
    return NULL;
}

static void respond(struct call *call, const ProtobufCMessage *message)
{
    response_send_message(call, node_status(call_node(call)).revision, message);
}

static char **list_of(struct arena *arena, const char *start, const char *rest)
{
    size_t size = strlen(start) + strlen(rest) + 1;
    char **list = arena_allocate(arena, sizeof *list);
    *list = arena_allocate(arena, size);
    snprintf(*list, size, "%s%s", start, rest);
    return list;
}

/* A replica that listens on all its addresses is reached at the host that its peers use. */
static char **client_urls(struct arena *arena, const char *url, const char *peer_address)
{
    const char *host = strstr(url, "://");
    const char *port = strrchr(url, ':');
    struct address peer;
    struct error unused;
    if (host == NULL || !address_parse(bytes_of_string(peer_address), &peer, &unused) ||
        (strncmp(host, "://0.0.0.0:", 11) != 0 && strncmp(host, "://[::]:", 8) != 0))
        return list_of(arena, url, "");
    char start[sizeof "https://" + ADDRESS_TEXT_MAX];
    snprintf(start, sizeof start, "%.*s://%.*s", (int)(host - url), url,
             (int)(strrchr(peer.text, ':') - peer.text), peer.text);
    return list_of(arena, start, port);
}

void member_list_take(struct call *call, const void *message)
{
    (void)message;
    const ReplicaStatus *status = describe(call);
    if (status == NULL) return;
    Etcd__Member members[MEMBERS_MAX];
    Etcd__Member *list[MEMBERS_MAX];
    char names[MEMBERS_MAX][sizeof "replica-4294967295"];
    REQUIRE(status->n_members <= MEMBERS_MAX);
    for (size_t i = 0; i < status->n_members; i++) {
        const Member *known = status->members[i];
        const char *url = node_etcd_url(call_node(call), known->id);
        Etcd__Member *member = list[i] = &members[i];
        *member = (Etcd__Member)ETCD__MEMBER__INIT;
        member->id = known->id;
        snprintf(member->name = names[i], sizeof names[i], "replica-%u", known->id);
        member->islearner = known->learner;
        member->peerurls = list_of(&call->arena, "lightcone://", known->address);
        member->n_peerurls = 1;
        member->clienturls = client_urls(&call->arena, url, known->address);
        member->n_clienturls = url[0] != '\0';
    }
    Etcd__MemberListResponse response = ETCD__MEMBER_LIST_RESPONSE__INIT;
    response.members = list;
    response.n_members = status->n_members;
    respond(call, &response.base);
}

static const Member *find_member(const ReplicaStatus *status, uint64_t id)
{
    for (size_t i = 0; i < status->n_members; i++) {
        if (status->members[i]->id == id) return status->members[i];
    }
    return NULL;
}

static bool lacks_space(const ReplicaStatus *status)
{
    return status->health->full || status->health->space_level == SPACE_LEVEL__AT_RESERVE ||
           status->health->space_level == SPACE_LEVEL__EXHAUSTED;
}

void status_take(struct call *call, const void *message)
{
    (void)message;
    const ReplicaStatus *status = describe(call);
    if (status == NULL) return;
    const Member *self = find_member(status, status->id);
    char *errors[3];
    Etcd__StatusResponse response = ETCD__STATUS_RESPONSE__INIT;
    response.version = ETCD_VERSION;
    response.dbsize = response.dbsizeinuse = (int64_t)status->data_size;
    response.leader = status->leader;
    response.raftindex = status->committed;
    response.raftterm = status->term;
    response.raftappliedindex = status->applied;
    response.islearner = self != NULL && self->learner;
    response.errors = errors;
    if (status->leader == 0) errors[response.n_errors++] = "etcdserver: no leader";
    if (lacks_space(status)) errors[response.n_errors++] = "alarm:NOSPACE";
    if (status->n_diverged > 0) errors[response.n_errors++] = "alarm:CORRUPT";
    respond(call, &response.base);
}

/* An alarm here is a present state of this replica. It ends with its cause, so there is nothing to
 * disarm. */
void alarm_take(struct call *call, const void *message)
{
    const Etcd__AlarmRequest *asked = message;
    if (asked->action == ETCD__ALARM_REQUEST__ACTION__ACTIVATE) {
        call_fail(call, GRPC_UNIMPLEMENTED,
                  "Lightcone raises its alarms by itself: limit the store with --max-data-size");
        return;
    }
    const ReplicaStatus *status = describe(call);
    if (status == NULL) return;
    const bool is_raised[] = {
        [ETCD__ALARM_TYPE__NOSPACE] = lacks_space(status),
        [ETCD__ALARM_TYPE__CORRUPT] = status->n_diverged > 0,
    };
    Etcd__AlarmMember alarms[COUNT_OF(is_raised)];
    Etcd__AlarmMember *list[COUNT_OF(is_raised)];
    Etcd__AlarmResponse response = ETCD__ALARM_RESPONSE__INIT;
    response.alarms = list;
    for (Etcd__AlarmType type = 0; type < COUNT_OF(is_raised); type++) {
        if (asked->action != ETCD__ALARM_REQUEST__ACTION__GET || !is_raised[type] ||
            (asked->alarm != ETCD__ALARM_TYPE__NONE && asked->alarm != type))
            continue;
        Etcd__AlarmMember *alarm = list[response.n_alarms++] = &alarms[type];
        *alarm = (Etcd__AlarmMember)ETCD__ALARM_MEMBER__INIT;
        alarm->memberid = status->id;
        alarm->alarm = type;
    }
    respond(call, &response.base);
}

/* Free space returns to the file system by itself. */
void defragment_take(struct call *call, const void *message)
{
    (void)message;
    response_send_bare(call, node_status(call_node(call)).revision);
}

struct leader_move {
    uint32_t target;
    uint64_t deadline_ms;
};

void move_leader_take(struct call *call, const void *message)
{
    const ReplicaStatus *status = describe(call);
    if (status == NULL) return;
    const Member *target =
        find_member(status, ((const Etcd__MoveLeaderRequest *)message)->targetid);
    if (target == NULL || target->learner) {
        call_fail(call, ETCD_BAD_TRANSFEREE);
        return;
    }
    struct node_status now = node_status(call_node(call));
    struct leader_move *move = call->state = arena_allocate(&call->arena, sizeof *move);
    *move = (struct leader_move){target->id,
                                 now.now_ms + MOVE_TIMEOUT_ELECTIONS * now.election_timeout_ms};
}

void move_leader_resume(struct call *call)
{
    const struct leader_move *move = call->state;
    if (move == NULL) return;
    struct node_status status = node_status(call_node(call));
    if (status.leader == move->target) {
        response_send_bare(call, status.revision);
    } else if (status.now_ms >= move->deadline_ms) {
        call_fail(call, GRPC_UNAVAILABLE,
                  "etcdserver: request timed out, leader transfer took too long");
    } else {
        AdminRequest request = ADMIN_REQUEST__INIT;
        request.action = ADMIN_ACTION__LEADER_TRANSFER;
        request.replica = move->target;
        node_administer(call_node(call), &call->connection->client, &request);
    }
}

void version_answer(struct call *call)
{
    call_answer_page(call, grpc_http_status(GRPC_OK), "application/json",
                     bytes_of_string("{\"etcdserver\":\"" ETCD_VERSION
                                     "\",\"etcdcluster\":\"" ETCD_VERSION
                                     "\",\"lightcone\":\"" LIGHTCONE_VERSION "\"}"));
}

/* Anybody may ask, and the reason can name replicas. So a guarded replica keeps it to itself. */
void health_answer(struct call *call)
{
    const struct etcd_options *options = &call->connection->front->options;
    struct error why = {.message = ""};
    bool is_healthy =
        options->is_ready(options->owner, &why) && cluster_is_usable(call->connection, &why);
    bool is_guarded = access_is_guarded(admission_policy(call_link(call)));
    struct buffer body = {0};
    struct json_writer json = {.out = &body};
    json_begin_object(&json, NULL);
    json_put_string(&json, "health", is_healthy ? "true" : "false");
    json_put_string(&json, "reason", is_healthy ? "" : is_guarded ? "not ready" : why.message);
    json_end_object(&json);
    call_answer_page(call, grpc_http_status(is_healthy ? GRPC_OK : GRPC_UNAVAILABLE),
                     "application/json", buffer_bytes(&body));
    buffer_free(&body);
}
