/* The calls about the cluster itself. */
#include "client/library/internal.h"
#include "client/library/translate.h"
#include "client/net/admin.h"
#include "proto/support/system.h"

const struct lightcone_cluster *lightcone_status(struct lightcone *client)
{
    if (client->working) return NULL;
    handle_begin_work(client);
    cluster_status_gather(&client->statuses, &client->loop, &client->endpoints,
                          handle_timeout_ms(client));
    handle_end_work(client);
    return translate_cluster_status(&client->statuses, 0);
}

static struct admin_target begin(struct lightcone *client)
{
    handle_begin_work(client);
    return (struct admin_target){&client->loop, &client->endpoints, handle_timeout_ms(client),
                                 client->silence_timeout_ms};
}

static const struct lightcone_result *end(struct lightcone *client, Outcome outcome,
                                          const struct error *why)
{
    handle_end_work(client);
    return handle_conclude(client, (enum lightcone_outcome)outcome,
                           outcome == OUTCOME__OK ? "" : why->message);
}

static const struct lightcone_result *change(struct lightcone *client, AdminAction action,
                                             uint32_t id, const char *address)
{
    if (client->working) return &handle_nested_call;
    struct admin_target target = begin(client);
    struct error why;
    struct address parsed;
    if (action == ADMIN_ACTION__MEMBER_ADD &&
        !address_parse(bytes_of_string(address), &parsed, &why))
        return end(client, OUTCOME__INVALID, &why);
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = action;
    request.replica = id;
    request.address = (char *)address;
    return end(client, admin_change(&target, &request, &why), &why);
}

const struct lightcone_result *lightcone_member_add(struct lightcone *client, uint32_t id,
                                                    const char *address)
{
    return change(client, ADMIN_ACTION__MEMBER_ADD, id, address != NULL ? address : "");
}

const struct lightcone_result *lightcone_member_remove(struct lightcone *client, uint32_t id)
{
    return change(client, ADMIN_ACTION__MEMBER_REMOVE, id, "");
}

const struct lightcone_result *lightcone_leader_transfer(struct lightcone *client, uint32_t id)
{
    return change(client, ADMIN_ACTION__LEADER_TRANSFER, id, "");
}

const struct lightcone_result *lightcone_backup(struct lightcone *client, lightcone_sink *sink,
                                                void *context)
{
    if (client->working) return &handle_nested_call;
    struct admin_target target = begin(client);
    struct error why;
    return end(client, admin_backup(&target, sink, context, &why), &why);
}

static bool is_hashing(const struct cluster_status *statuses, uint64_t verify_id)
{
    for (size_t i = 0; i < statuses->row_count; i++) {
        const ReplicaStatus *status = statuses->rows[i].status;
        if (status != NULL && status->verify_id != verify_id) return true;
    }
    return false;
}

const struct lightcone_result *lightcone_verify(struct lightcone *client,
                                                const struct lightcone_cluster **cluster)
{
    if (cluster != NULL) *cluster = NULL;
    if (client->working) return &handle_nested_call;
    struct admin_target target = begin(client);
    struct cluster_status *statuses = &client->statuses;
    struct error why;
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = ADMIN_ACTION__VERIFY;
    request.verify_id = system_random() | 1;

    /* Each gathering needs time of its own, or it would show sound replicas as silent. */
    uint64_t deadline_ms = monotonic_ms() + target.timeout_ms;
    uint64_t last_round_ms = target.timeout_ms / 8;
    target.timeout_ms -= target.timeout_ms / 2;
    bool begun = admin_change(&target, &request, &why) == OUTCOME__OK;
    do {
        admin_pause(&target);
        uint64_t now_ms = monotonic_ms();
        cluster_status_gather(statuses, target.loop, target.endpoints,
                              max_u64(deadline_ms, now_ms + last_round_ms) - now_ms);
    } while (begun && is_hashing(statuses, request.verify_id) &&
             monotonic_ms() + last_round_ms < deadline_ms);
    if (cluster != NULL) *cluster = translate_cluster_status(statuses, request.verify_id);
    return end(client,
               begun ? cluster_status_compare(statuses, request.verify_id, &why)
                     : OUTCOME__UNAVAILABLE,
               &why);
}
