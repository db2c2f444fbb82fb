#include "client/core/handshake.h"

#include "proto/schema/operation.h"

#include <inttypes.h>

struct bytes handshake_hello(struct frame_builder *builder, const struct client_identity *client,
                             uint64_t cluster_id)
{
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__CLIENT;
    hello.id = client->id;
    if (client->token != NULL) {
        hello.token = (char *)client->token;
        hello.secret = field_of_bytes(bytes_of(client->secret, sizeof client->secret));
    }
    hello.cluster_id = cluster_id;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    return frame_seal(builder, &frame);
}

struct bytes handshake_ask_status(struct frame_builder *builder)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.sequence = 1;
    request.action = ADMIN_ACTION__STATUS;
    Frame frame = FRAME__INIT;
    frame.admin_request = &request;
    return frame_seal(builder, &frame);
}

static bool is_our_replica(const Hello *hello, uint64_t cluster_id, struct error *error)
{
    if (hello->party != PARTY__REPLICA || hello->id == 0 || hello->id > REPLICA_ID_MAX)
        return error_set(error, "it is not a replica");
    return cluster_id == 0 || handshake_same_cluster(hello->cluster_id, cluster_id, error);
}

bool handshake_same_cluster(uint64_t theirs, uint64_t ours, struct error *error)
{
    return theirs == ours ||
           error_set(error, "it belongs to cluster %016" PRIx64 ", not to %016" PRIx64, theirs,
                     ours);
}

const Hello *handshake_check(const Frame *frame, uint64_t cluster_id, Outcome *refusal,
                             struct error *error)
{
    const Hello *hello = frame != NULL ? frame->hello : NULL;
    *refusal = OUTCOME__INVALID;
    if (hello == NULL) {
        error_set(error, "it does not speak Lightcone's protocol");
        return NULL;
    }
    if (hello->outcome != OUTCOME__OK) {
        *refusal = hello->outcome;
        error_set(error, "%s", *hello->message != '\0' ? hello->message : outcome_name(*refusal));
        return NULL;
    }
    return hello_check(frame, error) && is_our_replica(hello, cluster_id, error) ? hello : NULL;
}
