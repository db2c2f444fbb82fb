#include "client/core/handshake.h"

#include "proto/schema/operation.h"
#include "proto/wire/protocol_guess.h"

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
    hello.needs_place = client->needs_place;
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

#define USE_NATIVE_PORT "use a replica's --listen address"

static bool is_our_replica(const Hello *hello, uint64_t cluster_id, struct error *error)
{
    if (hello->party != PARTY__REPLICA || hello->id == 0 || hello->id > REPLICA_ID_MAX)
        return error_set(error, "it is not a replica: " USE_NATIVE_PORT);
    return cluster_id == 0 || handshake_same_cluster(hello->cluster_id, cluster_id, error);
}

bool handshake_same_cluster(uint64_t theirs, uint64_t ours, struct error *error)
{
    return theirs == ours ||
           error_set(error, "it belongs to cluster %016" PRIx64 ", not to %016" PRIx64, theirs,
                     ours);
}

static const char *describe_stranger(struct bytes received)
{
    switch (protocol_guess(received)) {
    case PROTOCOL_REDIS: return "it is a port for Redis clients: " USE_NATIVE_PORT;
    case PROTOCOL_HTTP: return "it is an HTTP port: " USE_NATIVE_PORT;
    case PROTOCOL_TLS: return "it needs TLS: give --tls-ca";
    case PROTOCOL_NATIVE:
    case PROTOCOL_UNKNOWN: break;
    }
    return "it does not speak Lightcone's protocol: " USE_NATIVE_PORT;
}

static void describe_refusal(const Hello *hello, uint64_t cluster_id, struct error *error)
{
    const char *advice = "";
    if (hello->party == PARTY__COLLECTOR) {
        advice = ": " USE_NATIVE_PORT;
    } else if (cluster_id != 0 && hello->cluster_id != 0 && hello->cluster_id != cluster_id) {
        advice = ": a client keeps to the first cluster that it meets, so check that replica's "
                 "data directory, or start a new client";
    }
    error_set(error, "%s%s",
              *hello->message != '\0' ? hello->message : outcome_name(hello->outcome), advice);
}

const Hello *handshake_check(const Frame *frame, struct bytes received, uint64_t cluster_id,
                             Outcome *refusal, struct error *error)
{
    const Hello *hello = frame != NULL ? frame->hello : NULL;
    *refusal = OUTCOME__INVALID;
    if (hello == NULL) {
        error_set(error, "%s", describe_stranger(received));
        return NULL;
    }
    if (hello->outcome != OUTCOME__OK) {
        *refusal = hello->outcome;
        describe_refusal(hello, cluster_id, error);
        return NULL;
    }
    return hello_check(frame, error) && is_our_replica(hello, cluster_id, error) ? hello : NULL;
}

bool handshake_needs_comparison(const Hello *hello, size_t endpoint_count)
{
    return endpoint_count > 1 && hello->n_members < endpoint_count;
}
