/* The table of other replicas, and keeping a link to each. */
#include "server/node/internal.h"

/* In election timeouts. A link that is idle for half of one carries an empty frame. */
#define SILENCE_MAX 6

struct peer *peer_find(struct node *node, uint32_t id)
{
    for (size_t i = 0; id != 0 && i < PEERS_MAX; i++) {
        if (node->peers[i].id == id) return &node->peers[i];
    }
    return NULL;
}

struct peer *peer_ensure(struct node *node, uint32_t id, const char *address)
{
    struct peer *peer = peer_find(node, id);
    for (size_t i = 0; peer == NULL && i < PEERS_MAX; i++) {
        if (!node->peers[i].is_used) peer = &node->peers[i];
    }
    if (peer == NULL) return NULL;
    peer->is_used = true;
    peer->id = id;
    struct error unused;
    if (address[0] != '\0') address_parse(bytes_of_string(address), &peer->address, &unused);
    return peer;
}

const char *peer_address_of(const struct node *node, const struct member *member)
{
    const struct member *named = membership_find(&node->config.cluster, member->id);
    return named != NULL ? named->address : member->address;
}

void peer_complain(struct peer *peer, const char *about, const char *complaint)
{
    uint64_t hash = bytes_hash(bytes_of_string(complaint), 0);
    if (hash == peer->complaints[0] || hash == peer->complaints[1]) return;
    peer->complaints[1] = peer->complaints[0];
    peer->complaints[0] = hash;
    if (!peer->is_used) {
        log_warning("%s a replica: %s", about, complaint);
    } else if (peer->id == 0) {
        log_warning("%s %s: %s", about, peer->address.text, complaint);
    } else {
        log_warning("%s replica %u at %s: %s", about, peer->id, peer->address.text, complaint);
    }
}

static void tell_cores(struct node *node, uint32_t id, bool is_linked)
{
    node->core.linked[id] = is_linked;
    if (node->has_hung_up) return;
    raft_link_changed(&node->raft, id);
    raft_store_link_changed(&node->raft_store, id);
    registers_link_changed(&node->registers, id);
}

void peer_attach(struct peer *peer, struct link *link, const Hello *hello)
{
    if (peer->link != NULL) link_close(peer->link, "it has called again");
    if (peer->attempt == link) peer->attempt = NULL;
    if (peer->complaints[0] != 0) log_info("linked with replica %u", peer->id);
    memset(peer->complaints, 0, sizeof peer->complaints);
    peer->link = link;
    peer->boot_id = hello->boot_id;
    peer->backoff_ms = 0;
    link->protocol = &peer_protocol;
    link->peer = peer;
    link->party = peer->id;
    link->deadline_ms = 0;
    tell_cores(link->node, peer->id, true);
}

void peer_detach(struct link *link, const char *reason)
{
    struct peer *peer = link->peer;
    peer->link = NULL;
    peer->dial_at_ms = 0;
    buffer_free(&peer->held[0]);
    buffer_free(&peer->held[1]);
    dump_close(&peer->snapshot.dump);
    if (!link->node->has_hung_up && peer->is_used)
        peer_complain(peer, "lost the link with", reason);
    tell_cores(link->node, peer->id, false);
}

static void drop_peer(struct peer *peer)
{
    peer->is_used = false;
    if (peer->attempt != NULL) {
        peer->attempt->is_ending = true;
        link_close(peer->attempt, "no longer a member");
    }
    if (peer->link != NULL) link_close(peer->link, "no longer a member");
    *peer = (struct peer){0};
}

static void add_members(struct node *node, const struct membership *members,
                        struct vector_clock *tracked)
{
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->members[i];
        if (tracked->width < CLOCK_WIDTH_MAX) clock_set(tracked, member->id, 0);
        if (member->id != node->core.self)
            peer_ensure(node, member->id, peer_address_of(node, member));
    }
}

void peers_follow_members(struct node *node)
{
    const struct membership *latest = &node->raft.members;
    const struct membership *applied = &node->raft.applied_members;
    /* An index alone could be reused by a change that replaced another. */
    uint64_t term = node->core.hard_state.term;
    if (node->followed_index == latest->index && node->followed_applied == applied->index &&
        (latest->index == applied->index || node->followed_term == term))
        return;
    node->followed_index = latest->index;
    node->followed_applied = applied->index;
    node->followed_term = term;

    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &node->peers[i];
        bool is_newer = peer->id > applied->highest_id && peer->link != NULL;
        if (peer->is_used && !is_newer && membership_find(applied, peer->id) == NULL &&
            membership_find(latest, peer->id) == NULL)
            drop_peer(peer);
    }
    struct vector_clock tracked = {0};
    clock_set(&tracked, node->core.self, 0);
    add_members(node, latest, &tracked);
    add_members(node, applied, &tracked);
    recorder_track(&node->recorder, &tracked);
    node_note_members(node, applied);
}

/* A replica that joins later has no --cluster, and must find the others where they are now. */
static void publish_addresses(struct node *node)
{
    if (!node->is_formed || !raft_can_change_members(&node->raft)) return;
    struct membership members = node->raft.members;
    bool has_moved = false;
    for (size_t i = 0; i < members.count; i++) {
        struct member *member = &members.members[i];
        const struct member *named = membership_find(&node->config.cluster, member->id);
        if (named == NULL || strcmp(named->address, member->address) == 0) continue;
        memcpy(member->address, named->address, sizeof member->address);
        has_moved = true;
    }
    if (has_moved) raft_change_members(&node->raft, &members);
}

static void dial(struct node *node, struct peer *peer)
{
    const struct core_settings *settings = &node->config.core;
    peer->backoff_ms = min_u64(max_u64(2 * peer->backoff_ms, settings->heartbeat_ms / 2),
                               settings->election_timeout_ms);
    peer->dial_at_ms = node->core.now_ms + peer->backoff_ms;
    struct link *link = link_new(node, NULL, peer->address.text, &handshake_protocol);
    link->was_dialled = true;
    link->peer = peer;
    peer->attempt = link;
    link->channel = node->host->operations->dial(node->host, &peer->address, link);
}

void peers_tick(struct node *node)
{
    publish_addresses(node);
    uint64_t now_ms = node->core.now_ms;
    uint64_t timeout_ms = node->config.core.election_timeout_ms;
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &node->peers[i];
        if (peer->link == NULL) {
            if (peer->address.text[0] != '\0' && peer->attempt == NULL &&
                now_ms >= peer->dial_at_ms)
                dial(node, peer);
        } else if (now_ms - peer->link->heard_ms > SILENCE_MAX * timeout_ms) {
            link_close(peer->link, "it has gone silent");
        } else if (now_ms - peer->link->sent_ms >= timeout_ms / 2) {
            link_send_untagged(peer->link, &(Frame)FRAME__INIT);
        }
    }
}

void peers_free(struct node *node)
{
    for (size_t i = 0; i < PEERS_MAX; i++) drop_peer(&node->peers[i]);
}
