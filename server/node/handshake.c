/* The first frame each way: who is there, and whether it may stay.
 *
 * Of two replicas, the higher id's call becomes their link; a new member knows where the old ones
 * are, and they may not know of it. The lower id calls too, only to be called back at once and to
 * hear if it is no longer wanted. */
#include "server/node/internal.h"

#include <inttypes.h>

static void send_hello(struct link *link, Hello *hello, Frame *frame)
{
    const struct node *node = link->node;
    hello->wire_version = WIRE_VERSION;
    hello->party = PARTY__REPLICA;
    hello->id = node->core.self;
    hello->cluster_id = node->identity.cluster_id;
    frame->hello = hello;
    link_send_untagged(link, frame);
    if (hello->outcome != OUTCOME__OK) link->is_ending = true;
}

static void refuse(struct link *link, Outcome outcome, const struct error *why)
{
    Hello hello = HELLO__INIT;
    Frame frame = FRAME__INIT;
    hello.outcome = outcome;
    hello.message = (char *)why->message;
    send_hello(link, &hello, &frame);
}

static void greet_replica(struct link *link, Outcome outcome, const char *message, bool is_outdated)
{
    const struct node *node = link->node;
    struct arena arena = {0};
    Hello hello = HELLO__INIT;
    Frame frame = FRAME__INIT;
    hello.outcome = outcome;
    hello.message = (char *)message;
    hello.is_outdated = is_outdated;
    hello.addressee = link->was_dialled ? link->peer->id : 0;
    if (link->was_dialled) hello.token = (char *)node->config.admission.policy.replica_token;
    hello.store_id = node->identity.store_id;
    hello.backup_id = node->identity.backup_id;
    hello.boot_id = node->boot_id;
    hello.incarnation = node->trailer.incarnation;
    hello.counter = node->recorder.counter;
    hello.configuration = membership_to_message(
        node->is_formed ? &node->raft.applied_members : &node->founders, &arena);
    send_hello(link, &hello, &frame);
    arena_free(&arena);
}

void handshake_greet(struct link *link)
{
    greet_replica(link, OUTCOME__OK, "", false);
}

static void deny(struct link *link, const struct error *why)
{
    admission_note_denial(link, why->message);
    Hello hello = HELLO__INIT;
    Frame frame = FRAME__INIT;
    hello.wire_version = WIRE_VERSION; /* It learns nothing else about us. */
    hello.party = PARTY__REPLICA;
    hello.outcome = OUTCOME__DENIED;
    hello.message = (char *)why->message;
    frame.hello = &hello;
    link_send_untagged(link, &frame);
    link->is_ending = true;
}

static enum access identify_client(const struct link *link, const Hello *hello, struct error *why)
{
    const struct access_policy *policy = &link->node->config.admission.policy;
    enum access access =
        access_of_client(policy, &link->certificate, bytes_of_string(hello->token), why);
    if (access == ACCESS_NONE || !access_is_guarded(policy)) return access;
    if (hello->secret.len == CLIENT_SECRET_SIZE &&
        access_client_id(bytes_of_field(hello->secret)) == hello->id)
        return access;
    error_set(why, "the client has not shown that the id %016" PRIx64 " is its own", hello->id);
    return ACCESS_NONE;
}

/* Without TLS only the side that dials proves anything. */
static bool identify_replica(const struct link *link, const Hello *hello, struct error *why)
{
    const struct access_policy *policy = &link->node->config.admission.policy;
    return (link->was_dialled && !policy->has_tls) ||
           access_check_replica(policy, &link->certificate, bytes_of_string(hello->token),
                                hello->id, why);
}

static void welcome_client(struct link *link, const Hello *theirs)
{
    struct node *node = link->node;
    struct error why;
    enum access access = identify_client(link, theirs, &why);
    if (access == ACCESS_NONE) {
        deny(link, &why);
    } else if (!(theirs->id & CLIENT_ID_BIT)) {
        error_set(&why, "a client's id must have its highest bit set");
        refuse(link, OUTCOME__INVALID, &why);
    } else if (!node->is_formed) {
        formation_describe_wait(node, &why);
        refuse(link, OUTCOME__UNAVAILABLE, &why);
    } else if (theirs->cluster_id != 0 && theirs->cluster_id != node->identity.cluster_id) {
        error_set(&why, "this replica is of cluster %016" PRIx64 ", and the client of %016" PRIx64,
                  node->identity.cluster_id, theirs->cluster_id);
        refuse(link, OUTCOME__DENIED, &why);
    } else if (!admission_admit(link, access, &why)) {
        refuse(link, OUTCOME__BUSY, &why);
    } else {
        link->protocol = &native_protocol;
        link->party = theirs->id;
        struct arena arena = {0};
        Hello hello = HELLO__INIT;
        Frame frame = native_frame(link);
        hello.tracing = node->spool != NULL;
        hello.members = admin_list_members(node, &arena, &hello.n_members);
        send_hello(link, &hello, &frame);
        arena_free(&arena);
    }
}

static Outcome check_member(struct node *node, const Hello *hello, struct error *why)
{
    uint32_t id = (uint32_t)hello->id;
    const struct member *member = membership_find(&node->raft.applied_members, id);
    if (member == NULL && id <= node->raft.applied_members.highest_id) {
        error_set(why, "replica %u was removed from cluster %016" PRIx64, id,
                  node->identity.cluster_id);
        return OUTCOME__DENIED;
    }
    if (member != NULL && member->store_id != 0 && member->store_id != hello->store_id) {
        error_set(why,
                  "replica %u of cluster %016" PRIx64 " is store %016" PRIx64 ", not %016" PRIx64
                  ": a wiped replica must be replaced",
                  id, node->identity.cluster_id, member->store_id, hello->store_id);
        return OUTCOME__DENIED;
    }
    if (hello->cluster_id != 0)
        return OUTCOME__OK; /* Listed, if perhaps in entries that we lack. */
    raft_bind_member(&node->raft, id, hello->store_id);
    return OUTCOME__UNAVAILABLE;
}

/* A copy of a data directory has the original's ids, but not its boot id or its latest events. */
static bool has_a_twin(const struct node *node, const struct peer *peer, const Hello *hello)
{
    return peer->link != NULL && peer->boot_id != hello->boot_id &&
           node->core.now_ms - peer->link->heard_ms < 2 * node->config.core.election_timeout_ms;
}

static bool is_outdated(const struct node *node, const struct peer *peer, const Hello *hello)
{
    return peer != NULL && hello->cluster_id == node->identity.cluster_id &&
           !has_a_twin(node, peer, hello) && peer->boot_id != hello->boot_id &&
           hello->counter <= peer->last_counter;
}

static Outcome check_not_a_copy(struct node *node, const Hello *hello, struct error *why)
{
    const struct peer *peer = peer_find(node, (uint32_t)hello->id);
    if (peer == NULL) return OUTCOME__OK;
    bool is_live = has_a_twin(node, peer, hello);
    if (!is_live && !is_outdated(node, peer, hello)) return OUTCOME__OK;
    error_set(why,
              "replica %u of cluster %016" PRIx64 " (store %016" PRIx64
              ") %s: is its data directory a copy?",
              peer->id, node->identity.cluster_id, hello->store_id,
              is_live ? "is running already" : "has gone back in time");
    return OUTCOME__DENIED;
}

/* UNAVAILABLE is no complaint: one of the two is not ready, and they will try again. */
static Outcome judge_replica(struct node *node, const Hello *hello, struct error *why)
{
    struct membership theirs;
    if (hello->id == 0 || hello->id > REPLICA_ID_MAX || hello->store_id == 0 ||
        !membership_from_message(hello->configuration, &theirs)) {
        error_set(why, "the greeting is not a replica's");
        return OUTCOME__INVALID;
    }
    if (node->is_formed && hello->cluster_id != 0 &&
        hello->cluster_id != node->identity.cluster_id) {
        error_set(why,
                  "replica %u is of cluster %016" PRIx64 ", and replica %" PRIu64
                  " of cluster %016" PRIx64,
                  node->core.self, node->identity.cluster_id, hello->id, hello->cluster_id);
        return OUTCOME__DENIED;
    }
    if (hello->addressee != 0 && hello->addressee != node->core.self) {
        error_set(why, "that address is replica %u's, not replica %u's", node->core.self,
                  hello->addressee);
        return OUTCOME__DENIED;
    }
    if (hello->id == node->core.self) {
        error_set(why, "two replicas have the id %u", node->core.self);
        return OUTCOME__DENIED;
    }
    if (!node->is_formed) formation_meet(node, hello, &theirs);
    if (!node->is_formed) return OUTCOME__UNAVAILABLE;
    if (hello->cluster_id != 0) node_note_members(node, &theirs);
    Outcome outcome = check_member(node, hello, why);
    return outcome == OUTCOME__OK ? check_not_a_copy(node, hello, why) : outcome;
}

static void answer_replica(struct link *link, const Hello *hello)
{
    struct node *node = link->node;
    struct error why = {""};
    if (!identify_replica(link, hello, &why)) {
        deny(link, &why);
        return;
    }
    Outcome outcome = judge_replica(node, hello, &why);
    struct peer *peer = peer_find(node, (uint32_t)min_u64(hello->id, UINT32_MAX));
    if (outcome == OUTCOME__OK && hello->id > node->core.self) {
        peer = peer_ensure(node, (uint32_t)hello->id, "");
    } else if (outcome == OUTCOME__OK || outcome == OUTCOME__UNAVAILABLE) {
        outcome = OUTCOME__UNAVAILABLE;
        if (peer != NULL && node->is_formed && hello->id < node->core.self) peer->dial_at_ms = 0;
    } else if (peer != NULL) {
        peer_complain(peer, "refused", why.message);
    } else {
        peer_complain(&node->stranger, "refused", why.message);
    }
    if (outcome == OUTCOME__OK && peer == NULL) outcome = OUTCOME__UNAVAILABLE;
    greet_replica(link, outcome, why.message,
                  outcome == OUTCOME__DENIED && node->is_formed && is_outdated(node, peer, hello));
    if (outcome != OUTCOME__OK) return;
    admission_forget(link);
    peer_attach(peer, link, hello);
}

static void hear_answer(struct link *link, const Hello *hello)
{
    struct peer *peer = link->peer;
    struct error why = {""};
    Outcome ours = OUTCOME__DENIED;
    if (hello->party != PARTY__REPLICA) {
        error_set(&why, "it is no replica");
    } else if (hello->configuration != NULL && identify_replica(link, hello, &why)) {
        ours = judge_replica(link->node, hello, &why);
    }
    if (link->is_closed) return; /* The cluster has formed, and this was a call to a seed. */
    if (ours == OUTCOME__OK && hello->outcome == OUTCOME__OK && hello->id == peer->id) {
        peer_attach(peer, link, hello);
        return;
    }
    if (ours == OUTCOME__OK && hello->is_outdated) formation_condemn(link->node);
    const char *complaint = hello->message[0] != '\0' ? hello->message : why.message;
    if (complaint[0] != '\0') peer_complain(peer, "cannot link with", complaint);
    link->is_ending = true;
    link_close(link, "declined");
}

static void receive_hello(struct link *link, const Frame *frame)
{
    struct error why;
    if (!hello_check(frame, &why)) {
        if (link->was_dialled) {
            link_close(link, why.message);
        } else {
            refuse(link, OUTCOME__INVALID, &why);
        }
    } else if (link->was_dialled) {
        hear_answer(link, frame->hello);
    } else if (frame->hello->party == PARTY__REPLICA) {
        answer_replica(link, frame->hello);
    } else if (frame->hello->party == PARTY__CLIENT) {
        welcome_client(link, frame->hello);
    } else {
        error_set(&why, "this is a replica, not a collector");
        refuse(link, OUTCOME__INVALID, &why);
    }
}

static void handshake_closed(struct link *link, const char *reason)
{
    struct peer *peer = link->peer;
    if (peer == NULL || peer->attempt != link) return;
    peer->attempt = NULL;
    /* While a cluster starts, a replica that is not up yet is no news. */
    bool is_news = link->node->is_formed || link->has_failed_tls;
    if (!link->is_ending && peer->link == NULL && is_news && !link->node->has_hung_up)
        peer_complain(peer, "cannot reach", reason);
}

const struct link_protocol handshake_protocol = {
    .frame = receive_hello,
    .frame_size_max = HELLO_SIZE_MAX,
    .closed = handshake_closed,
};
