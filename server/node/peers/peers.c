/* The table of peers, and keeping a link to each. */
#include "proto/support/log.h"
#include "server/node/peers/internal.h"
#include "server/node/transport/admission.h"

#include <stdio.h>
#include <stdlib.h>

/* A link that is idle for half an election timeout carries an empty frame, so this is a fault. */
#define SILENCE_TIMEOUT_ELECTIONS 6

struct peers *peers_open(struct runtime *runtime, struct cores *cores,
                         const struct peers_events *events, void *owner)
{
    struct peers *peers = allocate_zeroed(1, sizeof *peers);
    peers->runtime = runtime;
    peers->cores = cores;
    peers->events = events;
    peers->owner = owner;
    peers->overrides = runtime->config.cluster;
    peers->followed_index = UINT64_MAX;
    return peers;
}

void peers_close(struct peers *peers)
{
    for (size_t i = 0; i < PEERS_MAX; i++)
        REQUIRE(peers->table[i].link == NULL && peers->table[i].attempt == NULL);
    free(peers);
}

struct peer *peers_find(struct peers *peers, uint64_t id)
{
    for (size_t i = 0; id != 0 && i < PEERS_MAX; i++) {
        if (peers->table[i].id == id) return &peers->table[i];
    }
    return NULL;
}

struct peer *peers_find_attempt(struct peers *peers, const struct link *link)
{
    for (size_t i = 0; i < PEERS_MAX; i++) {
        if (peers->table[i].attempt == link) return &peers->table[i];
    }
    return NULL;
}

struct peer *peers_add(struct peers *peers, uint32_t id, const char *address)
{
    REQUIRE(id <= REPLICA_ID_MAX && id != peers->runtime->core.self);
    struct peer *peer = peers_find(peers, id);
    for (size_t i = 0; peer == NULL && i < PEERS_MAX; i++) {
        if (peers->table[i].peers == NULL) peer = &peers->table[i];
    }
    if (peer == NULL) return NULL;
    peer->peers = peers;
    peer->id = id;
    struct error unused;
    if (address[0] != '\0') address_parse(bytes_of_string(address), &peer->address, &unused);
    return peer;
}

const char *peers_address_of(const struct peers *peers, const struct member *member)
{
    const struct member *named = membership_find(&peers->overrides, member->id);
    return named != NULL ? named->address : member->address;
}

void peers_override_address(struct peers *peers, uint32_t id, const char *address)
{
    membership_add(&peers->overrides, id, address);
}

void peers_warn(struct peers *peers, struct peer *peer, const char *about, const char *reason)
{
    uint64_t *recent = peer != NULL ? peer->warnings.hashes : peers->non_member_warnings.hashes;
    uint64_t hash = bytes_hash(bytes_of_string(reason), 0);
    if (hash == recent[0] || hash == recent[1]) return;
    recent[1] = recent[0];
    recent[0] = hash;
    if (peer == NULL) {
        log_warning("%s a replica: %s", about, reason);
    } else if (peer->id == 0) {
        log_warning("%s %s: %s", about, peer->address.text, reason);
    } else {
        log_warning("%s replica %u at %s: %s", about, peer->id, peer->address.text, reason);
    }
}

uint32_t peer_id(const struct peer *peer)
{
    return peer->id;
}

const char *peer_etcd_url(const struct peer *peer)
{
    return peer->etcd_url;
}

bool peer_is_linked(const struct peer *peer)
{
    return peer->link != NULL;
}

bool peer_was_heard(const struct peer *peer, uint64_t within_ms)
{
    return peer->link != NULL &&
           runtime_now_ms(peer->peers->runtime) - peer->link->heard_ms < within_ms;
}

void peer_dial_now(struct peer *peer)
{
    peer->dial_at_ms = 0;
}

void peer_end_attempt(struct peer *peer)
{
    peer->attempt = NULL;
}

bool peer_runs_twice(const struct peer *peer, const Hello *hello)
{
    return peer->boot_id != hello->boot_id &&
           peer_was_heard(peer, runtime_elections_ms(peer->peers->runtime, 2));
}

bool peer_has_rolled_back(const struct peer *peer, const Hello *hello)
{
    return !peer_runs_twice(peer, hello) && peer->boot_id != hello->boot_id &&
           hello->counter <= peer->last_counter;
}

static void set_linked(struct peer *peer, bool is_linked)
{
    struct runtime *runtime = peer->peers->runtime;
    REQUIRE(runtime->core.linked[peer->id] != is_linked);
    runtime->core.linked[peer->id] = is_linked;
    pace_reset(peer);
    if (!runtime->has_hung_up) cores_link_changed(peer->peers->cores, peer->id);
}

void peer_attach(struct peer *peer, struct link *link, const Hello *hello)
{
    REQUIRE(peer->id != 0 && !link->is_closed);
    if (peer->link != NULL) link_close(peer->link, "it has called again");
    if (peer->attempt == link) peer->attempt = NULL;
    if (peer->warnings.hashes[0] != 0) log_info("linked with replica %u", peer->id);
    peer->warnings = (struct recent_warnings){0};
    peer->link = link;
    peer->boot_id = hello->boot_id;
    struct error unused;
    snprintf(peer->etcd_url, sizeof peer->etcd_url, "%s",
             address_check_url(hello->etcd_url, &unused) ? hello->etcd_url : "");
    peer->peers->runtime->core.announced_level[peer->id] = hello->feature_level;
    peer->backoff_ms = 0;
    peer->has_news = true; /* The last link may have lost some. */
    link->protocol = &peer_protocol;
    link->context = peer;
    admission_admit_replica(link);
    set_linked(peer, true);
}

void peer_detach(struct link *link, const char *reason)
{
    struct peer *peer = link->context;
    struct peers *peers = peer->peers;
    REQUIRE(peer->link == link);
    peer->link = NULL;
    peer->dial_at_ms = 0;
    peer->topics = 0;
    peer->has_more_than_heartbeats = false;
    buffer_free(&peer->held[0]);
    buffer_free(&peer->held[1]);
    peers->events->unlinked(peers->owner, peer->id);
    if (!peers->runtime->has_hung_up && !peer->is_leaving)
        peers_warn(peers, peer, "lost the link with", reason);
    set_linked(peer, false);
}

static void drop(struct peer *peer)
{
    peer->is_leaving = true;
    if (peer->attempt != NULL) {
        peer->attempt->is_ending = true; /* Then its end is no news. */
        link_close(peer->attempt, "no longer a member");
    }
    if (peer->link != NULL) link_close(peer->link, "no longer a member");
    *peer = (struct peer){0};
}

static void add_members(struct peers *peers, const struct membership *members,
                        struct vector_clock *tracked)
{
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->members[i];
        if (tracked->width < CLOCK_WIDTH_MAX) clock_set(tracked, member->id, 0);
        if (member->id != peers->runtime->core.self)
            peers_add(peers, member->id, peers_address_of(peers, member));
    }
}

/* Raft goes by the latest membership in its log and the registers by the applied one, so the
 * members of both are peers. */
void peers_follow_members(struct peers *peers)
{
    struct runtime *runtime = peers->runtime;
    const struct membership *latest = &peers->cores->raft.members;
    const struct membership *applied = &peers->cores->raft.applied_members;
    /* An index alone could be reused by a change that replaced another. */
    uint64_t term = runtime->core.hard_state.term;
    if (peers->followed_index == latest->index && peers->followed_applied == applied->index &&
        (latest->index == applied->index || peers->followed_term == term))
        return;
    peers->followed_index = latest->index;
    peers->followed_applied = applied->index;
    peers->followed_term = term;

    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &peers->table[i];
        bool is_newer = peer->id > applied->highest_id && peer->link != NULL;
        if (peer->peers != NULL && !is_newer && membership_find(applied, peer->id) == NULL &&
            membership_find(latest, peer->id) == NULL)
            drop(peer);
    }
    struct vector_clock tracked = {0};
    clock_set(&tracked, runtime->core.self, 0);
    add_members(peers, latest, &tracked);
    add_members(peers, applied, &tracked);
    tracing_set_feature_level(&runtime->tracing, applied->feature_level);
    recorder_track(&runtime->tracing.recorder, &tracked);
    cores_retire_if_removed(peers->cores, runtime->core.self, applied);
}

/* A replica that joins later has no --cluster, and must find the others where they are now. */
static void publish_addresses(struct peers *peers)
{
    struct raft *raft = &peers->cores->raft;
    if (!peers->cores->are_running || !raft_can_change_members(raft)) return;
    struct membership members = raft->members;
    bool has_moved = false;
    for (size_t i = 0; i < members.count; i++) {
        struct member *member = &members.members[i];
        const struct member *named = membership_find(&peers->overrides, member->id);
        if (named == NULL || strcmp(named->address, member->address) == 0) continue;
        memcpy(member->address, named->address, sizeof member->address);
        has_moved = true;
    }
    if (has_moved) raft_change_members(raft, &members);
}

static void dial(struct peers *peers, struct peer *peer)
{
    const struct core *core = &peers->runtime->core;
    peer->backoff_ms = min_u64(max_u64(2 * peer->backoff_ms, core->settings.heartbeat_ms / 2),
                               core->settings.election_timeout_ms);
    peer->dial_at_ms = core->now_ms + peer->backoff_ms;
    peer->attempt = peers->events->dial(peers->owner, &peer->address);
}

static void measure_links(struct peers *peers)
{
    struct core *core = &peers->runtime->core;
    bool is_in_transit = false;
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &peers->table[i];
        if (peer->link == NULL) continue;
        pace_tick(peer);
        is_in_transit |= core->health[peer->id].is_in_transit;
    }
    if (is_in_transit) core->transit_ms += core->now_ms - peers->ticked_ms;
    peers->ticked_ms = core->now_ms;
}

void peers_tick(struct peers *peers)
{
    measure_links(peers);
    publish_addresses(peers);
    uint64_t now_ms = runtime_now_ms(peers->runtime);
    uint64_t timeout_ms = runtime_elections_ms(peers->runtime, 1);
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &peers->table[i];
        if (peer->link == NULL) {
            if (peer->address.text[0] != '\0' && peer->attempt == NULL &&
                now_ms >= peer->dial_at_ms)
                dial(peers, peer);
        } else if (now_ms - peer->link->heard_ms > SILENCE_TIMEOUT_ELECTIONS * timeout_ms) {
            link_close(peer->link, "it has gone silent");
        } else if (now_ms - peer->link->sent_ms >= timeout_ms / 2) {
            link_send_untagged(peer->link, &(Frame)FRAME__INIT);
        }
    }
}
