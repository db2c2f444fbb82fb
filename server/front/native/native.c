/* The first frame on the port: who is there, and whether a client may stay. */
#include "proto/wire/protocol_guess.h"
#include "server/front/native/internal.h"
#include "server/node/transport/hello.h"

#include <inttypes.h>
#include <stdlib.h>

struct native_front {
    struct front front;
    struct node *node;
};

static void advise_on_credentials(const struct access_policy *policy, const Hello *hello,
                                  struct error *why)
{
    struct error cause = *why;
    error_set(why, "%s: %s", cause.message,
              policy->token_count == 0 ? "give --tls-cert and --tls-key"
              : *hello->token == '\0'  ? "give --token-file, a file that holds one"
                                       : "use one from the replicas' --token-file");
}

static enum access authenticate(struct link *link, const Hello *hello, struct error *why)
{
    const struct access_policy *policy = admission_policy(link);
    enum access access = admission_authenticate(link, bytes_of_string(hello->token), why);
    if (access == ACCESS_NONE) advise_on_credentials(policy, hello, why);
    if (access == ACCESS_NONE || !access_is_guarded(policy)) return access;
    if (hello->secret.len == CLIENT_SECRET_SIZE &&
        access_client_id(bytes_of_field(hello->secret)) == hello->id)
        return access;
    error_set(why, "the client has not shown that the id %016" PRIx64 " is its own", hello->id);
    return ACCESS_NONE;
}

static Outcome admit(struct node *node, struct link *link, const Hello *hello, enum access access,
                     struct error *why)
{
    struct node_status status = node_status(node);
    if (!(hello->id & CLIENT_ID_BIT)) {
        error_set(why, "a client's id must have its highest bit set");
        return OUTCOME__INVALID;
    }
    if (!status.is_formed) {
        node_describe_wait(node, why);
        return OUTCOME__UNAVAILABLE;
    }
    if (hello->cluster_id != 0 && hello->cluster_id != status.cluster_id) {
        error_set(why, "this replica is of cluster %016" PRIx64 ", and the client of %016" PRIx64,
                  status.cluster_id, hello->cluster_id);
        return OUTCOME__DENIED;
    }
    if (!hello->needs_place && admission_is_full(link)) {
        admission_admit_guest(link, access);
        return OUTCOME__OK;
    }
    return admission_admit_client(link, access, why) ? OUTCOME__OK : OUTCOME__BUSY;
}

static void answer_client(struct node *node, struct link *link, const Hello *theirs)
{
    struct error why;
    enum access access = authenticate(link, theirs, &why);
    if (access == ACCESS_NONE) {
        hello_deny(link, &why);
        return;
    }
    struct node_status status = node_status(node);
    Outcome outcome = admit(node, link, theirs, access, &why);
    if (outcome != OUTCOME__OK) {
        hello_refuse(link, status.cluster_id, outcome, &why);
        return;
    }
    Frame rest = native_begin_requests(node, link, theirs->id);
    struct arena arena = {0};
    Hello hello = HELLO__INIT;
    hello.tracing = status.is_tracing;
    hello.members = node_list_members(node, &arena, &hello.n_members);
    hello_send(link, status.cluster_id, &hello, &rest);
    arena_free(&arena);
}

static void receive_hello(struct link *link, const Frame *frame)
{
    struct node *node = link->context;
    struct error why;
    if (!hello_check(frame, &why)) {
        hello_refuse(link, node_status(node).cluster_id, OUTCOME__INVALID, &why);
    } else if (frame->hello->party == PARTY__REPLICA) {
        node_accept_replica(node, link, frame->hello);
    } else if (frame->hello->party == PARTY__CLIENT) {
        answer_client(node, link, frame->hello);
    } else {
        error_set(&why, "this is a replica, not a collector: --collector takes kv-collector's "
                        "--listen address");
        hello_refuse(link, node_status(node).cluster_id, OUTCOME__INVALID, &why);
    }
}

static void receive_first_bytes(struct link *link, struct bytes bytes)
{
    static const struct link_protocol protocol = {
        .frame = receive_hello,
        .frame_size_max = HELLO_SIZE_MAX,
    };
    if (protocol_refuse_foreign(&link->outgoing, bytes, "a replica's port for kv-cli")) {
        link->is_ending = true;
        link_linger(link);
        link_touch(link);
        return;
    }
    link->protocol = &protocol;
    link_received(link, bytes);
}

static struct link *accept_link(struct front *front, void *channel, const char *name)
{
    static const struct link_protocol protocol = {.received = receive_first_bytes};
    struct node *node = CONTAINER_OF(front, struct native_front, front)->node;
    return link_accept(node_transport(node), channel, name, &protocol, node);
}

static void close_front(struct front *front)
{
    free(CONTAINER_OF(front, struct native_front, front));
}

struct front *native_front_open(struct node *node)
{
    struct native_front *native = allocate(sizeof *native);
    *native = (struct native_front){{.accept = accept_link, .close = close_front}, node};
    return &native->front;
}
