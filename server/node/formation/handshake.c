/* The first frame each way between two replicas: who is there, and whether it may stay.
 *
 * The higher id's call becomes their link, because a new member knows where the old ones are and
 * they may not know of it. The lower id calls too, only to be called back at once and to hear if it
 * is no longer wanted. */
#include "server/node/formation/internal.h"
#include "server/node/transport/admission.h"
#include "server/node/transport/hello.h"

#include <inttypes.h>

/* `hello` holds the outcome. The rest says who this replica is. */
static void greet(const struct formation *formation, struct link *link, Hello *hello)
{
    const struct cores *cores = formation->cores;
    struct arena arena = {0};
    hello->store_id = formation->identity.store_id;
    hello->backup_id = formation->identity.backup_id;
    hello->boot_id = formation->boot_id;
    hello->etcd_url = formation->runtime->config.etcd_url;
    hello->incarnation = persistence_recovered(formation->persistence)->incarnation;
    hello->counter = formation->runtime->tracing.recorder.counter;
    hello->configuration = membership_to_message(
        cores->are_running ? &cores->raft.applied_members : &formation->founders, &arena);
    Replacement request = replacement_request(formation);
    if (replacement_is_wanted(formation)) hello->replacement = &request;
    hello_send(link, formation->identity.cluster_id, hello, &(Frame)FRAME__INIT);
    arena_free(&arena);
}

/* Without TLS only the side that dials proves anything. */
static bool authenticate(const struct link *link, const Hello *hello, struct error *why)
{
    const struct access_policy *policy = admission_policy(link);
    return (link->was_dialled && !policy->has_tls) ||
           access_check_replica(policy, &link->certificate, bytes_of_string(hello->token),
                                hello->id, why);
}

static Outcome check_member(struct formation *formation, const Hello *hello, struct error *why)
{
    uint32_t id = (uint32_t)hello->id;
    const struct member *member = membership_find(&formation->cores->raft.applied_members, id);
    if (member == NULL && id <= formation->cores->raft.applied_members.highest_id) {
        error_set(why, "replica %u was removed from cluster %016" PRIx64, id,
                  formation->identity.cluster_id);
        return OUTCOME__DENIED;
    }
    if (member != NULL && member->store_id != 0 && member->store_id != hello->store_id) {
        error_set(why,
                  "replica %u of cluster %016" PRIx64 " is store %016" PRIx64 ", not %016" PRIx64
                  ": a wiped replica must be replaced",
                  id, formation->identity.cluster_id, member->store_id, hello->store_id);
        return OUTCOME__DENIED;
    }
    uint32_t level = formation->cores->raft.members.feature_level;
    if (hello->feature_level < level) {
        error_set(why,
                  "cluster %016" PRIx64 " is at feature level %u, and replica %u knows only up to "
                  "level %u: it needs a later release",
                  formation->identity.cluster_id, level, id, hello->feature_level);
        return OUTCOME__DENIED;
    }
    if (hello->cluster_id != 0)
        return OUTCOME__OK; /* Listed, if perhaps in entries that we lack. */
    raft_bind_member(&formation->cores->raft, id, hello->store_id);
    return OUTCOME__UNAVAILABLE;
}

static bool is_outdated(const struct formation *formation, const Hello *hello)
{
    const struct peer *peer = peers_find(formation->peers, hello->id);
    if (peer == NULL || hello->cluster_id != formation->identity.cluster_id ||
        peer_runs_twice(peer, hello))
        return false;
    /* The vector clock in the log remembers that replica's events from before this one started. */
    const struct vector_clock *stored = &persistence_recovered(formation->persistence)->clock;
    return peer_has_rolled_back(peer, hello) || hello->counter < clock_get(stored, peer_id(peer));
}

static Outcome check_not_a_copy(struct formation *formation, const Hello *hello, struct error *why)
{
    const struct peer *peer = peers_find(formation->peers, hello->id);
    if (peer == NULL) return OUTCOME__OK;
    bool is_live = peer_runs_twice(peer, hello);
    if (!is_live && !is_outdated(formation, hello)) return OUTCOME__OK;
    error_set(why,
              "replica %u of cluster %016" PRIx64 " (store %016" PRIx64
              ") %s: is its data directory a copy?",
              peer_id(peer), formation->identity.cluster_id, hello->store_id,
              is_live ? "is running already" : "has gone back in time");
    return OUTCOME__DENIED;
}

/* The member that has a founder's place in another cluster: its id, or else its address, where a
 * replacement runs under a later id. */
static const struct member *find_in_place_of(const struct member *founder,
                                             const struct membership *theirs)
{
    const struct member *found = membership_find(theirs, founder->id);
    for (size_t i = 0; found == NULL && i < theirs->count; i++) {
        const struct member *member = &theirs->members[i];
        if (member->id > founder->id && member->store_id != 0 &&
            strcmp(member->address, founder->address) == 0)
            found = member;
    }
    return found;
}

/* Whether this cluster was founded again by mistake, by founders that had lost their disks: the
 * caller's has grown from the same members, and still counts this replica as one. The test is
 * narrow, so that an address which passes from one cluster to another does not stop the new one. */
static bool is_refounded(const struct formation *formation, const Hello *hello,
                         const struct membership *theirs)
{
    const struct membership *ours = &formation->cores->raft.applied_members;
    uint32_t self = formation->runtime->core.self;
    if (membership_find(ours, self) == NULL || formation->identity.backup_id != 0 ||
        theirs->highest_id <= ours->highest_id || hello->id <= ours->highest_id)
        return false;
    for (size_t i = 0; i < ours->count; i++) {
        const struct member *member = &ours->members[i];
        const struct member *same = find_in_place_of(member, theirs);
        if (same == NULL) return false;
        /* It has reached this replica, whatever it calls the address. */
        if (member->id == self ? same->id != hello->addressee
                               : strcmp(same->address, member->address) != 0)
            return false;
    }
    return true;
}

static void halt_refounded(struct formation *formation, const Hello *hello,
                           const struct membership *theirs)
{
    const struct member *caller = membership_find(theirs, (uint32_t)hello->id);
    struct error reason;
    error_set(&reason,
              "replica %" PRIu64 " of cluster %016" PRIx64 " calls this address as its replica %u, "
              "but %s holds a second cluster, %016" PRIx64 ", founded after the data was lost. "
              "'kv-server backup FILE --data-dir %s' saves what was written to it since. Then "
              "start with --replace --join %s on an empty data directory",
              hello->id, hello->cluster_id, hello->addressee, path_of(formation),
              formation->identity.cluster_id, path_of(formation),
              caller != NULL ? caller->address : "HOST:PORT");
    directory_halt(formation, &reason);
}

/* UNAVAILABLE is no refusal: one of the two is not ready, and they will try again. */
static Outcome check_replica(struct formation *formation, const struct link *link,
                             const Hello *hello, struct error *why)
{
    struct membership theirs;
    if (hello->id == 0 || hello->id > REPLICA_ID_MAX || hello->store_id == 0 ||
        !membership_from_message(hello->configuration, &theirs)) {
        error_set(why, "the greeting is not a replica's");
        return OUTCOME__INVALID;
    }
    if (replacement_is_wanted(formation) && hello->cluster_id != 0) {
        replacement_meet(formation, hello, &theirs);
        if (!formation->cores->are_running) return OUTCOME__UNAVAILABLE;
    }
    /* A survivor of the cluster that was backed up may still call its old peers' addresses. */
    if (!formation->cores->are_running && !link->was_dialled && hello->cluster_id != 0 &&
        formation->identity.backup_id != 0 && hello->backup_id != formation->identity.backup_id) {
        error_set(why,
                  "replica %u was restored from a backup, and founds a new cluster: stop replica "
                  "%" PRIu64 " of cluster %016" PRIx64,
                  formation->runtime->core.self, hello->id, hello->cluster_id);
        return OUTCOME__DENIED;
    }
    if (formation->cores->are_running && hello->cluster_id == 0 && hello->replacement != NULL)
        return OUTCOME__UNAVAILABLE; /* It has no id of its own yet. */
    if (formation->cores->are_running && hello->cluster_id != 0 &&
        hello->cluster_id != formation->identity.cluster_id) {
        if (is_refounded(formation, hello, &theirs)) halt_refounded(formation, hello, &theirs);
        error_set(why,
                  "replica %u is of cluster %016" PRIx64 ", and replica %" PRIu64
                  " of cluster %016" PRIx64,
                  formation->runtime->core.self, formation->identity.cluster_id, hello->id,
                  hello->cluster_id);
        return OUTCOME__DENIED;
    }
    if (hello->addressee != 0 && hello->addressee != formation->runtime->core.self) {
        error_set(why, "that address is replica %u's, not replica %u's",
                  formation->runtime->core.self, hello->addressee);
        return OUTCOME__DENIED;
    }
    if (hello->id == formation->runtime->core.self) {
        error_set(why, "two replicas have the id %u", formation->runtime->core.self);
        return OUTCOME__DENIED;
    }
    if (!formation->cores->are_running) formation_meet(formation, hello, &theirs);
    if (!formation->cores->are_running) return OUTCOME__UNAVAILABLE;
    if (hello->cluster_id != 0)
        cores_retire_if_removed(formation->cores, formation->runtime->core.self, &theirs);
    Outcome outcome = check_member(formation, hello, why);
    return outcome == OUTCOME__OK ? check_not_a_copy(formation, hello, why) : outcome;
}

void handshake_answer(struct formation *formation, struct link *link, const Hello *hello)
{
    REQUIRE(!link->was_dialled && hello->party == PARTY__REPLICA);
    struct error why = {0};
    if (!authenticate(link, hello, &why)) {
        hello_deny(link, &why);
        return;
    }
    Outcome outcome = check_replica(formation, link, hello, &why);
    uint32_t self = formation->runtime->core.self;
    bool is_formed = formation->cores->are_running;
    struct peer *peer = peers_find(formation->peers, hello->id);
    if (outcome == OUTCOME__OK && hello->id > self) {
        peer = peers_add(formation->peers, (uint32_t)hello->id, "");
        if (peer == NULL) outcome = OUTCOME__UNAVAILABLE;
    } else if (outcome == OUTCOME__OK || outcome == OUTCOME__UNAVAILABLE) {
        outcome = OUTCOME__UNAVAILABLE;
        if (peer != NULL && is_formed && hello->id < self) peer_dial_now(peer);
    } else {
        peers_warn(formation->peers, peer, "refused", why.message);
    }
    Hello answer = HELLO__INIT;
    Replacement replacement;
    if (outcome == OUTCOME__UNAVAILABLE && is_formed && hello->cluster_id == 0 &&
        hello->replacement != NULL) {
        replacement = replacement_serve(formation, hello, &why);
        answer.replacement = &replacement;
    }
    answer.outcome = outcome;
    answer.message = why.message;
    answer.is_outdated = outcome == OUTCOME__DENIED && is_formed && is_outdated(formation, hello);
    greet(formation, link, &answer);
    if (outcome == OUTCOME__OK) peer_attach(peer, link, hello);
}

static struct peer *callee_of(const struct link *link)
{
    const struct formation *formation = link->context;
    struct peer *peer = peers_find_attempt(formation->peers, link);
    REQUIRE(peer != NULL); /* Dropping a peer closes the call to it first. */
    return peer;
}

static void on_connected(struct link *link)
{
    Hello hello = HELLO__INIT;
    hello.addressee = peer_id(callee_of(link));
    hello.token = (char *)admission_policy(link)->replica_token;
    greet(link->context, link, &hello);
}

static void on_answer(struct link *link, const Frame *frame)
{
    struct formation *formation = link->context;
    struct error why = {0};
    if (!hello_check(frame, &why)) {
        link_close(link, why.message);
        return;
    }
    const Hello *hello = frame->hello;
    Outcome ours = OUTCOME__DENIED;
    if (hello->party != PARTY__REPLICA) {
        error_set(&why, "it is no replica");
    } else if (hello->configuration != NULL && authenticate(link, hello, &why)) {
        ours = check_replica(formation, link, hello, &why);
    }
    if (link->is_closed) return; /* The cluster has formed, and this was a call to a seed. */
    struct peer *peer = callee_of(link);
    if (ours == OUTCOME__OK && hello->outcome == OUTCOME__OK && hello->id == peer_id(peer)) {
        peer_attach(peer, link, hello);
        return;
    }
    if (ours == OUTCOME__OK && hello->is_outdated) directory_mark_outdated(formation);
    const char *reason = hello->message[0] != '\0' ? hello->message : why.message;
    /* A replacement calls under the dead member's id, and is turned down until it has its own. */
    bool is_expected =
        ours == OUTCOME__UNAVAILABLE && replacement_is_wanted(formation) && hello->cluster_id != 0;
    if (reason[0] != '\0' && !is_expected)
        peers_warn(formation->peers, peer, "cannot link with", reason);
    link->is_ending = true;
    link_close(link, "declined");
}

static void on_closed(struct link *link, const char *reason)
{
    struct formation *formation = link->context;
    struct peer *peer = callee_of(link);
    peer_end_attempt(peer);
    /* While a cluster starts, a replica that is not up yet is no news. */
    bool is_news = formation->cores->are_running || link->has_failed_tls;
    if (!link->is_ending && !peer_is_linked(peer) && is_news && !formation->runtime->has_hung_up)
        peers_warn(formation->peers, peer, "cannot reach", reason);
}

struct link *handshake_dial(struct formation *formation, const struct address *address)
{
    static const struct link_protocol protocol = {
        .frame = on_answer,
        .frame_size_max = HELLO_SIZE_MAX,
        .connected = on_connected,
        .closed = on_closed,
    };
    return link_dial(formation->transport, address, &protocol, formation);
}
